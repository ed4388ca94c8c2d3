//! The catalogue of profile keys and attribute values in the sources, and of likely renames.
//!
//! A source, such as an HR file or LDAP, gives each person a profile of keys and values. A
//! dimension is a profile key that the configuration picks for grouping people, and each of its
//! values makes an attribute named `dimension/value`, such as `division/sales`. An attribute's
//! `successor` is the attribute that the configuration names as its replacement.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::error::TooManyValues;
use super::manifest::Membership;
use super::notes::{Notes, abbreviate_list};
use super::person::Person;
use super::{DirectoryService, Result};
use crate::config::directory::{BY_PROFILE, Directory};
use crate::keys::{Sealer, kinds};
use crate::store::StoreError;

/// The limit on the attributes of one dimension. A sync that passes it fails.
const MAX_VALUES: usize = 10_000;
/// Profile keys beyond this many are left out of the catalogue, but stay in the profiles.
const MAX_KEYS: usize = 1000;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AttributeCatalogue {
    /// Maps each profile key to the sources that have it.
    pub keys: BTreeMap<String, BTreeSet<String>>,
    /// Maps each attribute that someone has to its value as a source writes it.
    pub values: BTreeMap<String, String>,
    /// Maps each attribute that has vanished to the new one to which all its people moved.
    pub renames: BTreeMap<String, String>,
}

impl DirectoryService {
    /// Returns the stored catalogue, which is empty until a sync has written one.
    pub async fn catalogue(&self) -> Result<AttributeCatalogue> {
        let sealed = self.store.directory().sealed_catalogue().await?;
        Ok(sealed
            .map(|sealed| self.sealer.open(kinds::CATALOGUE, &sealed))
            .transpose()?
            .unwrap_or_default())
    }
}

impl AttributeCatalogue {
    pub(super) fn seal(&self, sealer: &Sealer) -> std::result::Result<String, StoreError> {
        sealer.seal(kinds::CATALOGUE, self)
    }

    /// Returns the detected renames for which the configuration sets no `successor` yet. Each is a
    /// pair of the old name and the new.
    pub fn suggestions<'c>(
        &'c self,
        settings: &'c Directory,
    ) -> impl Iterator<Item = (&'c String, &'c String)> {
        self.renames.iter().filter(|(old, _)| {
            settings
                .attributes
                .get(*old)
                .is_none_or(|known| known.successor.is_none())
        })
    }

    /// Builds the catalogue that follows `self`, the stored one. The memberships of `people` must
    /// not have been updated yet. They show which attributes each person had before this sync.
    pub(super) fn next(
        &self,
        people: &[Person],
        settings: &Directory,
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut next = Self::default();
        // Maps each attribute that people lost to their new one, or to `None` if they did not all
        // move to the same one.
        let mut moves: BTreeMap<String, Option<String>> = BTreeMap::new();
        // These are the attributes to which several different values were reduced.
        let mut merged = BTreeSet::new();
        for person in people.iter().filter(|person| !person.row.state.has_left()) {
            for (source, key) in person
                .records
                .iter()
                .flat_map(|record| record.profile.0.keys().map(|key| (&record.source, key)))
            {
                // `_claim_names` is no field of the source, but the list of values that are
                // unreadable.
                if key != "_claim_names"
                    && next.keys.len() < MAX_KEYS
                    && next
                        .keys
                        .get(key)
                        .is_none_or(|sources| !sources.contains(source))
                {
                    next.keys
                        .entry(key.clone())
                        .or_default()
                        .insert(source.clone());
                }
            }
            let attributes = person.attributes(settings);
            for (name, value) in &attributes {
                let known = next
                    .values
                    .entry(name.clone())
                    .or_insert_with(|| value.clone());
                if known != value
                    && !known
                        .to_lowercase()
                        .split_whitespace()
                        .eq(value.to_lowercase().split_whitespace())
                {
                    merged.insert(name.clone());
                }
                // Keeping the smallest spelling makes the result independent of the order of
                // people.
                if value < known {
                    known.clone_from(value);
                }
            }
            let had = Membership::all_of(&person.row)?
                .into_iter()
                .filter(|had| had.rule == BY_PROFILE && had.lapsed_at.is_none());
            for old in had
                .map(|had| had.ruleset)
                .filter(|old| attributes.iter().all(|(name, _)| name != old))
            {
                let dimension = old.split('/').next();
                let mut new = attributes.iter().map(|(name, _)| name).filter(|name| {
                    name.split('/').next() == dimension && !self.values.contains_key(*name)
                });
                // A move counts only if the person has exactly one brand-new attribute in the
                // dimension.
                let went_to = new.next().filter(|_| new.next().is_none()).cloned();
                moves
                    .entry(old)
                    .and_modify(|known| {
                        *known = known.take().filter(|known| Some(known) == went_to.as_ref())
                    })
                    .or_insert(went_to);
            }
        }
        let moved = moves.into_iter().filter_map(|(old, new)| Some((old, new?)));
        let is_rename = |(old, new): &(String, String)| {
            !next.values.contains_key(old) && next.values.contains_key(new)
        };
        next.renames = self
            .renames
            .clone()
            .into_iter()
            .chain(moved)
            .filter(is_rename)
            .collect();
        if !merged.is_empty() {
            notes.add(|| {
                format!(
                    "values that differ in accents or punctuation make one attribute: {}",
                    abbreviate_list(merged.iter().map(String::as_str))
                )
            });
        }
        next.add_warnings(settings, notes);
        Ok(next)
    }

    /// Refuses a dimension with too many values. A key that differs for everyone would make very
    /// many attributes, none of them useful.
    pub(super) fn check_header_size(
        &self,
        settings: &Directory,
    ) -> std::result::Result<(), TooManyValues> {
        let count = |dimension: &str| {
            self.values
                .keys()
                .filter(|name| name.split('/').next() == Some(dimension))
                .count()
        };
        match settings
            .dimensions
            .keys()
            .find(|dimension| count(dimension) > MAX_VALUES)
        {
            Some(dimension) => Err(TooManyValues {
                dimension: dimension.to_string(),
                limit: MAX_VALUES,
            }),
            None => Ok(()),
        }
    }

    fn add_warnings(&self, settings: &Directory, notes: &mut Notes) {
        for (old, new) in self.suggestions(settings) {
            let table = old.replace('/', ".");
            notes.add(|| format!("everyone in {old} has moved to {new}; to keep rules on the old name working, add \
                [attributes.{table}] with successor = {new:?}"));
        }
        let is_empty =
            |name: &&String| !self.values.contains_key(*name) && !self.renames.contains_key(*name);
        let named = settings
            .attributes
            .iter()
            .filter(|(_, attribute)| !attribute.is_defined)
            .map(|(name, _)| name);
        let empty: Vec<_> = named.filter(is_empty).map(String::as_str).collect();
        if !empty.is_empty() {
            notes.add(|| {
                format!(
                    "rules name attributes that nobody has: {}",
                    abbreviate_list(empty)
                )
            });
        }
    }
}
