//! Detects that a value which a rule names has been renamed at the source, as when a group is moved
//! or a department gets a new name.
//!
//! The rule would then silently match nobody. A rename differs from the last member leaving a group
//! in that those who lost the value have a new one in its place, which nobody had before.
//!
//! A listing is a new read of one source, with a record for each person, whose profile holds the
//! source's fields. An attribute, such as `division/sales`, stands for one value of a field, and
//! its `successor` is the replacement that the configuration names. A suspected rename holds the
//! sync until an administrator confirms it.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::notes::abbreviate_list;
use super::person::Record;
use super::sources::Listing;
use crate::config::Config;
use crate::config::directory::{PeopleSource, slug};
use crate::policy::{Claims, Comparison, Fact, Test, is_same_name};

/// The fields whose values are groups. Other people's access and other groups may depend on a
/// group, however few members it has.
const GROUP_FIELDS: [&str; 3] = ["memberOf", "groupIds", "groups"];

/// One way in which a rule names values of a field.
enum Reference<'c> {
    Comparison(&'c Comparison),
    /// The rule names an attribute, such as `division/sales`.
    Attribute(&'c str),
}

impl Reference<'_> {
    fn refers_to(&self, value: &str) -> bool {
        match self {
            Self::Comparison(comparison) => comparison.is_passed_by(value),
            Self::Attribute(name) => name
                .split_once('/')
                .is_some_and(|(_, wanted)| wanted == slug(value)),
        }
    }

    /// Whether the rule compares text. A number or a date that changes has not been renamed.
    fn compares_text(&self) -> bool {
        !matches!(
            self,
            Self::Comparison(Comparison {
                test: Test::AtLeast(_) | Test::LessThan(_) | Test::Empty,
                ..
            })
        )
    }
}

struct RuleReference<'c> {
    reference: Reference<'c>,
    /// Whether the rule keeps people out.
    keeps_out: bool,
}

#[derive(Default)]
struct Field<'c> {
    /// How rules name this field's values.
    references: Vec<RuleReference<'c>>,
    /// Every value that this field has in the stored records.
    former_values: HashSet<String>,
    /// Maps a value to the new profiles of the people who have lost it and are still active.
    former_holders: BTreeMap<String, Vec<&'c Claims>>,
}

/// Compares one source's new listing with its stored records, to find renamed values.
pub struct RenameDetector<'c> {
    listing: &'c Listing,
    by_id: HashMap<&'c str, &'c Record>,
    fields: BTreeMap<&'c str, Field<'c>>,
    /// Whether some rule keeps people out based on who their managers are.
    keeps_out_by_manager: bool,
    /// The ids of the records whose manager could be read before, and no longer can.
    lost_managers: Vec<String>,
}

impl<'c> RenameDetector<'c> {
    pub fn new(source: &'c PeopleSource, listing: &'c Listing, config: &'c Config) -> Self {
        let mut fields: BTreeMap<_, Field<'_>> = BTreeMap::new();
        // Finds the field behind an attribute. One with a successor is skipped, because its rename
        // has been dealt with.
        let key_of = |attribute: &str| {
            let has_successor = config
                .directory
                .attributes
                .get(attribute)
                .is_some_and(|known| known.successor.is_some());
            let dimension = source
                .dimensions
                .iter()
                .find(|(name, _)| attribute.split('/').next() == Some(name));
            dimension
                .filter(|_| !has_successor)
                .map(|(_, key)| key.as_str())
        };
        for leaf in config.leaf_conditions() {
            let (field, reference) = match (leaf.comparison(), leaf.fact()) {
                (Some(comparison), _) if comparison.may_read(&source.name) => {
                    (comparison.claim.as_str(), Reference::Comparison(comparison))
                }
                (_, Some(Fact::Value(name))) if let Some(key) = key_of(name) => {
                    (key, Reference::Attribute(name))
                }
                _ => continue,
            };
            fields
                .entry(field)
                .or_default()
                .references
                .push(RuleReference {
                    reference,
                    keeps_out: leaf.keeps_out,
                });
        }
        let by_id = listing
            .records
            .iter()
            .map(|record| (record.id.as_str(), record))
            .collect();
        let keeps_out_by_manager = config
            .leaf_conditions()
            .iter()
            .any(|leaf| leaf.keeps_out && matches!(leaf.fact(), Some(Fact::Manager { .. })));
        Self {
            listing,
            by_id,
            fields,
            keeps_out_by_manager,
            lost_managers: Vec::new(),
        }
    }

