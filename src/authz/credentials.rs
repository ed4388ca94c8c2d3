//! Finds who a request is from: by a service token, a cookie, a front proxy's header, or a bearer JWT.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};
use jiff::Timestamp;

use super::{Access, Denial, SignedIn};
use crate::authn::login::oidc::{is_meant_for, takes_bearer};
use crate::authn::login::{LoginError, ProviderClient};
use crate::authn::session::{Caller, Credential, SessionError, cookies, service_tokens};
use crate::base::secret::{Fingerprint, Secret};
use crate::config::{Bearer, Route};

/// For a caller whose `Authorization` is the app's own.
pub const TOKEN_HEADER: HeaderName = HeaderName::from_static("x-doorward-token");

struct Presented<'a> {
    way: &'a ProviderClient,
    token: &'a str,
    /// `None` for a front proxy's.
    bearer: Option<&'a Bearer>,
    header: (HeaderName, &'a HeaderValue),
}

impl Access {
    /// Whoever the request's cookie stands for on `host`.
    pub async fn who(
        &self,
        headers: &HeaderMap,
        host: &str,
        now: Timestamp,
    ) -> Result<Option<SignedIn>, SessionError> {
        match cookies::session(headers) {
            Some(cookie) => self.sessions.find(cookie, host, now).await,
            None => Ok(None),
        }
    }

    /// By any credential that counts on `route`, or with no route, on doorward's own paths.
    pub async fn caller(
        &self,
        headers: &HeaderMap,
        host: &str,
        route: Option<&Route>,
        now: Timestamp,
    ) -> Result<SignedIn, Denial> {
        if let Some(token) = service_token(headers) {
            let found = self
                .sessions
                .find(
                    Fingerprint::of(token.as_bytes()),
                    service_tokens::SCOPE,
                    now,
                )
                .await?;
            return found.ok_or_else(|| {
                Denial::BadToken("the service token is unknown, expired or revoked".into())
            });
        }
        let by_cookie = match self.who(headers, host, now).await? {
            Some(who)
                if route.is_none_or(|route| {
                    route.accepts_provider(&who.holder.caller.identity.provider().name)
                }) =>
            {
                return Ok(who);
            }
            of_no_use_here => of_no_use_here,
        };
        let mut denial = Denial::NoSession;
        for presented in self.presented_tokens(headers, route) {
            let Presented {
                way, token, bearer, ..
            } = presented;
            // Each setting that takes a token verifies it for itself.
            let scope = route
                .filter(|_| bearer.is_some())
                .map_or("", |route| &route.name);
            let key = Fingerprint::of_parts(&[&way.provider().name, scope, token]);
            if let Some(who) = self.sessions.recall(key, now)? {
                return Ok(who);
            }
            // Boxed, so that the future of every cached request stays small.
            match Box::pin(self.verify(presented, key, now)).await {
                Ok(who) => return Ok(who),
                // An outage says more than another provider's refusal.
                Err(fault) if !matches!(denial, Denial::ProviderDown(_)) => denial = fault,
                Err(_) => {}
            }
        }
        by_cookie.ok_or(denial)
    }

