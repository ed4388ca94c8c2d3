//! A few remembered values, read without a lock.

use std::ops::Range;

use arc_swap::ArcSwap;
use jiff::Timestamp;

#[derive(Clone)]
struct Entry<K, T> {
    key: K,
    /// It has a start too, so that a clock set back renews the value.
    valid: Range<Timestamp>,
    value: T,
}

/// A list, since one user meets few routes and policies on one host.
pub struct Memo<K, T>(ArcSwap<Vec<Entry<K, T>>>);

impl<K, T> Default for Memo<K, T> {
    fn default() -> Self {
        Self(ArcSwap::default())
    }
}

impl<K: Clone + Eq, T: Clone> Memo<K, T> {
    pub fn get(&self, key: &K, now: Timestamp) -> Option<T> {
        let entries = self.0.load();
        entries.iter().find(|entry| entry.key == *key && entry.valid.contains(&now)).map(|entry| entry.value.clone())
    }

    pub fn put(&self, key: K, valid: Range<Timestamp>, value: T) {
        let new = Entry { key, valid, value };
        self.0
            .rcu(|entries| entries.iter().filter(|old| old.key != new.key).chain([&new]).cloned().collect::<Vec<_>>());
    }
}
