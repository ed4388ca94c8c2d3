//! `doorward rules` lists, exports, saves and restores managed rules. Except for `list`, it works
//! even when the saved rules no longer fit the file, so that it can repair them.
//!
//! A part of the rules is one policy, list, ruleset, role or mapping. If the file marks it
//! `managed = true`, its edits are saved in the store as numbered versions, and the latest takes
//! the place of the file's own content, which is version 0.

use std::path::PathBuf;

use toml::Table;

use super::output::{self, Row};
use super::{Failure, Options, UnreadableFile, with_store};
use crate::admin::views::{Part, Version};
use crate::admin::{Admin, Invalid};
use crate::base::text;
use crate::config::{PartId, Purpose};
use crate::managed::load_effective_config;

/// This limit is never reached, and still fits the store's signed 64-bit integers.
const ALL_VERSIONS: usize = usize::MAX >> 2;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List every policy, list, ruleset, role and mapping, and where it is edited
    ///
    /// With --json, each has `id`, `managed` and `version` (0 if it is as in the configuration
    /// file).
    List,
    /// List the saved versions of a managed part, newest first
    ///
    /// With --json, each has `id`, `version`, `author` and `created_at`.
    Versions {
        /// Which part of the rules, such as policies/staff; `doorward rules list` shows the ids
        id: String,
    },
    /// Print a part of the rules as TOML
    ///
    /// With --json, prints `id`, `managed`, `version` and `toml`.
    Export {
        /// Which part of the rules, such as policies/staff; `doorward rules list` shows the ids
        id: String,
        /// The version to print; 0 is the one in the configuration file [default: the latest]
        #[arg(long)]
        version: Option<i64>,
    },
    /// Replace a managed part with the contents of a TOML file
    ///
    /// The file is checked like the configuration, and saved as the part's next version. A running
    /// server uses it within a second.
    ///
    /// With --json, prints `id`, `managed`, `version` and `toml`.
    Save {
        /// Which part of the rules, such as policies/staff; `doorward rules list` shows the ids
        id: String,
        /// A TOML file with the whole part, in the form that `doorward rules export` prints
        file: PathBuf,
        /// Save only if this is still the latest version, so that nobody's edit is overwritten
        #[arg(long, value_name = "VERSION")]
        base_version: Option<i64>,
    },
    /// Go back to an earlier version of a managed part, by saving it as the next version
    ///
    /// With --json, prints `id`, `managed`, `version` and `toml`.
    Restore {
        /// Which part of the rules, such as policies/staff; `doorward rules list` shows the ids
        id: String,
        /// The version to go back to; 0 is the one in the configuration file
        version: i64,
    },
}

impl Row for Part {
    const HEADINGS: &[&str] = &["ID", "SET IN", "VERSION"];

    fn cells(&self) -> Vec<String> {
        let set_in = if self.managed {
            "the console"
        } else {
            "the file"
        };
        vec![self.id.clone(), set_in.into(), self.version.to_string()]
    }
}

impl Row for Version {
    const HEADINGS: &[&str] = &["VERSION", "SAVED", "BY"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.version.to_string(),
            self.created_at.clone(),
            self.author.clone(),
        ]
    }
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    with_store(options, Purpose::Store, async |mut admin| match command {
        Command::List => {
            admin.config = load_effective_config(&admin.config, &admin.store).await?;
            output::print_table(
                options,
                &admin
                    .parts()?
                    .into_iter()
                    .map(|(_, part)| part)
                    .collect::<Vec<_>>(),
                "No rules.",
            )
        }
        Command::Versions { id } => output::print_table(
            options,
            &admin
                .versions(&admin.part_id(id)?, None, ALL_VERSIONS)
                .await?,
            "No version is saved.",
        ),
        Command::Export { id, version } => {
            let id = admin.part_id(id)?;
            // The saved rules are not applied to `admin.config`, so the store is asked for the
            // latest version. That counts only while the file still marks the part as managed.
            let latest = admin
                .versions(&id, None, 1)
                .await?
                .pop()
                .filter(|_| admin.config.file.is_managed(&id));
            let part = admin
                .export(&id, version.or(latest.map(|latest| latest.version)))
                .await?;
            if options.json {
                output::print_json(&part)
            } else {
                output::print(part.toml.unwrap_or_default().trim_end())
            }
        }
        Command::Save {
            id,
            file,
            base_version,
        } => {
            let id = admin.part_id(id)?;
            let text = text::read(file).map_err(|source| {
                Failure::usage(UnreadableFile {
                    path: file.clone(),
                    source,
                })
            })?;
            let content = id
                .read(&text)
                .map_err(|error| Invalid::Rules(error.to_string()))?;
            save(&admin, &id, &content, *base_version, options).await
        }
        Command::Restore { id, version } => {
            let id = admin.part_id(id)?;
            let earlier = admin.content(&id, Some(*version)).await?;
            save(&admin, &id, &earlier.content, None, options).await
        }
    })
}

async fn save(
    admin: &Admin,
    id: &PartId,
    content: &Table,
    base_version: Option<i64>,
    options: &Options,
) -> Result<(), Failure> {
    let part = admin.save(id, content, base_version).await?;
    output::report(
        options,
        &format!("Saved {id} as version {}.", part.version),
        &part,
    )
}
