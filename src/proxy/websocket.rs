//! Proxies WebSockets over HTTP/1.1. No other protocol upgrade is forwarded.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use http::header::{CONNECTION, ORIGIN, SEC_WEBSOCKET_KEY, UPGRADE};
use http::{HeaderMap, HeaderValue, Method, Request, Version};
use hyper::body::Body;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncWriteExt, copy_bidirectional_with_sizes};

use super::guard::Guard;
use super::headers::items;
use crate::authz::StreamAuthorization;
use crate::config::{Origin, Route};

/// The buffer size in each direction. It is small because most tunnels are idle most of the time.
const BUFFER_BYTES: usize = 4 << 10;
/// How long the orderly close of the client's side may take, once access has ended.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(200);

/// Whether the request asks to open a WebSocket.
pub fn is_upgrade_request(request: &Request<impl Body>) -> bool {
    has_upgrade_headers(request.headers())
        && request.method() == Method::GET
        && request.version() == Version::HTTP_11
        && request.body().is_end_stream()
}

/// Whether the headers name an upgrade to WebSocket. `Connection` is read as a list, because
/// Firefox sends `keep-alive, Upgrade`.
pub fn has_upgrade_headers(headers: &HeaderMap) -> bool {
    headers
        .get(UPGRADE)
        .is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
        && items(headers, CONNECTION).any(|token| token.eq_ignore_ascii_case(b"upgrade"))
}

/// Restores the upgrade headers, in canonical form, after the hop-by-hop headers were removed.
pub fn set_upgrade_headers(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// Whether another origin opened this WebSocket with the user's credential, which the same-origin
/// policy does not prevent. A request with no `Origin` is not from a browser, and another site can
/// only use a credential that the browser sends automatically. Such a credential, like a cookie, is
/// called ambient.
pub fn is_from_other_site(
    headers: &HeaderMap,
    route: &Route,
    authorization: &StreamAuthorization,
) -> bool {
    authorization.is_ambient()
        && headers.get_all(ORIGIN).iter().any(|origin| {
            origin.to_str().ok().and_then(Origin::parse).as_ref() != Some(&route.origin)
        })
}

/// Applies `is_from_other_site` to a forward-auth request. Front proxies do not pass `Upgrade` on,
/// so the WebSocket is recognised by `Sec-WebSocket-Key`. A front proxy is one, such as nginx, that
/// asks doorward about a request and forwards it itself.
pub fn is_cross_site_behind_front(
    headers: &HeaderMap,
    route: &Route,
    authorization: &StreamAuthorization,
) -> bool {
    headers.contains_key(SEC_WEBSOCKET_KEY) && is_from_other_site(headers, route, authorization)
}

/// Copies bytes both ways until both sides have closed or access ends. One side's close is passed
/// on to the other. `guard` tells when the user would no longer be let in. It is the only cause of
/// `result` being an error, since an I/O error just ends the tunnel.
pub async fn tunnel(client: OnUpgrade, app: OnUpgrade, mut guard: Guard) {
    let (Ok(client), Ok(app)) = tokio::join!(client, app) else {
        return;
    };
    let mut client = TokioIo::new(client);
    let mut app = TokioIo::new(app);
    let result = {
        let mut copying = pin!(copy_bidirectional_with_sizes(
            &mut client,
            &mut app,
            BUFFER_BYTES,
            BUFFER_BYTES
        ));
        poll_fn(|context| guard.poll(context, |context| copying.as_mut().poll(context))).await
    };
    if result.is_err() {
        let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, client.shutdown()).await;
    }
}
