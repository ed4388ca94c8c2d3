//! Reads `[directory]`, and combines it with the sources, dimensions, attributes and resources.
//!
//! The *directory* is doorward's own list of people. It is synced from *sources*, such as a file or
//! LDAP, and a signed-in user is *linked* to the person who has their key. A *dimension* is a way
//! of grouping people, such as `division`, and an *attribute* is one of its values, such as
//! `division/sales`. A *ruleset* is a set of people defined by rules, and a *resource* is a group
//! in another system that is kept in step with one.

mod dimensions;
mod remote;
mod resources;
mod sources;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use lettre::message::Mailbox;

pub use dimensions::{Attribute, BY_PROFILE, Dimension, Dimensions, slug};
pub use remote::{Api, GoogleApi, Ldap};
pub use resources::{Group, LdapGroup, Resource};
pub use sources::{Activity, DateOrder, Feed, Fields, LdapSearch, PeopleFile, PeopleSource};

use super::keys;
use super::notify::mailbox;
use super::reader::{Item, Named, Table};
use super::scope::Scope;
use crate::policy::Ruleset;

#[derive(Debug)]
pub struct Directory {
    /// The claim that links a user to a person. It also joins records from different sources.
    pub key: String,
    /// The sources, with the primary one first and the others in the file's order.
    pub sources: Vec<Arc<PeopleSource>>,
    pub dimensions: BTreeMap<String, Dimension>,
    /// The attributes that the configuration defines or refers to.
    pub attributes: BTreeMap<String, Attribute>,
    pub resources: Vec<Arc<Resource>>,
    /// Addresses that are mailed in addition to the administrator. They are told when a sync or an
    /// update of a group fails, or waits for confirmation.
    pub notify: Vec<Mailbox>,
    /// The managers named in `manager` conditions that have `indirect = true`. Only these are kept
    /// in a person's chain of managers.
    pub named_managers: BTreeSet<String>,
    /// The claims that rules compare with a date. This and `boolean_claims` say which columns of a
    /// file of people need reading as such.
    pub dated_claims: BTreeSet<String>,
    /// The claims that rules compare with `true` or `false`.
    pub boolean_claims: BTreeSet<String>,
    /// The grace periods of the rulesets and attributes that have one, by name.
    graces: BTreeMap<String, Duration>,
}

/// The share of a source's people or a group's members that one run may remove without
/// confirmation.
#[derive(Clone, Copy, Debug)]
pub struct RemovalLimit {
    pub percent: usize,
}

impl RemovalLimit {
    /// This many removals never need confirmation, since in a small group even one is a large
    /// share.
    const ALWAYS_ALLOWED: usize = 5;

    /// Returns whether removing `removed` out of `of` entries exceeds the limit.
    pub fn is_exceeded(self, removed: usize, of: usize) -> bool {
        removed > Self::ALWAYS_ALLOWED && removed * 100 > of * self.percent
    }

    fn of(table: Option<&Table<'_>>, default: Self) -> Self {
        let read = |item: Item<'_>| {
            let percent = item
                .value
                .as_str()
                .and_then(|text| text.strip_suffix('%')?.trim().parse().ok());
            percent
                .filter(|percent| *percent <= 100)
                .map(|percent| Self { percent })
                .or_else(|| {
                    item.at.error(
                        "`removal_limit` is not a percentage",
                        "write a whole percentage in quotes, like \"20%\"",
                    )
                })
        };
        table
            .and_then(|table| table.optional("removal_limit", read))
            .unwrap_or(default)
    }
}

impl Directory {
    pub fn source(&self, name: &str) -> Option<&Arc<PeopleSource>> {
        self.sources.iter().find(|source| source.name == name)
    }

    /// Returns whether any decision could depend on the directory, or on the stored members of a
    /// ruleset, which a grace period needs even without a source.
    pub fn is_consulted(&self) -> bool {
        !self.sources.is_empty() || !self.graces.is_empty()
    }

    /// Returns how long someone who stops qualifying stays in a ruleset or an attribute. An
    /// attribute with no period of its own has that of its dimension.
    pub fn grace(&self, name: &str) -> Option<Duration> {
        self.graces
            .get(name)
            .copied()
            .or_else(|| self.dimensions.get(name.split_once('/')?.0)?.grace)
    }

    /// Returns whether the key is `email`. Only then can a person's other addresses identify them.
    pub fn links_by_address(&self) -> bool {
        self.key == "email"
    }

    /// Returns the canonical form of a key's value, which is lower case for an e-mail address.
    pub fn key_of(&self, value: &str) -> String {
        if self.links_by_address() {
            value.to_ascii_lowercase()
        } else {
            value.into()
        }
    }
}

/// The directory settings that conditions depend on, which are therefore read before any rule.
pub struct DirectoryBasics {
    key: String,
    notify: Vec<Mailbox>,
    removal_limit: RemovalLimit,
    pub sources: Named<Arc<PeopleSource>>,
}

impl DirectoryBasics {
    pub fn read(root: &Table<'_>, providers: &Named<Table<'_>>) -> Self {
        let table = root.optional("directory", |item| {
            item.table("[directory]", &keys::DIRECTORY)
        });
        let get = |key| table.as_ref()?.get(key);
        let key = get("key").and_then(Item::text).unwrap_or("email");
        let removal_limit = RemovalLimit::of(table.as_ref(), RemovalLimit { percent: 20 });
        Self {
            key: key.into(),
            notify: get("notify")
                .and_then(|item| item.each(mailbox))
                .unwrap_or_default(),
            removal_limit,
            sources: root
                .at
                .source
                .in_directory_section(|| sources::read(root, key, removal_limit, providers)),
        }
    }
}

/// Builds the directory settings and returns them with all named rulesets. Call it after policies
/// and mappings are compiled, because it collects what their rules refer to.
pub fn read(root: &Table<'_>, scope: &Scope<'_>) -> (Directory, Vec<Arc<Ruleset>>) {
    let basics = &scope.directory;
    let resources = root
        .at
        .source
        .in_directory_section(|| resources::read(root, scope, basics.removal_limit));
    let (rulesets, attributes) = scope.compile_remaining();
    let mut sources: Vec<_> = basics.sources.values().cloned().collect();
    sources.sort_by_key(|source| source.rank);
    let all = rulesets
        .iter()
        .chain(attributes.values().map(|attribute| &attribute.ruleset));
    let graces = all
        .filter_map(|ruleset| Some((ruleset.name.clone(), ruleset.grace?)))
        .collect();
    let directory = Directory {
        key: basics.key.clone(),
        sources,
        dimensions: scope.dimensions.settings(),
        attributes,
        resources,
        notify: basics.notify.clone(),
        named_managers: scope.named_managers.take(),
        dated_claims: scope.dated_claims.take(),
        boolean_claims: scope.boolean_claims.take(),
        graces,
    };
    (directory, rulesets)
}
