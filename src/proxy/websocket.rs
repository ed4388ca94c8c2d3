//! WebSockets over HTTP/1.1. No other upgrade is passed on.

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

/// Each way. Most tunnels are idle most of the time.
const BUFFER_BYTES: usize = 4 << 10;
const GOODBYE_WAITS: Duration = Duration::from_millis(200);

pub fn is_asked(request: &Request<impl Body>) -> bool {
    is_named(request.headers())
        && request.method() == Method::GET
        && request.version() == Version::HTTP_11
        && request.body().is_end_stream()
}

/// `Connection` is a list: Firefox sends `keep-alive, Upgrade`.
pub fn is_named(headers: &HeaderMap) -> bool {
    headers
        .get(UPGRADE)
        .is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
        && items(headers, CONNECTION).any(|token| token.eq_ignore_ascii_case(b"upgrade"))
}

/// Puts back, in one spelling, what was removed with the other hop-by-hop headers.
pub fn name(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// No same-origin rule keeps another site's script from a WebSocket. With no `Origin` it is no browser,
/// and a credential that the browser does not send by itself cannot be borrowed.
pub fn is_from_other_site(headers: &HeaderMap, route: &Route, pass: &StreamAuthorization) -> bool {
    pass.is_ambient()
        && headers.get_all(ORIGIN).iter().any(|origin| {
            origin.to_str().ok().and_then(Origin::parse).as_ref() != Some(&route.origin)
        })
}

/// Front proxies keep `Upgrade` to themselves.
pub fn is_borrowed_behind_front(
    headers: &HeaderMap,
    route: &Route,
    pass: &StreamAuthorization,
) -> bool {
    headers.contains_key(SEC_WEBSOCKET_KEY) && is_from_other_site(headers, route, pass)
}

/// Runs until both sides have closed, or access ends. One side's close is passed on to the other.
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
        let _ = tokio::time::timeout(GOODBYE_WAITS, client.shutdown()).await;
    }
}
