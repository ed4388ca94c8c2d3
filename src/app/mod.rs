//! The running configuration and its services, as one snapshot that a reload swaps.
//!
//! "App" here is doorward itself. Elsewhere the word means an application behind a route.

mod server_state;
mod snapshot;

pub use server_state::ServerState;
pub use snapshot::{Snapshot, SnapshotError};
