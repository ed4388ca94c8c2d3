//! Ways to sign in. Each ends in one `Verified` sign-in, which nothing else can make.

mod identity;
pub mod oidc;
mod provider_http;
mod tickets;

pub use identity::{Identity, Verified, drop_unbelieved_email};
pub use tickets::{Ticket, Tickets};

#[derive(Clone, Debug, thiserror::Error)]
pub enum LoginError {
    /// Trying again later may work.
    #[error("the provider is unavailable: {0}")]
    Unavailable(String),
    /// The provider said no, or the user cancelled.
    #[error("the provider refused: {0}")]
    Refused(String),
    #[error("the provider's answer was not accepted: {0}")]
    Invalid(String),
}

impl LoginError {
    /// For a fault that is no one sign-in's, and keeps everyone out until it is mended.
    fn into_outage(self) -> Self {
        let (Self::Unavailable(cause) | Self::Refused(cause) | Self::Invalid(cause)) = self;
        Self::Unavailable(cause)
    }
}

/// A bounded, quoted piece of a provider's text, for the log.
fn quoted(text: &str) -> String {
    format!("`{}`", text.chars().take(200).collect::<String>())
}
