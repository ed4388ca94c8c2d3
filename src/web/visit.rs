//! The extractor for a request to one of doorward's own paths on a known host.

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
    /// The request's URI, without doorward's path prefix.
    pub uri: Uri,
    pub now: Timestamp,
    parameters: RawPathParams,
    /// The caller, once identified, so that a refusal is audited under their name.
    actor: Arc<OnceLock<Actor>>,
}

/// What `Front` passes to the extractor: the `App`, a site of that same `App`, the client's
/// address, and the cell that receives the caller's identity.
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

    /// Returns the path parameter with this name, or an empty string if there is none.
    pub fn parameter(&self, wanted: &str) -> &str {
        self.parameters
            .iter()
            .find(|(name, _)| *name == wanted)
            .map_or("", |(_, value)| value)
    }

    /// Returns the facts of a GET from this client, for checking the visitor's access without using
    /// it.
    pub fn as_get(&self) -> RequestFacts<'static> {
        RequestFacts {
            client_ip: Some(self.client),
            method: Some("GET"),
        }
    }

    /// Returns the facts of this request with its real method, for when it exercises a right.
    pub fn as_made(&self) -> RequestFacts<'_> {
        RequestFacts {
            client_ip: Some(self.client),
            method: Some(self.method.as_str()),
        }
    }

    /// Returns an `Admin` with the caller's rights. Unless the caller is a service token, their
    /// sign-in must meet the console's `max_age` and `acr`.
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
        // Store the caller's claims, because a vote is checked again later against the voter's
        // stored claims.
        if let Some(claims) = principal
            .sealed_claims
            .as_ref()
            .filter(|_| self.method == Method::POST)
        {
            app.store
                .users()
                .find_or_create(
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
            // A token acts for its owner, who must not use it to decide their own request or to
            // vote twice.
            email: principal
                .owner
                .clone()
                .or_else(|| principal.identity.email().map(String::from)),
            rights: app.access.rights(who, self.as_made(), self.now).await?,
            now: self.now,
        })
    }

    /// Works out the caller's rights again after the body is read, because a sender can delay a
    /// body until they have lost their rights.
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

    /// Returns the provider that the path names. A provider's paths exist only on the public host.
    pub fn provider_client(&self) -> Option<&ProviderClient> {
        self.app
            .logins
            .get(self.parameter("provider"))
            .filter(|_| self.is_on_public_host())
    }

    /// Refuses a cross-origin request, going by `Sec-Fetch-Site` and `Origin`. Browsers send at
    /// least one of them with every POST, so a request with neither is a program's, and passes.
    pub fn check_same_origin(&self) -> Result<(), Failure> {
        let is_this_host = |origin: &str| {
            ReturnUrl::validate(origin, self).is_some_and(|url| url.origin().host == self.host())
        };
        let site = self.headers.get("sec-fetch-site");
        // A page that sends no referrer has the origin `null`, and then only `Sec-Fetch-Site` can
        // show where the request came from.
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

    /// Identifies the caller by a session cookie, a service token or a front proxy's header.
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

    /// Does the same as `who`, but catches up with the change feed before it trusts a session. A
    /// redirect can arrive sooner than a change made on another node.
    pub async fn who_by_now(&self) -> Result<Option<SignedIn>, Failure> {
        match self.who().await? {
            Some(_) if self.app.feed.catch_up().await.is_ok() => self.who().await,
            who => Ok(who),
        }
    }

    /// Identifies the caller by the session cookie alone.
    pub async fn who(&self) -> Result<Option<SignedIn>, Failure> {
        Ok(self
            .app
            .access
            .authenticator
            .by_cookie(&self.headers, self.host(), self.now)
            .await?)
    }
}
