//! Records the results of session rechecks, and logouts sent by providers.
//!
//! A *recheck* asks the provider, during a session, whether it still vouches for the user. It runs
//! under a lease, because a refresh token may be good for only one use. `sealed_*` values are
//! encrypted.

use jiff::Timestamp;

use super::logouts::{LOGOUT_MEMORY, logout_key};
use super::session_ending::end;
use super::sessions::SessionStore;
use super::sql::sql;
use super::tickets::record_message;
use super::{Account, Actor, Event, Result, blocks, changes, millis};
use crate::base::secret::Fingerprint;
use crate::base::time::after;

/// The sessions that a logout message names, by subject, by session ids, or by both.
pub struct ProviderSessions {
    pub provider: String,
    pub issuer: String,
    pub subject: Option<String>,
    /// The provider's session ids. An empty list means all of the subject's sessions.
    pub ids: Vec<String>,
}

/// One process's exclusive right to recheck a session with its provider.
pub struct Lease {
    session_id: String,
    pub sealed_tokens: String,
}

pub enum RecheckResult {
    /// The provider still vouches for the user, and these replace what the session had.
    Renewed {
        person: Account,
        provider_session: Option<String>,
        sealed_claims: String,
        sealed_tokens: String,
    },
    /// The recheck gave no verdict, so the session goes on and is marked as failing. Its tokens are
    /// stored all the same, as they may have been replaced before the failure.
    Failed { sealed_tokens: String },
    /// The session cannot be rechecked, so it keeps its claims until it ends.
    Impossible,
    /// The session must end, for the given reason.
    Ended(String),
}

