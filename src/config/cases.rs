//! Reads `[[tests]]`, the test cases that a configuration carries for its own rules.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::diagnostic::choose_from;
use super::policies::{self, Policies};
use super::providers::{self, Provider, Providers};
use super::reader::{Item, Table};
use super::routes::{self, Route};
use super::scope::Scope;
use crate::policy::{Claims, DirectoryFacts, Gate, Labels, NO_MAPPING, Outcome, Policy, Tenants};

const KEYS: [&str; 14] = [
    "directory",
    "name",
    "policy",
    "route",
    "provider",
    "claims",
    "labels",
    "at",
    "client_ip",
    "method",
    "expect",
    "rule",
    "role",
    "tenants",
];
const OUTCOMES: [Outcome; 4] = [
    Outcome::Approve,
    Outcome::Reject,
    Outcome::RequireApproval,
    Outcome::Unavailable,
];

/// The provider, route or policy against which a test or an explanation evaluates claims.
#[derive(Debug, Default)]
pub struct Target {
    pub provider: Option<Arc<Provider>>,
    pub route: Option<Arc<Route>>,
    pub policy: Option<Arc<Policy>>,
    pub labels: Labels,
}

impl Target {
    /// Fills in the provider if the route accepts only one. If it accepts several whose settings
    /// could change the outcome, this fails with help text that asks for one to be named.
    pub fn through_provider<'p>(
        mut self,
        providers: impl Iterator<Item = &'p Arc<Provider>>,
    ) -> Result<Self, String> {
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
        let has_a_say = |provider: &&Arc<Provider>| {
            let doubts_addresses = provider.trust_email.is_some()
                || provider.email_domains.is_some()
                || provider.serves_many_tenants();
            doubts_addresses
                || !provider.claims.is_empty()
                || provider.policy.is_some()
                || provider.mapping.roles.is_some()
                || provider.mapping.tenants.is_some()
        };
        match accepted.as_slice() {
            [only] => self.provider = Some(Arc::clone(only)),
            several if several.iter().any(has_a_say) => {
                return Err(format!(
                    "name the provider too, since `{}` takes several",
                    route.name
                ));
            }
            _ => {}
        }
        Ok(self)
    }

    pub fn gate(&self) -> Gate<'_> {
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

#[derive(Debug)]
pub struct TestCase {
    pub name: String,
    pub target: Target,
    pub claims: Claims,
    pub directory: Option<DirectoryFacts>,
    pub at: Option<Timestamp>,
    pub client_ip: Option<IpAddr>,
    pub method: Option<String>,
    pub expect: Outcome,
    pub rule: Option<String>,
    pub role: Option<String>,
    pub tenants: Option<Tenants>,
}

pub fn read(
    root: &Table<'_>,
    scope: &Scope<'_>,
    policies: &Policies,
    providers: &Providers,
    routes: &[Arc<Route>],
) -> Vec<TestCase> {
    let mut number = 0;
    let case = |item: Item<'_>| {
        number += 1;
        let table = item.table("this test", &KEYS)?;
        let expect = table
            .require("expect", "expect = \"approve\"")
            .and_then(|item| item.word(&OUTCOMES.map(|outcome| (outcome.as_str(), outcome))));
        let claims = table
            .require("claims", "claims = { email = \"name@example.com\" }")
            .and_then(claims);
        Some(TestCase {
            name: table
                .optional("name", Item::text)
                .map_or_else(|| format!("test {number}"), String::from),
            at: table.optional("at", Item::instant),
            client_ip: table.optional("client_ip", address),
            method: table.optional("method", Item::text).map(String::from),
            rule: table.optional("rule", Item::text).map(String::from),
            role: table.optional("role", |item| scope.role(item, false)),
            tenants: table.optional("tenants", tenants),
            directory: table.optional("directory", |item| directory(item, scope)),
            target: target(&table, policies, providers, routes)?,
            claims: claims?,
            expect: expect?,
        })
    };
    root.optional("tests", |array| array.each(case))
        .unwrap_or_default()
}

