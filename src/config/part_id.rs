//! Identifies the parts of a configuration that hold rules, and converts each to and from TOML.
//!
//! A part is the unit that the console, doorward's web interface, shows. If the file marks it
//! `managed`, the console can also save new *versions* of it, which override the file.

use std::fmt;

use toml::{Table, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Policy,
    /// A named set of people, defined by rules.
    Ruleset,
    /// A grouping of people in the directory. Its part name has the form `division.sales`.
    Attribute,
    List,
    Role,
    /// The rules that give a provider's users their roles. This kind and the next two have the
    /// provider's name as their part name.
    RoleMapping,
    /// The claim from which a provider's users get their tenants.
    TenantMapping,
    /// The claims that hold the name and picture of a provider's users.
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

    /// Returns the kind's name in a `PartId`'s text form.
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

    /// Returns whether a part of this kind defines a set of people.
    pub fn has_members(&self) -> bool {
        matches!(self, Self::Ruleset | Self::Attribute)
    }

    /// Returns the part's section of the file and, for a mapping or profile, its key in the
    /// provider's table.
    pub(super) fn section_and_key(self) -> (&'static str, Option<&'static str>) {
        match self {
            Self::RoleMapping => ("providers", Some("roles")),
            Self::TenantMapping => ("providers", Some("tenants")),
            Self::Profile => ("providers", Some("profile")),
            other => (other.slug(), None),
        }
    }

    /// Returns the keys that a saved version holds. Every other key, such as `approval`, always
    /// comes from the file.
    pub(super) fn editable_keys(self) -> &'static [&'static str] {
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

/// The reason why some text is not a version of a part.
#[derive(Debug, thiserror::Error)]
pub enum ParsePartError {
    #[error("this is not valid TOML: {0}")]
    Syntax(Box<toml::de::Error>),
    #[error("the TOML must hold [{header}] and nothing else")]
    WrongTable { header: String },
    #[error("`{key}` cannot be saved in [{header}]; a version holds only {}", .editable.join(", "))]
    NotEditable {
        key: String,
        header: String,
        editable: &'static [&'static str],
    },
}

impl PartId {
    /// Parses the text form. It does not check that such a part exists.
    pub fn parse(text: &str) -> Option<Self> {
        let (slug, name) = text.split_once('/')?;
        Some(Self {
            kind: Kind::ALL.into_iter().find(|kind| kind.slug() == slug)?,
            name: name.into(),
        })
    }

    /// Returns the TOML keys that lead to the part's table, such as `providers`, `corp`, `roles`.
    pub(super) fn path(&self) -> impl DoubleEndedIterator<Item = &str> {
        let (section, key) = self.kind.section_and_key();
        [section].into_iter().chain(self.name.split('.')).chain(key)
    }

    pub(super) fn find_in<'t>(&self, document: &'t Table) -> Option<&'t Table> {
        self.path()
            .try_fold(document, |table, key| table.get(key)?.as_table())
    }

    /// Formats `content` as TOML that could be pasted into the file, with a header for each rule
    /// and a line for each condition.
    pub fn write(&self, content: &Table) -> String {
        // A name may have any letters, but a bare TOML key must be ASCII.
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
    pub fn read(&self, text: &str) -> Result<Table, ParsePartError> {
        let header = self.path().collect::<Vec<_>>().join(".");
        let mut table: Table = text
            .trim_start_matches('\u{feff}')
            .parse()
            .map_err(|error| ParsePartError::Syntax(Box::new(error)))?;
        for key in self.path() {
            table = match table.remove(key) {
                Some(Value::Table(inner)) if table.is_empty() => inner,
                _ => return Err(ParsePartError::WrongTable { header }),
            };
        }
        let editable = self.kind.editable_keys();
        match table.keys().find(|key| !editable.contains(&key.as_str())) {
            Some(key) => Err(ParsePartError::NotEditable {
                key: key.clone(),
                header,
                editable,
            }),
            None => Ok(table),
        }
    }
}
