//! Reports each oauth2-proxy key that the import does not carry over.
//!
//! The import removes each key from `Source` as it translates it, so these are the keys that are
//! left. One that is set and is not known to be harmless is assumed to have kept people out.

use super::source::Source;
use crate::base::quoting::printable;

/// Dropping these keys admits no additional users. Each group has a note for the administrator, and
/// `*` matches any text.
const HARMLESS: [(&[&str], &str); 14] = [
    (
        &["cookie_*"],
        "doorward keeps sessions in its store, and gives each host a cookie of its own",
    ),
    (
        &["session_*", "redis_*"],
        "sessions are kept in `data_dir`; for several nodes, see `[server] store`",
    ),
    (
        &["metrics_*"],
        "doorward has metrics of its own; see `[metrics] listen`",
    ),
    (
        &[
            "logging_*",
            "*_logging",
            "*_logging_format",
            "exclude_logging_paths",
            "silence_ping_logging",
            "errors_to_info_log",
            "request_id_header",
        ],
        "doorward has a log of its own; see `[server] access_log`",
    ),
    (
        &["custom_*", "banner", "footer", "show_debug_on_error"],
        "doorward has pages of its own",
    ),
    (
        &[
            "code_challenge_method",
            "force_code_challenge_method",
            "insecure_oidc_skip_nonce",
        ],
        "PKCE and the nonce are always used",
    ),
    (
        &[
            "insecure_*",
            "ssl_insecure_skip_verify",
            "ssl_upstream_insecure_skip_verify",
        ],
        "this check cannot be turned off; for a private CA, set `ca` or `upstream_ca`",
    ),
    (
        &["trusted_ips"],
        "these addresses must now sign in; give their programs a service token",
    ),
    (
        &["htpasswd_*", "display_htpasswd_form"],
        "there are no local passwords; give programs a service token",
    ),
    (
        &["extra_jwt_issuers"],
        "add a provider for each issuer, and name it in the route's `bearer`",
    ),
    (
        &["basic_auth_password", "set_basic_auth", "signature_key"],
        "apps are not sent this; see a route's `headers`, and `X-Doorward-Assertion`",
    ),
    (
        &["skip_auth_strip_headers"],
        "a client's identity headers are always removed, except for `Authorization` on a public route",
    ),
    (
        &["login_url", "skip_oidc_discovery", "validate_url"],
        "the provider must have a discovery document; see `discovery_url`",
    ),
    (
        &[
            "flush_interval",
            "ping_user_agent",
            "gcp_healthchecks",
            "encode_state",
            "approval_prompt",
            "relative_redirect_url",
            "use_system_trust_store",
            "allow_query_semicolons",
            "disable_keep_alives",
            "backend_logout_url",
            "tls_min_version",
            "tls_cipher_suites",
            "http_address",
            "https_address",
            "force_https",
            "trusted_proxy_ips",
            "real_client_ip_header",
            "proxy_websockets",
            "resource",
        ],
        "it has no effect here",
    ),
];

fn matches(pattern: &str, key: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => key.starts_with(start) && key.ends_with(end),
        None => key == pattern,
    }
}

/// Adds a note for every unread key, and returns the keys that may have restricted access.
pub fn report(source: &mut Source) -> Vec<String> {
    let mut restrictions = Vec::new();
    for (key, is_set) in source.take_rest() {
        let key = printable(&key);
        match HARMLESS
            .iter()
            .find(|(patterns, _)| patterns.iter().any(|pattern| matches(pattern, &key)))
        {
            Some((_, instead)) => source.note(&key, format!("not carried over; {instead}")),
            None if !is_set => source.note(&key, "not carried over; it is off or empty"),
            None => {
                source.note(&key, "NOT CARRIED OVER, and it may have kept people out. Everyone now waits for approval, until you edit the policy");
                restrictions.push(key);
            }
        }
    }
    restrictions
}
