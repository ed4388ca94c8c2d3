//! Ends a browser session that makes no request for the duration of `[session] idle`.
//!
//! Each *node*, or doorward process, caches sessions and shares one store. A *use* is a request by
//! the user, and only some uses are recorded there, so that most requests need no write.

use std::time::Duration;

use jiff::Timestamp;

use crate::base::time::after;
use crate::store::{SessionRow, Store, StoreError};

const MAX_RECORDING_INTERVAL: Duration = Duration::from_secs(60);

/// Whether looking a session up keeps it from going idle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    CountsAsUse,
    /// The user did not make the request, as when a page polls or an open stream is checked.
    Passive,
}

/// The deadlines from which a node can tell, with no I/O, that a session is still in use.
#[derive(Clone, Copy)]
pub struct IdleDeadlines {
    /// A request after this instant must be recorded in the store.
    pub record_use_at: Timestamp,
    /// The session ends at this instant, unless a request on any host or node is recorded first.
    pub ends_at: Timestamp,
}

impl IdleDeadlines {
    pub const NEVER: Self = Self {
        record_use_at: Timestamp::MAX,
        ends_at: Timestamp::MAX,
    };

    /// Returns the session's deadlines, or ends it and returns `None` if it has been idle for too
    /// long. Use is recorded only every tenth of `limit`, or every minute if that is shorter, so a
    /// session can end a little early but never late.
    pub async fn check(
        store: &Store,
        row: &SessionRow,
        limit: Duration,
        lookup: Lookup,
        now: Timestamp,
    ) -> Result<Option<Self>, StoreError> {
        let since = |used_at| Self {
            record_use_at: after(used_at, (limit / 10).min(MAX_RECORDING_INTERVAL)),
            ends_at: after(used_at, limit),
        };
        let stored = since(row.last_used_at());
        if stored.ends_at <= now {
            store
                .sessions()
                .end_idle(Some(&row.id), row.last_used_at(), now)
                .await?;
            return Ok(None);
        }
        if lookup == Lookup::CountsAsUse && stored.record_use_at <= now {
            store.sessions().record_use(&row.id, now).await?;
            return Ok(Some(since(now)));
        }
        Ok(Some(stored))
    }
}
