//! Reads policies, lists, rulesets, roles and mappings, and validates and saves the managed ones.
//!
//! Each of these is a part of the rules. A managed part is one that the configuration file marks
//! `managed = true`. Its edits are saved in the store as versions counted from 1, and the latest
//! takes the place of the file's own content, which is version 0.

use std::sync::Arc;

use toml::Table;

use super::views::{Part, Version};
use super::{Admin, Conflict, Forbidden, Invalid, NotFound, Result};
use crate::config::{Config, Kind, PartId, Permission, Saved};
use crate::managed::{SavedParts, compile};
use crate::store::{Entry, Event, NewVersion};

/// The size limit of one version of a part, written as TOML.
pub const MAX_BYTES: usize = 2 << 20;

/// An edit that has passed the same validation as the configuration file.
pub struct ValidatedEdit {
    /// The configuration as it would be with the edit saved.
    pub config: Arc<Config>,
    /// The warnings that the edit adds to those of the rules in force.
    pub warnings: Vec<String>,
    /// The part as the TOML that will be stored.
    text: String,
    /// How many versions of all parts had been saved at the time of the check. The store refuses
    /// the save if this count has changed, since the check would then be outdated.
    saves_so_far: i64,
}

impl Admin {
    /// Lists every part, managed or not, without its content.
    pub fn parts(&self) -> Result<Vec<(PartId, Part)>> {
        self.require(Permission::ReadRules)?;
        Ok(self
            .config
            .file
            .parts()
            .map(|id| (id.clone(), self.describe_part(&id, None, None)))
            .collect())
    }

    /// A `version` of `None` stands for the one in force.
    fn describe_part(&self, id: &PartId, version: Option<i64>, toml: Option<String>) -> Part {
        let version = version
            .or(self.config.saved.get(id).map(|saved| saved.version))
            .unwrap_or(0);
        Part {
            id: id.to_string(),
            managed: self.config.file.is_managed(id),
            version,
            toml,
        }
    }

    /// Parses an id like `policies/staff`, and checks that the configuration has that part.
    pub fn part_id(&self, text: &str) -> Result<PartId> {
        self.require(Permission::ReadRules)?;
        let found = PartId::parse(text).filter(|id| self.config.file.table(id).is_some());
        found.ok_or_else(|| NotFound::Part { id: text.into() }.into())
    }

    /// Returns the named version of a part, or by default the one in force. Version 0 is the
    /// file's.
    pub async fn content(&self, id: &PartId, version: Option<i64>) -> Result<Saved> {
        self.require(Permission::ReadRules)?;
        let missing = || NotFound::Version {
            part: id.to_string(),
        };
        let (version, content) = match version {
            None => return Ok(self.config.part(id).ok_or_else(missing)?),
            Some(0) => (0, self.config.file.content(id).ok_or_else(missing)?),
            Some(version) => {
                let text = self
                    .store
                    .rule_versions()
                    .content(&id.to_string(), version)
                    .await?
                    .ok_or_else(missing)?;
                (
                    version,
                    id.read(&text)
                        .map_err(|error| Invalid::Rules(error.to_string()))?,
                )
            }
        };
        Ok(Saved {
            version,
            content: content.into(),
        })
    }

    /// Returns the same version as `content` does, written as TOML.
    pub async fn export(&self, id: &PartId, version: Option<i64>) -> Result<Part> {
        let Saved { version, content } = self.content(id, version).await?;
        Ok(self.describe_part(id, Some(version), Some(id.write(&content))))
    }

    /// Lists the saved versions older than `before`, newest first. Version 0, the file's, is not
    /// among them.
    pub async fn versions(
        &self,
        id: &PartId,
        before: Option<i64>,
        most: usize,
    ) -> Result<Vec<Version>> {
        self.require(Permission::ReadRules)?;
        let rows = self
            .store
            .rule_versions()
            .list(&id.to_string(), before.unwrap_or(i64::MAX), most)
            .await?;
        Ok(rows.into_iter().map(Version::from).collect())
    }

    /// Fails unless the caller may edit rules and the part is managed.
    pub fn check_editable(&self, id: &PartId) -> Result<()> {
        self.require(Permission::EditRules)?;
        if self.config.file.is_managed(id) {
            return Ok(());
        }
        Err(Forbidden::NotManaged {
            part: id.to_string(),
        }
        .into())
    }

    /// Validates an edit without saving it. If `base_version`, the version that the edit began
    /// with, is given and is no longer the latest, the edit is a conflict.
    pub async fn check(
        &self,
        id: &PartId,
        content: &Table,
        base_version: Option<i64>,
    ) -> Result<ValidatedEdit> {
        self.check_editable(id)?;
        let text = id.write(content);
        if text.len() > MAX_BYTES {
            return Err(Invalid::PartTooLarge {
                limit_mib: MAX_BYTES >> 20,
            }
            .into());
        }
        let SavedParts {
            saved,
            saves_so_far,
        } = SavedParts::read(&self.store, &self.config).await?;
        let latest = saved.get(id).map_or(0, |saved| saved.version);
        if let Some(base) = base_version.filter(|base| *base != latest) {
            return Err(Conflict::OutdatedEdit {
                part: id.to_string(),
                base,
                latest,
            }
            .into());
        }
        // Parse the text that will be stored, so that what is checked is what every node will read.
        let new = (
            id.clone(),
            Saved {
                version: latest + 1,
                content: id
                    .read(&text)
                    .map_err(|error| Invalid::Rules(error.to_string()))?
                    .into(),
            },
        );
        let (config, mut warnings) = match compile(
            &self.config,
            saved.clone().into_iter().chain([new.clone()]).collect(),
        )
        .await
        {
            // A change to the file may have broken several saved parts. Check this one without the
            // others, so that they can be fixed one at a time.
            Err(_) if compile(&self.config, saved).await.is_err() => {
                compile(&self.config, [new].into()).await?
            }
            compiled => compiled?,
        };
        if !warnings.is_empty() {
            let known = compile(&self.config, self.config.saved.clone())
                .await
                .map(|(_, known)| known)
                .unwrap_or_default();
            warnings.retain(|warning| !known.contains(warning));
        }
        Ok(ValidatedEdit {
            config,
            warnings,
            text,
            saves_so_far,
        })
    }

    /// Validates `content` and saves it as the part's next version, replacing the whole part.
    pub async fn save(
        &self,
        id: &PartId,
        content: &Table,
        base_version: Option<i64>,
    ) -> Result<Part> {
        // If someone saves any part between the check and the save, the edit is checked again.
        loop {
            let ValidatedEdit {
                config,
                text,
                saves_so_far,
                ..
            } = self.check(id, content, base_version).await?;
            let version = config.saved.get(id).map_or(1, |saved| saved.version);
            let policy = (id.kind == Kind::Policy).then(|| id.name.clone());
            let entry = Entry {
                policy,
                ..Entry::new(
                    Event::RulesChanged,
                    None,
                    format!("{id}, version {version}"),
                )
            };
            if self
                .store
                .rule_versions()
                .save(
                    NewVersion {
                        part: &id.to_string(),
                        version,
                        content: &text,
                    },
                    saves_so_far,
                    &self.actor,
                    entry,
                    self.now,
                )
                .await?
            {
                return Ok(self.describe_part(id, Some(version), Some(text)));
            }
        }
    }
}
