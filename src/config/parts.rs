//! Identifies the parts of a configuration that hold rules, and replaces those marked `managed =
//! true` with saved versions.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use toml::{Table, Value};

use super::reader::Item;
use super::source::{Purpose, Source};
use super::{Config, Diagnostic, Diagnostics, compile};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Policy,
    Ruleset,
    /// An attribute's part name has the form `division.sales`.
    Attribute,
    List,
    Role,
    RoleMapping,
    TenantMapping,
    Profile,
}

impl Kind {
    pub const ALL: [Self; 8] = [
        Self::Policy,
        Self::Ruleset,
        Self::Attribute,
        Self::List,
        Self::Role,
        Self::RoleMapping,
        Self::TenantMapping,
        Self::Profile,
    ];

    pub fn slug(self) -> &'static str {
        match self {
            Self::Policy => "policies",
            Self::Ruleset => "rulesets",
            Self::Attribute => "attributes",
            Self::List => "lists",
            Self::Role => "roles",
            Self::RoleMapping => "role-mappings",
            Self::TenantMapping => "tenant-mappings",
            Self::Profile => "profiles",
        }
    }

    pub fn has_members(&self) -> bool {
        matches!(self, Self::Ruleset | Self::Attribute)
    }

    /// Returns the part's section of the file and, for a mapping or profile, its key in the
    /// provider's table.
    fn place(self) -> (&'static str, Option<&'static str>) {
        match self {
            Self::RoleMapping => ("providers", Some("roles")),
            Self::TenantMapping => ("providers", Some("tenants")),
            Self::Profile => ("providers", Some("profile")),
            other => (other.slug(), None),
        }
    }

    /// Returns the keys that a saved version holds. Every other key, such as `approval`, always
    /// comes from the file.
    fn editable_keys(self) -> &'static [&'static str] {
        match self {
            Self::Policy => &["otherwise", "claim_names", "rules"],
            Self::Ruleset => &["claim_names", "rules"],
            Self::Attribute => &["successor", "claim_names", "rules"],
            Self::List => &["values"],
            Self::Role => &["description", "permissions"],
            Self::RoleMapping => &["fallback", "claim_names", "rules"],
            Self::TenantMapping => &["claim", "admin_value"],
            Self::Profile => &["name", "avatar"],
        }
    }
}

/// Identifies a part. Its text form is like `policies/staff`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PartId {
    pub kind: Kind,
    pub name: String,
}

impl fmt::Display for PartId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.kind.slug(), self.name)
    }
}

impl PartId {
    pub fn parse(text: &str) -> Option<Self> {
        let (slug, name) = text.split_once('/')?;
        Some(Self {
            kind: Kind::ALL.into_iter().find(|kind| kind.slug() == slug)?,
            name: name.into(),
        })
    }

    fn path(&self) -> impl DoubleEndedIterator<Item = &str> {
        let (section, key) = self.kind.place();
        [section].into_iter().chain(self.name.split('.')).chain(key)
    }

    fn within<'t>(&self, document: &'t Table) -> Option<&'t Table> {
        self.path()
            .try_fold(document, |table, key| table.get(key)?.as_table())
    }

    /// Formats `content` as TOML that could be pasted into the file, with a header for each rule
    /// and a line for each condition.
    pub fn write(&self, content: &Table) -> String {
        let key = |key: &str| {
            if key.is_ascii() {
                key.to_owned()
            } else {
                Value::from(key).to_string()
            }
        };
        let header = self.path().map(key).collect::<Vec<_>>().join(".");
        let line = |(key, value): (&String, &Value)| match value
            .as_array()
            .filter(|items| items.len() > 1)
        {
            Some(items) => {
                format!(
                    "{key} = [\n{}]\n",
                    items
                        .iter()
                        .map(|item| format!("  {item},\n"))
                        .collect::<String>()
                )
            }
            None => format!("{key} = {value}\n"),
        };
        let rules = content
            .get("rules")
            .and_then(Value::as_array)
            .filter(|rules| !rules.is_empty() && rules.iter().all(Value::is_table));
        let own: String = content
            .iter()
            .filter(|(key, _)| rules.is_none() || *key != "rules")
            .map(line)
            .collect();
        let rule = |rule: &Table| {
            format!(
                "\n[[{header}.rules]]\n{}",
                rule.iter().map(line).collect::<String>()
            )
        };
        format!(
            "[{header}]\n{own}{}",
            rules
                .into_iter()
                .flatten()
                .filter_map(Value::as_table)
                .map(rule)
                .collect::<String>()
        )
    }

    /// Parses TOML in the form that `write` produces. It accepts only this part's editable keys.
    pub fn read(&self, text: &str) -> Result<Table, String> {
        let header = self.path().collect::<Vec<_>>().join(".");
        let mut table: Table = text
            .trim_start_matches('\u{feff}')
            .parse()
            .map_err(|error| format!("this is not valid TOML: {error}"))?;
        for key in self.path() {
            table = match table.remove(key) {
                Some(Value::Table(inner)) if table.is_empty() => inner,
                _ => return Err(format!("the TOML must hold [{header}] and nothing else")),
            };
        }
        let editable = self.kind.editable_keys();
        match table.keys().find(|key| !editable.contains(&key.as_str())) {
            Some(key) => Err(format!(
                "`{key}` cannot be saved in [{header}]; a version holds only {}",
                editable.join(", ")
            )),
            None => Ok(table),
        }
    }
}

/// The configuration file's text as it was read, without any saved versions.
pub struct File {
    pub(super) path: PathBuf,
    pub(super) text: String,
    purpose: Purpose,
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
        self.text.contains("managed") && self.parts().any(|id| self.is_managed(&id))
    }

    pub fn parts(&self) -> impl Iterator<Item = PartId> {
        let of_kind = |kind: Kind| {
            let section = self
                .document()
                .get(kind.place().0)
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
        id.within(self.document())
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
        let purpose = if self.file.purpose == Purpose::Rules {
            Purpose::Rules
        } else {
            Purpose::Store
        };
        let source = Source::new(&self.file.path, document.to_string(), purpose).on_top_of(self);
        // Excerpts are dropped because they would point into generated TOML that nobody wrote.
        let unplaced = |found: Vec<Diagnostic>| {
            found
                .into_iter()
                .map(|each| Diagnostic {
                    excerpt: None,
                    ..each
                })
                .collect()
        };
        match compile(source) {
            Ok((config, warnings)) => Ok((Self { saved, ..config }, unplaced(warnings))),
            Err(Diagnostics(found)) => Err(Diagnostics(unplaced(found))),
        }
    }
}

/// Validates a table's `managed` flag and returns it. Some callers need only the validation.
pub(super) fn is_managed(table: &super::reader::Table<'_>) -> bool {
    table.optional("managed", Item::flag).unwrap_or(false)
}
