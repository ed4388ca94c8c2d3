//! Starts sessions, extends them to other hosts, and ends them.
//!
//! After a start or an end, `feed.catch_up` applies the store's list of changes to this process's
//! cache at once, so that the next request does not find a session that has ended. To *seal* is to
//! encrypt and authenticate.

use std::net::IpAddr;

use jiff::Timestamp;
use serde_json::Value;

use super::{Session, Sessions};
use crate::authn::login::{ProviderLogout, VerifiedSignIn};
use crate::base::secret::{Fingerprint, Secret};
use crate::base::time::after;
use crate::keys::Sealer;
use crate::keys::kinds::{CLAIMS, TOKENS};
use crate::observe::metrics::METRICS;
use crate::store::{Actor, Event, NewCookie, NewSession, Origin, StoreError};

/// The browser in which a sign-in ends.
pub struct SignInBrowser<'a> {
    /// The hash of the login cookie, which ties the sign-in to the browser that began it.
    pub browser: Fingerprint,
    /// When the browser was sent to the provider.
    pub begun_at: Timestamp,
    /// The host on which the session's first cookie is valid.
    pub host: &'a str,
    /// The browser's previous session cookie, which stops working.
    pub replaces: Option<Fingerprint>,
    pub client: IpAddr,
}

impl<T: Default + Send + Sync + 'static> Sessions<T> {
    /// Starts a session and returns its cookie, which finds nothing if a logout message from the
    /// provider has overtaken the sign-in.
    pub async fn start(
        &self,
        verified: &VerifiedSignIn,
        arrival: SignInBrowser<'_>,
        now: Timestamp,
    ) -> Result<Secret, StoreError> {
        let SignInBrowser {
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
        if started.is_some() {
            METRICS.count_sign_in(&new.person.provider);
        }
        Ok(cookie)
    }

    /// Makes a cookie that stands for an existing session on another host.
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
    /// provider needs to end its own. That is the OIDC tokens or the SAML logout context, or `None`
    /// if they cannot be read.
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
}

/// Prepares a session for the store. It ends at `expires_at`, or sooner if the provider says so.
pub fn new_session(
    sealer: &Sealer,
    verified: &VerifiedSignIn,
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
