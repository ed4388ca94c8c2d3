//! Forward-auth: another proxy describes a request, and forwards it itself if told to.

use std::sync::Arc;

use http::header::{AUTHORIZATION, CONTENT_LENGTH, COOKIE, HOST, TRANSFER_ENCODING};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode};
use jiff::Timestamp;

use super::client::Client;
use super::headers::{self, FORWARDED_HOST};
use super::upstream::UpstreamError;
use super::{
    BadRequest, DenialAudience, ForwardError, Outcome, Proxy, Site, head, path, websocket,
};
use crate::authz::{IdentityHeaders, OMITTED_HEADER, RequestContext, RouteMatch, TOKEN_HEADER};
use crate::base::secret::Secret;
use crate::config::{HeaderPlan, Route};

const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
pub const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");

/// Why there is no request to judge. The wording is for the log.
#[derive(Debug, thiserror::Error)]
pub enum Undescribed {
    #[error("`verify` was called from an address that is not in `[server] trusted_proxies`")]
    Untrusted,
    #[error("`verify` needs exactly one valid {0} header from the proxy in front")]
    Header(HeaderName),
    #[error(
        "`verify` was asked about route `{0}`, which has an `upstream` and so is not for forward-auth"
    )]
    Forwarded(String),
    #[error(
        "`verify` was asked about the path of `doctor`'s probe, with no ticket from this store"
    )]
    NoTicket,
    #[error("the request that `verify` was asked about is refused: {0}")]
    Bad(#[from] BadRequest),
}

impl Proxy {
    /// In this spelling only, so that no other slips past a front proxy that keeps browsers from it.
    pub(super) fn is_verify(&self, request: &Request<impl Sized>) -> bool {
        request
            .uri()
            .path()
            .strip_prefix(&self.config.server.native_prefix)
            == Some("/verify")
    }

    pub(super) async fn verify(
        &self,
        call: Request<()>,
        client: Client,
    ) -> Result<Outcome, Undescribed> {
        if !client.is_behind_proxy {
            return Err(Undescribed::Untrusted);
        }
        // Only in first place, because Envoy appends the visitor's own path and query.
        let may_redirect = call
            .uri()
            .query()
            .is_some_and(|query| query.split('&').next() == Some("redirect=true"));
        let request = described(call)?;
        let site = self.sites.of(&request, true)?.ok_or(BadRequest::NoRoute)?;
        if request.method() == Method::GET && request.uri().path() == self.probe_path {
            let ticket = request
                .uri()
                .query()
                .and_then(|query| query.strip_prefix("ticket="));
            return Ok(Outcome::Probe(
                Secret::new(ticket.unwrap_or_default()),
                self.blank_headers.clone(),
            ));
        }
        let wanted = self.wanted_behind_front(&site, &request)?;
        // A trusted load balancer passes every path through, so here a page's script could be asking.
        if wanted.route.upstream.is_some() {
            return Err(Undescribed::Forwarded(wanted.route.name.clone()));
        }
        Ok(self
            .judge(
                request,
                &wanted,
                &client,
                DenialAudience::Front { may_redirect },
            )
            .await)
    }

    /// nginx drops the body of a refusal, and then sends the request itself here to get it again.
    pub(super) async fn explain_refusal(
        &self,
        request: Request<()>,
        route: &Arc<Route>,
        client: Client,
    ) -> Result<Outcome, BadRequest> {
        let site = self
            .sites
            .of(&request, client.is_behind_proxy)?
            .ok_or(BadRequest::NoRoute)?;
        let wanted = self.wanted_behind_front(&site, &request)?;
        Ok(
            match self
                .judge(request, &wanted, &client, DenialAudience::Client)
                .await
            {
                Outcome::Verified(..) => Outcome::NotForwarded(
                    Arc::clone(route),
                    UpstreamError::NoUpstream.into(),
                    client.address,
                ),
                refusal => refusal,
            },
        )
    }

    pub(super) fn wanted_behind_front<'s>(
        &self,
        site: &'s Site,
        request: &Request<()>,
    ) -> Result<RouteMatch<'s>, BadRequest> {
        head::check_length(request)?;
        if self
            .config
            .server
            .own_path(&path::normalise(request.uri().path()))
            .is_some()
        {
            return Err(BadRequest::NoRoute);
        }
        let wanted = site.wanted_as_written(request.uri().path())?;
        self.check_service_worker(request, wanted.route)?;
        Ok(wanted)
    }

    async fn judge(
        &self,
        request: Request<()>,
        wanted: &RouteMatch<'_>,
        client: &Client,
        asker: DenialAudience,
    ) -> Outcome {
        let route = wanted.route;
        let client = client.address;
        let headers = request.headers();
        let has_body = headers.contains_key(TRANSFER_ENCODING)
            || headers
                .get(CONTENT_LENGTH)
                .is_some_and(|length| length != "0");
        let circumstances = RequestContext {
            client_ip: client,
            is_method_known: true,
            has_body,
        };
        let (mut request, _, identity, pass) = match self
            .access
            .decide(request, wanted, circumstances, Timestamp::now())
            .await
        {
            Ok(admitted) => admitted.into_parts(),
            Err((request, denial)) => {
                return Outcome::denied(request, route, client, denial, asker);
            }
        };
        if websocket::is_borrowed_behind_front(request.headers(), route, &pass) {
            return Outcome::NotForwarded(Arc::clone(route), ForwardError::OtherSite, client);
        }
        let mut answer = replacements(request.headers_mut(), route, identity.as_deref());
        for (name, blank) in &self.blank_headers {
            answer.entry(name).or_insert_with(|| blank.clone());
        }
        Outcome::Verified(StatusCode::OK, answer)
    }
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

pub(super) fn written_target(
    headers: &HeaderMap,
    name: HeaderName,
) -> Result<PathAndQuery, Undescribed> {
    // The parser would drop a fragment, which the app might not.
    only(headers, name, |target| {
        PathAndQuery::try_from(target)
            .ok()
            .filter(|_| target.starts_with(b"/") && !target.contains(&b'#'))
    })
}

pub(super) fn only<T>(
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

/// Every one is there, if only empty, so that copying them overwrites whatever the visitor sent.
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
