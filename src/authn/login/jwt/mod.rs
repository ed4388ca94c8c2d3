//! Parses JWTs, and makes the checks that every kind of JWT shares.
//!
//! *Leeway* is how far the provider's clock may differ from ours.

mod error;
mod signing_keys;

use std::time::Duration;

use jiff::Timestamp;
use jsonwebtoken::Header;
use serde_json::Value;

pub use error::JwtError;
pub use signing_keys::SigningKeys;

use crate::base::secret::Secret;
use crate::base::time::after;
use crate::policy::Claims;
use crate::store::SignInDetails;

/// A kind of JWT, with what keeps it from being accepted as another kind.
pub struct Kind {
    name: &'static str,
    /// The `typ` values that this kind may have, besides generic ones like `JWT` (RFC 8725 3.11).
    types: &'static [&'static str],
    /// Whether this kind may have an `events` claim, which marks a logout token.
    has_events: bool,
}

pub const ID_TOKEN: Kind = Kind {
    name: "the ID token",
    types: &["id_token+jwt"],
    has_events: false,
};
pub const LOGOUT_TOKEN: Kind = Kind {
    name: "the logout token",
    types: &["logout+jwt"],
    has_events: true,
};
/// A JWT that is itself a request's credential: an access token, an ID token, or the header of a
/// proxy in front.
pub const BEARER_TOKEN: Kind = Kind {
    name: "the token",
    types: &["at+jwt", "id_token+jwt"],
    has_events: false,
};

/// A token whose signature is not checked yet. `SigningKeys::verify` checks it and returns the
/// claims.
pub struct Token<'a> {
    kind: &'static Kind,
    encoded: &'a Secret,
    header: Header,
    claims: Claims,
}

impl<'a> Token<'a> {
    pub fn parse(kind: &'static Kind, encoded: &'a Secret) -> Result<Self, JwtError> {
        let token = kind.name;
        let parsed = jsonwebtoken::dangerous::insecure_decode::<Claims>(encoded.expose())
            .map_err(|_| JwtError::Malformed { token })?;
        let declared = parsed
            .header
            .typ
            .as_deref()
            .unwrap_or("jwt")
            .to_ascii_lowercase();
        if !["jwt", "jose", "jws"]
            .iter()
            .chain(kind.types)
            .any(|own| *own == declared.trim_start_matches("application/"))
        {
            return Err(JwtError::WrongType { token, declared });
        }
        if parsed.header.crit.is_some() {
            return Err(JwtError::CriticalHeader { token });
        }
        if !kind.has_events && parsed.claims.0.contains_key("events") {
            return Err(JwtError::UnexpectedEvents { token });
        }
        Ok(Self {
            kind,
            encoded,
            header: parsed.header,
            claims: parsed.claims,
        })
    }

    /// Returns the claims without verifying the signature. Use them for checks, and do not keep
    /// them.
    pub fn unverified(&self) -> &Claims {
        &self.claims
    }

    /// Returns how an error message names this kind of token.
    pub fn name(&self) -> &'static str {
        self.kind.name
    }

    /// Returns a claim that must be a string, and not empty.
    pub fn text(&self, name: &str) -> Result<&str, JwtError> {
        self.claims
            .string(name)
            .filter(|text| !text.is_empty())
            .ok_or_else(|| self.missing_claim(name))
    }

    pub fn instant(&self, name: &str) -> Result<Timestamp, JwtError> {
        instant(&self.claims, name).ok_or_else(|| self.missing_claim(name))
    }

    pub fn check_issuer(&self, expected: &str) -> Result<(), JwtError> {
        match self.text("iss")? {
            found if found == expected => Ok(()),
            found => Err(JwtError::WrongIssuer {
                token: self.name(),
                found: found.into(),
                expected: expected.into(),
            }),
        }
    }

    /// Checks that `aud` has at least one of `wanted`. `setting` names their configuration key, for
    /// the error message.
    pub fn check_audience(&self, wanted: &[String], setting: &'static str) -> Result<(), JwtError> {
        match self.claims.0.get("aud") {
            _ if has_audience(&self.claims, wanted) => Ok(()),
            Some(found) => Err(JwtError::WrongAudience {
                token: self.name(),
                setting,
                found: found.to_string(),
            }),
            None => Err(self.missing_claim("aud")),
        }
    }

    /// Checks that the token is not dated in the future, and that `expires_at` has not passed.
    pub fn check_times(
        &self,
        expires_at: Timestamp,
        now: Timestamp,
        leeway: Duration,
    ) -> Result<(), JwtError> {
        let ahead = |instant: Timestamp| instant.as_second() - now.as_second();
        let leeway = leeway.as_secs().cast_signed();
        if -ahead(expires_at) >= leeway {
            return Err(JwtError::Expired {
                token: self.name(),
                seconds: -ahead(expires_at),
            });
        }
        for name in ["iat", "nbf"]
            .into_iter()
            .filter(|name| self.claims.0.contains_key(*name))
        {
            let starts_in = ahead(self.instant(name)?);
            if starts_in > leeway {
                return Err(JwtError::NotYetValid {
                    token: self.name(),
                    seconds: starts_in,
                });
            }
        }
        Ok(())
    }

    /// Checks the times of a token that is itself the credential, and returns how long it may be
    /// used.
    pub fn check_validity(
        &self,
        now: Timestamp,
        leeway: Duration,
    ) -> Result<SignInDetails, JwtError> {
        let expires_at = self.instant("exp")?;
        self.check_times(expires_at, now, leeway)?;
        // A time in the future would keep the sign-in looking recent, so it is capped.
        let authenticated_at = instant(&self.claims, "auth_time").map(|at| at.min(now));
        Ok(SignInDetails {
            authenticated_at,
            ends_at: Some(after(expires_at, leeway)),
            ..SignInDetails::default()
        })
    }

    fn missing_claim(&self, name: &str) -> JwtError {
        JwtError::MissingClaim {
            token: self.name(),
            claim: name.into(),
        }
    }
}

pub fn audiences(claims: &Claims) -> &[Value] {
    match claims.0.get("aud") {
        Some(Value::Array(audiences)) => audiences,
        audience => audience.map(std::slice::from_ref).unwrap_or_default(),
    }
}

pub fn has_audience(claims: &Claims, wanted: &[String]) -> bool {
    audiences(claims)
        .iter()
        .any(|audience| wanted.iter().any(|own| audience == own))
}

/// Reads a claim as a NumericDate (RFC 7519). A value that is out of range gives `None`.
pub fn instant(claims: &Claims, name: &str) -> Option<Timestamp> {
    Timestamp::from_second(claims.0.get(name)?.as_f64()? as i64).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_leeway_ends_at_its_exact_second() {
        let now = Timestamp::from_second(1000).unwrap();
        let encoded = Secret::default();
        let passes = |claims| {
            let claims = serde_json::from_value(claims).unwrap();
            let token = Token {
                kind: &ID_TOKEN,
                encoded: &encoded,
                header: Header::default(),
                claims,
            };
            token
                .check_times(token.instant("exp").unwrap(), now, Duration::from_secs(60))
                .is_ok()
        };
        assert!(passes(json!({"iat": 1060, "nbf": 1060, "exp": 941})));
        assert!(!passes(json!({"iat": 1061, "exp": 2000})));
        assert!(!passes(json!({"iat": 1000, "nbf": 1061, "exp": 2000})));
        assert!(!passes(json!({"iat": 900, "exp": 940})));
    }
}
