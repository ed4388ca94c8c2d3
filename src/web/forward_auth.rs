//! Forward-auth: another proxy describes a request, and forwards it itself if told to.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::{AUTHORIZATION, CONTENT_LENGTH, COOKIE, HOST, TRANSFER_ENCODING};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode};
use jiff::Timestamp;

use super::answer::Answer;
use super::denial::{self, Denied};
use super::failure::{Failure, Undescribed};
use super::probe;
use crate::app::App;
use crate::authn::credentials::service_token::TOKEN_HEADER;
use crate::authz::{AdmittedParts, IdentityHeaders, OMITTED_HEADER, RequestContext, RouteMatch};
use crate::base::secret::Secret;
use crate::config::{HeaderPlan, Route};
use crate::proxy::headers::{self, FORWARDED_HOST};
use crate::proxy::{
    BadRequest, Client, ForwardError, Site, UpstreamError, head, path, service_worker, websocket,
};

const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
pub const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");

/// What a request that a front proxy will forward comes to, if the rules do not deny it.
enum Leave {
    /// The front proxy must put these headers on the request.
    Given(HeaderMap),
    /// It is a WebSocket that another site has opened with the user's cookie.
    OtherSite,
}

/// Says whether this is a call to `verify`. Only this one spelling counts, so that no other slips
/// past a front proxy that keeps browsers from it.
pub fn is_verify<B>(app: &App, request: &Request<B>) -> bool {
    let path = request.uri().path();
    path.strip_prefix(&app.config.server.native_prefix) == Some("/verify")
}

/// Answers a call to `verify`. `is_for_program` says which denials are written as JSON in any case.
pub async fn verify(
    app: &App,
    call: Request<()>,
    client: Client,
    is_for_program: impl Fn(&Denied) -> bool,
) -> Result<Answer, Undescribed> {
    if !client.is_behind_proxy {
        return Err(Undescribed::Untrusted);
    }
    // The parameter counts only in first place, because Envoy appends the visitor's path and query.
    let may_redirect = call
        .uri()
        .query()
        .is_some_and(|query| query.split('&').next() == Some("redirect=true"));
    let request = described(call)?;
    let site = app
        .proxy
        .sites
        .of(&request, true)?
        .ok_or(BadRequest::NoRoute)?;
    if request.method() == Method::GET && request.uri().path() == app.proxy.probe_path {
        let query = request.uri().query().unwrap_or_default();
        let ticket = Secret::new(query.strip_prefix("ticket=").unwrap_or_default());
        let blank_headers = app.proxy.blank_headers.clone();
        return Ok(Answer::new(
            probe::verify(app, &ticket, blank_headers).await,
        ));
    }
    let routes = match_behind_front(app, &site, &request)?;
    // A trusted load balancer passes every path through, so here a page's script could be asking.
    if routes.route.upstream.is_some() {
        return Err(Undescribed::Forwarded(routes.route.name.clone()));
    }
    Ok(match admit(app, request, &routes, client.address).await {
        Ok(Leave::Given(headers)) => Answer::new((StatusCode::OK, headers)),
        Ok(Leave::OtherSite) => {
            Answer::not_forwarded(routes.route, ForwardError::OtherSite, client.address)
        }
        Err(denied) => Answer {
            is_for_program: is_for_program(&denied),
            ..answer_denial(app, &denied, may_redirect)
        },
    })
}

/// Some front proxies take a redirect for an error, and so get one only if they ask for it.
fn answer_denial(app: &App, denied: &Denied, may_redirect: bool) -> Answer {
    let response = denial::answer(app, denied, |plan| {
        if may_redirect {
            denial::send_to_sign_in(app, denied, plan)
        } else {
            Err(Failure::SignInNeeded {
                link: plan.link(app),
            })
        }
    });
    never_success(Answer::to(denied.client, response))
}

/// A front proxy takes any 2xx for leave to pass, so a page that leads to a sign-in gets 401.
pub fn never_success(mut answer: Answer) -> Answer {
    if answer.response.status().is_success() {
        *answer.response.status_mut() = StatusCode::UNAUTHORIZED;
    }
    answer
}

