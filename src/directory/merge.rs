//! Merges a source's new listing into its stored records.
//!
//! A listing is all that one read of a source found, and a record is its entry for one person. A
//! record's id identifies it within the source. Its key, usually the email address, links it to the
//! users who sign in. A leaver is someone whose record is deactivated or removed, and is turned
//! away. A label is a record's address, or else its id.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::notes::{Notes, abbreviate_list};
use super::person::{AssignedRecord, Record};
use super::report::SourceReport;
use super::sources::Listing;
use crate::store::PersonState;

pub struct Merged {
    pub records: Vec<AssignedRecord>,
    pub report: SourceReport,
    /// The number of active records before the merge, against which `lost` is measured.
    pub were_active: usize,
    /// The labels of records that were active, and are now inactive or can no longer be linked.
    pub lost: BTreeSet<String>,
    /// Why the listing needs confirmation, however few people it removes.
    pub suspicion: Option<String>,
}

impl Merged {
    /// Drops the records of a source that is no longer in the configuration. Its people do not
    /// become leavers.
    pub fn for_dropped_source(source: String, records: &[AssignedRecord]) -> Self {
        let active = records
            .iter()
            .map(|assigned| &assigned.record)
            .filter(|record| record.is_active());
        let lost: BTreeSet<_> = active.map(|record| record.label().to_owned()).collect();
        let leavers = records
            .iter()
            .filter(|assigned| !assigned.record.is_active())
            .count();
        Self {
            records: Vec::new(),
            report: SourceReport {
                source,
                removed: records.len(),
                ..SourceReport::default()
            },
            were_active: lost.len(),
            lost,
            suspicion: Some(format!(
                "the configuration no longer has this source, and its leavers ({leavers}) would no longer be turned away"
            )),
        }
    }
}

/// Pairs stored and new records by id. A stored record that the listing lacks is marked as removed,
/// unless an unreadable row names it, in which case it stays as it was.
pub fn merge(source: &str, stored: Vec<AssignedRecord>, mut listing: Listing) -> Merged {
    let mut report = SourceReport {
        source: source.into(),
        ends_in_line_end: listing.ends_in_line_end,
        ..SourceReport::default()
    };
    let mut stored: HashMap<_, _> = stored
        .into_iter()
        .map(|old| (old.record.id.clone(), old))
        .collect();
    let were_active = stored.values().filter(|old| old.record.is_active()).count();
    let mut pairs: Vec<_> = listing
        .records
        .drain(..)
        .map(|new| (stored.remove(&new.id), new))
        .collect();
    let unread = listing.unread;
    // These are the unreadable rows that name a stored record which the listing lacks.
    let mut recognised = HashSet::default();
    for old in stored.into_values() {
        let names = [
            Some(old.record.id.clone()),
            old.record
                .email
                .as_ref()
                .map(|email| email.to_ascii_lowercase()),
        ];
        let row = names
            .iter()
            .flatten()
            .find_map(|name| unread.rows_by_name.get(name));
        recognised.extend(row.copied());
        if let Some(location) = row.and_then(|row| unread.locations.get(*row)) {
            listing.notes.add(|| {
                format!(
                    "{location}: {:.100} keeps their previous record",
                    old.record.label()
                )
            });
        }
        let new = if row.is_some() {
            old.record.clone()
        } else {
            removed(&old.record)
        };
        pairs.push((Some(old), new));
    }
    pairs.sort_by(|(_, one), (_, other)| one.id.cmp(&other.id));
    for (old, new) in &mut pairs {
        // A leaver keeps their former key and address. Some systems blank or alter them, but the
        // leaver's sessions still have the old ones.
        if let Some(AssignedRecord { record: old, .. }) = old
            .as_ref()
            .filter(|old| !new.is_active() && old.record.key.is_some())
        {
            new.key = old.key.clone();
            new.email = old.email.clone();
            new.addresses.extend(old.addresses.iter().cloned());
            new.addresses.sort();
            new.addresses.dedup();
        }
    }
    resolve_key_conflicts(&mut pairs, &mut listing.notes);
    let renumbering = check_key_moves(&pairs, &mut listing.notes);

    let active_keys: HashSet<_> = pairs
        .iter()
        .filter(|(_, new)| new.is_active())
        .filter_map(|(_, new)| new.key.as_ref())
        .collect();
    let mut lost = BTreeSet::new();
    let mut has_returns = false;
    for (old, new) in &pairs {
        let old = old.as_ref().map(|old| &old.record);
        report.count(old, new);
        has_returns |= new.is_active() && old.is_some_and(|old| !old.is_active());
        // Someone whose key has passed to another id may still be there, but loses their grants.
        let is_lost = |old: &&Record| {
            !new.is_active()
                || old
                    .key
                    .as_ref()
                    .is_some_and(|key| !active_keys.contains(key))
        };
        lost.extend(
            old.filter(|old| old.is_active())
                .filter(is_lost)
                .map(|old| old.label().to_owned()),
        );
    }
    let unknown_row = unread
        .locations
        .iter()
        .enumerate()
        .find(|(row, _)| !recognised.contains(row));
    let unknown_row = unknown_row
        .map(|(_, location)| format!("{location} cannot be read, and may be one of them"));
    let suspicion = listing
        .defect
        .map(|defect| defect.to_string())
        .or(renumbering)
        .or(listing.warning.filter(|_| has_returns || !lost.is_empty()))
        .or(unknown_row.filter(|_| !lost.is_empty()));
    report.notes = listing.notes.finish();
    // A removed record is kept only to turn away whoever signs in with its key.
    let kept = pairs
        .into_iter()
        .filter(|(_, new)| new.state != PersonState::Removed || new.key.is_some());
    let records = kept
        .map(|(old, record)| AssignedRecord {
            record,
            person_id: old.and_then(|old| old.person_id),
        })
        .collect();
    Merged {
        records,
        report,
        were_active,
        lost,
        suspicion,
    }
}

