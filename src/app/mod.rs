//! The parts that are in force, as one snapshot that a reload swaps.

mod live;
mod snapshot;

pub use live::Live;
pub use snapshot::{App, AppError};
