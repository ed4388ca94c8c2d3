//! Finds the parts in the configuration file, and replaces those marked `managed = true` with the
//! versions that were saved in the console.
//!
//! A *part* is a table of the file that holds rules or their values, such as one policy, list or
//! role. The *console* is doorward's web interface. A saved version replaces only the part's
//! *editable* keys, which `Kind::editable_keys` lists.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use toml::{Table, Value};

use super::part_id::{Kind, PartId};
use super::source::{Purpose, Source};
use super::{Config, Diagnostic, Diagnostics, compile};

/// The configuration file's text as it was read, without any saved versions.
pub struct File {
    pub(super) path: PathBuf,
    pub(super) text: String,
    /// What the file was first loaded for.
    purpose: Purpose,
    /// `text` as TOML, parsed on first use.
    document: OnceLock<Table>,
}

/// Prints only the path, because the text may contain secrets.
impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

impl File {
    pub(super) fn of(source: &Source) -> Self {
        Self {
            path: source.path.clone(),
            text: source.text.clone(),
            purpose: source.purpose,
            document: OnceLock::new(),
        }
    }

    fn document(&self) -> &Table {
        self.document
            .get_or_init(|| self.text.parse().unwrap_or_default())
    }

    pub fn has_managed_parts(&self) -> bool {
        // The search of the text spares most files from being parsed a second time.
        self.text.contains("managed") && self.parts().any(|id| self.is_managed(&id))
    }

    /// Lists every part in the file, whether or not it is managed.
    pub fn parts(&self) -> impl Iterator<Item = PartId> {
        let of_kind = |kind: Kind| {
            let section = self
                .document()
                .get(kind.section_and_key().0)
                .and_then(Value::as_table)
                .into_iter()
                .flatten();
            let names = section.flat_map(move |(name, value)| match (kind, value.as_table()) {
                (Kind::Attribute, Some(values)) => values
                    .keys()
                    .map(|value| format!("{name}.{value}"))
                    .collect(),
                _ => vec![name.clone()],
            });
            names.map(move |name| PartId { kind, name })
        };
        Kind::ALL
            .into_iter()
            .flat_map(of_kind)
            .filter(|id| self.table(id).is_some())
    }

    /// Returns the part's table in the file, including the keys that are not editable.
    pub fn table(&self, id: &PartId) -> Option<&Table> {
        id.find_in(self.document())
    }

    /// Returns the provider's table as it is written in the file.
    pub fn provider(&self, name: &str) -> Option<&Value> {
        self.document().get("providers")?.get(name)
    }

    pub fn is_managed(&self, id: &PartId) -> bool {
        self.table(id)
            .and_then(|table| table.get("managed")?.as_bool())
            == Some(true)
    }

    /// Returns the part's editable keys as the file has them. For a managed part this is version 0.
    pub fn content(&self, id: &PartId) -> Option<Table> {
        let editable = self
            .table(id)?
            .iter()
            .filter(|(key, _)| id.kind.editable_keys().contains(&key.as_str()));
        Some(
            editable
                .map(|(key, value)| (key.clone(), value.clone()))
                .collect(),
        )
    }
}

/// One version of a part's editable keys. Version 0 is the file's own.
#[derive(Clone, Debug)]
pub struct Saved {
    pub version: i64,
    pub content: Arc<Table>,
}

impl Config {
    /// Returns the part's current content and version: the saved one, or else the file's.
    pub fn part(&self, id: &PartId) -> Option<Saved> {
        self.saved.get(id).cloned().or_else(|| {
            Some(Saved {
                version: 0,
                content: self.file.content(id)?.into(),
            })
        })
    }

    /// Recompiles the file with these saved versions applied, using the same validation as for the
    /// file itself. Secrets, certificates and list files are not read again.
    pub fn with_saved(
        self: &Arc<Self>,
        saved: BTreeMap<PartId, Saved>,
    ) -> Result<(Self, Vec<Diagnostic>), Diagnostics> {
        let mut document = self.file.document().clone();
        for (id, Saved { content, .. }) in &saved {
            if let Some(table) = id.path().try_fold(&mut document, |table, key| {
                table.get_mut(key)?.as_table_mut()
            }) {
                table.retain(|key, _| !id.kind.editable_keys().contains(&key));
                table.extend(Table::clone(content));
            }
        }
        // `Store` keeps secrets and files from being read; the running configuration supplies them.
        // `Rules` has to be kept, because such a file may lack the settings of a server.
        let purpose = if self.file.purpose == Purpose::Rules {
            Purpose::Rules
        } else {
            Purpose::Store
        };
        let source = Source::new(&self.file.path, document.to_string(), purpose).with_base(self);
        // Excerpts are dropped because they would point into generated TOML that nobody wrote.
        let without_excerpts = |found: Vec<Diagnostic>| {
            found
                .into_iter()
                .map(|each| Diagnostic {
                    excerpt: None,
                    ..each
                })
                .collect()
        };
        match compile(source) {
            Ok((config, warnings)) => Ok((Self { saved, ..config }, without_excerpts(warnings))),
            Err(Diagnostics(found)) => Err(Diagnostics(without_excerpts(found))),
        }
    }
}
