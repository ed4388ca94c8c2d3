//! Forwards an admitted request to its app. No other code sends a client's request to an app.
//!
//! A request is admitted once the access rules have let it through, and its app is the upstream
//! application behind its route. Access can end while the request is under way, as when the user is
//! blocked. So the request keeps a `Permit`, with which it can be decided again, and a `Guard`
//! stops its bodies or its WebSocket once the permit cannot be renewed.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST};
use http::{HeaderValue, Request, Response, StatusCode, Version};
use jiff::Timestamp;

use super::bodies::{AppBody, ClientBody, RequestBody};
use super::client::Client;
use super::guard::Guard;
use super::headers::{self, FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO};
use super::permit::{LatestRules, Permit};
use super::upstream::{Balancer, Owner, UpstreamError, has_connection_auth};
use super::{BadRequest, Peer, path, service_worker, websocket};
use crate::authz::{Admitted, AdmittedParts, IdentityHeaders, StreamDenied};
use crate::config::{Config, Route, Server, Upstream};

/// How long to wait for a response before starting to watch the request's access. Most responses
/// arrive sooner, and so avoid that cost.
const WATCHED_AFTER: Duration = Duration::from_millis(250);

#[derive(Debug, thiserror::Error)]
pub enum ForwardError {
    #[error(transparent)]
    App(#[from] UpstreamError),
    /// The client's body broke off or stalled, so the app is not at fault.
    #[error(transparent)]
    Upload(BadRequest),
    #[error("a WebSocket was opened from another site")]
    OtherSite,
    #[error(transparent)]
    Access(#[from] StreamDenied),
}

impl ForwardError {
    /// Whether the app took too long to respond. A timeout in connecting does not count.
    pub fn is_timeout(&self) -> bool {
        matches!(self, Self::App(UpstreamError::ResponseTimeout(_)))
    }
}

pub struct Forwarder {
    /// The balancers, indexed by route. A route has none if a proxy in front forwards its requests.
    balancers: Vec<Option<Arc<Balancer>>>,
    body_timeout: Duration,
    server: Arc<Server>,
    pub latest: Arc<LatestRules>,
}

impl Forwarder {
    pub fn new(config: &Config, latest: Arc<LatestRules>) -> Result<Self, rustls::Error> {
        let balancer = |upstream: &Upstream| Balancer::new(upstream).map(Arc::new);
        let balancers = config
            .routes
            .iter()
            .map(|route| route.upstream.as_deref().map(balancer).transpose());
        Ok(Self {
            balancers: balancers.collect::<Result<_, _>>()?,
            body_timeout: config.limits.body_timeout,
            server: Arc::clone(&config.server),
            latest,
        })
    }

    /// Returns once the app's response head has arrived. `peer` is the connection that the request
    /// came on, and `client` is who sent it, behind any trusted proxies.
    pub async fn forward(
        &self,
        admitted: Admitted<'_, Request<impl RequestBody>>,
        client: Client,
        peer: &Arc<Peer>,
    ) -> Result<Response<AppBody>, ForwardError> {
        let AdmittedParts {
            payload: mut request,
            route,
            identity,
            authorization,
        } = admitted.into_parts();
        let upgrade =
            websocket::is_upgrade_request(&request).then(|| hyper::upgrade::on(&mut request));
        if upgrade.is_some()
            && websocket::is_from_other_site(request.headers(), route, &authorization)
        {
            return Err(ForwardError::OtherSite);
        }
        let mut permit = Permit::new(authorization, route, request.uri(), &self.latest);
        let worker_script =
            service_worker::is_limited(&request, route).then(|| request.uri().path().to_owned());
        let read_timeout = (!request.body().is_end_stream() && !may_pause(&request, route))
            .then_some(self.body_timeout);
        let is_behind_proxy = client.is_behind_proxy;
        prepare(&mut request, route, identity.as_deref(), client);
        if upgrade.is_some() {
            websocket::set_upgrade_headers(request.headers_mut());
        }

        let shared = self
            .balancers
            .get(route.index)
            .and_then(Option::as_ref)
            .ok_or(UpstreamError::NoUpstream)?;
        // Windows authentication signs in a whole connection to the app. Such a connection is
        // private to its owner, and must not come from the route's shared pool.
        let owner = match permit.authorization.session() {
            Some(session) => Owner::User(session.user_id.as_str()),
            None if is_behind_proxy => Owner::Unknown,
            None => Owner::Client,
        };
        let private =
            peer.private_connections
                .of(shared, owner, has_connection_auth(request.headers()));
        let balancer = private.as_ref().unwrap_or(shared);
        let is_owner_unknown = matches!(owner, Owner::Unknown);

        let is_http2 = request.version() == Version::HTTP_2;
        let request = request.map(|body| match body.is_end_stream() {
            true => ClientBody::default(),
            false => ClientBody::new(
                body,
                is_http2,
                Guard::new(permit.clone()),
                route,
                peer,
                read_timeout,
            ),
        });
        let progress = request.body().progress();
        let sent = while_permitted(&permit, balancer.send(request, upgrade.is_some())).await?;
        // Access may have ended unnoticed during the wait, so it is checked before the client gets
        // any of the response.
        let now = Timestamp::now();
        if !permit.is_valid(now) {
            Box::pin(permit.renew(now)).await?;
        }
        let (mut response, lease) = sent.map_err(|error| {
            progress
                .failure()
                .map_or(error.into(), ForwardError::Upload)
        })?;
        if let Some(own) = private
            .as_ref()
            .filter(|_| is_owner_unknown && response.status() == StatusCode::UNAUTHORIZED)
        {
            peer.private_connections.keep_for_next_step(shared, own);
        }

        let is_switching = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        let upgrade =
            upgrade.filter(|_| is_switching && websocket::has_upgrade_headers(response.headers()));
        headers::clean_response(response.headers_mut());
        if !route.is_public() {
            headers::keep_out_of_shared_caches(response.headers_mut());
        }
        if let Some(path) = worker_script {
            service_worker::limit_scope(response.headers_mut(), &path, route, &self.server);
        }
        match upgrade {
            Some(client) => {
                websocket::set_upgrade_headers(response.headers_mut());
                tokio::spawn(websocket::tunnel(
                    client,
                    hyper::upgrade::on(&mut response),
                    Guard::new(permit.clone()),
                ));
            }
            None if is_switching => return Err(UpstreamError::Switched.into()),
            None => {}
        }
        // The version that the app spoke says nothing about the client's connection.
        *response.version_mut() = Version::HTTP_11;
        Ok(response.map(|body| {
            let guard = Guard::for_response(&body, permit, now);
            AppBody::new(body, guard, lease, balancer.timeouts.read)
        }))
    }

    /// Closes the pooled connections that have expired or are no longer usable.
    pub fn sweep(&self) {
        self.balancers
            .iter()
            .flatten()
            .for_each(|balancer| balancer.sweep());
    }
}

/// Waits for the response, which can take long, as with a long poll. If access ends first, the
/// request to the app is cancelled.
async fn while_permitted<T>(
    permit: &Permit,
    response: impl Future<Output = T>,
) -> Result<T, StreamDenied> {
    let mut response = pin!(response);
    if let Ok(response) = tokio::time::timeout(WATCHED_AFTER, &mut response).await {
        return Ok(response);
    }
    tokio::select! {
        response = response => Ok(response),
        cause = Box::pin(permit.clone().watch_access(|_| {})) => Err(cause),
    }
}

/// Whether the request is a gRPC stream, which may be silent for hours and so is exempt from
/// `body_timeout`. Any client can claim to send gRPC, so public routes get no exemption.
fn may_pause<B>(request: &Request<B>, route: &Route) -> bool {
    request.version() == Version::HTTP_2
        && !route.is_public()
        && route
            .upstream
            .iter()
            .flat_map(|upstream| &upstream.addresses)
            .all(|address| address.http2)
        && request
            .headers()
            .get(CONTENT_TYPE)
            .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

/// Rewrites the client's request into the one for the app: its headers, framing and path.
fn prepare(
    request: &mut Request<impl RequestBody>,
    route: &Route,
    identity: Option<&IdentityHeaders>,
    client: Client,
) {
    let length = if request.body().is_end_stream() {
        Some(0)
    } else {
        request.body().size_hint().exact()
    };
    let fields = request.headers_mut();
    headers::clean_request(fields, route);
    // The 3 is for the `X-Forwarded-*` headers below.
    fields.reserve(
        identity.map_or(0, |identity| identity.fields().len()) + route.headers.fixed.len() + 3,
    );
    fields.insert(HOST, route.upstream_host().clone());
    fields.insert(FORWARDED_HOST, route.public_host.clone());
    fields.insert(FORWARDED_PROTO, HeaderValue::from_static(client.scheme));
    if let Some(chain) = client.forwarded_for {
        fields.insert(FORWARDED_FOR, chain);
    }
    headers::add_own(fields, route, identity);
    // `Content-Length` is set from the parsed body, and never copied from the client's header.
    let was_declared = fields.remove(CONTENT_LENGTH).is_some();
    if let Some(length) = length.filter(|length| was_declared || *length > 0) {
        fields.insert(CONTENT_LENGTH, length.into());
    }
    if route.strip_prefix {
        let uri = request.uri();
        let rest = path::without_prefix(request.uri().path(), &route.path);
        let target = uri
            .query()
            .map_or_else(|| rest.into(), |query| format!("{rest}?{query}"));
        *request.uri_mut() = target.try_into().unwrap_or_default();
    }
    request.extensions_mut().clear();
}
