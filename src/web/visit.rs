//! A request to one of our own paths on a known host.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use axum::extract::{FromRequestParts, Query, RawPathParams};
use http::header::ORIGIN;
use http::request::Parts;
use http::{HeaderMap, Method, Uri};
use jiff::Timestamp;
use serde::de::DeserializeOwned;

use super::failure::Failure;
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::{App, Live};
use crate::admin::{Admin, AdminError};
use crate::authn::credentials::AuthenticationError;
use crate::authn::login::ProviderClient;
use crate::authz::SignedIn;
use crate::config::Route;
use crate::policy::RequestFacts;
use crate::proxy::{BadRequest, Site};
use crate::store::Actor;

pub struct Visit {
    pub live: Arc<Live>,
    pub app: Arc<App>,
    pub site: Arc<Site>,
    pub client: IpAddr,
    pub method: Method,
    pub headers: HeaderMap,
    /// Without the prefix.
    pub uri: Uri,
    pub now: Timestamp,
    parameters: RawPathParams,
    /// Who it turned out to be, so that a refusal is recorded under their name.
    actor: Arc<OnceLock<Actor>>,
}

/// What the listener has found out. The site is of that very `App`.
#[derive(Clone)]
pub struct Arrival(
    pub Arc<App>,
    pub Arc<Site>,
    pub IpAddr,
    pub Arc<OnceLock<Actor>>,
);

impl FromRequestParts<Arc<Live>> for Visit {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, live: &Arc<Live>) -> Result<Self, Failure> {
        let parameters = RawPathParams::from_request_parts(parts, live).await.ok();
        let (Arrival(app, site, client, actor), parameters) = parts
            .extensions
            .remove()
            .zip(parameters)
            .ok_or(Failure::Bad(BadRequest::NoRoute))?;
        let live = Arc::clone(live);
        let headers = std::mem::take(&mut parts.headers);
        Ok(Self {
            live,
            app,
            site,
            client,
            method: parts.method.clone(),
            headers,
            uri: parts.uri.clone(),
            now: Timestamp::now(),
            parameters,
            actor,
        })
    }
}

impl Visit {
    pub fn host(&self) -> &str {
        &self.site.origin.host
    }

    pub fn is_on_public_host(&self) -> bool {
        self.host() == self.app.config.server.public_url.host
    }

    pub fn query<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        Query::try_from_uri(&self.uri)
            .map(|query| query.0)
            .map_err(|_| Failure::BadQuery)
    }

    /// A segment of the path, by its name in the route.
    pub fn parameter(&self, wanted: &str) -> &str {
        self.parameters
            .iter()
            .find(|(name, _)| *name == wanted)
            .map_or("", |(_, value)| value)
    }

    /// What the rules are told, where this visitor's access is looked at but not used.
    pub fn as_get(&self) -> RequestFacts<'static> {
        RequestFacts {
            client_ip: Some(self.client),
            method: Some("GET"),
        }
    }

    /// What the rules are told, where this very request uses a right.
    pub fn as_made(&self) -> RequestFacts<'_> {
        RequestFacts {
            client_ip: Some(self.client),
            method: Some(self.method.as_str()),
        }
    }

    pub async fn admin(&self, who: &SignedIn) -> Result<Admin, Failure> {
        let app = &*self.app;
        let principal = &who.principal;
        if !principal.credential.is_service_account() {
            principal
                .meets(&app.config.admin.demand, self.now)
                .map_err(|cause| Failure::TooWeak {
                    cause: format!("the console: {cause}"),
                    retry: Plan::to(ReturnUrl::own_page(app, &self.site.origin, "admin")).link(app),
                })?;
        }
        // A vote is judged again later, by the voter's stored claims.
        if let Some(claims) = principal
            .sealed_claims
            .as_ref()
            .filter(|_| self.method == Method::POST)
        {
            app.store
                .meet_user(
                    &principal.identity.person(),
                    claims,
                    Timestamp::MAX,
                    self.now,
                )
                .await?;
        }
        Ok(Admin {
            store: app.store.clone(),
            config: Arc::clone(&app.config),
            sealer: Some(Arc::clone(&app.sealer)),
            actor: self
                .actor
                .get_or_init(|| who.actor(Some(self.client)))
                .clone(),
            // A token acts for its owner, who must not decide their own request or count twice through it.
            email: principal
                .owner
                .clone()
                .or_else(|| principal.identity.email().map(String::from)),
            rights: app.access.rights(who, self.as_made(), self.now).await?,
            now: self.now,
        })
    }

    /// A body can be held back until its sender has lost their rights, so they are worked out again after it.
    pub async fn admin_by_now(&mut self) -> Result<Admin, Failure> {
        self.app = self.live.app();
        self.now = Timestamp::now();
        let who = self
            .caller(None)
            .await?
            .ok_or_else(|| AdminError::Forbidden("your session has ended".into()))?;
        self.admin(&who).await
    }

    pub fn landing(&self) -> ReturnUrl {
        ReturnUrl::landing(&self.app, &self.site)
    }

    /// A provider's paths are on the public host only.
    pub fn way(&self) -> Option<&ProviderClient> {
        self.app
            .logins
            .get(self.parameter("provider"))
            .filter(|_| self.is_on_public_host())
    }

    /// Browsers send one of these headers with every POST. A request with neither is a program's.
    pub fn check_same_origin(&self) -> Result<(), Failure> {
        let is_this_host = |origin: &str| {
            ReturnUrl::validate(origin, self).is_some_and(|url| url.origin().host == self.host())
        };
        let site = self.headers.get("sec-fetch-site");
        // A page that sends no referrer has the origin `null`, and then only the other header can vouch.
        let origin = self
            .headers
            .get(ORIGIN)
            .filter(|origin| *origin != "null" || site.is_none());
        let is_foreign = site.is_some_and(|site| site != "same-origin" && site != "none")
            || origin.is_some_and(|origin| !origin.to_str().is_ok_and(is_this_host));
        if is_foreign {
            Err(Failure::CrossOrigin)
        } else {
            Ok(())
        }
    }

    /// By a cookie, a service token or a front proxy's header.
    pub async fn caller(&self, route: Option<&Route>) -> Result<Option<SignedIn>, Failure> {
        match self
            .app
            .access
            .authenticator
            .authenticate(&self.headers, self.host(), route, self.now)
            .await
        {
            Ok(who) => Ok(Some(who)),
            Err(AuthenticationError::NoCredential) => Ok(None),
            Err(AuthenticationError::BadToken(cause)) => Err(Failure::BadToken(cause)),
            Err(AuthenticationError::ProviderDown(cause)) => Err(Failure::Store(cause)),
            Err(AuthenticationError::Session(error)) => Err(Failure::Store(error.to_string())),
        }
    }

    /// For a step that a redirect leads to, which is faster than the feed from another node.
    pub async fn who_by_now(&self) -> Result<Option<SignedIn>, Failure> {
        match self.who().await? {
            Some(_) if self.app.feed.catch_up().await.is_ok() => self.who().await,
            who => Ok(who),
        }
    }

    /// By a cookie.
    pub async fn who(&self) -> Result<Option<SignedIn>, Failure> {
        Ok(self
            .app
            .access
            .authenticator
            .by_cookie(&self.headers, self.host(), self.now)
            .await?)
    }
}
