//! The claims that an ID token must have (OpenID Connect Core 3.1.3.7).

use jiff::Timestamp;
use serde_json::Value;

use super::discovery::Issuer;
use crate::config::Provider;
use crate::login::quoted;
use crate::policy::Claims;
use crate::secret::{Fingerprint, Secret};

/// How far the provider's clock may be from ours, in seconds.
const LEEWAY: f64 = 60.0;
/// OpenID Connect Core 2.
const LONGEST_SUBJECT: usize = 255;

pub struct Expected<'a> {
    pub provider: &'a Provider,
    pub issuer: &'a Issuer,
    pub nonce: &'a Secret,
}

/// Returns the issuer and the subject.
pub fn check(claims: &Claims, expected: &Expected<'_>, now: Timestamp) -> Result<(String, String), String> {
    let text = |name| claims.string(name).filter(|text| !text.is_empty()).ok_or_else(|| lacks(name));
    let issuer = expected.issuer.for_tenant(claims.string("tid"), expected.provider).ok_or_else(|| {
        format!("the tenant {} is not in `allowed_tenants`", quoted(claims.string("tid").unwrap_or_default()))
    })?;
    if text("iss")? != issuer {
        return Err(format!("the ID token's issuer is {}, not {}", quoted(text("iss")?), quoted(&issuer)));
    }
    check_audience(claims, &expected.provider.client_id)?;
    check_times(claims, now)?;
    if Fingerprint::of(text("nonce")?.as_bytes()) != expected.nonce.fingerprint() {
        return Err("the ID token's nonce belongs to another sign-in".into());
    }
    if claims.0.contains_key("events") {
        return Err("the ID token has an `events` claim, so it is a token for another purpose".into());
    }
    // Apps trim header values, and would take " root" for "root".
    match text("sub")? {
        subject if subject.len() <= LONGEST_SUBJECT && subject.trim() == subject => Ok((issuer, subject.into())),
        _ => Err(format!("the ID token's `sub` has space around it, or more than {LONGEST_SUBJECT} bytes")),
    }
}

fn lacks(name: &str) -> String {
    format!("the ID token has no usable `{name}`")
}

fn check_audience(claims: &Claims, client_id: &str) -> Result<(), String> {
    let audiences = match claims.0.get("aud").ok_or_else(|| lacks("aud"))? {
        Value::Array(audiences) => audiences.as_slice(),
        audience => std::slice::from_ref(audience),
    };
    if !audiences.iter().any(|audience| audience == client_id) {
        return Err("the ID token's audience does not include `client_id`".into());
    }
    match claims.0.get("azp").filter(|party| !party.is_null()) {
        Some(party) if party != client_id => Err("the ID token was issued to another client (`azp`)".into()),
        None if audiences.iter().any(|audience| audience != client_id) => {
            Err("the ID token has other audiences, and no `azp` that names this client".into())
        }
        _ => Ok(()),
    }
}

fn check_times(claims: &Claims, now: Timestamp) -> Result<(), String> {
    let ahead = |name| {
        Ok::<_, String>(claims.0.get(name).and_then(Value::as_f64).ok_or_else(|| lacks(name))? - now.as_second() as f64)
    };
    let expired_for = -ahead("exp")?;
    if expired_for >= LEEWAY {
        return Err(format!("the ID token expired {expired_for:.0} s ago; check both clocks"));
    }
    let starts_in = if claims.0.contains_key("nbf") { ahead("nbf")?.max(ahead("iat")?) } else { ahead("iat")? };
    if starts_in > LEEWAY {
        return Err(format!("the ID token is dated {starts_in:.0} s in the future; check both clocks"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_leeway_ends_at_its_exact_second() {
        let now = Timestamp::from_second(1000).unwrap();
        let passes = |claims| check_times(&serde_json::from_value(claims).unwrap(), now).is_ok();
        assert!(passes(json!({"iat": 1060, "nbf": 1060, "exp": 941})));
        assert!(!passes(json!({"iat": 1061, "exp": 2000})));
        assert!(!passes(json!({"iat": 1000, "nbf": 1061, "exp": 2000})));
        assert!(!passes(json!({"iat": 900, "exp": 940})));
    }
}
