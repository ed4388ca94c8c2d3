//! Answers a front proxy that was set up for oauth2-proxy. Such a proxy vouches for little: not for
//! the method, often not for the path, and it may pass on a visitor's own `X-Forwarded-Host`.
//!
//! A site is one host with the routes on it, and a public route is one that needs no sign-in. To
//! admit a request is to decide that it may pass.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri};
use jiff::Timestamp;

use super::allowed::apply_allowed_parameters;
use super::denials::{Audience, respond_to_denial};
use crate::app::Snapshot;
use crate::authz::{AdmittedParts, RequestContext, RouteMatch};
use crate::config::Oauth2Proxy;
use crate::proxy::{BadRequest, Client, ForwardError, ForwardedHost, Site, websocket};
use crate::web::OwnResponse;
use crate::web::denial::UnadmittedRequest;
use crate::web::forward_auth::{
    FORWARDED_URI, match_behind_front, parse_single_header, replace_success_with_401,
    written_target,
};

/// The two ways in which a front proxy asks oauth2-proxy about a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AuthMode {
    /// It calls the `auth` path.
    Auth,
    /// It sends the request itself, and takes `static_status` as permission to pass.
    Static,
}

/// Finds the site that the visitor asked for, or `None` if the host is unknown. `X-Forwarded-Host`
/// counts only where `Host` names no app, since nginx passes on the visitor's own.
pub fn site_behind_front<'a, B>(
    snapshot: &'a Snapshot,
    call: &Request<B>,
    client: &Client,
) -> Result<Option<Cow<'a, Arc<Site>>>, BadRequest> {
    let sites = &snapshot.proxy.sites;
    match sites
        .for_request(call, ForwardedHost::Ignored)?
        .filter(|site| !site.routes.is_empty())
    {
        Some(site) => Ok(Some(site)),
        None => sites.for_request(call, client.forwarded_host()),
    }
}

/// Decides the request that `call` stands for. If it may pass, the response is a 2xx with the
/// headers that tell the app who the user is.
pub async fn respond(
    snapshot: &Snapshot,
    settings: &Oauth2Proxy,
    mut call: Request<()>,
    client: Client,
    mode: AuthMode,
) -> Result<OwnResponse, BadRequest> {
    // This is the visitor's URL, if a trusted proxy sent it in the header that is set up for that.
    let reported = settings
        .uri_header
        .as_ref()
        .filter(|_| client.is_behind_proxy)
        .and_then(|name| original_uri(call.headers(), name));
    let site = match reported.as_ref().and_then(Uri::host) {
        Some(host) => snapshot.proxy.sites.get(&host.to_ascii_lowercase()),
        None => site_behind_front(snapshot, &call, &client)?,
    };
    // A front proxy's default server passes on any `Host`, so naming a host that has only public
    // routes must not let a visitor through to another app.
    let site = site
        .filter(|site| site.routes.iter().any(|route| !route.is_public()))
        .ok_or(BadRequest::NoRoute)?;
    let is_path_known = reported.is_some();
    // A path that nobody vouches for only says where to come back to.
    let target = reported
        .or_else(|| {
            written_target(call.headers(), FORWARDED_URI)
                .ok()
                .map(Uri::from)
        })
        .or_else(|| (mode == AuthMode::Static).then(|| call.uri().clone()))
        .unwrap_or_default();
    // From here on `call` has the visitor's URL. Its own URL is kept for the `allowed_*`
    // parameters.
    let parameters = std::mem::replace(call.uri_mut(), target);

    let routes = match_routes(snapshot, &site, &call, is_path_known)?;
    let route = routes.route;
    let client = client.address;
    let now = Timestamp::now();
    let deny = |call, error| {
        respond_to_unadmitted(
            snapshot,
            &UnadmittedRequest::new(call, route, client, error),
            mode,
        )
    };
    let admitted = match snapshot
        .access
        .admit_request(call, &routes, context_of_unknown_method(client), now)
        .await
    {
        Ok(admitted) => admitted,
        Err((call, error)) => return Ok(deny(call, error)),
    };
    let admitted = match apply_allowed_parameters(&snapshot.config, &parameters, admitted) {
        Ok(admitted) => admitted,
        Err(response) => return Ok(*response),
    };
    let AdmittedParts {
        payload: call,
        authorization,
        ..
    } = admitted.into_parts();
    if websocket::is_cross_site_behind_front(call.headers(), route, &authorization) {
        return Ok(OwnResponse::not_forwarded(
            route,
            ForwardError::OtherSite,
            client,
        ));
    }

    // Every header is there, if only empty, so that copying them overwrites what the visitor sent.
    let mut headers: HeaderMap = settings
        .headers
        .iter()
        .map(|header| (header.name.clone(), HeaderValue::from_static("")))
        .collect();
    if let Some(session) = authorization.session() {
        let identity =
            match snapshot
                .access
                .front_proxy_headers(session, route, &settings.headers, now)
            {
                Ok(identity) => identity,
                Err(error) => return Ok(deny(call, error.into())),
            };
        for (name, value) in identity.fields() {
            headers.insert(name, value.clone());
        }
    }
    let status = settings
        .static_status
        .filter(|_| mode == AuthMode::Static)
        .unwrap_or(StatusCode::ACCEPTED);
    Ok(OwnResponse::new((status, headers)))
}

