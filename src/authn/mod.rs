//! Authentication: finding out who a request is from.
//!
//! `login` signs a user in at their provider. `credentials` has what a request can show afterwards,
//! and each kind of them ends in a `Principal`. `session` keeps sign-ins, and caches principals.
//!
//! A *provider* is an identity provider. A *credential* is a cookie, a service token or a JWT, and
//! a *principal* is the user or program that it stands for.

mod credential;
pub mod credentials;
pub mod login;
mod principal;
pub mod session;

pub use credential::Credential;
pub use principal::Principal;
