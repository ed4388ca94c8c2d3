//! Server-side sessions: starting and ending them, and finding one from its cookie without I/O.

mod blocks;
pub mod cookies;
mod directory_link;
mod feed;
mod idle;
mod recheck;

use std::net::IpAddr;
use std::sync::Arc;

use http::{HeaderName, HeaderValue};
use jiff::Timestamp;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use serde_json::Value;

pub use blocks::blockable_names;
pub use directory_link::{DirectoryLink, DirectoryLookup};
pub use feed::Feed;
pub use recheck::finish_rechecks;

use crate::authn::login::{Logins, ProviderLogout, Verified};
use crate::authn::{Credential, Principal};
use crate::base::secret::{Fingerprint, Secret, random_id};
use crate::base::time::after;
use crate::config::Config;
use crate::keys::Sealer;
use crate::keys::kinds::{CLAIMS, TOKENS};
use crate::observe::metrics::METRICS;
use crate::policy::DirectoryFacts;
use crate::store::{Actor, Event, Millis, NewCookie, NewSession, Origin, Store, StoreError};
use feed::Watch;
use idle::Idleness;
use recheck::Rechecker;

/// No host has this name, so a token's entry in the cache is never a cookie's.
const JWT_SCOPE: &str = "signed token";

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error(
        "the store has a newer format, was replaced, or has not answered for longer than `[session] max_stale`, so a \
         revocation could have been missed"
    )]
    Stale,
    #[error("a session is due for its recheck, and the store cannot record one")]
    Unchecked,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// A session, as it is cached for one credential. It is read again when its user's facts change.
pub struct Session<T> {
    pub id: String,
    pub user_id: String,
    pub expires_at: Timestamp,
    pub principal: Principal,
    /// The decisions that have been made for this principal are kept here.
    pub cached: T,
    key: Fingerprint,
    /// This is a cookie's host, or the name of a kind of token.
    scope: Box<str>,
    recheck_at: Timestamp,
    note_use_at: Timestamp,
    watch: Arc<Watch>,
    weight: u32,
}

/// The browser in which a sign-in ends.
pub struct Arrival<'a> {
    pub browser: Fingerprint,
    pub begun_at: Timestamp,
    pub host: &'a str,
    /// The session cookie that the browser has had until now stops working.
    pub replaces: Option<Fingerprint>,
    pub client: IpAddr,
}

pub struct Sessions<T> {
    store: Store,
    sealer: Arc<Sealer>,
    feed: Arc<Feed>,
    logins: Arc<Logins>,
    rechecker: Arc<Rechecker>,
    directory: Box<dyn DirectoryLookup>,
    cache: Cache<Fingerprint, Arc<Session<T>>, foldhash::fast::RandomState>,
    config: Arc<Config>,
}