/// Returns what is kept of a record that its source no longer lists: only what identifies it.
fn removed(record: &Record) -> Record {
    let state = PersonState::Removed;
    let aliases = Vec::new();
    let profile = Arc::default();
    Record {
        state,
        name: None,
        manager: None,
        ends_at: None,
        aliases,
        profile,
        ..record.clone()
    }
}

/// Leaves each key with at most one record. An active record wins over an inactive one, and among
/// several, the one that already had the key wins. If several are active and none had it, none gets
/// it.
fn resolve_key_conflicts(pairs: &mut [(Option<AssignedRecord>, Record)], notes: &mut Notes) {
    let mut claimants: Vec<_> = pairs
        .iter_mut()
        .filter(|(_, new)| new.key.is_some())
        .collect();
    let had_it = |(old, new): &(Option<AssignedRecord>, Record)| {
        old.as_ref().is_some_and(|old| {
            old.record.key == new.key && old.record.is_active() == new.is_active()
        })
    };
    claimants.sort_by(|one, other| {
        let rank = |pair: &(Option<AssignedRecord>, Record)| {
            (
                !pair.1.is_active(),
                pair.1.state == PersonState::Removed,
                !had_it(pair),
            )
        };
        one.1
            .key
            .cmp(&other.1.key)
            .then_with(|| rank(one).cmp(&rank(other)))
    });
    for conflicting in claimants
        .chunk_by_mut(|one, other| one.1.key == other.1.key)
        .filter(|conflicting| conflicting.len() > 1)
    {
        let active: Vec<_> = conflicting
            .iter()
            .filter(|(_, new)| new.is_active())
            .collect();
        let has_holder = active.len() < 2 || active.first().is_some_and(|first| had_it(first));
        if let [first, _, ..] = active.as_slice() {
            let linked_to = if has_holder {
                "only the first, which already had that key"
            } else {
                "none of them"
            };
            let ids = abbreviate_list(active.iter().map(|(_, new)| new.id.as_str()));
            let key = first.1.key.as_deref().unwrap_or_default();
            notes.add(|| {
                format!(
                    "the ids {ids} share the key {key:.100}, so a user is linked to {linked_to}"
                )
            });
        }
        for (_, new) in conflicting.iter_mut().skip(usize::from(has_holder)) {
            new.key = None;
            new.email = None;
        }
    }
}

/// Notes each key that passes to another id. If that id was someone else's, the source's ids cannot
/// be trusted, and this returns a reason to hold the sync.
fn check_key_moves(
    pairs: &[(Option<AssignedRecord>, Record)],
    notes: &mut Notes,
) -> Option<String> {
    let stored = pairs.iter().filter_map(|(old, _)| old.as_ref());
    let holders: HashMap<_, _> = stored
        .filter_map(|old| Some((old.record.key.as_ref()?, &old.record.id)))
        .collect();
    let mut renumbering = None;
    for (old, new) in pairs {
        if let Some(holder) = new
            .key
            .as_ref()
            .and_then(|key| holders.get(key))
            .filter(|holder| ***holder != new.id)
        {
            let change = || {
                format!(
                    "{:.100} has passed from the id {holder} to {}",
                    new.label(),
                    new.id
                )
            };
            notes.add(change);
            if old.as_ref().is_some_and(|old| old.record.key.is_some()) {
                renumbering.get_or_insert_with(|| {
                    format!(
                        "{}, which was someone else's; an id must stay with its person",
                        change()
                    )
                });
            }
        }
    }
    renumbering
}
