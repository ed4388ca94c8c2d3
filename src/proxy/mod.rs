//! The path of a request: route, decision, forward. `docs/architecture.md` describes each phase.

mod activity;
mod bad_request;
mod bodies;
mod client;
mod connection;
mod cutoff;
mod forward;
mod front_headers;
mod guard;
mod head;
mod headers;
mod listener;
mod oauth2_proxy;
mod path;
mod permit;
mod pieces;
mod routing;
mod service_worker;
mod tracker;
mod upstream;
mod verify;
mod websocket;
mod wire;

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::HOST;
use http::request::Parts;
use http::{HeaderMap, Request, Response, StatusCode, Uri, Version};
use hyper::body::{Body, Incoming};
use jiff::Timestamp;
use tokio::io::{AsyncRead, AsyncWrite};

pub use bad_request::{BadRequest, MAX_TARGET_BYTES};
pub use bodies::AppBody;
pub use client::{Client, Peer};
pub use connection::Handler;
pub use forward::{ForwardError, probe};
pub use front_headers::{FORGED, identity_header_names, passthrough_header_names, probe_path};
pub use listener::{Listening, serve};
pub use routing::{Site, Sites};
pub use verify::{FORWARDED_URI, Undescribed};

use crate::authz::{Access, Denial, RequestContext};
use crate::base::secret::Secret;
use crate::config::{Config, Route};
use forward::Forwarder;
use permit::{InForce, Latest};

/// About how much of a body waits for a slow reader.
const BUFFER_BYTES: usize = 64 << 10;

/// How long a client that is still sending has to notice its answer.
const LINGER: Duration = Duration::from_secs(5);

type BoxError = Box<dyn std::error::Error + Send + Sync>;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

pub struct Proxy {
    config: Arc<Config>,
    pub sites: Arc<Sites>,
    pub access: Arc<Access>,
    forwarder: Arc<Forwarder>,
    /// For a front proxy, to overwrite the visitor's with.
    blank_headers: HeaderMap,
    probe_path: String,
}

/// What became of a request that no app has answered.
pub enum Outcome {
    /// For doorward's own paths. There is no site if the host is unknown.
    Own(Box<Request<Incoming>>, Option<Arc<Site>>, IpAddr),
    /// For a front proxy: the request may pass, with these headers.
    Verified(StatusCode, HeaderMap),
    /// `verify` was asked about `doctor`'s probe. With a good ticket it may pass, with these headers.
    Probe(Secret, HeaderMap),
    /// The probe has come through the front proxy, with these headers.
    Probed(HeaderMap),
    /// By an `allowed_*` parameter.
    Excluded,
    Undescribed(Undescribed),
    Bad(BadRequest),
    Denied(Box<Denied>),
    NotForwarded(Arc<Route>, ForwardError, IpAddr),
}

impl From<BadRequest> for Outcome {
    fn from(fault: BadRequest) -> Self {
        Self::Bad(fault)
    }
}

impl Outcome {
    fn denied<B>(
        request: Request<B>,
        route: &Arc<Route>,
        client: IpAddr,
        denial: Denial,
        asker: DenialAudience,
    ) -> Self {
        Self::Denied(Denied::new(request, route, client, denial, asker))
    }
}

pub struct Denied {
    /// With the target as the client wrote it.
    pub request: Parts,
    pub route: Arc<Route>,
    pub client: IpAddr,
    pub denial: Denial,
    pub asker: DenialAudience,
}

impl Denied {
    fn new<B>(
        request: Request<B>,
        route: &Arc<Route>,
        client: IpAddr,
        denial: Denial,
        asker: DenialAudience,
    ) -> Box<Self> {
        Box::new(Self {
            request: request.into_parts().0,
            route: Arc::clone(route),
            client,
            denial,
            asker,
        })
    }
}

/// Who reads the answer to a denial.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DenialAudience {
    Client,
    /// A proxy that called `verify`. Some take a redirect for an error.
    Front {
        may_redirect: bool,
    },
    /// A proxy that called oauth2-proxy's `auth`.
    Auth,
    /// A proxy that takes `static_status` for leave to pass.
    Static,
    /// A browser whose address may be oauth2-proxy's `sign_in`, which signs out whoever it finds admitted.
    SignInPage,
}

fn without_body(request: Request<Incoming>) -> Request<()> {
    let is_http2 = request.version() == Version::HTTP_2;
    request.map(|body| {
        if is_http2 {
            bodies::discard(body)
        }
    })
}

impl Proxy {
    /// With the same file, it shares the `former`'s connections to apps.
    pub fn new(
        config: &Arc<Config>,
        access: Access,
        former: Option<&Self>,
    ) -> Result<Self, rustls::Error> {
        let access = Arc::new(access);
        let sites = Arc::new(Sites::new(config));
        let forwarder = match former {
            Some(former) if former.config.has_same_file(config) => Arc::clone(&former.forwarder),
            Some(former) => Forwarder::new(config, Arc::clone(&former.forwarder.latest))?.into(),
            None => {
                let latest = Latest::new(InForce {
                    access: Arc::clone(&access),
                    sites: Arc::clone(&sites),
                });
                Forwarder::new(config, latest.into())?.into()
            }
        };
        Ok(Self {
            config: Arc::clone(config),
            sites,
            access,
            forwarder,
            blank_headers: front_headers::blanks(config),
            probe_path: probe_path(config),
        })
    }

