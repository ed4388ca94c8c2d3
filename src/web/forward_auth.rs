//! Forward-auth: another proxy describes a request, and forwards it itself if told to.
//!
//! That front proxy calls `verify` with the visitor's headers, and forwards the request if the
//! answer is 2xx. It copies the answer's identity headers, which tell the app who the user is. A
//! route that is served this way has no `upstream`. To admit a request is to decide that it may
//! pass.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::{AUTHORIZATION, CONTENT_LENGTH, COOKIE, HOST, TRANSFER_ENCODING};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode};
use jiff::Timestamp;

use super::denial::{self, UnadmittedRequest};
use super::failure::{Failure, VerifyError};
use super::own_response::OwnResponse;
use super::probe;
use crate::app::Snapshot;
use crate::authn::credentials::service_token::TOKEN_HEADER;
use crate::authz::{AdmittedParts, IdentityHeaders, OMITTED_HEADER, RequestContext, RouteMatch};
use crate::base::secret::Secret;
use crate::config::{HeaderPlan, Route};
use crate::proxy::headers::{self, FORWARDED_HOST};
use crate::proxy::{
    BadRequest, Client, ForwardError, ForwardedHost, Site, UpstreamError, head, path,
    service_worker, websocket,
};

const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
pub const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");

/// What a request that a front proxy will forward comes to, if the rules do not deny it.
enum ForwardDecision {
    /// The front proxy must put these headers on the request.
    Allowed(HeaderMap),
    /// It is a WebSocket that another site has opened with the user's cookie.
    OtherSite,
}

/// Says whether this is a call to `verify`. Only this one spelling counts, so that no other slips
/// past a front proxy that keeps browsers from it.
pub fn is_verify<B>(snapshot: &Snapshot, request: &Request<B>) -> bool {
    let path = request.uri().path();
    path.strip_prefix(&snapshot.config.server.native_prefix) == Some("/verify")
}

/// Answers a call to `verify`. `forces_json` says which denials are written as JSON in any case.
pub async fn verify(
    snapshot: &Snapshot,
    call: Request<()>,
    client: Client,
    forces_json: impl Fn(&UnadmittedRequest) -> bool,
) -> Result<OwnResponse, VerifyError> {
    if !client.is_behind_proxy {
        return Err(VerifyError::Untrusted);
    }
    // The parameter counts only in first place, because Envoy appends the visitor's path and query.
    let may_redirect = call
        .uri()
        .query()
        .is_some_and(|query| query.split('&').next() == Some("redirect=true"));
    let request = described_request(call)?;
    let site = snapshot
        .proxy
        .sites
        .for_request(&request, ForwardedHost::Trusted)?
        .ok_or(BadRequest::NoRoute)?;
    // `doorward doctor` sends this request through the front proxy, to see whether forged headers
    // get past it. Its single-use ticket takes the place of a sign-in.
    if request.method() == Method::GET && request.uri().path() == snapshot.proxy.probe_path {
        let query = request.uri().query().unwrap_or_default();
        let ticket = Secret::new(query.strip_prefix("ticket=").unwrap_or_default());
        let blank_headers = snapshot.proxy.blank_headers.clone();
        return Ok(OwnResponse::new(
            probe::verify(snapshot, &ticket, blank_headers).await,
        ));
    }
    let routes = match_behind_front(snapshot, &site, &request)?;
    // A trusted load balancer passes every path through, so here a page's script could be asking.
    if routes.route.upstream.is_some() {
        return Err(VerifyError::Forwarded(routes.route.name.clone()));
    }
    Ok(
        match admit(snapshot, request, &routes, client.address).await {
            Ok(ForwardDecision::Allowed(headers)) => OwnResponse::new((StatusCode::OK, headers)),
            Ok(ForwardDecision::OtherSite) => {
                OwnResponse::not_forwarded(routes.route, ForwardError::OtherSite, client.address)
            }
            Err(unadmitted) => OwnResponse {
                forces_json: forces_json(&unadmitted),
                ..respond_to_denial(snapshot, &unadmitted, may_redirect)
            },
        },
    )
}

/// Some front proxies take a redirect for an error, and so get one only if they ask for it.
fn respond_to_denial(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    may_redirect: bool,
) -> OwnResponse {
    let response = denial::respond(snapshot, unadmitted, |params| {
        if may_redirect {
            denial::send_to_sign_in(snapshot, unadmitted, params)
        } else {
            Err(Failure::SignInNeeded {
                link: params.link(snapshot),
            })
        }
    });
    replace_success_with_401(OwnResponse::for_client(unadmitted.client, response))
}

/// A front proxy takes any 2xx as permission to pass, so a page that leads to a sign-in gets 401.
pub fn replace_success_with_401(mut own_response: OwnResponse) -> OwnResponse {
    if own_response.response.status().is_success() {
        *own_response.response.status_mut() = StatusCode::UNAUTHORIZED;
    }
    own_response
}

