//! Reads `[dimensions.NAME]` and `[attributes.DIMENSION.VALUE]`, and compiles each attribute's
//! ruleset.
//!
//! A *dimension* is a way of grouping people, such as `division`, and an *attribute* is one of its
//! values, such as `division/sales`. Attributes come from *sources*, the files and systems that
//! list people, or from rules; they are not claims of a sign-in. A *ruleset* is a set of people
//! defined by rules.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use unicode_normalization::UnicodeNormalization;

use super::PeopleSource;
use crate::config::conditions::Dependencies;
use crate::config::keys;
use crate::config::reader::{Item, Named, Table};
use crate::config::scope::Scope;
use crate::config::suggestions::choose_from;
use crate::policy::{Condition, Fact, Rule, Ruleset, Schedule};

/// The label of the implicit rule that matches a person to whom a source gives the attribute.
pub const BY_PROFILE: &str = "profile";

#[derive(Clone, Debug, Default)]
pub struct Dimension {
    /// How long someone who stops qualifying keeps an attribute of this dimension.
    pub grace: Option<Duration>,
    /// This is true if no source supplies the dimension, so the administrator defines all its
    /// attributes.
    pub is_own: bool,
}

#[derive(Debug)]
pub struct Attribute {
    pub ruleset: Arc<Ruleset>,
    pub title: Option<String>,
    /// The attribute whose members have this one too, so that rules on a value's old name go on
    /// working after it is renamed.
    pub successor: Option<String>,
    /// Whether the attribute has an `[attributes]` table, rather than only being named in a rule.
    pub is_defined: bool,
}

/// Converts text to a slug: lower case, without accents, and with one hyphen for each run of other
/// characters between letters and digits.
pub fn slug(text: &str) -> String {
    // This range is Unicode's block of combining diacritical marks.
    let is_accent = |letter: &char| ('\u{300}'..='\u{36f}').contains(letter);
    let plain: String = match text.is_ascii() {
        true => text.to_ascii_lowercase(),
        false => text
            .nfkd()
            .filter(|letter| !is_accent(letter))
            .flat_map(char::to_lowercase)
            .nfc()
            .collect(),
    };
    let mut words = Vec::new();
    for piece in plain.split(|letter: char| !letter.is_alphanumeric() && !"+#".contains(letter)) {
        let stem = piece.trim_end_matches(['+', '#']);
        words.extend(stem.split(['+', '#']).filter(|word| !word.is_empty()));
        // Trailing signs are spelled out, so that C, C++ and C# get different slugs.
        let signs = piece
            .strip_prefix(stem)
            .filter(|_| !stem.is_empty())
            .unwrap_or_default();
        words.extend(
            signs
                .chars()
                .map(|sign| if sign == '+' { "plus" } else { "sharp" }),
        );
    }
    words.join("-")
}

/// The dimensions and the attributes' tables, while rules are being compiled.
pub struct Dimensions<'a> {
    settings: BTreeMap<String, Dimension>,
    /// The `[attributes]` tables, keyed by attribute name.
    tables: BTreeMap<String, Table<'a>>,
}

impl<'a> Dimensions<'a> {
    pub fn read(root: &Table<'a>, sources: &Named<Arc<PeopleSource>>) -> Self {
        let given = sources.values().flat_map(|source| &source.dimensions);
        let mut settings: BTreeMap<_, _> = given
            .map(|(slug, _)| (slug.clone(), Dimension::default()))
            .collect();
        root.named("dimensions", &keys::DIMENSION, |name, table| {
            let dimension = settings
                .entry(require_slug(name, &table)?)
                .or_insert(Dimension {
                    grace: None,
                    is_own: true,
                });
            if dimension.is_own
                && root
                    .get("attributes")
                    .is_none_or(|all| all.value.get(name).is_none())
            {
                let help = format!(
                    "add it to a source's `dimensions`, or define [attributes.{name}.VALUE]"
                );
                table
                    .at
                    .warn(format!("the dimension `{name}` has no attributes"), help);
            }
            dimension.grace = table.optional("grace", Item::duration);
            Some(())
        });
        let mut dimensions = Self {
            settings,
            tables: BTreeMap::new(),
        };
        for group in root
            .optional("attributes", Item::members)
            .unwrap_or_default()
        {
            for item in dimensions
                .lookup(group, group.key)
                .and(group.members())
                .unwrap_or_default()
            {
                let table = item.table(
                    format!("[attributes.{}.{}]", group.key, item.key),
                    &keys::ATTRIBUTE,
                );
                let named = |table| {
                    Some((
                        format!("{}/{}", group.key, require_slug(item.key, &table)?),
                        table,
                    ))
                };
                dimensions.tables.extend(table.and_then(named));
            }
        }
        dimensions
    }

    pub fn settings(&self) -> BTreeMap<String, Dimension> {
        self.settings.clone()
    }

    /// Lists the names of the attributes that have an `[attributes]` table.
    pub fn defined(&self) -> impl Iterator<Item = &String> {
        self.tables.keys()
    }

