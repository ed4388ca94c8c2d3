//! A key ring: the keys for one purpose, which can be replaced while they are in use.
//!
//! A purpose is sealing (encrypting stored values) or signing. A new key is in the ring before it
//! is active, so that every node can read what it makes by the time that any node uses it.

use std::sync::Arc;

use arc_swap::ArcSwap;
use jiff::Timestamp;

use super::KeyError;

pub struct Key<T> {
    pub id: String,
    /// When the key starts to be used for new values.
    pub active_at: Timestamp,
    pub material: T,
}

/// The keys for one purpose, newest first.
pub struct Ring<T>(ArcSwap<Vec<Key<T>>>);

impl<T> Ring<T> {
    /// `keys` must be newest first. `parse` is given each key's id and its decrypted bytes.
    pub fn new(
        keys: Vec<Key<Vec<u8>>>,
        parse: impl Fn(&str, &[u8]) -> Result<T, KeyError>,
    ) -> Result<Self, KeyError> {
        let parse_key = |key: Key<Vec<u8>>| {
            Ok(Key {
                material: parse(&key.id, &key.material)?,
                id: key.id,
                active_at: key.active_at,
            })
        };
        Ok(Self(ArcSwap::from_pointee(
            keys.into_iter()
                .map(parse_key)
                .collect::<Result<_, KeyError>>()?,
        )))
    }

    pub fn replace_with(&self, other: Self) {
        self.0.store(other.0.into_inner());
    }

    pub fn all(&self) -> Arc<Vec<Key<T>>> {
        self.0.load_full()
    }

    /// Calls `work` with the newest key that is already active, or with the oldest key if none is.
    /// Returns `None` if the ring is empty or `work` returns `None`.
    pub fn with_active<R>(&self, work: impl FnOnce(&Key<T>) -> Option<R>) -> Option<R> {
        let keys = self.0.load();
        let now = Timestamp::now();
        work(
            keys.iter()
                .find(|key| key.active_at <= now)
                .or(keys.last())?,
        )
    }
}
