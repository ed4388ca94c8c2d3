//! `doorward users` lists, blocks and unblocks users, and transfers the administrator's role.

use std::time::Duration;

use serde_json::json;

use super::output::{self, Row};
use super::{Failure, Options, duration, with_admin};
use crate::admin::views::{Block, User};
use crate::config::Purpose;
use crate::store::{Paging, UserRow};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List everyone who has signed in; --json adds their latest claims
    List,
    /// Lock someone out whatever the rules say, and end their grants, requests, votes and tokens
    Block {
        /// Their address, even if it has never signed in, or their subject or id
        #[arg(value_name = "EMAIL")]
        user: String,
        /// How long [default: until `users unblock`]
        #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
        length: Option<Duration>,
        /// For the audit trail and the list of blocks
        #[arg(long)]
        reason: Option<String>,
    },
    /// Lift a block. What it ended does not come back
    Unblock {
        /// Their address, subject or id
        #[arg(value_name = "EMAIL")]
        user: String,
    },
    /// List the blocks in force
    Blocks,
    /// Make another user the one administrator
    TransferAdmin {
        /// Their address, subject or id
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
                output::user(&self.person),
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
        Command::Blocks => output::list(
            options,
            &admin.blocks(&Paging::ALL).await?.rows,
            "Nobody is blocked.",
        ),
        Command::List => output::list(
            options,
            &admin.users(None, &Paging::ALL).await?.rows,
            "Nobody has signed in.",
        ),
        Command::TransferAdmin { user } => {
            let UserRow { id, person, .. } = admin.transfer_administration(user).await?;
            let sentence = format!(
                "{} of the provider {} is now the administrator.",
                output::user(&person),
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
