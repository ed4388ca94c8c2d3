//! Joins records into people by their key, and finds each one's manager.
//!
//! A record is what one source, such as an HR file or LDAP, says about someone. Its key, usually
//! the email address, is what it shares with that person's records in other sources. The primary
//! source is the first in the configuration. A person with no record is "unlisted".

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::notes::{Notes, abbreviate_list};
use super::person::{AssignedRecord, Person, Record, to_json};
use super::remote::ldap::normalize_dn;
use crate::base::secret::random_id;
use crate::config::directory::Directory;
use crate::store::{PersonRow, PersonState};

/// Moves all records out of `people` and groups them by source. `join` assigns them to people
/// again.
pub fn take_records(people: &mut [Person]) -> BTreeMap<String, Vec<AssignedRecord>> {
    let mut by_source: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for person in people {
        for record in person.records.drain(..) {
            by_source
                .entry(record.source.clone())
                .or_default()
                .push(AssignedRecord {
                    record,
                    person_id: Some(person.row.id.clone()),
                });
        }
    }
    by_source
}

/// Groups `records` by key and assigns each group to an existing or a new person. A person who is
/// left with no record stays in the result, so that their row can be deleted.
pub fn join(
    people: Vec<Person>,
    mut records: Vec<AssignedRecord>,
    settings: &Directory,
    notes: &mut Notes,
) -> Vec<Person> {
    let rank = |record: &Record| {
        settings
            .sources
            .iter()
            .position(|source| source.name == record.source)
            .unwrap_or(usize::MAX)
    };
    // The record that sorts first leads, and decides the person's state. That is the primary
    // source's record, even if it is a removed one. Failing that, an active record comes first.
    let precedence = |record: &Record| (rank(record) > 0, !record.is_active(), rank(record));
    records.sort_by(|one, other| {
        one.record
            .key
            .cmp(&other.record.key)
            .then_with(|| precedence(&one.record).cmp(&precedence(&other.record)))
    });
    let mut groups: Vec<Vec<AssignedRecord>> = Vec::new();
    for assigned in records {
        let is_same = |group: &&mut Vec<AssignedRecord>| {
            assigned.record.key.is_some()
                && group
                    .first()
                    .is_some_and(|first| first.record.key == assigned.record.key)
        };
        match groups.last_mut().filter(is_same) {
            Some(group) => group.push(assigned),
            None => groups.push(vec![assigned]),
        }
    }
    let by_key: HashMap<_, _> = people
        .iter()
        .filter_map(|person| Some((person.row.link_key.clone()?, person.row.id.clone())))
        .collect();
    let mut unclaimed: HashMap<_, _> = people
        .into_iter()
        .map(|person| (person.row.id.clone(), person))
        .collect();
    // A person stays with their leading record, even if its key changes. Only the groups that this
    // leaves without a person are matched by key.
    let mut claiming: Vec<_> = groups
        .iter()
        .enumerate()
        .filter_map(|(index, group)| Some((index, group.first()?)))
        .collect();
    claiming.sort_by_key(|(_, first)| precedence(&first.record));
    let mut claimed: HashMap<_, _> = claiming
        .into_iter()
        .filter_map(|(index, first)| Some((index, unclaimed.remove(first.person_id.as_ref()?)?)))
        .collect();
    // New ids ascend in the order of the keys, which makes inserts into the store's indexes cheap.
    let prefix = random_id();
    let mut joined = Vec::with_capacity(groups.len());
    for (index, group) in groups.into_iter().enumerate() {
        let same_key = || unclaimed.remove(by_key.get(group.first()?.record.key.as_ref()?)?);
        let new = || Person {
            row: PersonRow {
                id: format!("{prefix}{index:06x}"),
                ..PersonRow::default()
            },
            ..Person::default()
        };
        let mut person = claimed.remove(&index).or_else(same_key).unwrap_or_else(new);
        person.records = group.into_iter().map(|assigned| assigned.record).collect();
        joined.push(person);
    }
    joined.extend(unclaimed.into_values());
    joined
        .iter_mut()
        .filter(|person| person.row.state != PersonState::Unlisted || !person.records.is_empty())
        .for_each(|person| update_row(person, settings));
    find_managers(&mut joined, notes);
    joined
}

