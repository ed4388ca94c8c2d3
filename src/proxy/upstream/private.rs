//! Keeps apart the upstream connections that an app has authenticated, as with Windows
//! authentication.
//!
//! After an NTLM or Negotiate handshake, the app treats every later request on that connection as
//! the same user's. The connection therefore belongs to the client connection and the user that
//! made the handshake, and never joins the shared pool.
//!
//! The app is the upstream application behind a route. A `Balancer` holds the route's pools of
//! connections to it, and a private balancer is a copy with one address and a pool of its own.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::Balancer;

/// The prefixes of the schemes that authenticate a connection. `Nego` covers Negotiate and Nego2.
const SCHEMES: [&str; 3] = ["NTLM", "Nego", "Kerberos"];
/// The limit on entries for one client connection. A proxy in front may carry many users over one.
const MAX_ENTRIES: usize = 32;

/// Whether the request is a step of a handshake that authenticates its connection.
pub fn has_connection_auth(headers: &HeaderMap) -> bool {
    headers.get_all(AUTHORIZATION).iter().any(|field| {
        let starts_with = |scheme: &&str| {
            let start = field.as_bytes().trim_ascii_start().get(..scheme.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(scheme.as_bytes()))
        };
        SCHEMES.iter().any(starts_with)
    })
}

/// Identifies a request's sender among those who share one client connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner<Id> {
    /// The user who is signed in at doorward, by their id.
    User(Id),
    /// On a public route, only the client connection identifies the sender.
    Client,
    /// On a public route behind another proxy, nothing identifies the sender. An upstream
    /// connection is then kept only from one step of a handshake to the next, and serves no request
    /// after the one that authenticates it.
    Unknown,
}

struct Entry {
    /// The route's balancer. Entries are matched by its pointer, so it is kept alive to stop a
    /// later balancer from reusing the memory address.
    shared: Arc<Balancer>,
    owner: Owner<String>,
    private: Arc<Balancer>,
}

/// The private upstream connections of one client connection. They close when it does.
#[derive(Default)]
pub struct PrivateConnections {
    /// Whether an entry was ever added. Until then, ordinary requests skip the lock.
    is_used: AtomicBool,
    /// The least recently used entry comes first, and is dropped when there is no room.
    entries: Mutex<Vec<Entry>>,
}

impl PrivateConnections {
    /// Returns the private balancer to use in place of `shared`, if this request is part of a
    /// handshake or its owner has already begun one on this client connection.
    pub fn of(
        &self,
        shared: &Arc<Balancer>,
        owner: Owner<&str>,
        is_handshake: bool,
    ) -> Option<Arc<Balancer>> {
        if !is_handshake && (owner == Owner::Unknown || !self.is_used.load(Relaxed)) {
            return None;
        }
        let owner = match owner {
            Owner::User(id) => Owner::User(id.to_owned()),
            Owner::Client => Owner::Client,
            Owner::Unknown => Owner::Unknown,
        };
        let mut entries = self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let place = entries
            .iter()
            .position(|entry| Arc::ptr_eq(&entry.shared, shared) && entry.owner == owner);
        // The entry is taken out, and put back below as the newest. An unknown owner's is not put
        // back, so that only `keep_for_next_step` can give it to another request.
        let known = place.map(|place| entries.remove(place).private);
        let private = known.or_else(|| is_handshake.then(|| Arc::new(shared.private())))?;
        if owner != Owner::Unknown {
            self.keep(
                &mut entries,
                Entry {
                    shared: Arc::clone(shared),
                    owner,
                    private: Arc::clone(&private),
                },
            );
        }
        Some(private)
    }

    /// Keeps an unknown owner's connection for the next step of the handshake, after the app has
    /// responded with a challenge.
    pub fn keep_for_next_step(&self, shared: &Arc<Balancer>, private: &Arc<Balancer>) {
        let entry = Entry {
            shared: Arc::clone(shared),
            owner: Owner::Unknown,
            private: Arc::clone(private),
        };
        self.keep(
            &mut self.entries.lock().unwrap_or_else(PoisonError::into_inner),
            entry,
        );
    }

    fn keep(&self, entries: &mut Vec<Entry>, entry: Entry) {
        if entries.len() == MAX_ENTRIES {
            entries.remove(0);
        }
        entries.push(entry);
        self.is_used.store(true, Relaxed);
    }
}
