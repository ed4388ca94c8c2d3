//! Reads the step-up requirements of a route or the console, and the bearer tokens that a route
//! accepts.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::providers::{Protocol, Providers, at_least_one};
use super::reader::{Item, Table};
use crate::base::quoting::quoted;
use crate::base::time::after;
use crate::policy::Claims;

/// How recent and how strong a sign-in must be.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StepUpRequirement {
    pub max_age: Option<Duration>,
    /// The accepted `acr` values. If this is empty, `acr` is not checked.
    pub acr: Vec<String>,
}

impl StepUpRequirement {
    /// Returns the time until which a sign-in meets the requirement, or the reason why it does not.
    pub fn met_until(
        &self,
        claims: &Claims,
        authenticated_at: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<Timestamp, String> {
        let acr = claims.string("acr");
        if !self.acr.is_empty() && !self.acr.iter().any(|wanted| Some(wanted.as_str()) == acr) {
            let found = acr.map_or_else(|| "missing".into(), quoted);
            return Err(format!(
                "the sign-in's `acr` is {found}, and `acr` wants one of {}",
                self.acr.join(", ")
            ));
        }
        match (self.max_age, authenticated_at) {
            (None, _) => Ok(Timestamp::MAX),
            (Some(_), None) => Err(
                "there is a `max_age`, and the provider did not say when the user signed in".into(),
            ),
            (Some(age), Some(at)) => Some(after(at, age))
                .filter(|until| now < *until)
                .ok_or_else(|| {
                    format!(
                        "the user signed in {} s ago, which is past `max_age`",
                        now.duration_since(at).as_secs()
                    )
                }),
        }
    }
}

/// The provider and audiences of bearer tokens that a route accepts.
#[derive(Clone, Debug)]
pub struct Bearer {
    pub provider: String,
    pub audiences: Vec<String>,
    /// Whether the token is passed on to the app.
    pub forward: bool,
}

/// Reads the step-up requirement from a table's `max_age` and `acr`.
pub fn demand(table: &Table<'_>) -> StepUpRequirement {
    StepUpRequirement {
        max_age: table.optional("max_age", Item::duration),
        acr: table.optional("acr", at_least_one).unwrap_or_default(),
    }
}

/// Reads `bearer`, which is one table or an array of them. `accepted` is the route's `providers`.
pub fn bearers(
    item: Item<'_>,
    providers: &Providers,
    accepted: Option<&[String]>,
) -> Option<Vec<Bearer>> {
    let bearer = |item: Item<'_>| {
        let table = item.table("`bearer`", &["provider", "audience", "forward"])?;
        let audiences = table
            .require("audience", "the `aud` of tokens for this app")
            .and_then(at_least_one);
        let named = table.require("provider", "provider = \"NAME\"")?;
        let provider = providers.lookup(named)?;
        let Protocol::Oidc(settings) = &provider.protocol else {
            return named.at.error(
                format!("`{}` issues no bearer tokens", provider.name),
                "name a provider of type \"oidc\"",
            );
        };
        if audiences
            .as_ref()
            .is_some_and(|audiences| audiences.contains(&settings.client_id))
        {
            table.at.warn(
                "with `client_id` as the audience, any ID token of doorward's own is a bearer token here, even after its user has signed out",
                "give the API an audience of its own at the provider",
            );
        }
        if accepted.is_some_and(|names| !names.contains(&provider.name)) {
            return named.at.error(
                format!("the route's `providers` leaves out `{}`", provider.name),
                "add it there",
            );
        }
        let forward = table.optional("forward", Item::flag).unwrap_or(false);
        Some(Bearer {
            provider: provider.name.clone(),
            audiences: audiences?,
            forward,
        })
    };
    item.one_or_more(bearer)
}
