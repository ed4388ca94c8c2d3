//! Defines why no recipe can be printed for a configuration.
//!
//! A recipe is a configuration for a front proxy, such as nginx, that does forward-auth: it sends
//! requests to the app itself, and asks doorward about each.

use http::HeaderName;

#[derive(Debug, thiserror::Error)]
pub enum RecipeError {
    #[error(
        "no route is for forward-auth; leave `upstream` out of the routes whose requests the \
         front proxy sends to the app"
    )]
    NoForwardAuthRoute,
    #[error("write --app like wiki.example.com=http://127.0.0.1:3000, with no path")]
    MalformedApp,
    #[error("--app names {host:?}, which is the host of no forward-auth route")]
    UnknownAppHost { host: String },
    #[error(
        "a recipe cannot name the path {path:?}; use ASCII letters, digits, `.`, `-`, `_` and `~`"
    )]
    UnsupportedPath { path: String },
    #[error(
        "front proxies drop or rename the header `{name}`; use only letters, digits and `-` in its name"
    )]
    UnsupportedHeader { name: HeaderName },
}
