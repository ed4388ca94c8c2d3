//! A service token is a session that the administrator starts. The token is its cookie, on no host.

use jiff::Timestamp;

use super::new_session;
use crate::authn::login::Verified;
use crate::base::secret::Secret;
use crate::config::{SERVICE_PREFIX, SERVICE_TOKENS};
use crate::keys::Sealer;
use crate::store::{Actor, NewCookie, Origin, SessionRow, Store, StoreError, TokenLimits};

/// Lets secret scanners, and us, tell one from an app's own token.
pub const PREFIX: &str = "dwt_";
/// No host has this name, so a token is never a cookie, nor a cookie a token.
pub const SCOPE: &str = "service token";

/// Returns its id, and the token, of which only the hash is kept.
pub async fn create(
    store: &Store,
    sealer: &Sealer,
    verified: &Verified,
    expires_at: Timestamp,
    limits: &TokenLimits,
    maker: &Actor,
    now: Timestamp,
) -> Result<(String, Secret), StoreError> {
    let token = Secret::new(format!("{PREFIX}{}", Secret::random().expose()));
    let session = new_session(
        sealer,
        verified,
        Secret::random().fingerprint(),
        now,
        expires_at,
    )?;
    let id = store
        .start_session(
            &session,
            &NewCookie {
                value: token.fingerprint(),
                host: SCOPE,
                replaces: None,
            },
            Origin::Token(maker, limits),
            now,
        )
        .await?
        .ok_or(StoreError::Damaged("token"))?;
    Ok((id, token))
}

pub fn is_one(session: &SessionRow) -> bool {
    session.person.provider == SERVICE_TOKENS && session.person.subject.starts_with(SERVICE_PREFIX)
}
