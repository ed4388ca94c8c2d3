//! Small parts that every layer uses: secrets and ids, durations, and text as people save it.

pub mod blocking;
pub mod errors;
pub mod quoting;
pub mod secret;
pub mod text;
pub mod time;