    /// Compares a stored record with its new version. Call it for each stored record of the source.
    pub fn add_stored(&mut self, old: &Record) {
        let new = self
            .by_id
            .get(old.id.as_str())
            .filter(|new| old.is_active() && new.is_active() && new.profile != old.profile);
        if old.manager.is_some()
            && !old.has_unread_manager()
            && new.is_some_and(|new| new.has_unread_manager())
        {
            self.lost_managers.push(old.id.clone());
        }
        for (name, field) in &mut self.fields {
            let kept = new.map(|new| (&*new.profile, new.profile.find_loosely(name).values));
            for value in old.profile.find_loosely(name).values {
                if let Some((profile, _)) =
                    kept.as_ref().filter(|(_, values)| !values.contains(&value))
                {
                    field
                        .former_holders
                        .entry(value.to_string())
                        .or_default()
                        .push(profile);
                }
                if !field.former_values.contains(&*value) {
                    field.former_values.insert(value.into_owned());
                }
            }
        }
    }

    /// Returns the reason why the listing needs confirmation, if it does.
    pub fn finish(self) -> Option<String> {
        // For these people, conditions on managers would be in doubt. But those who report to them
        // would silently drop out of the chain of a higher manager.
        if self.keeps_out_by_manager && !self.lost_managers.is_empty() {
            let ids = abbreviate_list(self.lost_managers.iter().map(String::as_str));
            return Some(format!(
                "a rule keeps people out by their manager, which is now a spreadsheet's error for: {ids}; mend the formula"
            ));
        }
        let mut vanished = BTreeSet::new();
        for (name, field) in self
            .fields
            .iter()
            .filter(|(_, field)| !field.former_holders.is_empty())
        {
            let active = self
                .listing
                .records
                .iter()
                .filter(|record| record.is_active());
            let present: HashSet<_> = active
                .flat_map(|record| record.profile.find_loosely(name).values)
                .collect();
            let is_among =
                |names: &[&str]| names.iter().any(|other| other.eq_ignore_ascii_case(name));
            let is_listed = self
                .listing
                .columns
                .iter()
                .any(|column| is_same_name(column, name))
                || self
                    .listing
                    .records
                    .iter()
                    .any(|record| record.profile.find_loosely(name).present);
            // If the source did not deliver the whole field, every loss of a value is suspect.
            let is_incomplete = !is_listed || is_among(&self.listing.incomplete_fields);
            for (value, former_holders) in field
                .former_holders
                .iter()
                .filter(|(value, _)| !present.contains(value.as_str()))
            {
                for RuleReference {
                    reference,
                    keeps_out,
                } in field
                    .references
                    .iter()
                    .filter(|rule| rule.reference.refers_to(value))
                {
                    // Someone has moved if they have a value that nobody had before, and none that
                    // the rule names.
                    let has_moved = |profile: &&&Claims| {
                        let found = profile.find_loosely(name);
                        !found.withheld
                            && found
                                .values
                                .iter()
                                .any(|new| !field.former_values.contains(&**new))
                            && !found.values.iter().any(|new| reference.refers_to(new))
                    };
                    let moved = if reference.compares_text() {
                        former_holders.iter().filter(has_moved).count()
                    } else {
                        0
                    };
                    let is_blank = |profile: &&Claims| profile.find_loosely(name).values.is_empty();
                    // Someone has escaped if the rule no longer matches them, whatever they have
                    // instead.
                    let has_escaped = |profile: &&&Claims| {
                        let found = profile.find_loosely(name);
                        reference.compares_text()
                            && !found.withheld
                            && !found.values.iter().any(|new| reference.refers_to(new))
                    };
                    // If a rule would stop keeping people out, a blanked cell is suspect too, as is
                    // a change to several people at once.
                    let is_blanked =
                        !is_among(&GROUP_FIELDS) && former_holders.iter().any(is_blank);
                    let is_suspect = *keeps_out
                        && (is_blanked || former_holders.iter().filter(has_escaped).count() > 1);
                    let affected = if is_incomplete || is_suspect {
                        former_holders.len()
                    } else {
                        moved
                    };
                    // A change to one person is routine, unless it would let them in or renames a
                    // group.
                    if affected > 1
                        || (affected > 0 && *keeps_out)
                        || (moved > 0 && is_among(&GROUP_FIELDS))
                    {
                        vanished.insert(match reference {
                            Reference::Attribute(attribute) => format!("{attribute} ({value})"),
                            Reference::Comparison(_) => format!("{name} {value}"),
                        });
                    }
                }
            }
        }
        (!vanished.is_empty()).then(|| {
            format!(
                "rules name values that nobody would have any more, and would stop holding: {}; if one was moved or \
                 renamed, change the rule or set the attribute's `successor`",
                abbreviate_list(vanished.iter().map(String::as_str))
            )
        })
    }
}
