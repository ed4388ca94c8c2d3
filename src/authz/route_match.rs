//! The routes that one request must be allowed on.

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
    pub(super) fn protected(&self) -> impl Iterator<Item = &'c Route> {
        [&self.route]
            .into_iter()
            .chain(&self.alternatives)
            .map(|route| &***route)
            .filter(|route| !route.is_public())
    }

    /// Says whether the request may pass with no credential.
    pub(super) fn needs_no_credential(&self, is_preflight: bool) -> bool {
        self.protected()
            .all(|route| is_preflight && route.cors_preflight)
    }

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
