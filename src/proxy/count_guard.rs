//! Counts open connections by their handles, so that a connection is uncounted when it is dropped.

use std::sync::Arc;

/// A counter whose value is the number of its live clones.
#[derive(Clone, Default)]
pub struct CountGuard(Arc<()>);

impl CountGuard {
    /// Returns the number of clones other than this one. The tracker asks the original, which
    /// stands for no connection.
    pub fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}
