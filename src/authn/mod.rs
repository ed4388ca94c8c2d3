//! Authentication: finding out who a request is from.
//!
//! `login` signs a user in at their provider. `credentials` has what a request can show afterwards,
//! and each kind of them ends in a `Principal`. `session` keeps sign-ins, and caches principals.

mod credential;
pub mod credentials;
pub mod login;
mod principal;
pub mod session;

pub use credential::Credential;
pub use principal::Principal;
