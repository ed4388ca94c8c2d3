//! Open connections to one address. Each thread keeps its own, so that none waits for another.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use thread_local::ThreadLocal;
use tokio::runtime::Handle;

use super::sender::Sender;
use crate::config::{Address, Socket};

/// On one thread.
const MOST_KEPT: usize = 512;

struct Kept {
    sender: Sender,
    /// Until when it may begin a request.
    expires: Instant,
}

pub struct Pool {
    /// Last in, first out, so that the rest grow old and are closed. An HTTP/2 connection stays while in use, until it expires.
    shelves: ThreadLocal<Mutex<Vec<Kept>>>,
    keep_alive: Duration,
    /// Its connections are given up even if busy, so that the name is looked up again.
    is_named: bool,
    may_be_http2: bool,
}

/// A connection, or a stream of one, in use.
pub struct Lease {
    kept: Option<Kept>,
    /// `None` if there is nothing to give back.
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
        // Tasks move between threads, and a connection is worth a look at the others' shelves.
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
                // Past the app's limit a request would wait for a stream, perhaps for one that never ends.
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

    /// For a new connection's first request.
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
            // A later request may need the HTTP/2 that this connection was kept from choosing.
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

    /// No later request is to use this connection.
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
            // It is still finishing the exchange, or is about to close.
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
