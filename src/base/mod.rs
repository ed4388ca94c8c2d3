//! Utilities that every layer uses: secrets and ids, durations, text decoding and quoting.

pub mod blocking;
pub mod errors;
pub mod quoting;
pub mod secret;
pub mod text;
pub mod time;
