//! Answers a front proxy that was set up for oauth2-proxy. Such a proxy vouches for little: not for
//! the method, often not for the path, and it may pass on a visitor's own `X-Forwarded-Host`.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri};
use jiff::Timestamp;

use super::allowed::apply_allowed_parameters;
use super::denials::answer_denial;
use crate::app::App;
use crate::authz::{AdmittedParts, RequestContext, RouteMatch};
use crate::config::Oauth2Proxy;
use crate::proxy::{BadRequest, Client, ForwardError, Site, websocket};
use crate::web::Answer;
use crate::web::denial::Denied;
use crate::web::forward_auth::{
    FORWARDED_URI, match_behind_front, never_success, only, written_target,
};

/// The two ways in which a front proxy asks oauth2-proxy about a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    /// It calls the `auth` path.
    Auth,
    /// It sends the request itself, and takes `static_status` for leave to pass.
    Static,
}

/// `X-Forwarded-Host` counts only where `Host` names no app, since nginx passes on the visitor's own.
pub fn site_behind_front<'a, B>(
    app: &'a App,
    call: &Request<B>,
    client: &Client,
) -> Result<Option<Cow<'a, Arc<Site>>>, BadRequest> {
    let sites = &app.proxy.sites;
    match sites
        .of(call, false)?
        .filter(|site| !site.routes.is_empty())
    {
        Some(site) => Ok(Some(site)),
        None => sites.of(call, client.is_behind_proxy),
    }
}

pub async fn answer(
    app: &App,
    settings: &Oauth2Proxy,
    mut call: Request<()>,
    client: Client,
    question: Question,
) -> Result<Answer, BadRequest> {
    let told = settings
        .uri_header
        .as_ref()
        .filter(|_| client.is_behind_proxy)
        .and_then(|name| original(call.headers(), name));
    let site = match told.as_ref().and_then(Uri::host) {
        Some(host) => app.proxy.sites.get(&host.to_ascii_lowercase()),
        None => site_behind_front(app, &call, &client)?,
    };
    // A front proxy's default server passes on any `Host`, so naming a host that has only public
    // routes must not let a visitor through to another app.
    let site = site
        .filter(|site| site.routes.iter().any(|route| !route.is_public()))
        .ok_or(BadRequest::NoRoute)?;
    let is_path_known = told.is_some();
    // A path that nobody vouches for only says where to come back to.
    let target = told
        .or_else(|| {
            written_target(call.headers(), FORWARDED_URI)
                .ok()
                .map(Uri::from)
        })
        .or_else(|| (question == Question::Static).then(|| call.uri().clone()))
        .unwrap_or_default();
    let parameters = std::mem::replace(call.uri_mut(), target);

    let routes = match_routes(app, &site, &call, is_path_known)?;
    let route = routes.route;
    let client = client.address;
    let now = Timestamp::now();
    let deny = |call, denial| refuse(app, &Denied::new(call, route, client, denial), question);
    let admitted = match app
        .access
        .admit_request(call, &routes, unvouched(client), now)
        .await
    {
        Ok(admitted) => admitted,
        Err((call, denial)) => return Ok(deny(call, denial)),
    };
    let admitted = match apply_allowed_parameters(&app.config, &parameters, admitted) {
        Ok(admitted) => admitted,
        Err(refusal) => return Ok(*refusal),
    };
    let AdmittedParts {
        payload: call,
        authorization,
        ..
    } = admitted.into_parts();
    if websocket::is_borrowed_behind_front(call.headers(), route, &authorization) {
        return Ok(Answer::not_forwarded(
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
    if let Some(who) = authorization.who() {
        let identity = match app
            .access
            .headers_for_front(who, route, &settings.headers, now)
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
        .filter(|_| question == Question::Static)
        .unwrap_or(StatusCode::ACCEPTED);
    Ok(Answer::new((status, headers)))
}

fn refuse(app: &App, denied: &Denied, question: Question) -> Answer {
    let mut answer = answer_denial(app, denied, question == Question::Auth);
    // After a 401 from `auth` the front proxy sends the visitor to `sign_in`, which shows the refusal.
    if question == Question::Auth && answer.response.status() == StatusCode::FORBIDDEN {
        *answer.response.status_mut() = StatusCode::UNAUTHORIZED;
    }
    never_success(answer)
}

/// Says why `auth` would turn this request away, if it would.
pub async fn denial_at_auth(
    app: &App,
    site: &Site,
    request: Request<()>,
    client: IpAddr,
) -> Option<Denied> {
    let is_path_known = app.config.oauth2_proxy.as_ref()?.uri_header.is_some();
    let routes = match_routes(app, site, &request, is_path_known).ok()?;
    let (request, denial) = app
        .access
        .admit_request(request, &routes, unvouched(client), Timestamp::now())
        .await
        .err()?;
    Some(Denied {
        is_shown_elsewhere: true,
        ..Denied::new(request, routes.route, client, denial)
    })
}

/// If the path is not known, the request must be allowed on every route of the host.
fn match_routes<'s>(
    app: &App,
    site: &'s Site,
    request: &Request<()>,
    is_path_known: bool,
) -> Result<RouteMatch<'s>, BadRequest> {
    if is_path_known {
        match_behind_front(app, site, request)
    } else {
        site.match_any_path()
    }
}

/// Returns the visitor's path, or from `X-Original-URL` their whole address.
fn original(headers: &HeaderMap, name: &HeaderName) -> Option<Uri> {
    if name != "x-original-url" {
        return written_target(headers, name.clone()).ok().map(Uri::from);
    }
    only(headers, name.clone(), |url| {
        Uri::try_from(url)
            .ok()
            .filter(|parsed| parsed.scheme().is_some() && !url.contains(&b'#'))
    })
    .ok()
}

fn unvouched(client_ip: IpAddr) -> RequestContext {
    RequestContext {
        client_ip,
        is_method_known: false,
        has_body: true,
    }
}
