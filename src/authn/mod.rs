//! Authentication: `login` signs a user in at their provider, and `session` recognises them afterwards.

pub mod login;
pub mod session;
