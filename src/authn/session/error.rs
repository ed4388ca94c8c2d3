//! The reasons for which it cannot be told whether a session is valid.
//!
//! None of them means that the session has ended. Each means that it must not be believed for now.

use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    /// This process cannot follow the store's change feed, which tells it what to drop from its
    /// cache of sessions.
    #[error(
        "the store has a newer format, was replaced, or has not responded for longer than \
         `[session] max_stale`, so a revocation could have been missed"
    )]
    FeedStale,
    /// It is time to ask the provider whether it still vouches for the user, and the store failed
    /// during that recheck. A provider's own failure is not this error.
    #[error("a session is due for its recheck, and the store cannot record one")]
    RecheckNotRecorded,
    #[error(transparent)]
    Store(#[from] StoreError),
}
