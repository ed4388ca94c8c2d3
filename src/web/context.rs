//! The extractor for a request to one of doorward's own paths on a known host.
//!
//! Own paths are those that doorward answers itself, under its path prefix. The public host is the
//! one in `public_url`, where sign-ins happen. `SignedIn` is any identified caller, including one
//! who shows a token, although variables call it `session`.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use axum::extract::{FromRequestParts, Query, RawPathParams};
use http::header::ORIGIN;
use http::request::Parts;
use http::{HeaderMap, Method, Uri};
use jiff::Timestamp;
use serde::de::DeserializeOwned;

use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::sign_in_params::SignInParams;
use super::{ServerState, Snapshot};
use crate::admin::{Admin, AdminError, Forbidden};
use crate::authn::credentials::AuthenticationError;
use crate::authn::login::ProviderClient;
use crate::authz::SignedIn;
use crate::config::Route;
use crate::policy::RequestFacts;
use crate::proxy::{BadRequest, Site};
use crate::store::Actor;

pub struct WebContext {
    pub server_state: Arc<ServerState>,
    /// The configuration and services that were in force when the request arrived. Only
    /// `fresh_admin` replaces it, and `now` with it.
    pub snapshot: Arc<Snapshot>,
    /// The request's host, and the routes on it.
    pub site: Arc<Site>,
    /// The visitor's address, behind any trusted proxies.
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

/// The request extension from which a `WebContext` is built.
#[derive(Clone)]
pub struct ContextExtension {
    pub snapshot: Arc<Snapshot>,
    /// The site belongs to that same snapshot.
    pub site: Arc<Site>,
    pub client: IpAddr,
    /// This cell receives the caller's identity, once it is known.
    pub actor: Arc<OnceLock<Actor>>,
}

impl FromRequestParts<Arc<ServerState>> for WebContext {
    type Rejection = Failure;