/// Answers a request for a route that has no `upstream`. nginx drops the body of a refusal, and
/// then sends the request itself here to get it again.
pub async fn explain_refusal(
    app: &App,
    request: Request<()>,
    route: &Arc<Route>,
    client: Client,
    answer_denial: impl Fn(&Denied) -> Answer,
) -> Result<Answer, BadRequest> {
    let site = app
        .proxy
        .sites
        .of(&request, client.is_behind_proxy)?
        .ok_or(BadRequest::NoRoute)?;
    let routes = match_behind_front(app, &site, &request)?;
    let client = client.address;
    Ok(match admit(app, request, &routes, client).await {
        Ok(Leave::Given(_)) => {
            Answer::not_forwarded(route, UpstreamError::NoUpstream.into(), client)
        }
        Ok(Leave::OtherSite) => {
            Answer::not_forwarded(routes.route, ForwardError::OtherSite, client)
        }
        Err(denied) => answer_denial(&denied),
    })
}

/// Matches the path as it was written, since the front proxy will forward it that way.
pub fn match_behind_front<'s>(
    app: &App,
    site: &'s Site,
    request: &Request<()>,
) -> Result<RouteMatch<'s>, BadRequest> {
    let server = &app.config.server;
    let written = request.uri().path();
    head::check_length(request)?;
    if server.own_path(&path::normalise(written)).is_some() {
        return Err(BadRequest::NoRoute);
    }
    let routes = site.match_as_written(written)?;
    service_worker::check(request, routes.route, server)?;
    Ok(routes)
}

async fn admit(
    app: &App,
    request: Request<()>,
    routes: &RouteMatch<'_>,
    client_ip: IpAddr,
) -> Result<Leave, Box<Denied>> {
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
    let admitted = app
        .access
        .admit_request(request, routes, context, Timestamp::now())
        .await
        .map_err(|(request, denial)| Denied::new(request, routes.route, client_ip, denial))?;
    let AdmittedParts {
        payload: mut request,
        route,
        identity,
        authorization,
    } = admitted.into_parts();
    if websocket::is_borrowed_behind_front(request.headers(), route, &authorization) {
        return Ok(Leave::OtherSite);
    }
    let mut headers = replacements(request.headers_mut(), route, identity.as_deref());
    for (name, blank) in &app.proxy.blank_headers {
        headers.entry(name).or_insert_with(|| blank.clone());
    }
    Ok(Leave::Given(headers))
}

/// The call's headers are the visitor's, so it only needs their host, method and target.
fn described(mut call: Request<()>) -> Result<Request<()>, Undescribed> {
    let headers = call.headers();
    let host = only(headers, FORWARDED_HOST, |host| {
        HeaderValue::from_bytes(host)
            .ok()
            .filter(|_| !host.contains(&b','))
    })?;
    let method = only(headers, FORWARDED_METHOD, |method| {
        Method::from_bytes(method).ok()
    })?;
    let target = written_target(headers, FORWARDED_URI)?;
    call.headers_mut().insert(HOST, host);
    *call.method_mut() = method;
    *call.uri_mut() = target.into();
    Ok(call)
}

pub fn written_target(headers: &HeaderMap, name: HeaderName) -> Result<PathAndQuery, Undescribed> {
    // The parser would drop a fragment, which the app might not.
    only(headers, name, |target| {
        PathAndQuery::try_from(target)
            .ok()
            .filter(|_| target.starts_with(b"/") && !target.contains(&b'#'))
    })
}

pub fn only<T>(
    headers: &HeaderMap,
    name: HeaderName,
    parse: impl Fn(&[u8]) -> Option<T>,
) -> Result<T, Undescribed> {
    let mut fields = headers.get_all(&name).into_iter();
    let parsed = fields
        .next()
        .filter(|_| fields.next().is_none())
        .and_then(|field| parse(field.as_bytes()));
    parsed.ok_or(Undescribed::Header(name))
}

/// Returns every identity header, if only empty, so that copying them overwrites what the visitor sent.
fn replacements(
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
    let mut answer: HeaderMap = names
        .map(|name| {
            let kept = theirs.remove(&name).unwrap_or(HeaderValue::from_static(""));
            (name, kept)
        })
        .collect();
    headers::add_own(&mut answer, route, identity);
    answer
}
