//! Collects audit entries for events that change nothing in the store: denials and failures.
//! Repeats are merged so that they cannot fill the disk, and entries are written in batches so that
//! no request waits for them.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;

use super::reference::{self, Reference};
use crate::base::secret::Fingerprint;
use crate::store::{Actor, AggregatedEntry, Entry, Store};

const WRITE_INTERVAL: Duration = Duration::from_millis(250);
/// The most distinct entries an hour for visitors who are not signed in. Anyone can fail to sign in
/// from as many addresses as they have, so further entries are merged without an address.
const MAX_ANONYMOUS_ENTRIES_PER_HOUR: usize = 200;
/// The most entries kept in memory while the store is down. Further new entries are dropped.
const MAX_UNWRITTEN_ENTRIES: usize = 50_000;

#[derive(Default)]
pub struct AuditAggregator(Mutex<State>);

#[derive(Default)]
struct State {
    /// The queued entries, by id. Repeats share an id, also with a row that is already stored.
    unwritten: HashMap<String, AggregatedEntry>,
    /// The hour, counted from the Unix epoch, to which `anonymous_ids` belongs.
    hour: i64,
    /// The ids of the entries that visitors who are not signed in have had in that hour.
    anonymous_ids: HashSet<String>,
}

impl AuditAggregator {
    /// Queues an entry. Within one clock hour, entries with the same event, user, route, policy and
    /// rule are merged, keeping the first one's detail and client address. If there is no user, the
    /// client address is used in their place. Returns a reference that leads to the entry.
    /// That is the short code which an error page shows, and by which the entry can be looked up.
    pub fn add(&self, mut actor: Actor, entry: Entry, now: Timestamp) -> Reference {
        let hour = now.as_second() / 3600;
        let client = actor.client.map(|address| address.to_string());
        let source = actor.user_id.clone().or(client).unwrap_or_default();
        let mut id = entry_id(hour, &actor, &source, &entry, fixed_part_of_detail(&entry));
        let mut state = self.state();
        if actor.user_id.is_none() && !state.has_room_for_anonymous(hour, &id) {
            id = entry_id(hour, &actor, "", &entry, "");
            actor.client = None;
        }
        let reference = Reference::to_row(&id);
        state.merge(AggregatedEntry {
            id,
            actor,
            entry,
            count: 1,
            first_at: now,
            last_at: now,
        });
        reference
    }

    /// Writes the queued entries periodically, until the future is dropped.
    pub async fn write_periodically(&self, store: &Store) {
        loop {
            tokio::time::sleep(WRITE_INTERVAL).await;
            self.write(store).await;
        }
    }

    /// Writes the queued entries. If that fails, they are kept for the next attempt.
    pub async fn write(&self, store: &Store) {
        let batch: Vec<_> = self
            .state()
            .unwritten
            .drain()
            .map(|(_, aggregated)| aggregated)
            .collect();
        if !batch.is_empty() && store.audit().add_aggregated(&batch).await.is_err() {
            let mut state = self.state();
            batch
                .into_iter()
                .for_each(|aggregated| state.merge(aggregated));
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Returns the id that all repeats of an entry share. `source` is a user's id or a client's
/// address.
fn entry_id(hour: i64, actor: &Actor, source: &str, entry: &Entry, cause: &str) -> String {
    let hour = hour.to_string();
    let route = entry.route.as_deref().unwrap_or_default();
    let policy = entry.policy.as_deref().unwrap_or_default();
    let rule = entry.rule.as_deref().unwrap_or_default();
    // The user is shown the prefix, so it leaves out the policy, the rule and the cause.
    let prefix = reference::id_prefix(&[&hour, entry.event.as_str(), source, route]);
    let event = entry.event.as_str();
    let rest = Fingerprint::of_parts(&[
        &hour,
        event,
        &actor.name,
        source,
        route,
        policy,
        rule,
        cause,
    ]);
    format!("{prefix}{rest}")
}

/// An entry with no route is told apart by its detail. That is cut at the first quote or digit,
/// where text from the visitor could begin.
fn fixed_part_of_detail(entry: &Entry) -> &str {
    let detail = entry.detail.as_deref().filter(|_| entry.route.is_none());
    detail
        .unwrap_or_default()
        .split(|letter: char| letter == '"' || letter.is_ascii_digit())
        .next()
        .unwrap_or_default()
}

impl State {
    /// Says whether a visitor who is not signed in may have this entry of their own, and counts it.
    fn has_room_for_anonymous(&mut self, hour: i64, id: &str) -> bool {
        if std::mem::replace(&mut self.hour, hour) != hour {
            self.anonymous_ids.clear();
        }
        if self.anonymous_ids.len() < MAX_ANONYMOUS_ENTRIES_PER_HOUR {
            self.anonymous_ids.insert(id.into());
        }
        self.anonymous_ids.contains(id)
    }

    fn merge(&mut self, new: AggregatedEntry) {
        let has_room = self.unwritten.len() < MAX_UNWRITTEN_ENTRIES;
        match self.unwritten.get_mut(&new.id) {
            Some(known) => {
                known.count += new.count;
                known.last_at = known.last_at.max(new.last_at);
            }
            None if has_room => drop(self.unwritten.insert(new.id.clone(), new)),
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;
    use crate::store::Event;

    #[test]
    fn strangers_from_any_number_of_addresses_make_few_entries_and_all_are_counted() {
        let aggregator = AuditAggregator::default();
        for (second, number) in
            (0..2).flat_map(|hour| (0..1000).map(move |number| (hour * 3600, number)))
        {
            let actor = Actor {
                client: Some(Ipv4Addr::from_bits(number).into()),
                ..Actor::named("visitor")
            };
            aggregator.add(
                actor,
                Entry::new(Event::SignInFailed, None, number.to_string()),
                Timestamp::from_second(second).unwrap(),
            );
        }
        let state = aggregator.state();
        assert_eq!(
            state.unwritten.len(),
            2 * (MAX_ANONYMOUS_ENTRIES_PER_HOUR + 1)
        );
        assert_eq!(
            state
                .unwritten
                .values()
                .map(|aggregated| aggregated.count)
                .sum::<i64>(),
            2000
        );
    }
}