    async fn from_request_parts(
        parts: &mut Parts,
        server_state: &Arc<ServerState>,
    ) -> Result<Self, Failure> {
        let parameters = RawPathParams::from_request_parts(parts, server_state)
            .await
            .ok();
        let extension = parts.extensions.remove::<ContextExtension>();
        let (Some(extension), Some(parameters)) = (extension, parameters) else {
            return Err(Failure::Bad(BadRequest::NoRoute));
        };
        let ContextExtension {
            snapshot,
            site,
            client,
            actor,
        } = extension;
        let server_state = Arc::clone(server_state);
        let headers = std::mem::take(&mut parts.headers);
        Ok(Self {
            server_state,
            snapshot,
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

impl WebContext {
    pub fn host(&self) -> &str {
        &self.site.origin.host
    }

    pub fn is_on_public_host(&self) -> bool {
        self.host() == self.snapshot.config.server.public_url.host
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
    pub fn facts_of_get(&self) -> RequestFacts<'static> {
        RequestFacts {
            client_ip: Some(self.client),
            method: Some("GET"),
        }
    }

    /// Returns the facts of this request with its real method, for when it exercises a right.
    pub fn request_facts(&self) -> RequestFacts<'_> {
        RequestFacts {
            client_ip: Some(self.client),
            method: Some(self.method.as_str()),
        }
    }

    /// Returns an `Admin`, which performs the operations of the console and the API with the
    /// caller's rights. Those may be none. Unless the caller is a service token, their sign-in must
    /// meet the console's `max_age` and `acr`.
    pub async fn admin(&self, session: &SignedIn) -> Result<Admin, Failure> {
        let snapshot = &*self.snapshot;
        let principal = &session.principal;
        if !principal.credential.is_service_account() {
            principal
                .meets(&snapshot.config.admin.step_up, self.now)
                .map_err(|cause| Failure::SignInTooWeak {
                    cause: format!("the console: {cause}"),
                    retry: SignInParams::to(ReturnUrl::own_page(
                        snapshot,
                        &self.site.origin,
                        "admin",
                    ))
                    .link(snapshot),
                })?;
        }
        // Store the caller's claims, because a vote is checked again later against the voter's
        // stored claims.
        if let Some(claims) = principal
            .sealed_claims
            .as_ref()
            .filter(|_| self.method == Method::POST)
        {
            snapshot
                .store
                .users()
                .find_or_create(
                    &principal.identity.person(),
                    claims,
                    // The stored claims are replaced however recent they are.
                    Timestamp::MAX,
                    self.now,
                )
                .await?;
        }
        Ok(Admin {
            store: snapshot.store.clone(),
            config: Arc::clone(&snapshot.config),
            sealer: Some(Arc::clone(&snapshot.sealer)),
            actor: self
                .actor
                .get_or_init(|| session.actor(Some(self.client)))
                .clone(),
            // A token acts for its owner, who must not use it to decide their own request or to
            // vote twice.
            email: principal
                .owner
                .clone()
                .or_else(|| principal.identity.email().map(String::from)),
            rights: snapshot
                .access
                .rights(session, self.request_facts(), self.now)
                .await?,
            now: self.now,
        })
    }

    /// Works out the caller's rights again after the body is read, because a sender can delay a
    /// body until they have lost their rights.
    pub async fn fresh_admin(&mut self) -> Result<Admin, Failure> {
        self.snapshot = self.server_state.snapshot();
        self.now = Timestamp::now();
        let session = self
            .caller(None)
            .await?
            .ok_or(AdminError::Forbidden(Forbidden::SessionEnded))?;
        self.admin(&session).await
    }

    /// Validates a URL to return to. A missing or invalid one is replaced by the landing page.
    pub fn return_url(&self, text: Option<&str>) -> ReturnUrl {
        ReturnUrl::parse(text, &self.snapshot, &self.site)
    }

    /// Returns the page to which a browser goes on this host if nothing names a destination.
    pub fn landing(&self) -> ReturnUrl {
        ReturnUrl::landing(&self.snapshot, &self.site)
    }

    /// Returns the provider that the path names. A provider's paths exist only on the public host.
    pub fn provider_client(&self) -> Option<&ProviderClient> {
        self.snapshot
            .logins
            .get(self.parameter("provider"))
            .filter(|_| self.is_on_public_host())
    }

    /// Refuses a cross-origin request, going by `Sec-Fetch-Site` and `Origin`. Browsers send at
    /// least one of them with every POST, so a request with neither is a program's, and passes.
    pub fn check_same_origin(&self) -> Result<(), Failure> {
        let is_this_host = |origin: &str| {
            ReturnUrl::validate(origin, &self.snapshot, &self.site)
                .is_some_and(|url| url.origin().host == self.host())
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

    /// Identifies the caller by a session cookie, a service token or a front proxy's header. A
    /// `route` also allows the bearer JWTs that it accepts. Returns `None` if the request has no
    /// credential, and an error if it has a token that is refused.
    pub async fn caller(&self, route: Option<&Route>) -> Result<Option<SignedIn>, Failure> {
        match self
            .snapshot
            .access
            .authenticator
            .authenticate(&self.headers, self.host(), route, self.now)
            .await
        {
            Ok(session) => Ok(Some(session)),
            Err(AuthenticationError::NoCredential) => Ok(None),
            Err(AuthenticationError::BadToken(cause)) => Err(Failure::BadToken(cause.to_string())),
            Err(AuthenticationError::ProviderDown(cause)) => Err(Failure::Store(cause.to_string())),
            Err(AuthenticationError::Session(error)) => Err(Failure::Store(error.to_string())),
        }
    }

    /// Does the same as `cookie_session`, but catches up with the change feed before it trusts a
    /// session. A redirect can arrive sooner than a change made on another node. The feed tells
    /// this node what to drop from its cache. If it cannot be read, the cached session is used.
    pub async fn fresh_cookie_session(&self) -> Result<Option<SignedIn>, Failure> {
        match self.cookie_session().await? {
            Some(_) if self.snapshot.feed.catch_up().await.is_ok() => self.cookie_session().await,
            session => Ok(session),
        }
    }

    /// Identifies the caller by the session cookie alone.
    pub async fn cookie_session(&self) -> Result<Option<SignedIn>, Failure> {
        Ok(self
            .snapshot
            .access
            .authenticator
            .by_cookie(&self.headers, self.host(), self.now)
            .await?)
    }
}
