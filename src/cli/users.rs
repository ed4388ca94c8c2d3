//! `doorward users`.

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::known::{self, KnownUser};
use super::output::{self, Row};
use super::{Failure, Options, with_store};
use crate::config::{Config, Purpose};
use crate::login::Identity;
use crate::policy::{Claims, Gate, Outcome, Placement};
use crate::store::Person;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List everyone who has signed in; --json adds their latest claims
    List,
    /// Make another user the one administrator
    TransferAdmin {
        /// Their address, subject or id
        user: String,
    },
}

#[derive(Serialize)]
struct User {
    id: String,
    #[serde(flatten)]
    person: Person,
    role: Option<String>,
    tenants: Vec<String>,
    administrator: bool,
    /// The administrator's id, for every other user who has been admitted.
    member_of: Option<String>,
    admitted_at: Option<String>,
    signed_in_at: String,
    claims: Claims,
}

impl User {
    /// The role and tenants are what the present mapping makes of the latest claims.
    fn new(user: KnownUser, config: &Config, administrator: Option<&String>, now: Timestamp) -> Self {
        let place = |identity: Identity| {
            // The provider's policy may depend on the request, so for someone admitted it is not asked again.
            let gate = identity.provider().gate();
            let gate =
                Gate { provider_policy: gate.provider_policy.filter(|_| user.row.admitted_at.is_none()), ..gate };
            gate.judge(identity.situation(user.row.is_administrator, now)).placement
        };
        let placed = user.identity(config).map(place);
        let (Placement { role, tenants }, row) = (placed.unwrap_or_default(), user.row);
        Self {
            id: row.id,
            person: row.person,
            role,
            tenants: tenants.map(|tenants| tenants.names()).unwrap_or_default(),
            administrator: row.is_administrator,
            member_of: administrator.filter(|_| row.admitted_at.is_some() && !row.is_administrator).cloned(),
            admitted_at: row.admitted_at.map(output::time),
            signed_in_at: output::time(row.signed_in_at),
            claims: user.claims,
        }
    }
}

impl Row for User {
    const HEADINGS: &[&str] = &["ID", "USER", "PROVIDER", "ROLE", "TENANTS", "ADMITTED", "SIGNED IN"];

    fn cells(&self) -> Vec<String> {
        let (role, admitted) = (self.role.as_deref().unwrap_or("-"), self.admitted_at.as_deref().unwrap_or("never"));
        [
            &self.id,
            &output::user(&self.person),
            &self.person.provider,
            role,
            &self.tenants.join(", "),
            admitted,
            &self.signed_in_at,
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    let now = Timestamp::now();
    match command {
        Command::List => with_store(options, Purpose::Users, async |store, config| {
            let known = known::all(store, config, now).await?;
            let administrator = known.iter().find(|user| user.row.is_administrator).map(|user| user.row.id.clone());
            let users: Vec<_> =
                known.into_iter().map(|user| User::new(user, config, administrator.as_ref(), now)).collect();
            output::list(options, &users, "Nobody has signed in.")
        }),
        Command::TransferAdmin { user } => with_store(options, Purpose::Users, async |store, config| {
            let heir = known::one(store, config, user, now).await?;
            let passes = |identity: Identity| {
                let judgement = identity.provider().gate().judge(identity.situation(true, now));
                judgement.outcome(|policy| heir.grants.contains(policy)).0 == Outcome::Approve
            };
            let (id, person) = (&heir.row.id, &heir.row.person);
            let who = format!("{} of the provider {}", output::user(person), person.provider);
            if id != user && !heir.identity(config).is_some_and(passes) {
                let cause =
                    format!("{who} does not pass that provider's policy; to seat them even so, give their id, {id}");
                return Err(Failure::Operation(output::printable(&cause)));
            }
            store.transfer_seat(id, now).await?;
            output::report(
                options,
                &format!("{who} is now the administrator."),
                &json!({"id": id, "email": person.email}),
            )
        }),
    }
}
