//! A small cache of values that are each valid for a range of time. Reads take no lock.
//!
//! Each session has a few of these, for its access decisions and what goes with them. An expired
//! entry stays until its key is put again or the session is dropped.

use std::ops::Range;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use jiff::Timestamp;

#[derive(Clone)]
struct Entry<K, T> {
    key: K,
    /// When the value is valid. The range has a start too, so that setting the clock back
    /// invalidates the value.
    valid: Range<Timestamp>,
    value: T,
}

/// The latest entry is stored inline, so that the usual lookup reads one block of memory.
struct Entries<K, T> {
    latest: Entry<K, T>,
    earlier: Box<[Entry<K, T>]>,
}

impl<K, T> Entries<K, T> {
    fn iter(&self) -> impl Iterator<Item = &Entry<K, T>> {
        [&self.latest].into_iter().chain(&self.earlier)
    }
}

/// The cache is searched linearly, because one user meets few routes and policies on one host.
pub struct DecisionCache<K, T>(ArcSwapOption<Entries<K, T>>);

impl<K, T> Default for DecisionCache<K, T> {
    fn default() -> Self {
        Self(ArcSwapOption::empty())
    }
}

impl<K: Clone + Eq, T: Clone> DecisionCache<K, T> {
    pub fn get(&self, key: &K, now: Timestamp) -> Option<T> {
        let entries = self.0.load();
        entries
            .as_ref()?
            .iter()
            .find(|entry| entry.key == *key && entry.valid.contains(&now))
            .map(|entry| entry.value.clone())
    }

    /// Returns every entry that is valid at `now`.
    pub fn all(&self, now: Timestamp) -> Vec<(K, T)> {
        let entries = self.0.load();
        entries
            .iter()
            .flat_map(|entries| entries.iter())
            .filter(|entry| entry.valid.contains(&now))
            .map(|entry| (entry.key.clone(), entry.value.clone()))
            .collect()
    }

    /// Stores a value in place of any other with the same key.
    pub fn put(&self, key: K, valid: Range<Timestamp>, value: T) {
        let latest = Entry { key, valid, value };
        self.0.rcu(|entries| {
            let earlier = entries
                .iter()
                .flat_map(|entries| entries.iter())
                .filter(|old| old.key != latest.key)
                .cloned()
                .collect();
            Some(Arc::new(Entries {
                latest: latest.clone(),
                earlier,
            }))
        });
    }
}
