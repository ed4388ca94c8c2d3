//! Pools the open connections to one address. Each thread has its own list, so that no thread waits
//! for another.
//!
//! The address is one of an app's, the upstream application behind a route.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use thread_local::ThreadLocal;
use tokio::runtime::Handle;

use super::sender::Sender;
use crate::config::{Address, Socket};

/// The limit on pooled connections for each thread.
const MAX_POOLED_PER_THREAD: usize = 512;

struct PooledConnection {
    sender: Sender,
    /// No request may start on the connection after this instant.
    expires: Instant,
}

pub struct Pool {
    /// Each thread's connections. The newest is reused first, so that surplus ones expire and are
    /// closed. An HTTP/2 connection stays listed while in use, until it expires.
    lists: ThreadLocal<Mutex<Vec<PooledConnection>>>,
    /// How long a connection is kept. For HTTP/1 to an IP address it counts from the last use, and
    /// otherwise from when the connection was opened.
    keep_alive: Duration,
    /// Whether the address is a host name. If so, even busy connections expire, so that the name is
    /// resolved again.
    has_host_name: bool,
    /// Whether HTTP/2 is enabled for the address. Over TLS the app may still choose HTTP/1.1.
    may_be_http2: bool,
}

/// An HTTP/1 connection, or one stream of an HTTP/2 connection, that a request is using.
pub struct Lease {
    /// This is `None` only while the lease is being retired or dropped.
    connection: Option<PooledConnection>,
    /// The pool to return the connection to, or `None` if it is not to be returned.
    pool: Option<Arc<Pool>>,
}

impl Pool {
    pub fn new(address: &Address, keep_alive: Duration) -> Self {
        let has_host_name = matches!(&address.socket, Socket::Tcp { host, .. } if host.parse::<std::net::IpAddr>().is_err());
        Self {
            lists: ThreadLocal::new(),
            keep_alive,
            has_host_name,
            may_be_http2: address.http2,
        }
    }

    /// Leases a pooled connection. `None` means that the caller must open one, as it always must
    /// for a WebSocket (`is_upgrade`) if the pool may hold HTTP/2 connections.
    pub fn take(self: &Arc<Self>, is_upgrade: bool) -> Option<Lease> {
        if is_upgrade && self.may_be_http2 {
            return None;
        }
        let now = Instant::now();
        let from =
            |list: &Mutex<Vec<PooledConnection>>| Self::take_from(&mut *list.try_lock().ok()?, now);
        // Tasks move between threads, so the other threads' lists are tried before a new connection
        // is opened.
        let connection = self
            .lists
            .get()
            .and_then(from)
            .or_else(|| self.lists.iter().find_map(from))?;
        let pool = matches!(connection.sender, Sender::Http1(_)).then(|| Arc::clone(self));
        Some(Lease {
            connection: Some(connection),
            pool,
        })
    }

    fn take_from(list: &mut Vec<PooledConnection>, now: Instant) -> Option<PooledConnection> {
        for index in (0..list.len()).rev() {
            let connection = list.get(index)?;
            match &connection.sender {
                _ if !connection.is_usable(now) => drop(list.remove(index)),
                Sender::Http1(_) => return Some(list.remove(index)),
                // Past the app's stream limit, a request would wait for another stream to end,
                // which might never happen.
                Sender::Http2(stream)
                    if stream.streams_in_use() >= stream.max_streams.load(Relaxed) => {}
                Sender::Http2(stream) => {
                    return Some(PooledConnection {
                        sender: Sender::Http2(stream.clone()),
                        expires: connection.expires,
                    });
                }
            }
        }
        None
    }

    /// Leases a new connection for its first request. An HTTP/2 connection joins the pool at once,
    /// so that other requests can share it.
    pub fn adopt(self: &Arc<Self>, sender: Sender, is_upgrade: bool) -> Lease {
        let expires = Instant::now() + self.keep_alive;
        let pool = match &sender {
            Sender::Http2(stream) => {
                self.put(PooledConnection {
                    sender: Sender::Http2(stream.clone()),
                    expires,
                });
                None
            }
            // A connection that was forced to HTTP/1.1 for an upgrade is not pooled, because a
            // later request may need HTTP/2.
            Sender::Http1(_) => (!is_upgrade || !self.may_be_http2).then(|| Arc::clone(self)),
        };
        Lease {
            connection: Some(PooledConnection { sender, expires }),
            pool,
        }
    }

    fn put(&self, mut connection: PooledConnection) {
        if !self.has_host_name {
            connection.expires = Instant::now() + self.keep_alive;
        }
        let mut list = self
            .lists
            .get_or_default()
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if list.len() < MAX_POOLED_PER_THREAD {
            list.push(connection);
        }
    }

    /// Closes the connections that have expired or are no longer usable. A list that is locked is
    /// left for the next sweep.
    pub fn sweep(&self) {
        let now = Instant::now();
        for mut list in self.lists.iter().filter_map(|list| list.try_lock().ok()) {
            let unusable: Vec<_> = list
                .extract_if(.., |connection| !connection.is_usable(now))
                .collect();
            // The lock is released first, so that it is not held while the connections are dropped.
            drop((list, unusable));
        }
    }
}

impl PooledConnection {
    fn is_usable(&self, now: Instant) -> bool {
        let is_open = match &self.sender {
            Sender::Http1(sender) => sender.is_ready(),
            Sender::Http2(stream) => stream.is_open(),
        };
        is_open && now < self.expires
    }
}

impl Lease {
    pub(super) fn sender(&mut self) -> Option<&mut Sender> {
        self.connection
            .as_mut()
            .map(|connection| &mut connection.sender)
    }

    /// Stops later requests from using this connection.
    pub(super) fn retire(mut self) {
        if let Some(Sender::Http2(stream)) =
            self.connection.take().map(|connection| connection.sender)
        {
            stream.shared.is_retired.store(true, Relaxed);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (
            Some(PooledConnection {
                sender: Sender::Http1(mut sender),
                expires,
            }),
            Some(pool),
        ) = (self.connection.take(), self.pool.take())
        else {
            return;
        };
        if sender.is_ready() {
            pool.put(PooledConnection {
                sender: Sender::Http1(sender),
                expires,
            });
        } else if let Ok(runtime) = Handle::try_current() {
            // The connection is still finishing the exchange, or is about to close.
            runtime.spawn(async move {
                if sender.ready().await.is_ok() {
                    pool.put(PooledConnection {
                        sender: Sender::Http1(sender),
                        expires,
                    });
                }
            });
        }
    }
}
