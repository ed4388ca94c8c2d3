//! `doorward preview`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::known::{self, KnownUser};
use super::output::{self, Row};
use super::{Failure, Options, load, with_store};
use crate::config::{Config, Purpose, Route};
use crate::policy::{Outcome, RequestFacts, Situation};
use crate::store::Person;

#[derive(clap::Args)]
pub struct Arguments {
    /// Compare with this configuration, in place of the staged rules
    #[arg(long, value_name = "OTHER.toml")]
    against: Option<PathBuf>,
    /// The address that the requests come from
    #[arg(long, value_name = "ADDRESS")]
    client_ip: Option<IpAddr>,
    /// The requests' method
    #[arg(long, default_value = "GET")]
    method: String,
}

#[derive(Serialize)]
struct Change {
    #[serde(flatten)]
    person: Person,
    route: String,
    from: &'static str,
    to: &'static str,
    /// What decides the new outcome.
    by: Option<String>,
}

impl Change {
    fn is_gain(&self) -> bool {
        self.to == Outcome::Approve.as_str()
    }
}

impl Row for Change {
    const HEADINGS: &[&str] = &["CHANGE", "USER", "ROUTE", "FROM", "TO", "BY"];

    fn cells(&self) -> Vec<String> {
        let change = if self.is_gain() { "gain" } else { "lose" };
        [change, &output::user(&self.person), &self.route, self.from, self.to, self.by.as_deref().unwrap_or("-")]
            .map(String::from)
            .into()
    }
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let other = arguments.against.as_ref().map(|path| load(path, Purpose::Rules)).transpose()?;
    let request = RequestFacts { client_ip: arguments.client_ip, method: Some(&arguments.method) };
    with_store(options, Purpose::Users, async |store, config| {
        let now = Timestamp::now();
        let mut changes = Vec::new();
        let mut lacked_address = false;
        for user in known::all(store, config, now).await? {
            let before = outcomes(&user, config, false, request, now, &mut lacked_address);
            let after =
                outcomes(&user, other.as_ref().unwrap_or(config), other.is_none(), request, now, &mut lacked_address);
            for route in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
                let no_route = (Outcome::Reject, None);
                let ((from, _), (to, by)) =
                    (before.get(route).unwrap_or(&no_route), after.get(route).unwrap_or(&no_route));
                if (*from == Outcome::Approve) != (*to == Outcome::Approve) {
                    changes.push(Change {
                        person: user.row.person.clone(),
                        route: (*route).into(),
                        from: from.as_str(),
                        to: to.as_str(),
                        by: by.clone(),
                    });
                }
            }
        }
        if lacked_address {
            writeln!(
                io::stderr(),
                "warning: some rules ask for the client's address; give --client-ip to see their effect"
            )?;
        }
        if options.json {
            let (gain, lose): (Vec<_>, Vec<_>) = changes.iter().partition(|change| change.is_gain());
            return output::report(options, "", &json!({"gain": gain, "lose": lose}));
        }
        changes.sort_by_key(Change::is_gain);
        output::list(options, &changes, "Nobody who has signed in would gain or lose an app.")
    })
}

/// By route: the outcome, and what decides it.
fn outcomes<'c>(
    user: &KnownUser,
    config: &'c Config,
    with_staged: bool,
    request: RequestFacts<'_>,
    now: Timestamp,
    lacked_address: &mut bool,
) -> BTreeMap<&'c str, (Outcome, Option<String>)> {
    let identity = user.identity(config);
    let mut outcome = |route: &Route| match &identity {
        _ if route.is_public() => (Outcome::Approve, None),
        Some(identity) if route.accepts_provider(&identity.provider().name) => {
            let situation = Situation { with_staged, request, ..identity.situation(user.row.is_administrator, now) };
            let judgement = route.gate(identity.provider()).judge(situation);
            *lacked_address |= judgement.lacked_circumstance;
            let (outcome, ruling) = judgement.outcome(|policy| user.grants.contains(policy));
            (outcome, ruling.map(|ruling| ruling.describe()))
        }
        _ => (Outcome::Reject, None),
    };
    config.routes.iter().map(|route| (route.name.as_str(), outcome(route))).collect()
}