    fn lookup(&self, item: Item<'_>, name: &str) -> Option<&Dimension> {
        self.settings.get(name).or_else(|| {
            let define =
                format!("add it to a source's `dimensions`, or define [dimensions.{name}]");
            let help = match self.settings.is_empty() {
                true => define,
                false => format!(
                    "{} (or {define})",
                    choose_from(name, self.settings.keys().map(String::as_str))
                ),
            };
            item.at
                .error(format!("there is no dimension `{name}`"), help)
        })
    }

    /// Returns the canonical name of the attribute `written`. Errors are reported at `item`. Any
    /// value of a dimension that a source supplies is accepted, since the source has not been read.
    pub fn name(&self, item: Item<'_>, written: &str) -> Option<String> {
        let parts = written
            .split_once('/')
            .map(|(dimension, value)| (slug(dimension), slug(value)));
        let Some((dimension, value)) = parts.filter(|(_, value)| !value.is_empty()) else {
            return item.at.error(
                "an attribute is a dimension and a value",
                "write it like \"division/sales\"",
            );
        };
        let name = format!("{dimension}/{value}");
        if self.lookup(item, &dimension)?.is_own && !self.tables.contains_key(&name) {
            let help = format!(
                "define [attributes.{dimension}.{value}], or add `{dimension}` to a source's `dimensions`"
            );
            return item
                .at
                .error(format!("there is no attribute `{name}`"), help);
        }
        Some(name)
    }

    /// Compiles an attribute's ruleset. Its members are those who have the value in a source, match
    /// one of its rules, or have its successor.
    pub fn compile(&self, name: &str, scope: &Scope<'_>) -> Option<(Ruleset, Dependencies)> {
        let dimension = name.split_once('/')?.0;
        let table = self.tables.get(name);
        let Dimension { grace, is_own } = self.settings.get(dimension)?.clone();
        let implied = |label: &str, written: String, fact| Rule {
            // An id is a rule's offset in the file, and an implied rule has none.
            id: usize::MAX,
            label: label.into(),
            schedule: Schedule::default(),
            condition: Condition::Fact {
                fact,
                written,
                negated: false,
            },
            gives: (),
        };
        let (mut rules, mut dependencies) = match table {
            Some(table) => scope.compile_member_rules(format!("attribute {name}"), table)?,
            None => Default::default(),
        };
        if !is_own {
            rules.insert(
                0,
                implied(
                    BY_PROFILE,
                    format!("a source gives {name}"),
                    Fact::Value(name.into()),
                ),
            );
        }
        if let Some(item) = table.and_then(|table| table.get("successor")) {
            let successor = scope.attribute(item, &successor_of(name, item.text()?))?;
            dependencies.role_or_tenant |= successor.dependencies.role_or_tenant;
            dependencies.ruleset_depth = dependencies
                .ruleset_depth
                .max(successor.dependencies.ruleset_depth + 1);
            rules.push(implied(
                "successor",
                format!("attribute {:?}", successor.ruleset.name),
                Fact::Ruleset(successor.ruleset),
            ));
        }
        if let Some(table) = table {
            table.read_managed();
        }
        let grace = table
            .and_then(|table| table.optional("grace", Item::duration))
            .or(grace);
        Some((
            Ruleset {
                name: name.into(),
                rules,
                grace,
                dimension: (!is_own).then(|| dimension.into()),
            },
            dependencies,
        ))
    }

    pub fn describe(&self, ruleset: &Arc<Ruleset>) -> Attribute {
        let table = self.tables.get(&ruleset.name);
        let text = |key| table?.optional(key, Item::text);
        Attribute {
            ruleset: Arc::clone(ruleset),
            title: text("title").map(String::from),
            successor: text("successor").map(|written| successor_of(&ruleset.name, written)),
            is_defined: table.is_some(),
        }
    }
}

/// Returns the successor's full name. A value without a dimension is in the same one as `name`.
fn successor_of(name: &str, written: &str) -> String {
    let (dimension, value) = written
        .split_once('/')
        .unwrap_or((name.split('/').next().unwrap_or_default(), written));
    format!("{}/{}", slug(dimension), slug(value))
}

fn require_slug(name: &str, table: &Table<'_>) -> Option<String> {
    Some(slug(name)).filter(|slug| slug == name).or_else(|| {
        table.at.error(
            format!("`{name}` is not a slug (lower-case words joined by hyphens)"),
            format!("write it as `{}`", slug(name)),
        )
    })
}

#[cfg(test)]
mod tests {
    use super::slug;

    #[test]
    fn a_slug_is_lower_case_words_with_hyphens() {
        for (text, expected) in [
            (" Sales & Marketing ", "sales-marketing"),
            ("R&D", "r-d"),
            ("Sales + Ops", "sales-ops"),
            ("Île-de-France", "ile-de-france"),
            ("C++", "c-plus-plus"),
            ("C#", "c-sharp"),
            ("cost_centre", "cost-centre"),
            ("営業部ガ", "営業部ガ"),
            ("?", ""),
        ] {
            assert_eq!(
                (slug(text).as_str(), slug(expected).as_str()),
                (expected, expected)
            );
        }
    }
}
