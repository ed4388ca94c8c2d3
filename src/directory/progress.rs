//! Reports a sync's progress to whoever started it.
//!
//! A sync is one run that reads people from their sources into the directory.

use std::sync::Arc;

/// A callback that receives a progress message at each step of a sync.
pub type Progress = Arc<dyn Fn(&str) + Send + Sync>;

/// Returns a progress callback that discards its messages.
pub fn no_progress() -> Progress {
    Arc::new(|_| {})
}
