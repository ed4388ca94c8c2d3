//! Reads `[[tests]]`, the test cases that a configuration carries for its own rules.
//!
//! Each describes a made-up user and the outcome that they should get; nothing is run here. The
//! *directory* is doorward's own list of people, which is read from *sources*. A *label* is a named
//! list of values that a route gives to its policy.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::keys;
use super::policies::{self, Policies};
use super::provider_names;
use super::providers::{Provider, Providers};
use super::reader::{Item, Table};
use super::routes::{self, Route};
use super::scope::Scope;
use super::suggestions::choose_from;
use super::target::Target;
use crate::policy::{Claims, DirectoryFacts, Outcome, Tenants};

const OUTCOMES: [Outcome; 4] = [
    Outcome::Approve,
    Outcome::Reject,
    Outcome::RequireApproval,
    Outcome::Unavailable,
];

#[derive(Debug)]
pub struct TestCase {
    pub name: String,
    pub target: Target,
    pub claims: Claims,
    /// What the directory would know of the user.
    pub directory: Option<DirectoryFacts>,
    /// When the request is made. `None` means when the test runs.
    pub at: Option<Timestamp>,
    pub client_ip: Option<IpAddr>,
    /// `None` means GET.
    pub method: Option<String>,
    /// `Unavailable` means that the provider's mapping gives the user no role or no tenant.
    pub expect: Outcome,
    /// The name of the rule that should decide. This, `role` and `tenants` are checked only if they
    /// are set.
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
        let table = item.table("this test", &keys::TEST_CASE)?;
        let expect = table
            .require("expect", "expect = \"approve\"")
            .and_then(|item| item.one_of(&OUTCOMES.map(|outcome| (outcome.as_str(), outcome))));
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
            role: table.optional("role", |item| scope.assignable_role(item)),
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
        // The only valid name that is not among `providers` is that of the built-in one.
        target.provider = Some(
            providers
                .get(provider_names::read_one(item, providers)?)
                .cloned()
                .unwrap_or_else(|| Provider::service_tokens().into()),
        );
    }
    match (test.get("route"), test.get("policy").or(test.get("labels"))) {
        (Some(_), Some(stray)) => {
            return stray.at.error(
                format!(
                    "`{}` cannot be used with `route`, because the route sets it",
                    stray.key
                ),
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
    target
        .with_inferred_provider(providers.values())
        .map_or_else(
            |error| {
                test.at.error(
                    "this test's outcome depends on the provider",
                    error.to_string(),
                )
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
    let table = item.table("`directory`", &keys::TEST_DIRECTORY)?;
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
    // `DirectoryFacts` has the records in order of precedence, with the primary source's first.
    records.sort_by_key(|(rank, _)| *rank);
    let normalize = |name: String| {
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
        .map(normalize)
        .collect();
    Some(DirectoryFacts {
        attributes: table
            .optional("attributes", |all| {
                all.each(|item| scope.dimensions.name(item, item.text()?))
            })
            .unwrap_or_default(),
        records: records.into_iter().map(|(_, record)| record).collect(),
        // The test lists the managers with the nearest first.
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
        item.one_of(&[("all", ())]).map(|()| Tenants::All)
    } else {
        item.texts().map(Tenants::Named)
    }
}
