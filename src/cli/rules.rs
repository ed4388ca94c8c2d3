//! `doorward rules` lists, exports, saves and restores managed rules. Except for `list`, it works
//! even when the saved rules no longer fit the file, so that it can repair them.

use std::path::PathBuf;

use toml::Table;

use super::output::{self, Row};
use super::{Failure, Options, with_store};
use crate::admin::views::{Part, Version};
use crate::admin::{Admin, AdminError};
use crate::base::text;
use crate::config::{PartId, Purpose};
use crate::managed::in_force;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List every policy, list, ruleset, role and mapping
    List,
    /// List the saved versions of one that is managed
    Versions {
        /// Such as policies/staff
        id: String,
    },
    /// Print one as TOML
    Export {
        id: String,
        /// 0 is what the file says [default: the latest]
        #[arg(long)]
        version: Option<i64>,
    },
    /// Replace a managed one with a file's TOML, as its next version
    Save {
        id: String,
        file: PathBuf,
        /// Refuse unless this version is still the latest
        #[arg(long, value_name = "VERSION")]
        base_version: Option<i64>,
    },
    /// Save an earlier version anew; 0 is what the file says
    Restore { id: String, version: i64 },
}

impl Row for Part {
    const HEADINGS: &[&str] = &["ID", "SET IN", "VERSION"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            if self.managed {
                "the console"
            } else {
                "the file"
            }
            .into(),
            self.version.to_string(),
        ]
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
            admin.config = in_force(&admin.config, &admin.store).await?;
            output::list(
                options,
                &admin
                    .parts()?
                    .into_iter()
                    .map(|(_, part)| part)
                    .collect::<Vec<_>>(),
                "No rules.",
            )
        }
        Command::Versions { id } => output::list(
            options,
            &admin
                .versions(&admin.part_id(id)?, None, usize::MAX >> 2)
                .await?,
            "None is saved.",
        ),
        Command::Export { id, version } => {
            let id = admin.part_id(id)?;
            let latest = admin
                .versions(&id, None, 1)
                .await?
                .pop()
                .filter(|_| admin.config.file.is_managed(&id));
            let part = admin
                .export(&id, version.or(latest.map(|latest| latest.version)))
                .await?;
            if options.json {
                output::report(options, "", &part)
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
            let name = file.display();
            let text = text::read(file).map_err(|error| {
                Failure::Call(format!("cannot read {name}: {error}; {}", error.cure()))
            })?;
            save(
                &admin,
                &id,
                &id.read(&text).map_err(AdminError::Invalid)?,
                *base_version,
                options,
            )
            .await
        }
        Command::Restore { id, version } => {
            let id = admin.part_id(id)?;
            save(
                &admin,
                &id,
                &admin.content(&id, Some(*version)).await?.content,
                None,
                options,
            )
            .await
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
