//! Utilities that every layer uses: secrets and ids, durations, text decoding and quoting.

pub mod blocking;
pub mod errors;
#[cfg(test)]
pub mod golden;
pub mod quoting;
pub mod secret;
pub mod text;
pub mod time;
