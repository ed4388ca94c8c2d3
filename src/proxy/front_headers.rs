//! The headers that a front proxy must overwrite, and the probe with which `doctor` finds out whether it does.

use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::authn::credentials::service_token::TOKEN_HEADER;
use crate::authz::OMITTED_HEADER;
use crate::config::{Config, HeaderPlan, Protocol};

/// The value of each header that the probe forges begins with this.
pub const FORGED: &str = "forged-by-doctor-";

/// It is outside the prefix, so that a front proxy treats it as one of the app's paths.
pub fn probe_path(config: &Config) -> String {
    format!("{}-doctor", config.server.native_prefix)
}

/// Every header that an app could believe, but for `Cookie` and `Authorization`. Presets that no route uses are among
/// them, so that a front proxy stays safe when one is added.
pub fn identity_header_names(config: &Config) -> Vec<HeaderName> {
    let mut own: Vec<_> = config
        .routes
        .iter()
        .flat_map(|route| &route.reserved_headers)
        .cloned()
        .collect();
    own.sort_by(|one, other| one.as_str().cmp(other.as_str()));
    let usual = HeaderPlan::default_names()
        .chain([OMITTED_HEADER, TOKEN_HEADER])
        .chain(HeaderPlan::preset_names());
    let mut names = Vec::new();
    for name in usual.chain(own).chain(passthrough_header_names(config)) {
        if !names.contains(&name) && name != COOKIE && name != AUTHORIZATION {
            names.push(name);
        }
    }
    names
}

pub fn passthrough_header_names(config: &Config) -> impl Iterator<Item = HeaderName> {
    config
        .providers
        .iter()
        .filter_map(|provider| match &provider.protocol {
            Protocol::Passthrough(front) => Some(front.header.clone()),
            _ => None,
        })
}

/// Each of those, empty.
pub(super) fn blanks(config: &Config) -> HeaderMap {
    identity_header_names(config)
        .into_iter()
        .map(|name| (name, HeaderValue::from_static("")))
        .collect()
}
