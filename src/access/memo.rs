//! One remembered value a route, read without a lock.

use std::ops::Range;

use arc_swap::ArcSwap;
use jiff::Timestamp;

use crate::config::Route;

#[derive(Clone)]
struct Entry<T> {
    route: usize,
    /// It has a start too, so that a clock set back renews the value.
    valid: Range<Timestamp>,
    value: T,
}

/// A list, since one user visits few routes on one host.
pub struct Memo<T>(ArcSwap<Vec<Entry<T>>>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(ArcSwap::default())
    }
}

impl<T: Clone> Memo<T> {
    pub fn get(&self, route: &Route, now: Timestamp) -> Option<T> {
        let entries = self.0.load();
        entries
            .iter()
            .find(|entry| entry.route == route.index && entry.valid.contains(&now))
            .map(|entry| entry.value.clone())
    }

    pub fn put(&self, route: &Route, valid: Range<Timestamp>, value: T) {
        let new = Entry { route: route.index, valid, value };
        self.0.rcu(|entries| {
            entries.iter().filter(|old| old.route != new.route).chain([&new]).cloned().collect::<Vec<_>>()
        });
    }
}
