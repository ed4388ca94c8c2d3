//! The routes that one request must be allowed on.
//!
//! A route maps a host and a path prefix to an app and its access rules. Apps differ in how they
//! read a path, as in whether `/public/..;/admin` means `/admin`. Each reading is an
//! interpretation, and may fall under another route.

use std::sync::Arc;

use crate::config::Route;

#[derive(Clone, Debug)]
pub struct RouteMatch<'c> {
    /// The request is sent to this route's app.
    pub route: &'c Arc<Route>,
    /// On another interpretation of its path, an app might take the request to be for one of these.
    pub alternatives: Vec<&'c Arc<Route>>,
}

impl<'c> RouteMatch<'c> {
    /// Returns the routes that are not public, beginning with `route` if it is one.
    pub(super) fn protected(&self) -> impl Iterator<Item = &'c Route> {
        [&self.route]
            .into_iter()
            .chain(&self.alternatives)
            .map(|route| &***route)
            .filter(|route| !route.is_public())
    }

    /// Says whether the request may pass with no credential. It may if every route is public, or if
    /// it is a CORS preflight and every protected route lets those through.
    pub(super) fn needs_no_credential(&self, is_preflight: bool) -> bool {
        self.protected()
            .all(|route| is_preflight && route.cors_preflight)
    }

    /// Adds an alternative, unless that route is already in the match.
    pub fn add(&mut self, other: &'c Arc<Route>) {
        if !self
            .alternatives
            .iter()
            .chain([&self.route])
            .any(|known| known.index == other.index)
        {
            self.alternatives.push(other);
        }
    }
}
