//! Fetches the claims of the userinfo endpoint, and merges them with those of the ID token.

use serde_json::Value;

use super::OidcError;
use super::client::Tokens;
use crate::authn::login::LoginError;
use crate::authn::login::claim_mapping::email_verified;
use crate::net::http_client::HttpClient;
use crate::policy::Claims;

/// These claims describe the sign-in itself, so only the signed ID token may supply them.
const SIGNED_ONLY: [&str; 14] = [
    "iss",
    "sub",
    "aud",
    "azp",
    "exp",
    "iat",
    "nbf",
    "nonce",
    "auth_time",
    "acr",
    "amr",
    "sid",
    "tid",
    "hd",
];

/// Merges the userinfo claims into `signed`, and records their names in `tokens`. `signed` is the
/// ID token's claims. The names let a later refresh of the claims drop those that userinfo no
/// longer sends.
pub async fn add(
    signed: Claims,
    http: &HttpClient,
    url: &str,
    tokens: &mut Tokens,
) -> Result<Claims, LoginError> {
    let access_token = tokens.access_token.clone();
    let extra: Claims = http
        .call("userinfo", url)
        .with_token(&access_token)
        .fetch_json()
        .await?;
    // `email` and `email_verified` are not recorded, because every later merge needs the ID token's
    // own values of them.
    let is_new = |name: &&String| {
        !SIGNED_ONLY.contains(&name.as_str())
            && !matches!(name.as_str(), "email" | "email_verified")
            && !tokens.from_userinfo.contains(name)
    };
    let names: Vec<_> = extra.0.keys().filter(is_new).cloned().collect();
    let claims = merge(signed, extra)?;
    tokens.from_userinfo.extend(names);
    Ok(claims)
}

/// Lays userinfo's `extra` claims over the ID token's, except for nulls and `SIGNED_ONLY`.
fn merge(mut claims: Claims, extra: Claims) -> Result<Claims, LoginError> {
    // OpenID Connect Core 5.3.2 requires the two subjects to match.
    if extra.first("sub") != claims.first("sub") {
        return Err(LoginError::refused(OidcError::WrongUserinfoSubject));
    }
    let was_unverified = email_verified(&claims) == Some(false);
    // `email_verified` applies only to the address that it came with.
    if extra
        .first("email")
        .is_some_and(|address| Some(address) != claims.first("email"))
    {
        claims.0.remove("email_verified");
    }
    claims.0.extend(
        extra
            .0
            .into_iter()
            .filter(|(name, value)| !value.is_null() && !SIGNED_ONLY.contains(&name.as_str())),
    );
    // Userinfo cannot overrule an ID token that calls the address unverified.
    if was_unverified {
        claims.0.insert("email_verified".into(), Value::Bool(false));
    }
    Ok(claims)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn merged(signed: Value, extra: Value) -> Option<Value> {
        let claims = merge(
            serde_json::from_value(signed).unwrap(),
            serde_json::from_value(extra).unwrap(),
        );
        claims.ok().map(|claims| Value::Object(claims.0))
    }

    #[test]
    fn userinfo_adds_to_its_own_subject_and_overrides_no_signed_fact() {
        let signed = json!({"sub": "a", "iss": "x", "name": "old"});
        let extra = json!({"sub": "a", "iss": "y", "acr": "high", "name": "new", "groups": ["g"]});
        assert_eq!(
            merged(signed.clone(), extra),
            Some(json!({"sub": "a", "iss": "x", "name": "new", "groups": ["g"]}))
        );
        assert_eq!(merged(signed.clone(), json!({"sub": "b"})), None);
        assert_eq!(merged(signed, json!({})), None);
    }

    #[test]
    fn a_verified_mark_does_not_move_to_another_address() {
        let mark = |signed_mark, extra| {
            merged(
                json!({"sub": "a", "email": "a@x", "email_verified": signed_mark}),
                extra,
            )
            .unwrap()["email_verified"]
                .clone()
        };
        assert_eq!(mark(true, json!({"sub": "a", "email": "a@x"})), json!(true));
        assert_eq!(mark(true, json!({"sub": "a", "email": "b@x"})), Value::Null);
        assert_eq!(
            mark(false, json!({"sub": "a", "email": "b@x"})),
            json!(false)
        );
    }
}
