//! The running server: its listeners, its signals and its background tasks.

mod background;
mod reloading;
mod server;

pub use reloading::log_warnings;
pub use server::{Server, allow_open_files, listen};
