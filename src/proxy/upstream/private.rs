//! Connections that an app has signed in, as with Windows authentication.
//!
//! After an NTLM or Negotiate handshake the app takes every later request on that connection for the same user's.
//! So it belongs to the client's connection and the user that made the handshake, and never joins the shared pool.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::Balancer;

/// The starts of the schemes' names. `Nego` covers Negotiate and Nego2.
const SCHEMES: [&str; 3] = ["NTLM", "Nego", "Kerberos"];
/// For one client's connection. A proxy in front may bring many users over one.
const MOST_KEPT: usize = 32;

pub fn signs_in_connection(headers: &HeaderMap) -> bool {
    headers.get_all(AUTHORIZATION).iter().any(|field| {
        let starts_with = |scheme: &&str| {
            let start = field.as_bytes().trim_ascii_start().get(..scheme.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(scheme.as_bytes()))
        };
        SCHEMES.iter().any(starts_with)
    })
}

/// Whom a request is from, among all that come over one client's connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner<Id> {
    User(Id),
    /// On a public route, the connection itself is all that tells.
    Client,
    /// On a public route behind another proxy, nothing does. A connection is then kept only from one step of a
    /// handshake to the next, and serves no request after the one that it is signed in with.
    Unknown,
}

struct Entry {
    /// The route's balancer, which is held so that no later one can have its address.
    shared: Arc<Balancer>,
    owner: Owner<String>,
    own: Arc<Balancer>,
}

/// Those of one client's connection. They close with it.
#[derive(Default)]
pub struct PrivateConnections {
    /// Spares every other request the lock.
    is_used: AtomicBool,
    entries: Mutex<Vec<Entry>>,
}

impl PrivateConnections {
    /// What a request must go through in place of `shared`, if its owner has begun a handshake here or now does.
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
        let known = place.map(|place| entries.remove(place).own);
        let own = known.or_else(|| is_handshake.then(|| Arc::new(shared.private())))?;
        if owner != Owner::Unknown {
            self.keep(
                &mut entries,
                Entry {
                    shared: Arc::clone(shared),
                    owner,
                    own: Arc::clone(&own),
                },
            );
        }
        Some(own)
    }

    /// For an unknown owner's connection, which the app has answered with a challenge.
    pub fn keep_for_next_step(&self, shared: &Arc<Balancer>, own: &Arc<Balancer>) {
        let entry = Entry {
            shared: Arc::clone(shared),
            owner: Owner::Unknown,
            own: Arc::clone(own),
        };
        self.keep(
            &mut self.entries.lock().unwrap_or_else(PoisonError::into_inner),
            entry,
        );
    }

    fn keep(&self, entries: &mut Vec<Entry>, entry: Entry) {
        if entries.len() == MOST_KEPT {
            entries.remove(0);
        }
        entries.push(entry);
        self.is_used.store(true, Relaxed);
    }
}
