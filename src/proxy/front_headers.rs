//! Lists the headers that a front proxy must overwrite, and defines the probe with which `doctor`
//! checks that it does.
//!
//! A front proxy, such as nginx, asks doorward about a request and forwards it to the app itself.
//! Identity headers tell the app who the user is, so a visitor's own must not get through. The
//! command `doorward doctor` tests that by sending a request with forged ones, the probe. A preset
//! is a named set of identity headers that a route can choose.

use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::authn::credentials::service_token::TOKEN_HEADER;
use crate::authz::OMITTED_HEADER;
use crate::config::{Config, HeaderPlan, Protocol};

/// The prefix of every header value that the probe forges.
pub const FORGED: &str = "forged-by-doctor-";

/// Returns the path that the probe requests. It is outside doorward's prefix, so that a front proxy
/// treats it as one of the app's paths.
pub fn probe_path(config: &Config) -> String {
    format!("{}-doctor", config.server.native_prefix)
}

/// Returns every identity header that an app could trust, except `Cookie` and `Authorization`. The
/// headers of unused presets are included, so that a front proxy stays safe when a route starts to
/// use one.
pub fn identity_header_names(config: &Config) -> Vec<HeaderName> {
    let mut own: Vec<_> = config
        .routes
        .iter()
        .flat_map(|route| &route.reserved_headers)
        .cloned()
        .collect();
    own.sort_by(|one, other| one.as_str().cmp(other.as_str()));
    let defaults = HeaderPlan::default_names()
        .chain([OMITTED_HEADER, TOKEN_HEADER])
        .chain(HeaderPlan::preset_names());
    let mut names = Vec::new();
    for name in defaults.chain(own).chain(passthrough_header_names(config)) {
        if !names.contains(&name) && name != COOKIE && name != AUTHORIZATION {
            names.push(name);
        }
    }
    names
}

/// Returns the headers in which passthrough providers send their token. Such a provider is a proxy
/// in front that has signed the user in already.
pub fn passthrough_header_names(config: &Config) -> impl Iterator<Item = HeaderName> {
    config
        .providers
        .iter()
        .filter_map(|provider| match &provider.protocol {
            Protocol::Passthrough(front) => Some(front.header.clone()),
            _ => None,
        })
}

/// Returns every identity header with an empty value.
pub(super) fn blank_headers(config: &Config) -> HeaderMap {
    identity_header_names(config)
        .into_iter()
        .map(|name| (name, HeaderValue::from_static("")))
        .collect()
}
