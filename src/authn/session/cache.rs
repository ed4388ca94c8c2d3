//! Finds a credential's session in the cache, and loads it from the store when it is not there.
//!
//! The store's *change feed* tells this process which cached sessions to drop. A *recheck* asks the
//! provider whether it still vouches for the user. A *use* is a request that keeps a session from
//! ending as idle. A secret's *scope* is where it is valid, which for a cookie is its host.

use std::sync::Arc;

use http::{HeaderName, HeaderValue};
use jiff::Timestamp;

use super::idle::{IdleDeadlines, Lookup};
use super::{Session, SessionError, Sessions, blockable_names};
use crate::authn::login::VerifiedSignIn;
use crate::authn::{Credential, Principal};
use crate::base::secret::{Fingerprint, random_id};
use crate::base::time::after;
use crate::keys::kinds::CLAIMS;
use crate::policy::DirectoryFacts;
use crate::store::{Millis, StoreError};

/// No host has this name, so a token's entry in the cache is never a cookie's.
const JWT_SCOPE: &str = "signed token";

impl<T: Default + Send + Sync + 'static> Sessions<T> {
    /// Finds the session of a stored secret, such as a cookie, and counts that as a use of it.
    /// `None` means that the secret has no valid session, and an error that this cannot be told.
    pub async fn find(
        &self,
        secret: Fingerprint,
        scope: &str,
        credential: &'static dyn Credential,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        let is_valid = |session: &Arc<Session<T>>| session.is_valid_for(scope, now);
        match self.get_cached(secret, now)? {
            Some(session) if now < session.record_use_at => Ok(Some(session).filter(is_valid)),
            // Boxing this rare path keeps the future of every cached request small.
            cached => {
                match Box::pin(self.load(secret, scope, credential, Lookup::CountsAsUse, now)).await
                {
                    // The store only failed to record this use, which can end the session sooner
                    // but not later.
                    Err(SessionError::Store(_)) if cached.is_some() && self.feed.is_current() => {
                        Ok(cached.filter(is_valid))
                    }
                    loaded => loaded,
                }
            }
        }
    }

    /// Finds a stored session in its current state. That does not count as a use of it.
    pub async fn find_again(
        &self,
        session: &Session<T>,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        self.find_without_use(
            session.key,
            &session.scope,
            session.principal.credential,
            now,
        )
        .await
    }

    /// Finds a session for a request that its user did not make, which must not keep it alive.
    pub async fn find_without_use(
        &self,
        secret: Fingerprint,
        scope: &str,
        credential: &'static dyn Credential,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        match self.get_cached(secret, now)? {
            Some(cached) => Ok(Some(cached).filter(|cached| cached.is_valid_for(scope, now))),
            None => {
                self.load(secret, scope, credential, Lookup::Passive, now)
                    .await
            }
        }
    }

    /// Returns what `cache_jwt_session` has cached for a JWT, unless the JWT must be verified
    /// again.
    pub fn find_jwt_session(
        &self,
        token: Fingerprint,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        Ok(self
            .get_cached(token, now)?
            .filter(|session| session.is_valid_for(JWT_SCOPE, now)))
    }

    fn get_cached(
        &self,
        key: Fingerprint,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        if !self.feed.is_current() {
            return Err(SessionError::FeedStale);
        }
        Ok(self
            .cache
            .get(&key)
            .filter(|session| session.is_current(now)))
    }

    /// Reads a session from the store and caches it, after waiting for its recheck if one is due.
    async fn load(
        &self,
        secret: Fingerprint,
        scope: &str,
        credential: &'static dyn Credential,
        lookup: Lookup,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        // The feed's position is taken first, so that a change during the read is not missed.
        let read = async || {
            Ok::<_, StoreError>((
                self.feed.position(),
                self.store
                    .sessions()
                    .find_by_cookie(secret, scope, now)
                    .await?,
            ))
        };
        let (mut position_before_read, mut row) = read().await?;
        if let Some(due) = row.as_ref().filter(|row| self.rechecker.due_at(row) <= now) {
            let recheck = self.rechecker.join(&due.id);
            // Once the provider is known to be failing, its retries hold up no request.
            if self.rechecker.grace_ends(due).is_none_or(|end| end <= now) {
                if recheck.has_failed().await {
                    return Err(SessionError::RecheckNotRecorded);
                }
                (position_before_read, row) = read().await?;
            }
        }
        let Some(row) = row else {
            return Ok(None);
        };
        let Some(identity) = self.logins.resume(
            row.person.clone(),
            self.sealer.open(CLAIMS, &row.sealed_claims)?,
        ) else {
            return Ok(None);
        };
        let deadlines = match self
            .config
            .session
            .idle
            .filter(|_| credential.is_browser_sign_in())
        {
            Some(limit) => IdleDeadlines::check(&self.store, &row, limit, lookup, now).await?,
            None => Some(IdleDeadlines::NEVER),
        };
        let Some(deadlines) = deadlines else {
            return Ok(None);
        };
        let authenticated_at = row.authenticated_at.map(Millis::instant);
        let due_at = self.rechecker.due_at(&row);
        let tokens = self.rechecker.tokens(&row).map(Box::new);
        let link = self
            .directory
            .find(&row.user_id, &identity, credential)
            .await?;
        let estimated_bytes = estimate_size(
            row.sealed_claims.len() + tokens.as_ref().map_or(0, |_| row.sealed_tokens.len()),
            link.facts.as_deref(),
        );
        let mut names = blockable_names(&identity, &link.names);
        // A block on a service token's owner blocks the token too.
        names.extend(row.owner.clone());
        let blocked_until = self
            .store
            .blocks()
            .blocked_until(&row.user_id, &names, now)
            .await?;
        // If it is still due, a recheck is under way, and the feed will report its end.
        let recheck_at = if now < due_at {
            due_at
        } else {
            self.rechecker.retry_at(now)
        };
        let session = Arc::new(Session {
            watch: self.feed.watch(
                &row.user_id,
                link.key.into_iter().chain(link.former_key),
                position_before_read,
            ),
            reload_at: recheck_at.min(deadlines.ends_at),
            record_use_at: deadlines.record_use_at,
            principal: Principal {
                identity,
                credential,
                was_administrator: row.is_administrator,
                jwt_header: None,
                sealed_claims: None,
                tokens,
                directory: link.facts,
                blocked_until,
                only_routes: row.routes()?,
                owner: row.owner,
                authenticated_at,
            },
            cached: T::default(),
            id: row.id,
            user_id: row.user_id,
            expires_at: row.expires_at.instant(),
            key: secret,
            scope: scope.into(),
            estimated_bytes,
        });
        self.cache.insert(secret, Arc::clone(&session));
        Ok(Some(session))
    }

    /// Caches a session for a verified JWT. It is not stored, since every request brings the JWT.
    pub async fn cache_jwt_session(
        &self,
        token: Fingerprint,
        verified: VerifiedSignIn,
        credential: &'static dyn Credential,
        header: (HeaderName, HeaderValue),
        now: Timestamp,
    ) -> Result<Arc<Session<T>>, StoreError> {
        let position_before_read = self.feed.position();
        let terms = verified.terms().clone();
        let sealed_claims = self.sealer.seal(CLAIMS, verified.asserted())?;
        // An access token says too little of its user to replace what a sign-in said. Other JWTs
        // replace the stored claims at most once in each `recheck` interval.
        let replace_before = now
            .checked_sub(self.config.session.recheck)
            .ok()
            .filter(|_| credential.updates_stored_claims())
            .unwrap_or(Timestamp::MIN);
        let (user_id, was_administrator) = self
            .store
            .users()
            .find_or_create(
                &verified.identity().person(),
                &sealed_claims,
                replace_before,
                now,
            )
            .await?;
        let identity = verified.into_identity();
        let authenticated_at = terms.authenticated_at;
        let link = self.directory.find(&user_id, &identity, credential).await?;
        let length = sealed_claims.len();
        let sealed_claims = credential.updates_stored_claims().then_some(sealed_claims);
        let estimated_bytes = estimate_size(
            length + sealed_claims.as_ref().map_or(0, String::len),
            link.facts.as_deref(),
        );
        let names = blockable_names(&identity, &link.names);
        let blocked_until = self
            .store
            .blocks()
            .blocked_until(&user_id, &names, now)
            .await?;
        let session = Arc::new(Session {
            watch: self.feed.watch(
                &user_id,
                link.key.into_iter().chain(link.former_key),
                position_before_read,
            ),
            // The JWT is verified again then, so that a key which was withdrawn stops counting.
            reload_at: after(now, self.config.session.recheck),
            record_use_at: Timestamp::MAX,
            principal: Principal {
                identity,
                credential,
                was_administrator,
                jwt_header: Some(header),
                sealed_claims,
                tokens: None,
                directory: link.facts,
                blocked_until,
                owner: None,
                only_routes: None,
                authenticated_at,
            },
            cached: T::default(),
            id: random_id(),
            user_id,
            expires_at: terms.ends_at.unwrap_or(now),
            key: token,
            scope: JWT_SCOPE.into(),
            estimated_bytes,
        });
        self.cache.insert(token, Arc::clone(&session));
        Ok(session)
    }

    /// Drops the cached sessions that have expired, or that would have to be read again anyway.
    pub fn sweep(&self, now: Timestamp) {
        for (cookie, session) in &self.cache {
            if session.expires_at <= now || !session.is_current(now) {
                self.cache.invalidate(&*cookie);
            }
        }
        self.cache.run_pending_tasks();
        self.feed.sweep();
    }
}

/// Estimates a cached session's bytes. Parsed claims and headers take a few times the stored size.
fn estimate_size(stored_bytes: usize, facts: Option<&DirectoryFacts>) -> u32 {
    let profiles = facts.iter().flat_map(|facts| {
        facts
            .records
            .iter()
            .map(|(_, profile)| &**profile)
            .chain(&facts.latest_claims)
    });
    let profile_bytes: usize = profiles
        .map(|profile| serde_json::to_vec(profile).map_or(0, |json| json.len()))
        .sum();
    u32::try_from(3072 + 4 * (stored_bytes + profile_bytes)).unwrap_or(u32::MAX)
}