/// Answers a request for a route that has no `upstream`. nginx drops the body of a refusal, and
/// then sends the request itself here to get it again. A request that turns out to be allowed gets
/// an error, since there is no app to forward it to.
pub async fn repeat_denial(
    snapshot: &Snapshot,
    request: Request<()>,
    route: &Arc<Route>,
    client: Client,
    respond_to_denial: impl Fn(&UnadmittedRequest) -> OwnResponse,
) -> Result<OwnResponse, BadRequest> {
    let site = snapshot
        .proxy
        .sites
        .for_request(&request, client.forwarded_host())?
        .ok_or(BadRequest::NoRoute)?;
    let routes = match_behind_front(snapshot, &site, &request)?;
    let client = client.address;
    Ok(match admit(snapshot, request, &routes, client).await {
        Ok(ForwardDecision::Allowed(_)) => {
            OwnResponse::not_forwarded(route, UpstreamError::NoUpstream.into(), client)
        }
        Ok(ForwardDecision::OtherSite) => {
            OwnResponse::not_forwarded(routes.route, ForwardError::OtherSite, client)
        }
        Err(unadmitted) => respond_to_denial(&unadmitted),
    })
}

/// Matches the path as it was written, since the front proxy will forward it that way. Returns the
/// route of each way in which an app might understand the path. doorward's own paths are refused.
pub fn match_behind_front<'s>(
    snapshot: &Snapshot,
    site: &'s Site,
    request: &Request<()>,
) -> Result<RouteMatch<'s>, BadRequest> {
    let server = &snapshot.config.server;
    let written = request.uri().path();
    head::check_target_length(request)?;
    if server.own_path(&path::normalize(written)).is_some() {
        return Err(BadRequest::NoRoute);
    }
    let routes = site.match_as_written(written)?;
    service_worker::check(request, routes.route, server)?;
    Ok(routes)
}

async fn admit(
    snapshot: &Snapshot,
    request: Request<()>,
    routes: &RouteMatch<'_>,
    client_ip: IpAddr,
) -> Result<ForwardDecision, Box<UnadmittedRequest>> {
    let headers = request.headers();
    let has_body = headers.contains_key(TRANSFER_ENCODING)
        || headers
            .get(CONTENT_LENGTH)
            .is_some_and(|length| length != "0");
    let context = RequestContext {
        client_ip,
        is_method_known: true,
        has_body,
    };
    let admitted = snapshot
        .access
        .admit_request(request, routes, context, Timestamp::now())
        .await
        .map_err(|(request, error)| {
            UnadmittedRequest::new(request, routes.route, client_ip, error)
        })?;
    let AdmittedParts {
        payload: mut request,
        route,
        identity,
        authorization,
    } = admitted.into_parts();
    if websocket::is_cross_site_behind_front(request.headers(), route, &authorization) {
        return Ok(ForwardDecision::OtherSite);
    }
    let mut headers = replacement_headers(request.headers_mut(), route, identity.as_deref());
    for (name, blank) in &snapshot.proxy.blank_headers {
        headers.entry(name).or_insert_with(|| blank.clone());
    }
    Ok(ForwardDecision::Allowed(headers))
}

/// Turns the call into the request that it describes. The call's headers are the visitor's, so it
/// only needs their host, method and target.
fn described_request(mut call: Request<()>) -> Result<Request<()>, VerifyError> {
    let headers = call.headers();
    let host = parse_single_header(headers, FORWARDED_HOST, |host| {
        HeaderValue::from_bytes(host)
            .ok()
            .filter(|_| !host.contains(&b','))
    })?;
    let method = parse_single_header(headers, FORWARDED_METHOD, |method| {
        Method::from_bytes(method).ok()
    })?;
    let target = written_target(headers, FORWARDED_URI)?;
    call.headers_mut().insert(HOST, host);
    *call.method_mut() = method;
    *call.uri_mut() = target.into();
    Ok(call)
}

/// Reads the visitor's path and query from the header `name`, without normalizing them.
pub fn written_target(headers: &HeaderMap, name: HeaderName) -> Result<PathAndQuery, VerifyError> {
    // The parser would drop a fragment, which the app might not.
    parse_single_header(headers, name, |target| {
        PathAndQuery::try_from(target)
            .ok()
            .filter(|_| target.starts_with(b"/") && !target.contains(&b'#'))
    })
}

/// Fails if the header is missing or repeated, or if `parse` returns `None`.
pub fn parse_single_header<T>(
    headers: &HeaderMap,
    name: HeaderName,
    parse: impl Fn(&[u8]) -> Option<T>,
) -> Result<T, VerifyError> {
    let mut fields = headers.get_all(&name).into_iter();
    let parsed = fields
        .next()
        .filter(|_| fields.next().is_none())
        .and_then(|field| parse(field.as_bytes()));
    parsed.ok_or(VerifyError::Header(name))
}

/// Returns every identity header, if only empty, so that copying them overwrites what the visitor
/// sent. The visitor's credential headers (`theirs`) are returned too, cleaned of what the app must
/// not see.
fn replacement_headers(
    theirs: &mut HeaderMap,
    route: &Route,
    identity: Option<&IdentityHeaders>,
) -> HeaderMap {
    headers::clean_request(theirs, route);
    let credentials = [TOKEN_HEADER, COOKIE, AUTHORIZATION]
        .into_iter()
        .filter(|name| !route.reserved_headers.contains(name));
    let names = HeaderPlan::default_names()
        .chain([OMITTED_HEADER])
        .chain(route.reserved_headers.iter().cloned())
        .chain(credentials);
    let mut replaced: HeaderMap = names
        .map(|name| {
            let kept = theirs.remove(&name).unwrap_or(HeaderValue::from_static(""));
            (name, kept)
        })
        .collect();
    headers::add_own(&mut replaced, route, identity);
    replaced
}
