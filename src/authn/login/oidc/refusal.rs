//! Distinguishes a token endpoint's refusal of a refresh token from a failure that is not the
//! user's.
//!
//! Providers agree on neither the status nor the code: Hydra answers 401 `token_inactive`, Auth0
//! 403, Dex `invalid_request`, Gitea `unauthorized_client`, and GitHub 200. So any answer that is
//! not known to be something else counts as a refusal. A false refusal only makes the user sign in
//! again, whereas a missed one would keep a revoked user signed in.

use http::{Response, StatusCode};
use serde_json::Value;

use super::OidcError;
use crate::authn::login::microsoft_code::MicrosoftCode;
use crate::base::text::strip_bom;

/// These error codes concern doorward's client registration or the provider itself, not the token.
const NON_REFUSAL_CODES: [&str; 9] = [
    "invalid_client",
    "deleted_client",
    "incorrect_client_credentials",
    "unsupported_grant_type",
    "server_error",
    "temporarily_unavailable",
    "slow_down",
    "too_many_requests",
    "rate_limit_exceeded",
];
/// These error codes are refusals whatever the HTTP status. Dex sends `invalid_request` with status
/// 500 when its own upstream source refuses the user.
const REFUSAL_CODES: [&str; 4] = [
    "invalid_grant",
    "invalid_token",
    "token_inactive",
    "invalid_request",
];
/// A server in front of the provider answers with these while the provider is unreachable or busy.
const GATEWAY_STATUSES: [StatusCode; 6] = [
    StatusCode::NOT_FOUND,
    StatusCode::METHOD_NOT_ALLOWED,
    StatusCode::PROXY_AUTHENTICATION_REQUIRED,
    StatusCode::REQUEST_TIMEOUT,
    StatusCode::MISDIRECTED_REQUEST,
    StatusCode::TOO_MANY_REQUESTS,
];

/// Returns the cause if this answer refuses the refresh token. Of an error, only the codes are
/// kept, because its description may hold secrets.
pub fn find_refusal(answer: &Response<Vec<u8>>) -> Option<OidcError> {
    let status = answer.status();
    let body = parse_body(answer.body());
    let text = |pointer| {
        body.pointer(pointer)
            .and_then(Value::as_str)
            .filter(|text| !text.is_empty())
    };
    let code = ["/error", "/error/code", "/errorCode"]
        .into_iter()
        .find_map(text);
    let is_among = |codes: &[&str]| {
        code.is_some_and(|code| codes.iter().any(|each| each.eq_ignore_ascii_case(code)))
    };
    let is_refusal = match code {
        _ if text("/access_token").is_some() || is_among(&NON_REFUSAL_CODES) => false,
        _ if is_among(&REFUSAL_CODES) => true,
        Some(_) => !status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS,
        // JSON comes from the provider itself, whereas a page or a redirect may be a maintenance
        // notice.
        None if status.is_success() => answer.body().trim_ascii_start().starts_with(b"{"),
        None => status.is_client_error() && !GATEWAY_STATUSES.contains(&status),
    };
    is_refusal.then(|| match code {
        Some(code) => OidcError::TokenErrorCode {
            code: code.into(),
            detail: MicrosoftCode::parse(text("/error_description")),
            help: "",
        },
        None => OidcError::TokenErrorStatus { status },
    })
}

/// Parses the body as JSON, or else as a URL-encoded form.
fn parse_body(body: &[u8]) -> Value {
    serde_json::from_slice(strip_bom(body)).unwrap_or_else(|_| {
        url::form_urlencoded::parse(body)
            .map(|(name, value)| (name.into_owned(), Value::from(value)))
            .collect()
    })
}