impl SessionStore<'_> {
    /// Takes the lease to recheck a session. Returns `None` if another process holds the lease or
    /// has rechecked the session since `checked_at`.
    /// The lease lapses at `until`, in case its holder dies.
    pub async fn lease_recheck(
        self,
        session_id: &str,
        checked_at: Timestamp,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<Option<Lease>> {
        let mut transaction = self.store.write().await?;
        let sealed_tokens = sql("UPDATE sessions SET leased_until = $1
             WHERE id = $2 AND checked_at = $3 AND COALESCE(leased_until, 0) <= $4 RETURNING sealed_tokens")
        .bind(millis(until))
        .bind(session_id)
        .bind(millis(checked_at))
        .bind(millis(now))
        .value(&mut transaction)
        .await?;
        transaction.commit().await?;
        Ok(sealed_tokens.map(|sealed_tokens| Lease {
            session_id: session_id.into(),
            sealed_tokens,
        }))
    }

    /// Stores the result of a recheck and releases the lease. Does nothing if the session has
    /// ended, or a new sign-in has replaced its tokens.
    pub async fn finish_recheck(
        self,
        lease: &Lease,
        result: &RecheckResult,
        now: Timestamp,
    ) -> Result<()> {
        let (checked_at, has_failed, sealed_tokens) = match result {
            RecheckResult::Renewed { sealed_tokens, .. } => (Some(now), false, sealed_tokens),
            RecheckResult::Failed { sealed_tokens } => (Some(now), true, sealed_tokens),
            RecheckResult::Impossible | RecheckResult::Ended(_) => {
                (None, false, &lease.sealed_tokens)
            }
        };
        let mut transaction = self.store.write().await?;
        let owner: Option<String> = sql(
            "UPDATE sessions SET leased_until = NULL, checked_at = $1, sealed_tokens = $2,
                                 failing_since = CASE WHEN $3 THEN COALESCE(failing_since, $1) END
             WHERE id = $4 AND sealed_tokens = $5 RETURNING user_id",
        )
        .bind(checked_at.map(millis))
        .bind(sealed_tokens)
        .bind(has_failed)
        .bind(&lease.session_id)
        .bind(&lease.sealed_tokens)
        .value(&mut transaction)
        .await?;
        let Some(user_id) = owner else {
            return Ok(());
        };
        if let RecheckResult::Renewed {
            person,
            provider_session,
            sealed_claims,
            ..
        } = result
        {
            sql("UPDATE sessions SET sealed_claims = $1, email = $2, provider_session = $3 WHERE id = $4")
                .bind(sealed_claims)
                .bind(&person.email)
                .bind(provider_session)
                .bind(&lease.session_id)
                .execute(&mut transaction)
                .await?;
            // Raising `unsettled` has the user's memberships of rulesets worked out again.
            sql("UPDATE users SET sealed_claims = $1, email = $2, name = $3, provider = $4, unsettled = unsettled + 1 WHERE id = $5")
                .bind(sealed_claims)
                .bind(&person.email)
                .bind(person.short_name())
                .bind(&person.provider)
                .bind(&user_id)
                .execute(&mut transaction)
                .await?;
            let address = Vec::from_iter(
                person
                    .email
                    .as_ref()
                    .map(|email| email.to_ascii_lowercase()),
            );
            blocks::attach_to_user(&mut transaction, &user_id, &address, now).await?;
        }
        match result {
            RecheckResult::Ended(cause) => {
                end(
                    &mut transaction,
                    &lease.session_id,
                    Event::SessionEnded,
                    Some(cause),
                    &Actor::named("doorward"),
                    now,
                )
                .await?
            }
            _ => changes::record_user(&mut transaction, &user_id, now).await?,
        }
        transaction.commit().await
    }

    /// Ends the named sessions and records the logout message against replay, in one transaction.
    /// Returns the ids of the ended sessions, or `None` if the message was seen before.
    pub async fn end_for_provider_logout(
        self,
        named: &ProviderSessions,
        message: Fingerprint,
        remember_until: Timestamp,
        now: Timestamp,
    ) -> Result<Option<Vec<String>>> {
        let mut transaction = self.store.write().await?;
        if !record_message(&mut transaction, message, remember_until).await? {
            return Ok(None);
        }
        // The logout is remembered for sign-ins that are still under way: by session id, or by
        // subject if it names no session.
        let ids = named
            .ids
            .iter()
            .map(|id| logout_key(&named.provider, "session", id));
        for mark in ids.chain(
            named
                .subject
                .iter()
                .filter(|_| named.ids.is_empty())
                .map(|name| logout_key(&named.provider, "subject", name)),
        ) {
            let query = sql(
                "INSERT INTO seen_messages (message_hash, expires_at) VALUES ($1, $2) ON CONFLICT (message_hash) DO UPDATE SET expires_at = $2",
            );
            query
                .bind(mark)
                .bind(millis(after(now, LOGOUT_MEMORY)))
                .execute(&mut transaction)
                .await?;
        }
        // Without a subject only the first id is looked up. Only OIDC may omit the subject, and its
        // logout token names one session.
        let candidates: Vec<(String, Option<String>)> =
            sql("SELECT s.id, s.provider_session FROM sessions s JOIN users u ON u.id = s.user_id
             WHERE s.provider = $1 AND u.issuer = $2 AND (s.provider_subject = $3 OR s.provider_session = $4)")
            .bind(&named.provider)
            .bind(&named.issuer)
            .bind(&named.subject)
            .bind(named.ids.first().filter(|_| named.subject.is_none()))
            .rows(&mut transaction)
            .await?;
        let mut ended = Vec::new();
        for (id, theirs) in candidates {
            // A session with no id from the provider is ended too, since it may be the one that the
            // message means.
            if named.ids.is_empty() || theirs.is_none_or(|theirs| named.ids.contains(&theirs)) {
                end(
                    &mut transaction,
                    &id,
                    Event::SignedOut,
                    None,
                    &Actor::named(format!("provider {}", named.provider)),
                    now,
                )
                .await?;
                ended.push(id);
            }
        }
        transaction.commit().await?;
        Ok(Some(ended))
    }
}
