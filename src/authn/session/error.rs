//! The reasons for which it cannot be told whether a session is valid.

use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error(
        "the store has a newer format, was replaced, or has not responded for longer than \
         `[session] max_stale`, so a revocation could have been missed"
    )]
    Stale,
    #[error("a session is due for its recheck, and the store cannot record one")]
    Unchecked,
    #[error(transparent)]
    Store(#[from] StoreError),
}
