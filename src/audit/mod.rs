//! Collects audit entries for events that change nothing in the store: denials and failures.
//! Repeats are merged so that they cannot fill the disk, and entries are written in batches so that
//! no request waits for them.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;

use crate::base::secret::Fingerprint;
use crate::store::{Actor, Entry, Folded, Store};

const WRITE_EVERY: Duration = Duration::from_millis(250);
/// The most distinct entries an hour for visitors who are not signed in. Anyone can fail to sign in
/// from as many addresses as they have, so further entries are merged without an address.
const MOST_STRANGERS_AN_HOUR: usize = 200;
/// The most entries kept in memory while the store is down. Further new entries are dropped.
const MOST_UNWRITTEN: usize = 50_000;

#[derive(Default)]
pub struct AuditAggregator(Mutex<State>);

#[derive(Default)]
struct State {
    unwritten: HashMap<String, Folded>,
    hour: i64,
    strangers: HashSet<String>,
}

impl AuditAggregator {
    /// Queues an entry. Within one clock hour, entries with the same event, user, route, policy and
    /// rule are merged, keeping the first one's detail and client address. If there is no user, the
    /// client address is used in their place.
    pub fn add(&self, mut actor: Actor, entry: Entry, now: Timestamp) {
        let hour = now.as_second() / 3600;
        // An entry with no route is told apart by its detail, cut at the first quote or digit,
        // where text from the visitor could begin.
        let cause = entry
            .detail
            .as_deref()
            .filter(|_| entry.route.is_none())
            .unwrap_or_default();
        let cause = cause
            .split(|letter: char| letter == '"' || letter.is_ascii_digit())
            .next()
            .unwrap_or_default();
        let key = |who: &str, cause: &str| {
            let [route, policy, rule] = [&entry.route, &entry.policy, &entry.rule]
                .map(|part| part.as_deref().unwrap_or_default());
            Fingerprint::of_parts(&[
                &hour.to_string(),
                entry.event.as_str(),
                &actor.name,
                who,
                route,
                policy,
                rule,
                cause,
            ])
            .to_string()
        };
        let mut id = key(
            &actor
                .user_id
                .clone()
                .or(actor.client.map(|address| address.to_string()))
                .unwrap_or_default(),
            cause,
        );
        let mut state = self.state();
        if actor.user_id.is_none() {
            if std::mem::replace(&mut state.hour, hour) != hour {
                state.strangers.clear();
            }
            if state.strangers.len() < MOST_STRANGERS_AN_HOUR {
                state.strangers.insert(id.clone());
            } else if !state.strangers.contains(&id) {
                id = key("", "");
                actor.client = None;
            }
        }
        state.merge(Folded {
            id,
            actor,
            entry,
            count: 1,
            first_at: now,
            last_at: now,
        });
    }

    /// Writes the queued entries periodically, until the future is dropped.
    pub async fn keep_writing(&self, store: &Store) {
        loop {
            tokio::time::sleep(WRITE_EVERY).await;
            self.write(store).await;
        }
    }

    /// Writes the queued entries. If that fails, they are kept for the next attempt.
    pub async fn write(&self, store: &Store) {
        let batch: Vec<_> = self
            .state()
            .unwritten
            .drain()
            .map(|(_, folded)| folded)
            .collect();
        if !batch.is_empty() && store.add_folded(&batch).await.is_err() {
            let mut state = self.state();
            batch.into_iter().for_each(|folded| state.merge(folded));
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn merge(&mut self, new: Folded) {
        let has_room = self.unwritten.len() < MOST_UNWRITTEN;
        match self.unwritten.get_mut(&new.id) {
            Some(known) => {
                (known.count, known.last_at) =
                    (known.count + new.count, known.last_at.max(new.last_at))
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
        let folder = AuditAggregator::default();
        for (second, number) in
            (0..2).flat_map(|hour| (0..1000).map(move |number| (hour * 3600, number)))
        {
            let actor = Actor {
                client: Some(Ipv4Addr::from_bits(number).into()),
                ..Actor::named("visitor")
            };
            folder.add(
                actor,
                Entry::new(Event::SignInFailed, None, number.to_string()),
                Timestamp::from_second(second).unwrap(),
            );
        }
        let state = folder.state();
        assert_eq!(state.unwritten.len(), 2 * (MOST_STRANGERS_AN_HOUR + 1));
        assert_eq!(
            state
                .unwritten
                .values()
                .map(|folded| folded.count)
                .sum::<i64>(),
            2000
        );
    }
}