fn target(
    test: &Table<'_>,
    policies: &Policies,
    providers: &Providers,
    routes: &[Arc<Route>],
) -> Option<Target> {
    let mut target = Target {
        labels: test.optional("labels", routes::labels).unwrap_or_default(),
        ..Target::default()
    };
    if let Some(item) = test.get("provider") {
        target.provider = Some(
            providers
                .get(providers::name(item, providers)?)
                .cloned()
                .unwrap_or_else(|| Provider::service_tokens().into()),
        );
    }
    match (test.get("route"), test.get("policy").or(test.get("labels"))) {
        (Some(_), Some(stray)) => {
            return stray.at.error(
                format!("a route has its own `{}`", stray.key),
                "remove it, or remove `route`",
            );
        }
        (Some(item), None) => target.route = Some(route(item, routes)?),
        (None, None) if target.provider.is_some() => {}
        (None, _) => {
            let item = test.require(
                "policy",
                "policy = \"NAME\", route = \"NAME\" or provider = \"NAME\"",
            )?;
            target.policy = Some(policies::with_labels(item, &target.labels, policies)?);
        }
    }
    target.through_provider(providers.values()).map_or_else(
        |cure| {
            test.at
                .error("this test's outcome depends on the provider", cure)
        },
        Some,
    )
}

fn route(item: Item<'_>, routes: &[Arc<Route>]) -> Option<Arc<Route>> {
    let name = item.text()?;
    routes
        .iter()
        .find(|route| route.name == name)
        .cloned()
        .or_else(|| {
            item.at.error(
                format!("there is no usable route `{name}`"),
                choose_from(name, routes.iter().map(|route| route.name.as_str())),
            )
        })
}

fn claims(item: Item<'_>) -> Option<Claims> {
    let parsed = match item.value.as_str() {
        Some(json) => serde_json::from_str(json),
        None => serde_json::from_value(item.json()?),
    };
    parsed.map_or_else(
        |error| {
            item.at.error(
                format!("these are not claims: {error}"),
                "write a table, or a JSON object in 'quotes'",
            )
        },
        Some,
    )
}

/// Reads the directory facts that a test supplies for its user, since tests do not read the store.
fn directory(item: Item<'_>, scope: &Scope<'_>) -> Option<DirectoryFacts> {
    let table = item.table("`directory`", &["attributes", "managers", "records"])?;
    let record = |item: Item<'_>| match scope.directory.sources.get(item.key) {
        Some(source) => Some((source.rank, (source.name.clone(), claims(item)?.into()))),
        None => item.at.error(
            format!("there is no source `{}`", item.key),
            "name one of the [sources.NAME] tables",
        ),
    };
    let mut records: Vec<_> = table
        .optional("records", Item::members)
        .into_iter()
        .flatten()
        .filter_map(record)
        .collect();
    records.sort_by_key(|(rank, _)| *rank);
    let spelt = |name: String| {
        if name.contains('@') {
            name.to_ascii_lowercase()
        } else {
            name
        }
    };
    let managers: Vec<_> = table
        .optional("managers", Item::texts)
        .into_iter()
        .flatten()
        .map(spelt)
        .collect();
    Some(DirectoryFacts {
        attributes: table
            .optional("attributes", |all| {
                all.each(|item| scope.dimensions.name(item, item.text()?))
            })
            .unwrap_or_default(),
        records: records.into_iter().map(|(_, record)| record).collect(),
        manager: managers.iter().take(1).cloned().collect(),
        managers: managers.into(),
        ..DirectoryFacts::default()
    })
}

fn address(item: Item<'_>) -> Option<IpAddr> {
    item.text()?.parse().ok().or_else(|| {
        item.at
            .error("this is not an IP address", "write it like \"192.0.2.1\"")
    })
}

fn tenants(item: Item<'_>) -> Option<Tenants> {
    if item.value.is_str() {
        item.word(&[("all", ())]).map(|()| Tenants::All)
    } else {
        item.texts().map(Tenants::Named)
    }
}
