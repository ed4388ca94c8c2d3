//! `doorward grants` lists and revokes grants.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::views::Grant;
use crate::store::{GrantFilter, Paging};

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

impl Row for Grant {
    const HEADINGS: &[&str] = &["ID", "USER", "PROVIDER", "POLICY", "GRANTED", "EXPIRES"];

    fn cells(&self) -> Vec<String> {
        let expires = self.expires_at.as_deref().unwrap_or("never");
        [
            &self.id,
            &output::user(&self.person),
            &self.person.provider,
            &self.policy,
            &self.created_at,
            expires,
        ]
        .map(String::from)
        .into()
    }
}

pub async fn run(command: Command, admin: &Admin, options: &Options) -> Result<(), Failure> {
    match command {
        Command::List => output::list(
            options,
            &admin
                .grants(GrantFilter::default(), &Paging::ALL)
                .await?
                .rows,
            "No grants.",
        ),
        Command::Revoke { id } => {
            let grant = admin.revoke_grant(&id).await?;
            let sentence = format!(
                "Revoked the grant of {} for the policy {}.",
                output::user(&grant.person),
                grant.policy
            );
            output::report(options, &sentence, &grant)
        }
    }
}
