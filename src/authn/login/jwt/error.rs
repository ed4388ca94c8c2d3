//! The reasons for which any kind of JWT is refused.

use jsonwebtoken::Algorithm;

use crate::base::quoting::quoted;

/// In each variant, `token` names the kind of token, such as "the ID token".
#[derive(Clone, Debug, thiserror::Error)]
pub enum JwtError {
    #[error("{token} is unsigned, encrypted, malformed, or signed with an unknown algorithm")]
    Malformed { token: &'static str },
    #[error("{token} has the type {}", quoted(.declared))]
    WrongType {
        token: &'static str,
        declared: String,
    },
    #[error("{token} has a `crit` header, and no extension is supported")]
    CriticalHeader { token: &'static str },
    #[error("{token} has an `events` claim, so it is a token for another purpose")]
    UnexpectedEvents { token: &'static str },
    #[error("{token} has no usable `{claim}`")]
    MissingClaim { token: &'static str, claim: String },
    #[error("{token} names no subject; see the provider's `subject_claim`")]
    NoSubject { token: &'static str },
    #[error("{token}'s issuer is {}, not {}", quoted(.found), quoted(.expected))]
    WrongIssuer {
        token: &'static str,
        found: String,
        expected: String,
    },
    /// `setting` names the configuration key that holds the expected audience.
    #[error("{token}'s audience does not include `{setting}`; it is {}", quoted(.found))]
    WrongAudience {
        token: &'static str,
        setting: &'static str,
        found: String,
    },
    #[error("{token} expired {seconds} s ago; check both clocks")]
    Expired { token: &'static str, seconds: i64 },
    #[error("{token} is dated {seconds} s in the future; check both clocks")]
    NotYetValid { token: &'static str, seconds: i64 },
    #[error("no key at {url} verifies {token} (algorithm {algorithm:?}, key id {})", quoted(.key_id))]
    BadSignature {
        token: &'static str,
        url: String,
        algorithm: Algorithm,
        key_id: String,
    },
}
