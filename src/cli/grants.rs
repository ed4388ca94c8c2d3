//! `doorward grants` lists and revokes grants.
//!
//! A grant is the access that an approved request gave to one user. It satisfies one policy's
//! requirement of approval until it expires or is revoked.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::views::Grant;
use crate::store::{GrantFilter, Paging};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the grants in force
    ///
    /// With --json, each grant has `id`, `user_id`, `policy`, `granted_by`, `created_at`,
    /// `expires_at` (null if it lasts until revoked), and the user's `email` (null if the user has
    /// no trusted address), `name`, `provider`, `issuer` and `subject` (the provider's own id for
    /// the user).
    List,
    /// End a grant, so that its user needs approval again
    ///
    /// With --json, prints the grant, with the fields of `doorward grants list`.
    Revoke {
        /// The grant's id, or its user's email address if that matches only one grant
        #[arg(value_name = "ID_OR_EMAIL")]
        grant: String,
    },
}

impl Row for Grant {
    const HEADINGS: &[&str] = &["ID", "USER", "PROVIDER", "POLICY", "GRANTED", "EXPIRES"];

    fn cells(&self) -> Vec<String> {
        let expires = self.expires_at.as_deref().unwrap_or("never");
        [
            &self.id,
            &output::user_label(&self.person),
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
        Command::List => {
            let page = admin.grants(GrantFilter::default(), &Paging::ALL).await?;
            output::print_table(options, &page.rows, "No grants.")
        }
        Command::Revoke { grant } => {
            let id = admin.find_grant_id(&grant).await?;
            let grant = admin.revoke_grant(&id).await?;
            let sentence = format!(
                "Revoked the grant of {} for the policy {}.",
                output::user_label(&grant.person),
                grant.policy
            );
            output::report(options, &sentence, &grant)
        }
    }
}