impl<T: Default + Send + Sync + 'static> Sessions<T> {
    pub fn new(
        store: Store,
        sealer: Arc<Sealer>,
        feed: Arc<Feed>,
        logins: Arc<Logins>,
        directory: Box<dyn DirectoryLookup>,
        config: &Arc<Config>,
    ) -> Self {
        let cache = Cache::builder()
            .max_capacity((config.limits.session_cache_mib as u64) << 20)
            .weigher(|_, session: &Arc<Session<T>>| session.weight)
            .eviction_policy(EvictionPolicy::lru())
            .build_with_hasher(foldhash::fast::RandomState::default());
        let rechecker = Rechecker::new(
            store.clone(),
            Arc::clone(&sealer),
            Arc::clone(&feed),
            Arc::clone(&logins),
            config,
        );
        Self {
            store,
            sealer,
            feed,
            logins,
            rechecker: rechecker.into(),
            directory,
            cache,
            config: Arc::clone(config),
        }
    }

    /// Finds the session of a stored secret, such as a cookie, and counts that as a use of it.
    pub async fn find(
        &self,
        secret: Fingerprint,
        scope: &str,
        credential: &'static dyn Credential,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        let is_good = |session: &Arc<Session<T>>| session.is_good_for(scope, now);
        match self.cached(secret, now)? {
            Some(session) if now < session.note_use_at => Ok(Some(session).filter(is_good)),
            // Boxing this rare path keeps the future of every cached request small.
            cached => match Box::pin(self.load(secret, scope, credential, true, now)).await {
                // The store only failed to note this use, which can end the session sooner but not later.
                Err(SessionError::Store(_)) if cached.is_some() && self.feed.is_current() => {
                    Ok(cached.filter(is_good))
                }
                loaded => loaded,
            },
        }
    }

    /// Finds a stored session as it stands now. That does not count as a use of it.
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
        match self.cached(secret, now)? {
            Some(cached) => Ok(Some(cached).filter(|cached| cached.is_good_for(scope, now))),
            None => self.load(secret, scope, credential, false, now).await,
        }
    }

    /// Returns what `remember` has cached for a JWT, unless the JWT must be verified again.
    pub fn recall(
        &self,
        token: Fingerprint,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        Ok(self
            .cached(token, now)?
            .filter(|session| session.is_good_for(JWT_SCOPE, now)))
    }

    fn cached(
        &self,
        key: Fingerprint,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        if !self.feed.is_current() {
            return Err(SessionError::Stale);
        }
        Ok(self
            .cache
            .get(&key)
            .filter(|session| session.is_current(now)))
    }

    async fn load(
        &self,
        secret: Fingerprint,
        scope: &str,
        credential: &'static dyn Credential,
        is_request: bool,
        now: Timestamp,
    ) -> Result<Option<Arc<Session<T>>>, SessionError> {
        let read = async || {
            Ok::<_, StoreError>((
                self.feed.position(),
                self.store
                    .sessions()
                    .find_by_cookie(secret, scope, now)
                    .await?,
            ))
        };
        let (mut before_reading, mut row) = read().await?;
        if let Some(due) = row.as_ref().filter(|row| self.rechecker.due_at(row) <= now) {
            let flight = self.rechecker.join(&due.id);
            // Once the provider is known to be failing, its retries hold up no request.
            if self.rechecker.grace_ends(due).is_none_or(|end| end <= now) {
                if flight.has_failed().await {
                    return Err(SessionError::Unchecked);
                }
                (before_reading, row) = read().await?;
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
        let idleness = match self
            .config
            .session
            .idle
            .filter(|_| credential.is_browser_sign_in())
        {
            Some(limit) => Idleness::of(&self.store, &row, limit, is_request, now).await?,
            None => Some(Idleness::NEVER),
        };
        let Some(idleness) = idleness else {
            return Ok(None);
        };
        let authenticated_at = row.authenticated_at.map(Millis::instant);
        let due_at = self.rechecker.due_at(&row);
        let tokens = self.rechecker.tokens(&row).map(Box::new);
        let known = self
            .directory
            .find(&row.user_id, &identity, credential)
            .await?;
        let weight = weight(
            row.sealed_claims.len() + tokens.as_ref().map_or(0, |_| row.sealed_tokens.len()),
            &known.facts,
        );
        let mut names = blockable_names(&identity, &known.names);
        names.extend(row.owner.clone());
        let blocked_until = self
            .store
            .blocks()
            .blocked_until(&row.user_id, &names, now)
            .await?;
        // If it is still due, a recheck is under way, and the feed will tell of its end.
        let recheck_at = if now < due_at {
            due_at
        } else {
            self.rechecker.retry_at(now)
        };
        let session = Arc::new(Session {
            watch: self.feed.watch(
                &row.user_id,
                known.key.into_iter().chain(known.former_key),
                before_reading,
            ),
            recheck_at: recheck_at.min(idleness.ends_at),
            note_use_at: idleness.note_at,
            principal: Principal {
                identity,
                credential,
                was_administrator: row.is_administrator,
                jwt_header: None,
                sealed_claims: None,
                tokens,
                directory: known.facts,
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
            weight,
        });
        self.cache.insert(secret, Arc::clone(&session));
        Ok(Some(session))
    }

    /// Caches a session for a verified JWT. It is not stored, since every request brings the JWT.
    pub async fn remember(
        &self,
        token: Fingerprint,
        verified: Verified,
        credential: &'static dyn Credential,
        header: (HeaderName, HeaderValue),
        now: Timestamp,
    ) -> Result<Arc<Session<T>>, StoreError> {
        let before_reading = self.feed.position();
        let terms = verified.terms().clone();
        let sealed_claims = self.sealer.seal(CLAIMS, verified.asserted())?;
        // An access token says too little of its user to replace what a sign-in said.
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
        let known = self.directory.find(&user_id, &identity, credential).await?;
        let length = sealed_claims.len();
        let sealed_claims = credential.updates_stored_claims().then_some(sealed_claims);
        let weight = weight(
            length + sealed_claims.as_ref().map_or(0, String::len),
            &known.facts,
        );
        let names = blockable_names(&identity, &known.names);
        let blocked_until = self
            .store
            .blocks()
            .blocked_until(&user_id, &names, now)
            .await?;
        let session = Arc::new(Session {
            watch: self.feed.watch(
                &user_id,
                known.key.into_iter().chain(known.former_key),
                before_reading,
            ),
            // The JWT is verified again then, so that a key which was withdrawn stops counting.
            recheck_at: after(now, self.config.session.recheck),
            note_use_at: Timestamp::MAX,
            principal: Principal {
                identity,
                credential,
                was_administrator,
                jwt_header: Some(header),
                sealed_claims,
                tokens: None,
                directory: known.facts,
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
            weight,
        });
        self.cache.insert(token, Arc::clone(&session));
        Ok(session)
    }

    /// Starts a session and returns its cookie, which finds nothing if the provider has ended it already.
    pub async fn start(
        &self,
        verified: &Verified,
        arrival: Arrival<'_>,
        now: Timestamp,
    ) -> Result<Secret, StoreError> {
        let Arrival {
            browser,
            begun_at,
            host,
            replaces,
            client,
        } = arrival;
        let new = new_session(
            &self.sealer,
            verified,
            browser,
            begun_at,
            after(now, self.config.session.lifetime),
        )?;
        let cookie = Secret::random();
        let started = self
            .store
            .sessions()
            .start(
                &new,
                &NewCookie {
                    value: cookie.fingerprint(),
                    host,
                    replaces,
                },
                Origin::SignIn(client),
                now,
            )
            .await?;
        self.feed.catch_up().await?;
        started
            .iter()
            .for_each(|_| METRICS.count_sign_in(&new.person.provider));
        Ok(cookie)
    }

    /// Makes a cookie that stands for an existing session on a further host.
    pub async fn extend_to(
        &self,
        host: &str,
        session_id: &str,
        now: Timestamp,
    ) -> Result<Secret, StoreError> {
        let cookie = Secret::random();
        self.store
            .sessions()
            .add_cookie(session_id, cookie.fingerprint(), host, now)
            .await?;
        Ok(cookie)
    }

    /// Ends the session on every host, and in this process before returning. Gives back what the
    /// provider needs to end its own.
    pub async fn end(
        &self,
        session: &Session<T>,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<Option<Value>, StoreError> {
        let sealed = self.store.sessions().sealed_tokens(&session.id).await?;
        self.store
            .sessions()
            .end(&[(&session.id, Event::SignedOut)], actor, now)
            .await?;
        self.feed.catch_up().await?;
        Ok(sealed.and_then(|sealed| self.sealer.open(TOKENS, &sealed).ok()))
    }

    /// Ends the sessions that a provider's logout message names. Returns their ids, or `None` if
    /// the message was seen before.
    pub async fn end_for_provider(
        &self,
        logout: &ProviderLogout,
        now: Timestamp,
    ) -> Result<Option<Vec<String>>, StoreError> {
        let ProviderLogout { sessions, message } = logout;
        let ended = self
            .store
            .sessions()
            .end_for_provider_logout(sessions, message.id, message.expires_at, now)
            .await?;
        self.feed.catch_up().await.map(|()| ended)
    }

    /// Frees what can no longer be used.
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

impl<T> Session<T> {
    /// Says whether it can still be used without reading the store again.
    pub fn is_current(&self, now: Timestamp) -> bool {
        !self.watch.has_changed() && now < self.recheck_at
    }

    /// Returns how the audit trail names this session's user.
    pub fn actor(&self, client: Option<IpAddr>) -> Actor {
        let identity = &self.principal.identity;
        // A token's address is only a claim that was typed for it.
        let address = identity
            .email()
            .filter(|_| !self.principal.credential.is_service_account());
        Actor {
            name: address.map_or_else(|| identity.subject().into(), String::from),
            user_id: Some(self.user_id.clone()),
            client,
        }
    }

    pub fn current_until(&self) -> Timestamp {
        self.recheck_at
    }

    /// Completes at the user's next change.
    pub async fn changed(&self) {
        self.watch.changed().await;
    }

    fn is_good_for(&self, scope: &str, now: Timestamp) -> bool {
        now < self.expires_at && *self.scope == *scope
    }
}

/// Estimates a cached session's bytes. Parsed claims and headers take a few times the stored size.
fn weight(stored_bytes: usize, facts: &Option<Box<DirectoryFacts>>) -> u32 {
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

/// Prepares a session for the store. It ends at `expires_at`, or sooner if the provider says so.
pub(super) fn new_session(
    sealer: &Sealer,
    verified: &Verified,
    browser: Fingerprint,
    begun_at: Timestamp,
    expires_at: Timestamp,
) -> Result<NewSession, StoreError> {
    Ok(NewSession {
        person: verified.identity().person(),
        terms: verified.terms().clone(),
        browser,
        begun_at,
        sealed_claims: sealer.seal(CLAIMS, verified.asserted())?,
        sealed_tokens: sealer.seal(TOKENS, verified.tokens())?,
        expires_at: expires_at.min(verified.terms().ends_at.unwrap_or(Timestamp::MAX)),
    })
}
