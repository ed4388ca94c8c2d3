//! Removes and adds headers as requests and responses cross the proxy.
//!
//! The app is the upstream application behind a route. Identity headers are those in which doorward
//! tells it who the user is, so a client must never be able to set one. A route's fixed headers
//! have their values from the configuration. A route is protected unless it is public.

use http::header::{
    CACHE_CONTROL, CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, PROXY_AUTHENTICATE,
    PROXY_AUTHORIZATION, SET_COOKIE, TE, TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::authn::session::cookies;
use crate::authz::IdentityHeaders;
use crate::config::Route;

pub const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
pub const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// These headers apply to a single connection, and are not forwarded (RFC 9110 7.6.1).
static HOP_BY_HOP: [HeaderName; 8] = [
    CONNECTION,
    HeaderName::from_static("keep-alive"),
    HeaderName::from_static("proxy-connection"),
    PROXY_AUTHENTICATE,
    PROXY_AUTHORIZATION,
    TE,
    TRANSFER_ENCODING,
    UPGRADE,
];

/// These headers turn off caching, and override `Cache-Control` in some shared caches. In order,
/// they are for CDNs (RFC 9213), for Varnish and Fastly, and for nginx.
static FOR_SHARED_CACHES: [(HeaderName, HeaderValue); 3] = [
    (
        HeaderName::from_static("cdn-cache-control"),
        HeaderValue::from_static("no-store"),
    ),
    (
        HeaderName::from_static("surrogate-control"),
        HeaderValue::from_static("no-store"),
    ),
    (
        HeaderName::from_static("x-accel-expires"),
        HeaderValue::from_static("0"),
    ),
];

const OWN_FAMILY: &str = "x-doorward-";
/// A client may not send any header whose name starts with one of these.
const RESERVED_FAMILIES: [&str; 2] = [OWN_FAMILY, "x-forwarded-"];
/// Apps trust these headers as a proxy's report of the client or of the original path, so a client
/// may not set them.
const RESERVED_NAMES: [&str; 6] = [
    "forwarded",
    "x-real-ip",
    "x-original-url",
    "x-original-uri",
    "x-rewrite-url",
    "proxy",
];

/// Whether an app could mistake `name` for a header that only doorward may set. CGI-style servers
/// turn any punctuation in a name into `_`, so all punctuation is compared as equal.
fn is_reserved(name: &HeaderName, route: &Route) -> bool {
    let name = name.as_str().as_bytes();
    let starts_with = |start: &str| {
        let alike = |(seen, wanted): (&u8, u8)| {
            *seen == wanted || !(seen.is_ascii_alphanumeric() || wanted.is_ascii_alphanumeric())
        };
        name.len() >= start.len() && name.iter().zip(start.bytes()).all(alike)
    };
    let mut wholes = RESERVED_NAMES
        .into_iter()
        .chain(route.reserved_headers.iter().map(HeaderName::as_str));
    RESERVED_FAMILIES.into_iter().any(starts_with)
        || wholes.any(|whole| whole.len() == name.len() && starts_with(whole))
}

/// Returns the items of a comma-separated header, across all its fields.
pub fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|field| field.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

fn remove_where(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let names: Vec<_> = headers
        .keys()
        .filter(|name| unwanted(name))
        .cloned()
        .collect();
    for name in names {
        headers.remove(name);
    }
}

/// Removes the hop-by-hop headers, those that `Connection` names, and any that are `unwanted`.
fn remove_hop_by_hop(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let named: Vec<_> = items(headers, CONNECTION)
        // This usual token is skipped only to save work, as `HOP_BY_HOP` has it anyway.
        .filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"))
        .filter_map(|token| HeaderName::from_bytes(token).ok())
        .collect();
    remove_where(headers, |name| {
        HOP_BY_HOP.contains(name) || named.contains(name) || unwanted(name)
    });
}

/// Removes the headers and cookies that a client may not send to the app. doorward's own headers
/// are added afterwards, so that a client cannot remove them by naming them in `Connection`.
pub fn clean_request(headers: &mut HeaderMap, route: &Route) {
    let takes_trailers = items(headers, TE).any(|coding| coding.eq_ignore_ascii_case(b"trailers"));
    // `Expect` is removed because the proxy answers it itself.
    remove_hop_by_hop(headers, |name| name == EXPECT || is_reserved(name, route));
    // `TE` is hop-by-hop, but gRPC servers require `TE: trailers`.
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    let mut theirs = Vec::new();
    for pair in cookies::pairs(headers).filter(|pair| !cookies::is_ours(pair)) {
        theirs.extend_from_slice(if theirs.is_empty() { b"" } else { b"; " });
        theirs.extend_from_slice(pair);
    }
    // The cookies are joined into one field, because an HTTP/1.1 app reads only the first (RFC 9113
    // 8.2.3).
    match HeaderValue::try_from(theirs)
        .ok()
        .filter(|joined| !joined.is_empty())
    {
        Some(joined) => headers.insert(COOKIE, joined),
        None => headers.remove(COOKIE),
    };
}

/// Adds the route's fixed headers and the identity headers. On a protected route only a CORS
/// preflight has no identity, and it gets none of the route's secret headers.
pub fn add_own(headers: &mut HeaderMap, route: &Route, identity: Option<&IdentityHeaders>) {
    let is_preflight = identity.is_none() && !route.is_public();
    let fixed = route
        .headers
        .fixed
        .iter()
        .filter(|(_, value)| !(is_preflight && value.is_sensitive()));
    for (name, value) in fixed.chain(identity.map(IdentityHeaders::fields).unwrap_or_default()) {
        headers.insert(name, value.clone());
    }
}

/// Removes the trailers that a client may not send, since an app may merge them into the headers.
pub fn clean_request_trailers(trailers: &mut HeaderMap, route: &Route) {
    remove_hop_by_hop(trailers, |name| {
        name == COOKIE || name == HOST || is_reserved(name, route)
    });
}

/// Removes hop-by-hop headers and doorward's own headers and cookies from an app's response.
pub fn clean_response(headers: &mut HeaderMap) {
    // With `Transfer-Encoding`, `Content-Length` does not describe the body (RFC 9112 6.3).
    let is_chunked = headers.contains_key(TRANSFER_ENCODING);
    remove_hop_by_hop(headers, |name| {
        name.as_str().starts_with(OWN_FAMILY) || (is_chunked && name == CONTENT_LENGTH)
    });
    let is_ours = |line: &HeaderValue| cookies::is_ours(line.as_bytes());
    if headers.get_all(SET_COOKIE).iter().any(is_ours) {
        let theirs: Vec<_> = headers
            .get_all(SET_COOKIE)
            .iter()
            .filter(|line| !is_ours(line))
            .cloned()
            .collect();
        headers.remove(SET_COOKIE);
        headers.extend(theirs.into_iter().map(|line| (SET_COOKIE, line)));
    }
}

/// Stops a shared cache in front from storing the response, which it would then serve to anyone. An
/// app's own `Cache-Control` is left in place for the browser.
pub fn keep_out_of_shared_caches(headers: &mut HeaderMap) {
    let is_private = |item: &[u8]| {
        item.eq_ignore_ascii_case(b"private") || item.eq_ignore_ascii_case(b"no-store")
    };
    if !headers.contains_key(CACHE_CONTROL) {
        headers.insert(
            CACHE_CONTROL,
            const { HeaderValue::from_static("private, no-cache") },
        );
    } else if !items(headers, CACHE_CONTROL).any(is_private) {
        for (name, value) in &FOR_SHARED_CACHES {
            headers.insert(name, value.clone());
        }
    }
}
