//! Describes what a test or `doorward explain` evaluates claims against.
//!
//! A *gate* is all the rules between a user and an app: the provider's policy, its *mapping*, which
//! gives the user a role and tenants, and the route's policy.

use std::sync::Arc;

use super::providers::Provider;
use super::routes::Route;
use crate::policy::{Gate, Labels, NO_MAPPING, Policy};

/// The provider, route or policy against which a test or an explanation evaluates claims.
#[derive(Debug, Default)]
pub struct Target {
    pub provider: Option<Arc<Provider>>,
    pub route: Option<Arc<Route>>,
    /// A policy that is evaluated in place of a route's. It is ignored if `route` is set.
    pub policy: Option<Arc<Policy>>,
    /// The named lists of values that a route would give `policy`. They are ignored if `route` is
    /// set.
    pub labels: Labels,
}

/// The route accepts several providers, and the outcome depends on which one the user comes from.
#[derive(Debug, thiserror::Error)]
#[error("name the provider too, since `{route}` accepts several")]
pub struct AmbiguousProvider {
    route: String,
}

impl Target {
    /// Fills in the provider if the route accepts only one. If it accepts several whose settings
    /// could change the outcome, this fails. It changes nothing if the provider is already set, or
    /// there is no protected route.
    pub fn with_inferred_provider<'p>(
        mut self,
        providers: impl Iterator<Item = &'p Arc<Provider>>,
    ) -> Result<Self, AmbiguousProvider> {
        let Some(route) = self
            .route
            .as_ref()
            .filter(|route| !route.is_public() && self.provider.is_none())
        else {
            return Ok(self);
        };
        let accepted: Vec<_> = providers
            .filter(|provider| route.accepts_provider(&provider.name))
            .collect();
        let can_change_outcome = |provider: &&Arc<Provider>| {
            let restricts_addresses = provider.trust_email.is_some()
                || provider.email_domains.is_some()
                || provider.serves_many_tenants();
            restricts_addresses
                || !provider.claims.is_empty()
                || provider.policy.is_some()
                || provider.mapping.roles.is_some()
                || provider.mapping.tenants.is_some()
        };
        match accepted.as_slice() {
            [only] => self.provider = Some(Arc::clone(only)),
            several if several.iter().any(can_change_outcome) => {
                return Err(AmbiguousProvider {
                    route: route.name.clone(),
                });
            }
            _ => {}
        }
        Ok(self)
    }

    pub fn gate(&self) -> Gate<'_> {
        // Nobody signs in to a public route, so no provider's rules apply there.
        let provider = self
            .provider
            .as_ref()
            .filter(|_| !self.route.as_ref().is_some_and(|route| route.is_public()));
        Gate {
            provider_policy: provider.and_then(|provider| provider.policy.as_deref()),
            mapping: provider.map_or(&NO_MAPPING, |provider| &provider.mapping),
            route_policy: self
                .route
                .as_ref()
                .map_or(self.policy.as_deref(), |route| route.policy()),
            labels: self
                .route
                .as_ref()
                .map_or(&self.labels, |route| &route.labels),
        }
    }
}
