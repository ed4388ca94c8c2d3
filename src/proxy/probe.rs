//! Checks for `doctor` that an app responds.
//!
//! `doorward doctor` is the command that tests an installation, and an app is the upstream
//! application behind a route.

use std::error::Error;
use std::time::Duration;

use http::header::HOST;
use http::{Method, Request, StatusCode, Uri};

use super::upstream::Balancer;
use crate::config::{Address, Route, Upstream};

const PROBE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("it did not answer within {PROBE_TIMEOUT:?}")]
struct ProbeTimeout;

/// Sends a HEAD request for the route's own path to one address, with no identity headers, and
/// returns the response's status.
pub async fn probe(
    route: &Route,
    upstream: &Upstream,
    address: &Address,
) -> Result<StatusCode, Box<dyn Error + Send + Sync>> {
    let balancer = Balancer::new(&Upstream {
        addresses: vec![address.clone()],
        ..upstream.clone()
    })?;
    let mut request = Request::default();
    *request.method_mut() = Method::HEAD;
    // With `strip_prefix`, the app knows the route's path as `/`, which is the default.
    let own_path = route
        .url()
        .parse::<Uri>()
        .ok()
        .filter(|_| !route.strip_prefix)
        .and_then(|url| url.path().parse().ok());
    *request.uri_mut() = own_path.unwrap_or_default();
    request
        .headers_mut()
        .insert(HOST, route.upstream_host().clone());
    let is_upgrade = false;
    let sent = tokio::time::timeout(PROBE_TIMEOUT, balancer.send(request, is_upgrade)).await;
    let (response, _) = sent.map_err(|_| ProbeTimeout)??;
    Ok(response.status())
}
