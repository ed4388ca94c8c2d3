//! `doorward grants`.

use jiff::Timestamp;
use serde::Serialize;

use super::output::{self, Row};
use super::{Failure, Options};
use crate::approval;
use crate::store::{GrantRow, Person, Store};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the grants in force
    List,
    /// End a grant, which puts its user back on hold
    Revoke {
        /// The grant's id
        id: String,
    },
}

#[derive(Serialize)]
struct Grant {
    id: String,
    #[serde(flatten)]
    person: Person,
    policy: String,
    created_at: String,
    expires_at: Option<String>,
}

impl From<GrantRow> for Grant {
    fn from(GrantRow { id, person, policy, created_at, expires_at, .. }: GrantRow) -> Self {
        Self { id, person, policy, created_at: output::time(created_at), expires_at: expires_at.map(output::time) }
    }
}

impl Row for Grant {
    const HEADINGS: &[&str] = &["ID", "USER", "PROVIDER", "POLICY", "GRANTED", "EXPIRES"];

    fn cells(&self) -> Vec<String> {
        let expires = self.expires_at.as_deref().unwrap_or("never");
        [&self.id, &output::user(&self.person), &self.person.provider, &self.policy, &self.created_at, expires]
            .map(String::from)
            .into()
    }
}

pub async fn run(command: Command, store: &Store, options: &Options) -> Result<(), Failure> {
    let now = Timestamp::now();
    match command {
        Command::List => output::list(
            options,
            &store.grants(now).await?.into_iter().map(Grant::from).collect::<Vec<_>>(),
            "No grants.",
        ),
        Command::Revoke { id } => {
            let grant = Grant::from(approval::revoke(store, &id, now).await?);
            let sentence =
                format!("Revoked the grant of {} for the policy {}.", output::user(&grant.person), grant.policy);
            output::report(options, &sentence, &grant)
        }
    }
}
