//! Answers a front proxy that was set up for oauth2-proxy. Such a proxy vouches for little: not for the
//! method, often not for the path, and it may pass on a visitor's own `X-Forwarded-Host`.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode, Uri};
use jiff::Timestamp;
use url::form_urlencoded;

use super::client::Client;
use super::verify::{FORWARDED_URI, only, written_target};
use super::{BadRequest, DenialAudience, Denied, ForwardError, Outcome, Proxy, Site, websocket};
use crate::authz::{RequestContext, RouteMatch, SignedIn};
use crate::config::{Oauth2Proxy, is_within};

impl Proxy {
    pub(super) fn is_auth(&self, path: &str) -> bool {
        path.strip_prefix(&self.config.server.prefix) == Some("/auth")
    }

    /// `X-Forwarded-Host` counts only where `Host` names no app: nginx passes on the visitor's own.
    pub(super) fn site_behind_front<B>(
        &self,
        call: &Request<B>,
        client: &Client,
    ) -> Result<Option<Cow<'_, Arc<Site>>>, BadRequest> {
        match self
            .sites
            .of(call, false)?
            .filter(|site| !site.routes.is_empty())
        {
            Some(site) => Ok(Some(site)),
            None => self.sites.of(call, client.is_behind_proxy),
        }
    }

    pub(super) async fn answer_as_oauth2_proxy(
        &self,
        mut call: Request<()>,
        settings: &Oauth2Proxy,
        client: Client,
        asker: DenialAudience,
    ) -> Result<Outcome, BadRequest> {
        let told = settings
            .uri_header
            .as_ref()
            .filter(|_| client.is_behind_proxy)
            .and_then(|name| original(call.headers(), name));
        let site = match told.as_ref().and_then(Uri::host) {
            Some(host) => self.sites.get(&host.to_ascii_lowercase()),
            None => self.site_behind_front(&call, &client)?,
        };
        // A front proxy's default server passes on any `Host`, and that must not be a way to an open door.
        let site = site
            .filter(|site| site.routes.iter().any(|route| !route.is_public()))
            .ok_or(BadRequest::NoRoute)?;
        let is_path_known = told.is_some();
        // A path that nobody vouches for only says where to come back to.
        let target = told.or_else(|| {
            written_target(call.headers(), FORWARDED_URI)
                .ok()
                .map(Uri::from)
        });
        let target = target
            .or_else(|| (asker == DenialAudience::Static).then(|| call.uri().clone()))
            .unwrap_or_default();
        let parameters = std::mem::replace(call.uri_mut(), target);

        let wanted = self.wanted_if_told(&site, &call, is_path_known)?;
        let route = wanted.route;
        let client = client.address;
        let now = Timestamp::now();
        let admitted = match self
            .access
            .decide(call, &wanted, unvouched(client), now)
            .await
        {
            Ok(admitted) => admitted,
            Err((call, denial)) => return Ok(Outcome::denied(call, route, client, denial, asker)),
        };
        if excludes(&parameters, admitted.who()) {
            return Ok(Outcome::Excluded);
        }
        let identity = admitted.who().map(|who| {
            self.access
                .headers_for_front(who, route, &settings.headers, now)
        });
        let (call, _, _, pass) = admitted.into_parts();
        if websocket::is_borrowed_behind_front(call.headers(), route, &pass) {
            return Ok(Outcome::NotForwarded(
                Arc::clone(route),
                ForwardError::OtherSite,
                client,
            ));
        }
        let status = settings
            .static_status
            .filter(|_| asker == DenialAudience::Static)
            .unwrap_or(StatusCode::ACCEPTED);
        Ok(match identity.transpose() {
            Ok(identity) => {
                // Every one is there, if only empty, so that copying them overwrites whatever the visitor sent.
                let mut answer: HeaderMap = settings
                    .headers
                    .iter()
                    .map(|header| (header.name.clone(), HeaderValue::from_static("")))
                    .collect();
                for (name, value) in identity.iter().flat_map(|identity| identity.fields()) {
                    answer.insert(name, value.clone());
                }
                Outcome::Verified(status, answer)
            }
            Err(error) => Outcome::denied(call, route, client, error.into(), asker),
        })
    }

    /// Why `auth` would turn this request away, if it would.
    pub async fn denial_at_auth(
        &self,
        site: &Site,
        request: Request<()>,
        client: IpAddr,
    ) -> Option<Box<Denied>> {
        let is_path_known = self.config.oauth2_proxy.as_ref()?.uri_header.is_some();
        let wanted = self.wanted_if_told(site, &request, is_path_known).ok()?;
        let (request, denial) = self
            .access
            .decide(request, &wanted, unvouched(client), Timestamp::now())
            .await
            .err()?;
        Some(Denied::new(
            request,
            wanted.route,
            client,
            denial,
            DenialAudience::SignInPage,
        ))
    }

    fn wanted_if_told<'s>(
        &self,
        site: &'s Site,
        request: &Request<()>,
        is_path_known: bool,
    ) -> Result<RouteMatch<'s>, BadRequest> {
        if is_path_known {
            self.wanted_behind_front(site, request)
        } else {
            site.wanted_anywhere()
        }
    }
}

/// The visitor's path, or in `X-Original-URL` their whole address.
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

/// By the `allowed_*` parameters. Each that is given must hold, by any of its values.
pub fn excludes(uri: &Uri, who: Option<&SignedIn>) -> bool {
    let (Some(query), Some(who)) = (uri.query(), who) else {
        return false;
    };
    let fails = |parameter: &str, holds: &dyn Fn(&str) -> bool| {
        let lists: Vec<_> = form_urlencoded::parse(query.as_bytes())
            .filter(|(name, _)| name == parameter)
            .collect();
        let mut values = lists
            .iter()
            .flat_map(|(_, list)| list.split(','))
            .filter(|value| !value.is_empty())
            .peekable();
        values.peek().is_some() && !values.any(holds)
    };
    let identity = &who.holder.caller.identity;
    let groups = identity.claims().find("groups").values;
    let email = identity.email();
    let domain = email
        .as_deref()
        .and_then(|email| email.split_once('@'))
        .map(|(_, domain)| domain)
        .filter(|domain| !domain.contains('@'));
    fails("allowed_groups", &|allowed| {
        groups.iter().any(|group| group == allowed)
    }) || fails("allowed_emails", &|allowed| {
        email.as_deref() == Some(allowed)
    }) || fails("allowed_email_domains", &|allowed| {
        domain.is_some_and(|domain| is_within(domain, allowed))
    })
}
