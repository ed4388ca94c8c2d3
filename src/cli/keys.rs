//! `doorward keys` lists, rotates and retires the signing and encryption keys.

use std::time::Duration;

use serde_json::json;

use super::output::{self, Row};
use super::{Failure, Options, duration, with_store};
use crate::admin::Admin;
use crate::base::time::rfc3339;
use crate::config::Purpose;
use crate::directory;
use crate::keys::{self, KeyStatus};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the keys, and which are in use
    List,
    /// Add a signing key and an encryption key
    Rotate {
        /// How long apps have to fetch the signing key before it is used
        #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = duration)]
        after: Duration,
    },
    /// Encrypt everything under the newest key and the present master secret, and delete the older keys
    Retire,
}

impl Row for KeyStatus {
    const HEADINGS: &[&str] = &["ID", "PURPOSE", "STATE", "CREATED", "IN USE FROM"];

    fn cells(&self) -> Vec<String> {
        [
            &self.id,
            &self.purpose,
            self.state,
            &self.created_at,
            &self.active_at,
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    with_store(
        options,
        Purpose::Keys,
        async |Admin {
                   store,
                   config,
                   actor,
                   now,
                   ..
               }| match command {
            Command::List => output::list(options, &keys::list(&store, now).await?, ""),
            Command::Rotate { after } => {
                let from = rfc3339(
                    keys::rotate(&store, config.server.master_secret(), *after, &actor, now)
                        .await?,
                );
                let sentence = format!(
                    "The new keys are in use from {from}. After that, `doorward keys retire` deletes the old ones."
                );
                output::report(options, &sentence, &json!({"active_at": from}))
            }
            Command::Retire => {
                // Take the sync lock: a sync copies ciphertexts unchanged, so it could write back
                // one whose key has just been deleted.
                let _lock = store.lock_job(directory::TURN).await?;
                let retired =
                    keys::retire(&store, config.server.master_secret(), &actor, now).await?;
                output::report(
                    options,
                    &format!("Old keys deleted: {}.", retired.len()),
                    &json!({"retired": retired}),
                )
            }
        },
    )
}
