//! What `[oauth2_proxy]` adds, so that doorward can take oauth2-proxy's place behind a front proxy.

mod allowed;
pub mod auth;
mod denials;
mod pages;

pub use allowed::apply_allowed_parameters;
pub use denials::{Audience, respond_to_denial, wants_json};
pub use pages::{health_check_or_404, router};
