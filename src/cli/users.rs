//! `doorward users` lists, blocks and unblocks users, and transfers the administrator's role.
//!
//! A user is an account at a provider that has signed in. A block keeps someone out whatever the
//! rules say. The administrator is the one user who has every right in the console.

use std::time::Duration;

use serde_json::json;

use super::output::{self, Row};
use super::{Failure, Options, parse_duration, with_admin};
use crate::admin::views::{Block, User};
use crate::config::Purpose;
use crate::store::{Paging, UserRow};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List everyone who has signed in
    ///
    /// Shows the role and tenants that each user's latest claims map to. Needs the master secret.
    ///
    /// With --json, each user has `id`, `email` (null if the user has no trusted address), `name`,
    /// `provider`, `issuer` and `subject` (the provider's own id for the user), and also
    /// `person_id` (their id in the directory), `role`, `tenants`, `claims`, `administrator`,
    /// `blocked`, `signed_in_at`, `admitted_at` (when they were first let in) and `member_of` (the
    /// administrator's id, once they have been let in).
    List,
    /// Lock a user out of every protected route, whatever the rules say
    ///
    /// Also ends their grants, waiting requests, service tokens, and approvals of requests that
    /// still wait. Their sessions are refused during the block but not ended, so for a stolen
    /// cookie also run `doorward sessions revoke --user EMAIL`.
    ///
    /// With --json, prints the block, with the fields of `doorward users blocks`.
    Block {
        /// The user's email address, subject (the provider's own id for them) or doorward id; an
        /// address works even if it has never signed in
        #[arg(value_name = "EMAIL")]
        user: String,
        /// How long the block lasts, such as 8h or 7d [default: until `doorward users unblock`]
        #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
        length: Option<Duration>,
        /// Why, for the audit trail and the list of blocks
        #[arg(long)]
        reason: Option<String>,
    },
    /// Lift the blocks on a user
    ///
    /// The grants, requests and tokens that a block ended do not come back.
    ///
    /// With --json, prints the lifted blocks, with the fields of `doorward users blocks`.
    Unblock {
        /// The user's email address, subject (the provider's own id for them) or doorward id
        #[arg(value_name = "EMAIL")]
        user: String,
    },
    /// List the blocks in force
    ///
    /// With --json, each block has `id`, `name`, `email`, `user_ids`, `reason`, `created_by`,
    /// `created_at` and `expires_at` (null if it lasts until it is lifted).
    Blocks,
    /// Make another user the administrator, in place of the current one
    ///
    /// The user must have signed in before. If their identity provider's `policy` does not let them
    /// in, you must name them by id. Needs the master secret.
    ///
    /// With --json, prints the new administrator's `id` and `email`.
    TransferAdmin {
        /// The user's email address, subject (the provider's own id for them) or doorward id
        user: String,
    },
}

impl Row for User {
    const HEADINGS: &[&str] = &[
        "ID",
        "USER",
        "PROVIDER",
        "ROLE",
        "TENANTS",
        "ADMITTED",
        "SIGNED IN",
    ];

    fn cells(&self) -> Vec<String> {
        let role = self.role.as_deref().unwrap_or("-");
        let admitted = self.admitted_at.as_deref().unwrap_or("never");
        [
            &self.id,
            &format!(
                "{}{}",
                output::user_label(&self.person),
                if self.blocked { " (blocked)" } else { "" }
            ),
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

impl Row for Block {
    const HEADINGS: &[&str] = &["USER", "SINCE", "UNTIL", "BY", "REASON"];

    fn cells(&self) -> Vec<String> {
        let until = self.expires_at.as_deref().unwrap_or("lifted");
        [
            &self.name,
            &self.created_at,
            until,
            &self.created_by,
            self.reason.as_deref().unwrap_or("-"),
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    // `Purpose::Users` loads the master secret and the list files, and `Purpose::Store` neither.
    // With the secret, a block also finds users who have the address only in their encrypted
    // claims.
    let can_read_claims = || with_admin(options, Purpose::Users, async |_| Ok(())).is_ok();
    let purpose = match command {
        Command::List | Command::TransferAdmin { .. } => Purpose::Users,
        // A missing secret or list file must never prevent a block, so claims are read only if both
        // can be loaded.
        Command::Block { .. } if can_read_claims() => Purpose::Users,
        _ => Purpose::Store,
    };
    with_admin(options, purpose, async |admin| match command {
        Command::Block {
            user,
            length,
            reason,
        } => {
            let block = admin.block(user, *length, reason.as_deref()).await?;
            output::report(options, &block.summary(), &block)
        }
        Command::Unblock { user } => {
            let lifted = admin.unblock(user).await?;
            let names: Vec<_> = lifted.iter().map(|block| block.name.as_str()).collect();
            output::report(
                options,
                &format!("Unblocked {}.", names.join(" and ")),
                &lifted,
            )
        }
        Command::Blocks => output::print_table(
            options,
            &admin.blocks(&Paging::ALL).await?.rows,
            "Nobody is blocked.",
        ),
        Command::List => output::print_table(
            options,
            &admin.users(None, &Paging::ALL).await?.rows,
            "Nobody has signed in.",
        ),
        Command::TransferAdmin { user } => {
            let UserRow { id, person, .. } = admin.transfer_administration(user).await?;
            let sentence = format!(
                "{} of the provider {} is now the administrator.",
                output::user_label(&person),
                person.provider
            );
            output::report(
                options,
                &sentence,
                &json!({"id": id, "email": person.email}),
            )
        }
    })
}
