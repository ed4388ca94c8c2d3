//! Extracts a request's host and target, and refuses a head that is too large or ambiguous.
//!
//! The head is the request line and the headers, and the target is the path with the query.

use std::borrow::Cow;
use std::sync::atomic::Ordering;

use http::header::{HOST, TRANSFER_ENCODING};
use http::uri::PathAndQuery;
use http::{HeaderMap, Method, Request, Version};

use super::headers::FORWARDED_HOST;
use super::{BadRequest, ForwardedHost, MAX_TARGET_BYTES, Peer, path};

const STANDARD_METHODS: [&str; 9] = [
    "GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH",
];

/// Enforces the header size limit on an HTTP/2 request. For HTTP/1.1 the parser has already done
/// so.
pub fn check_header_size<B>(request: &Request<B>, limit: usize) -> Result<(), BadRequest> {
    let size = || {
        request
            .headers()
            .iter()
            // The 4 is for `: ` and CRLF, so that a field counts as it does in HTTP/1.1.
            .map(|(name, value)| name.as_str().len() + value.len() + 4)
            .sum::<usize>()
    };
    if request.version() == Version::HTTP_2 && size() > limit {
        Err(BadRequest::Headers(limit))
    } else {
        Ok(())
    }
}

/// Enforces the limit on the length of the target.
pub fn check_target_length<B>(request: &Request<B>) -> Result<(), BadRequest> {
    let is_too_long = request
        .uri()
        .path_and_query()
        .is_some_and(|written| written.as_str().len() > MAX_TARGET_BYTES);
    if is_too_long {
        Err(BadRequest::TooLong)
    } else {
        Ok(())
    }
}

/// Refuses CONNECT, any transfer coding but a single `chunked`, and a standard method that is not
/// in capitals, which an app might act on as the standard one.
pub fn check_method_and_coding<B>(request: &Request<B>) -> Result<(), BadRequest> {
    let method = request.method().as_str();
    let is_miscased =
        |standard: &&str| method != *standard && method.eq_ignore_ascii_case(standard);
    if request.method() == Method::CONNECT || STANDARD_METHODS.iter().any(is_miscased) {
        return Err(BadRequest::Method);
    }
    let mut codings = request.headers().get_all(TRANSFER_ENCODING).into_iter();
    match (codings.next(), codings.next()) {
        (None, _) => Ok(()),
        (Some(coding), None) if coding.as_bytes().eq_ignore_ascii_case(b"chunked") => Ok(()),
        _ => Err(BadRequest::Coding),
    }
}

/// Returns the normalized path with the query, or `None` if the target is not a path, had a
/// fragment, or has an escaped NUL in its path.
pub fn target<B>(request: &Request<B>, peer: &Peer) -> Option<PathAndQuery> {
    let uri = request.uri();
    let path = request.uri().path();
    if peer.sent_fragment.load(Ordering::Relaxed) || !path.starts_with('/') || path.contains("%00")
    {
        return None;
    }
    match (path::normalize(path), uri.query()) {
        (Cow::Borrowed(_), _) if uri.authority().is_none() => uri.path_and_query().cloned(),
        (path, Some(query)) => format!("{path}?{query}").try_into().ok(),
        (path, None) => path.into_owned().try_into().ok(),
    }
}

/// Returns the request's canonical host, or `None` if it is missing, invalid or repeated, or if
/// `Host` and the URI disagree. Behind a trusted proxy, `X-Forwarded-Host` takes precedence.
pub fn host<B>(request: &Request<B>, forwarded: ForwardedHost) -> Option<Cow<'_, str>> {
    let mut fields = request.headers().get_all(HOST).into_iter();
    let named = match (fields.next(), fields.next(), request.uri().authority()) {
        (Some(field), None, authority) => {
            let named = canonical_host(field.to_str().ok()?)?;
            let agrees = authority.is_none_or(|authority| {
                canonical_host(authority.as_str()).as_ref() == Some(&named)
            });
            agrees.then_some(named)?
        }
        (None, _, Some(authority)) => canonical_host(authority.as_str())?,
        _ => return None,
    };
    match (forwarded == ForwardedHost::Trusted)
        .then(|| forwarded_host(request.headers()))
        .flatten()
    {
        Some(host) => canonical_host(host),
        None => Some(named),
    }
}

/// Returns the last entry of `X-Forwarded-Host`, which is the one that the nearest proxy wrote.
fn forwarded_host(headers: &HeaderMap) -> Option<&str> {
    let field = headers.get_all(FORWARDED_HOST).into_iter().next_back()?;
    field
        .to_str()
        .unwrap_or_default()
        .rsplit(',')
        .next()
        .map(str::trim)
}

/// Returns the host in lower case, with no port and no trailing dot, or `None` if it is invalid.
fn canonical_host(authority: &str) -> Option<Cow<'_, str>> {
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    };
    let host = host.strip_suffix('.').unwrap_or(host);
    crate::config::is_plain_host(host).then(|| crate::policy::Case::IgnoreAscii.fold(host))
}
