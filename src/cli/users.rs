//! `doorward users`.

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::known::{self, KnownUser};
use super::output::{self, Row};
use super::{Failure, Options, with_store};
use crate::config::{Config, Purpose};
use crate::policy::{Claims, Placement};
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
        let placed = user.identity(config).map(|identity| {
            identity.provider().gate().judge(identity.situation(user.row.is_administrator, now)).placement
        });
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
        Command::TransferAdmin { user } => with_store(options, Purpose::Store, async |store, _| {
            let heir = known::find(store, user).await?;
            store.transfer_seat(&heir.id, now).await?;
            let sentence = format!("{} is now the administrator.", output::user(&heir.person));
            output::report(options, &sentence, &json!({"id": heir.id, "email": heir.person.email}))
        }),
    }
}
