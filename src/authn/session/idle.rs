//! Ends a browser session that makes no request for the duration of `[session] idle`.

use std::time::Duration;

use jiff::Timestamp;

use crate::base::time::after;
use crate::store::{SessionRow, Store, StoreError};

const LONGEST_UNNOTED: Duration = Duration::from_secs(60);

/// The deadlines from which a node can tell, with no I/O, that a session is still in use.
#[derive(Clone, Copy)]
pub struct Idleness {
    /// A request after this instant must be recorded in the store.
    pub note_at: Timestamp,
    /// The session ends at this instant, unless a request on any host or node is recorded first.
    pub ends_at: Timestamp,
}

impl Idleness {
    pub const NEVER: Self = Self {
        note_at: Timestamp::MAX,
        ends_at: Timestamp::MAX,
    };

    /// Returns the session's deadlines, or ends it and returns `None` if it has been idle for too
    /// long. Use is recorded only every tenth of `limit`, or every minute if that is shorter, so a
    /// session can end a little early but never late.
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
                .sessions()
                .end_idle(Some(&row.id), row.last_used_at(), now)
                .await?;
            return Ok(None);
        }
        if is_request && stored.note_at <= now {
            store.sessions().record_use(&row.id, now).await?;
            return Ok(Some(since(now)));
        }
        Ok(Some(stored))
    }
}
