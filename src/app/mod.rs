//! The running configuration and its services, as one snapshot that a reload swaps.

mod server_state;
mod snapshot;

pub use server_state::ServerState;
pub use snapshot::{Snapshot, SnapshotError};
