//! Ends a browser's session that makes no request for `[session] idle`.

use std::time::Duration;

use jiff::Timestamp;

use crate::base::time::after;
use crate::store::{SessionRow, Store, StoreError};

const LONGEST_UNNOTED: Duration = Duration::from_secs(60);

/// What a node needs in order to tell, with no I/O, that a session is still in use.
#[derive(Clone, Copy)]
pub struct Idleness {
    /// A request after this must be noted in the store.
    pub note_at: Timestamp,
    /// The session ends then, unless a request has been noted meanwhile, on any host or node.
    pub ends_at: Timestamp,
}

impl Idleness {
    pub const NEVER: Self = Self {
        note_at: Timestamp::MAX,
        ends_at: Timestamp::MAX,
    };

    /// `None` if the session has been idle for too long, and so is ended. Requests are noted ten times within the
    /// limit and not each, so a session can end a little early, and never late.
    pub async fn of(
        store: &Store,
        row: &SessionRow,
        limit: Duration,
        is_request: bool,
        now: Timestamp,
    ) -> Result<Option<Self>, StoreError> {
        let since = |used_at| Self {
            note_at: after(used_at, (limit / 10).min(LONGEST_UNNOTED)),
            ends_at: after(used_at, limit),
        };
        let stored = since(row.last_used_at());
        if stored.ends_at <= now {
            store
                .end_idle_sessions(Some(&row.id), row.last_used_at(), now)
                .await?;
            return Ok(None);
        }
        if is_request && stored.note_at <= now {
            store.note_use(&row.id, now).await?;
            return Ok(Some(since(now)));
        }
        Ok(Some(stored))
    }
}
