//! Remembers providers' logouts, so that a sign-in which was still under way does not outlive one.
//!
//! A logout is a row of `seen_messages` that expires `LOGOUT_MEMORY` after it came. The row has no
//! other time, so "logged out after `t`" is tested as `expires_at > t + LOGOUT_MEMORY`.

use std::time::Duration;

use super::sql::sql;
use super::{NewSession, Result, Transaction, millis};
use crate::base::secret::Fingerprint;
use crate::base::time::after;

/// How long a logout is remembered, which is as long as a sign-in may take.
pub(super) const LOGOUT_MEMORY: Duration = Duration::from_mins(30);

/// Returns the key under which a logout of one subject or one session at a provider is remembered.
/// `kind` is `subject` or `session`, and `name` is the provider's identifier for it.
pub(super) fn logout_key(provider: &str, kind: &str, name: &str) -> String {
    Fingerprint::of_parts(&["logout", provider, kind, name]).to_string()
}

/// Whether the provider logged this session out while its sign-in response was still on the way
/// (SAML Core 3.7.3.1).
pub(super) async fn was_logged_out(
    transaction: &mut Transaction,
    new: &NewSession,
) -> Result<bool> {
    let NewSession {
        person,
        terms,
        begun_at,
        ..
    } = new;
    // A user may authenticate again after a logout. One second is added because providers round the
    // authentication time down.
    let since = terms.authenticated_at.map_or(*begun_at, |at| {
        after(at, Duration::from_secs(1)).max(*begun_at)
    });
    let named = |kind, name: &Option<String>| {
        name.as_ref()
            .map(|name| logout_key(&person.provider, kind, name))
    };
    let query = sql(
        "SELECT EXISTS (SELECT 1 FROM seen_messages
         WHERE (message_hash = $1 AND expires_at > $2) OR (message_hash = $3 AND expires_at > $4))",
    );
    let query = query
        .bind(named("session", &terms.provider_session))
        .bind(millis(after(*begun_at, LOGOUT_MEMORY)));
    query
        .bind(named("subject", &terms.provider_subject))
        .bind(millis(after(since, LOGOUT_MEMORY)))
        .one_value(transaction)
        .await
}
