//! Pools the open connections to one address. Each thread has its own list, so that no thread waits
//! for another.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use thread_local::ThreadLocal;
use tokio::runtime::Handle;

use super::sender::Sender;
use crate::config::{Address, Socket};

/// The limit on pooled connections for each thread.
const MOST_KEPT: usize = 512;

struct Kept {
    sender: Sender,
    /// No request may start on the connection after this instant.
    expires: Instant,
}

pub struct Pool {
    /// Each thread's connections. The newest is reused first, so that surplus ones expire and are
    /// closed. An HTTP/2 connection stays listed while in use, until it expires.
    shelves: ThreadLocal<Mutex<Vec<Kept>>>,
    keep_alive: Duration,
    /// Whether the address is a host name. If so, even busy connections expire, so that the name is
    /// resolved again.
    is_named: bool,
    may_be_http2: bool,
}

/// An HTTP/1 connection, or one stream of an HTTP/2 connection, that a request is using.
pub struct Lease {
    kept: Option<Kept>,
    /// The pool to return the connection to, or `None` if it is not to be returned.
    pool: Option<Arc<Pool>>,
}

impl Pool {
    pub fn new(address: &Address, keep_alive: Duration) -> Self {
        let is_named = matches!(&address.socket, Socket::Tcp { host, .. } if host.parse::<std::net::IpAddr>().is_err());
        Self {
            shelves: ThreadLocal::new(),
            keep_alive,
            is_named,
            may_be_http2: address.http2,
        }
    }

    pub fn take(self: &Arc<Self>, is_upgrade: bool) -> Option<Lease> {
        if is_upgrade && self.may_be_http2 {
            return None;
        }
        let now = Instant::now();
        let from = |shelf: &Mutex<Vec<Kept>>| Self::take_from(&mut *shelf.try_lock().ok()?, now);
        // Tasks move between threads, so the other threads' lists are tried before a new connection
        // is opened.
        let kept = self
            .shelves
            .get()
            .and_then(from)
            .or_else(|| self.shelves.iter().find_map(from))?;
        let pool = matches!(kept.sender, Sender::Http1(_)).then(|| Arc::clone(self));
        Some(Lease {
            kept: Some(kept),
            pool,
        })
    }

    fn take_from(shelf: &mut Vec<Kept>, now: Instant) -> Option<Kept> {
        for index in (0..shelf.len()).rev() {
            let kept = shelf.get(index)?;
            match &kept.sender {
                _ if !kept.is_usable(now) => drop(shelf.remove(index)),
                Sender::Http1(_) => return Some(shelf.remove(index)),
                // Past the app's stream limit, a request would wait for another stream to end,
                // which might never happen.
                Sender::Http2(stream) if stream.siblings() >= stream.room.load(Relaxed) => {}
                Sender::Http2(stream) => {
                    return Some(Kept {
                        sender: Sender::Http2(stream.clone()),
                        expires: kept.expires,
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
                self.keep(Kept {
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
            kept: Some(Kept { sender, expires }),
            pool,
        }
    }

    fn keep(&self, mut kept: Kept) {
        if !self.is_named {
            kept.expires = Instant::now() + self.keep_alive;
        }
        let mut shelf = self
            .shelves
            .get_or_default()
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if shelf.len() < MOST_KEPT {
            shelf.push(kept);
        }
    }

    pub fn sweep(&self) {
        let now = Instant::now();
        for mut shelf in self
            .shelves
            .iter()
            .filter_map(|shelf| shelf.try_lock().ok())
        {
            let spent: Vec<_> = shelf.extract_if(.., |kept| !kept.is_usable(now)).collect();
            drop((shelf, spent));
        }
    }
}

impl Kept {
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
        self.kept.as_mut().map(|kept| &mut kept.sender)
    }

    /// Stops later requests from using this connection.
    pub(super) fn retire(mut self) {
        if let Some(Sender::Http2(stream)) = self.kept.take().map(|kept| kept.sender) {
            stream.shared.is_retired.store(true, Relaxed);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (
            Some(Kept {
                sender: Sender::Http1(mut sender),
                expires,
            }),
            Some(pool),
        ) = (self.kept.take(), self.pool.take())
        else {
            return;
        };
        if sender.is_ready() {
            pool.keep(Kept {
                sender: Sender::Http1(sender),
                expires,
            });
        } else if let Ok(runtime) = Handle::try_current() {
            // The connection is still finishing the exchange, or is about to close.
            runtime.spawn(async move {
                if sender.ready().await.is_ok() {
                    pool.keep(Kept {
                        sender: Sender::Http1(sender),
                        expires,
                    });
                }
            });
        }
    }
}