/// Sets the row's state, key, address and names from the person's records.
fn update_row(Person { row, records, .. }: &mut Person, settings: &Directory) {
    row.state = records
        .first()
        .map_or(PersonState::Unlisted, |leading| leading.state);
    row.link_key = records.first().and_then(|leading| leading.key.clone());
    row.email = records.iter().find_map(|record| record.email.clone());
    // Two sources may use the same id, so only the primary source's id is a name without the
    // `source:` prefix.
    let is_primary = |record: &&Record| {
        settings
            .sources
            .first()
            .is_some_and(|source| source.name == record.source)
    };
    let bare = records
        .iter()
        .filter(is_primary)
        .map(|record| record.id.clone());
    let qualified = records
        .iter()
        .map(|record| format!("{}:{}", record.source, record.id));
    let names = row
        .email
        .iter()
        .map(|email| email.to_ascii_lowercase())
        .chain(bare)
        .chain(qualified);
    // A rule may refer to the person by any of these names.
    row.names = to_json(&names.chain([row.id.clone()]).collect::<Vec<_>>());
}

/// Returns the index of the one person whom an address names. Each holder is an index and whether that
/// person has left. An address that several current people share names none of them.
fn only_holder(holders: &[(usize, bool)]) -> Option<usize> {
    let current: Vec<_> = holders.iter().filter(|(_, has_left)| !has_left).collect();
    match (holders, current.as_slice()) {
        ([(index, _)], _) | (_, [(index, _)]) => Some(*index),
        _ => None,
    }
}

/// Sets each person's `manager_id`. A record's `manager` is looked up as an id in the same source,
/// then as an alias there, such as a DN, and then as anyone's address.
fn find_managers(people: &mut [Person], notes: &mut Notes) {
    let mut by_id = HashMap::default();
    let mut by_alias = HashMap::default();
    let mut by_address = HashMap::default();
    for (index, person) in people.iter().enumerate() {
        if let Some(email) = &person.row.email {
            let holders: &mut Vec<_> = by_address.entry(email.to_ascii_lowercase()).or_default();
            holders.push((index, person.row.state.has_left()));
        }
        for record in &person.records {
            by_id.insert((record.source.as_str(), record.id.as_str()), index);
            for alias in &record.aliases {
                // An alias that two people share identifies neither of them.
                by_alias
                    .entry((record.source.as_str(), alias.clone()))
                    .and_modify(|known: &mut Option<usize>| {
                        *known = known.filter(|known| *known == index)
                    })
                    .or_insert(Some(index));
            }
        }
    }
    let mut unknown = Vec::new();
    let mut manager_of = |person: &'_ Person| {
        let named = person
            .records
            .iter()
            .filter(|record| record.state == person.row.state);
        let (source, name) = named
            .filter_map(|record| Some((record.source.as_str(), record.manager.as_ref()?)))
            .next()?;
        let found = by_id.get(&(source, name.as_str())).copied();
        let found = found
            .or_else(|| *by_alias.get(&(source, normalize_dn(name)))?)
            .or_else(|| only_holder(by_address.get(&name.to_ascii_lowercase())?));
        unknown.extend((found.is_none() && !person.row.state.has_left()).then(|| name.clone()));
        found
    };
    let mut managers: Vec<_> = people.iter().map(&mut manager_of).collect();
    for cycle in find_cycles(&managers) {
        let labels = cycle
            .iter()
            .filter_map(|index| Some(people.get(*index)?.records.first()?.label()));
        notes.add(|| {
            format!(
                "a manager cycle: {}; each of them counts as having no manager",
                abbreviate_list(labels)
            )
        });
        for index in cycle {
            managers.get_mut(index).map(Option::take);
        }
    }
    unknown.sort();
    unknown.dedup();
    if !unknown.is_empty() {
        notes.add(|| {
            format!(
                "no record is found for these managers: {}",
                abbreviate_list(unknown.iter().map(String::as_str))
            )
        });
    }
    let ids: Vec<_> = managers
        .into_iter()
        .map(|index| Some(people.get(index?)?.row.id.clone()))
        .collect();
    people
        .iter_mut()
        .zip(ids)
        .for_each(|(person, id)| person.row.manager_id = id);
}

/// Finds the cycles in `managers`, which holds the index of each person's manager. Each person is
/// visited once.
fn find_cycles(managers: &[Option<usize>]) -> Vec<Vec<usize>> {
    let mut is_walked = vec![false; managers.len()];
    let mut found = Vec::new();
    for start in 0..managers.len() {
        let mut path = Vec::new();
        let mut next = Some(start);
        while let Some(index) = next.filter(|index| {
            is_walked
                .get_mut(*index)
                .is_some_and(|seen| !std::mem::replace(seen, true))
        }) {
            path.push(index);
            next = managers.get(index).copied().flatten();
        }
        found.extend(
            path.iter()
                .position(|index| Some(*index) == next)
                .map(|first| path.split_off(first)),
        );
    }
    found
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_cycle_is_found_once_and_without_those_who_lead_into_it() {
        let managers = [Some(1), Some(2), Some(1), Some(3), None, Some(4), Some(2)];
        assert_eq!(super::find_cycles(&managers), [vec![1, 2], vec![3]]);
    }
}