    /// Those that are open answer to its routes and rules from now on.
    pub fn take_over_streams(&self) {
        self.forwarder.latest.replace(InForce {
            access: Arc::clone(&self.access),
            sites: Arc::clone(&self.sites),
        });
    }

    /// As haproxy's `option httpchk` asks.
    fn is_probe_without_host<B>(&self, request: &Request<B>) -> bool {
        request.version() == Version::HTTP_10
            && !request.headers().contains_key(HOST)
            && matches!(
                self.config.server.own_path(request.uri().path()),
                Some("/healthz" | "/readyz")
            )
    }

    pub async fn handle(
        &self,
        mut request: Request<Incoming>,
        peer: &Arc<Peer>,
    ) -> Result<Response<AppBody>, Outcome> {
        peer.check()?;
        head::check_size(&request, self.config.limits.header_bytes)?;
        let client = Client::of(request.headers(), peer, &self.config.server);
        if self.is_verify(&request) {
            return Err(Box::pin(self.verify(without_body(request), client))
                .await
                .unwrap_or_else(Outcome::Undescribed));
        }
        let compatibility = self.config.oauth2_proxy.as_deref();
        // There a front proxy takes any 2xx for leave to pass.
        let as_static = compatibility.filter(|settings| settings.static_status.is_some());
        let site = match as_static {
            _ if self.is_probe_without_host(&request) => Ok(None),
            Some(_) => self.site_behind_front(&request, &client),
            None => self.sites.of(&request, client.is_behind_proxy),
        }?;
        let target = head::target(&request, peer).ok_or(BadRequest::Target)?;
        if let Some(settings) = compatibility.filter(|_| self.is_auth(target.path())) {
            return Err(Box::pin(self.answer_as_oauth2_proxy(
                without_body(request),
                settings,
                client,
                DenialAudience::Auth,
            ))
            .await?);
        }
        if self.config.is_own_path(target.path()) {
            if as_static.is_some() && target.path() != request.uri().path() {
                return Err(BadRequest::NoRoute.into());
            }
            *request.uri_mut() = target.into();
            return Err(Outcome::Own(
                Box::new(request),
                site.map(Cow::into_owned),
                client.address,
            ));
        }
        if client.is_behind_proxy && as_static.is_none() && target.path() == self.probe_path {
            return Err(Outcome::Probed(request.into_parts().0.headers));
        }
        head::check_length(&request)?;
        let wanted = site
            .as_ref()
            .ok_or(BadRequest::NoRoute)?
            .wanted(target.path())?;
        self.check_service_worker(&request, wanted.route)?;
        if wanted.route.upstream.is_none() {
            return Err(match as_static {
                Some(settings) => {
                    Box::pin(self.answer_as_oauth2_proxy(
                        without_body(request),
                        settings,
                        client,
                        DenialAudience::Static,
                    ))
                    .await?
                }
                None => {
                    Box::pin(self.explain_refusal(without_body(request), wanted.route, client))
                        .await?
                }
            });
        }
        // From here on, the path that was matched is the only one that the request has.
        let as_written = std::mem::replace(request.uri_mut(), Uri::from(target));
        let address = client.address;
        let has_body = !request.body().is_end_stream();
        let circumstances = RequestContext {
            client_ip: address,
            is_method_known: true,
            has_body,
        };
        match self
            .access
            .decide(request, &wanted, circumstances, Timestamp::now())
            .await
        {
            Ok(admitted)
                if compatibility.is_some()
                    && oauth2_proxy::excludes(&as_written, admitted.who()) =>
            {
                Err(Outcome::Excluded)
            }
            Ok(admitted) => {
                let forwarded = self.forwarder.forward(admitted, client, peer).await;
                forwarded.map_err(|error| {
                    Outcome::NotForwarded(Arc::clone(wanted.route), error, address)
                })
            }
            Err((mut request, denial)) => {
                *request.uri_mut() = as_written;
                Err(Outcome::denied(
                    without_body(request),
                    wanted.route,
                    address,
                    denial,
                    DenialAudience::Client,
                ))
            }
        }
    }

    fn check_service_worker<B>(
        &self,
        request: &Request<B>,
        route: &Route,
    ) -> Result<(), BadRequest> {
        if service_worker::is_limited(request, route)
            && service_worker::may_cover_own_paths(request.uri().path(), &self.config.server)
        {
            tracing::warn!(
                route = route.name,
                "refused a service worker; if the app needs it, set `service_worker = true`"
            );
            return Err(BadRequest::ServiceWorker);
        }
        Ok(())
    }

    /// Frees expired sessions and idle connections.
    pub fn sweep(&self, now: Timestamp) {
        self.access.sessions.sweep(now);
        self.forwarder.sweep();
    }
}