fn respond_to_unadmitted(
    snapshot: &Snapshot,
    unadmitted: &UnadmittedRequest,
    mode: AuthMode,
) -> OwnResponse {
    let audience = match mode {
        AuthMode::Auth => Audience::AuthCall,
        AuthMode::Static => Audience::Client,
    };
    let mut own_response = respond_to_denial(snapshot, unadmitted, audience);
    // After a 401 from `auth` the front proxy sends the visitor to `sign_in`, which shows the
    // denial page.
    if mode == AuthMode::Auth && own_response.response.status() == StatusCode::FORBIDDEN {
        *own_response.response.status_mut() = StatusCode::UNAUTHORIZED;
    }
    replace_success_with_401(own_response)
}

/// Says why `auth` would turn this request away, if it would.
pub async fn denial_at_auth(
    snapshot: &Snapshot,
    site: &Site,
    request: Request<()>,
    client: IpAddr,
) -> Option<UnadmittedRequest> {
    let is_path_known = snapshot.config.oauth2_proxy.as_ref()?.uri_header.is_some();
    let routes = match_routes(snapshot, site, &request, is_path_known).ok()?;
    let (request, error) = snapshot
        .access
        .admit_request(
            request,
            &routes,
            context_of_unknown_method(client),
            Timestamp::now(),
        )
        .await
        .err()?;
    Some(UnadmittedRequest {
        is_shown_elsewhere: true,
        ..UnadmittedRequest::new(request, routes.route, client, error)
    })
}

/// If the path is not known, the request must be allowed on every route of the host.
fn match_routes<'s>(
    snapshot: &Snapshot,
    site: &'s Site,
    request: &Request<()>,
    is_path_known: bool,
) -> Result<RouteMatch<'s>, BadRequest> {
    if is_path_known {
        match_behind_front(snapshot, site, request)
    } else {
        site.match_any_path()
    }
}

/// Returns the visitor's path, or from `X-Original-URL` their whole address.
fn original_uri(headers: &HeaderMap, name: &HeaderName) -> Option<Uri> {
    if name != "x-original-url" {
        return written_target(headers, name.clone()).ok().map(Uri::from);
    }
    parse_single_header(headers, name.clone(), |url| {
        Uri::try_from(url)
            .ok()
            .filter(|parsed| parsed.scheme().is_some() && !url.contains(&b'#'))
    })
    .ok()
}

/// The front proxy reports neither the method nor whether there is a body, so neither is assumed
/// harmless.
fn context_of_unknown_method(client_ip: IpAddr) -> RequestContext {
    RequestContext {
        client_ip,
        is_method_known: false,
        has_body: true,
    }
}
