//! Keeps doorward's own paths out of the scope of an app's service worker.
//!
//! A worker intercepts every navigation within its scope. With doorward's paths in that scope, it
//! could read a sign-in's code or respond in doorward's place.
//!
//! doorward serves its own paths, such as those for signing in, under a prefix (`/.doorward` by
//! default) on the same host as the app, the upstream application.

use http::{HeaderMap, HeaderName, Request};
use url::Url;

use super::BadRequest;
use crate::config::{Route, Server};

/// Browsers send this header when they fetch a worker's script. No script can set or remove it.
const IS_WORKER: HeaderName = HeaderName::from_static("service-worker");
const WIDER_SCOPE: HeaderName = HeaderName::from_static("service-worker-allowed");

/// Whether the request fetches a worker's script on a route that restricts service workers. A route
/// does so if users sign in on its host, unless it sets `service_worker = true`.
pub fn is_limited<B>(request: &Request<B>, route: &Route) -> bool {
    route.limits_service_workers && request.headers().contains_key(IS_WORKER)
}

/// Whether a worker loaded from `path` could control doorward's paths. A worker's scope may be its
/// script's folder or anything below it. `path` must be as the browser sent it.
pub fn may_cover_own_paths(path: &str, server: &Server) -> bool {
    covers_own_paths(path.trim_end_matches(|letter| letter != '/'), server)
}

/// Removes `Service-Worker-Allowed` from the app's response if the wider scope that it grants would
/// cover doorward's paths.
pub fn limit_scope(headers: &mut HeaderMap, script_path: &str, route: &Route, server: &Server) {
    let is_harmless = |scope: &str| {
        let resolved = Url::parse(&format!("{}{script_path}", route.origin))
            .and_then(|script| script.join(scope));
        resolved.is_ok_and(|scope| !covers_own_paths(scope.path(), server))
    };
    if !headers
        .get_all(WIDER_SCOPE)
        .iter()
        .all(|scope| scope.to_str().is_ok_and(is_harmless))
    {
        headers.remove(WIDER_SCOPE);
    }
}

/// Whether `scope` overlaps doorward's paths. Browsers compare a scope as a string prefix, not by
/// segments.
fn covers_own_paths(scope: &str, server: &Server) -> bool {
    server.prefixes().any(|prefix| {
        format!("{prefix}/").starts_with(scope) || scope.starts_with(&format!("{prefix}/"))
    })
}

/// Refuses a service worker's script if the worker could intercept doorward's own paths.
pub fn check<B>(request: &Request<B>, route: &Route, server: &Server) -> Result<(), BadRequest> {
    if is_limited(request, route) && may_cover_own_paths(request.uri().path(), server) {
        tracing::warn!(
            route = route.name,
            "refused a service worker; if the app needs it, set `service_worker = true`"
        );
        return Err(BadRequest::ServiceWorker);
    }
    Ok(())
}