    fn presented_tokens<'a>(
        &'a self,
        headers: &'a HeaderMap,
        route: Option<&'a Route>,
    ) -> impl Iterator<Item = Presented<'a>> {
        let from_front_proxies = self.logins.all().iter().filter_map(move |way| match way {
            ProviderClient::Passthrough(front)
                if route.is_none_or(|route| route.accepts_provider(&front.provider.name)) =>
            {
                let value = headers.get(&front.settings.header)?;
                Some(Presented {
                    way,
                    token: bearer_token(value).or(value.to_str().ok())?,
                    bearer: None,
                    header: (front.settings.header.clone(), value),
                })
            }
            _ => None,
        });
        let bearers = route
            .into_iter()
            .flat_map(|route| &route.bearers)
            .filter_map(move |bearer| {
                let way = self.logins.get(&bearer.provider)?;
                let value = headers.get(AUTHORIZATION)?;
                Some(Presented {
                    way,
                    token: bearer_token(value)?,
                    bearer: Some(bearer),
                    header: (AUTHORIZATION, value),
                })
            });
        from_front_proxies.chain(bearers)
    }

    async fn verify(
        &self,
        presented: Presented<'_>,
        key: Fingerprint,
        now: Timestamp,
    ) -> Result<SignedIn, Denial> {
        let Presented {
            way,
            token,
            bearer,
            header: (name, value),
        } = presented;
        let token = Secret::new(token);
        let credential = if bearer.is_some() {
            Credential::Bearer
        } else {
            Credential::Passthrough
        };
        // A copy, because the value shares its memory with the connection's whole buffer.
        let header = (
            name,
            HeaderValue::from_bytes(value.as_bytes()).map_err(|_| Denial::NoSession)?,
        );
        let verified = match (way, bearer) {
            (ProviderClient::Oidc(oidc), Some(bearer)) => {
                oidc.verify_bearer(&token, &bearer.audiences, now).await
            }
            (ProviderClient::Passthrough(front), None) => front.verify(&token, now).await,
            _ => return Err(Denial::NoSession),
        };
        let blame = |cause| format!("provider `{}`: {cause}", way.provider().name);
        match verified {
            Ok(verified) => Ok(self
                .sessions
                .remember(key, verified, credential, header, now)
                .await?),
            Err(LoginError::Unavailable(cause)) => Err(Denial::ProviderDown(blame(cause))),
            Err(error) => Err(Denial::BadToken(blame(error.into_cause()))),
        }
    }

    /// Takes out what proves identity to doorward, which an app could use to pose as its caller.
    pub(super) fn remove_credentials(
        &self,
        headers: &mut HeaderMap,
        route: &Route,
        who: Option<&SignedIn>,
    ) {
        let by_bearer = who
            .map(|who| &who.holder.caller)
            .filter(|caller| caller.credential == Credential::Bearer);
        let is_kept_back = |token: &str| match by_bearer {
            Some(caller) => forwarded_bearer(caller, route).is_none(),
            // It may have come beside a cookie, and not been looked at.
            None => route
                .bearers
                .iter()
                .any(|bearer| !bearer.forward && is_meant_for(bearer, token)),
        };
        let mut tokens = headers
            .get_all(AUTHORIZATION)
            .iter()
            .filter_map(bearer_token);
        if tokens.any(|token| token.starts_with(service_tokens::PREFIX) || is_kept_back(token)) {
            headers.remove(AUTHORIZATION);
        }
        for way in self.logins.all() {
            if let ProviderClient::Passthrough(front) = way {
                headers.remove(&front.settings.header);
            }
        }
    }
}

/// The JWT that the caller came with, if this route's app may see it.
pub(super) fn forwarded_bearer<'c>(caller: &'c Caller, route: &Route) -> Option<&'c str> {
    let is_forwarded = caller.credential == Credential::Bearer
        && route
            .bearers
            .iter()
            .any(|bearer| bearer.forward && takes_bearer(bearer, &caller.identity));
    bearer_token(&caller.header.as_ref().filter(|_| is_forwarded)?.1)
}

/// A bearer JWT counts only on a route that has opted in to it, and a service token on those that it names.
pub(super) fn counts_on(who: &SignedIn, route: &Route) -> Result<(), &'static str> {
    let caller = &who.holder.caller;
    if caller
        .only_routes
        .as_ref()
        .is_some_and(|names| !names.contains(&route.name))
    {
        return Err("the token was made for other routes, with `--route`");
    }
    let is_taken = || {
        route
            .bearers
            .iter()
            .any(|bearer| takes_bearer(bearer, &caller.identity))
    };
    if caller.credential == Credential::Bearer && !is_taken() {
        return Err("the route's `bearer` does not take this token");
    }
    Ok(())
}

fn service_token(headers: &HeaderMap) -> Option<&str> {
    match headers.get(TOKEN_HEADER) {
        Some(value) => Some(value.to_str().unwrap_or_default()),
        None => bearer_token(headers.get(AUTHORIZATION)?)
            .filter(|token| token.starts_with(service_tokens::PREFIX)),
    }
}

fn bearer_token(value: &HeaderValue) -> Option<&str> {
    let (scheme, token) = value.to_str().ok()?.split_once(' ')?;
    scheme
        .eq_ignore_ascii_case("bearer")
        .then(|| token.trim_start())
}
