//! `doorward keys` lists, rotates and retires the signing and encryption keys.
//!
//! The signing key signs the tokens that apps verify, and the encryption key protects data in the
//! store. Both are kept in the store, encrypted with the master secret.

use std::time::Duration;

use serde_json::json;

use super::output::{self, Row};
use super::{Failure, Options, parse_duration, with_store};
use crate::admin::Admin;
use crate::base::time::rfc3339;
use crate::config::Purpose;
use crate::directory;
use crate::keys::{self, KeyStatus};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the keys, and show which are in use
    ///
    /// With --json, each key has `id`, `purpose`, `state` (next, active or old), `created_at` and
    /// `active_at`.
    List,
    /// Create a new signing key and a new encryption key
    ///
    /// The signing key is published in jwks.json at once, but both keys are used only after a
    /// delay. Then run `doorward keys retire` to delete the old ones.
    ///
    /// With --json, prints `active_at`.
    Rotate {
        /// How long to wait before using the new keys, so that apps can fetch the signing key first
        #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = parse_duration)]
        after: Duration,
    },
    /// Re-encrypt all data with the newest key and the current master secret, and delete the old
    /// keys
    ///
    /// With --json, prints `retired` (the deleted keys).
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
    with_store(options, Purpose::Keys, async |admin| {
        let Admin {
            store,
            config,
            actor,
            now,
            ..
        } = admin;
        match command {
            Command::List => output::print_table(options, &keys::list(&store, now).await?, ""),
            Command::Rotate { after } => {
                let from = rfc3339(
                    keys::rotate(&store, config.server.master_secret(), *after, &actor, now)
                        .await?,
                );
                let sentence = format!(
                    "The new keys are in use from {from}. \
                     After that, `doorward keys retire` deletes the old ones."
                );
                output::report(options, &sentence, &json!({"active_at": from}))
            }
            Command::Retire => {
                // Take the lock of the directory's sync. A sync copies ciphertexts unchanged, so it
                // could write back one whose key has just been deleted.
                let _lock = store.lock_job(directory::GENERATION_LOCK).await?;
                let retired =
                    keys::retire(&store, config.server.master_secret(), &actor, now).await?;
                output::report(
                    options,
                    &format!("Old keys deleted: {}.", retired.len()),
                    &json!({"retired": retired}),
                )
            }
        }
    })
}
