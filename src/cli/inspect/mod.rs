//! `doorward inspect` shows a provider's SAML metadata or response, read by the same code that a
//! sign-in uses.

mod error;
mod input;
mod metadata;
mod report;
mod response;

use std::path::PathBuf;

use super::{Failure, Options};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the entity id, endpoints and certificates in a SAML provider's metadata
    ///
    /// With --json, prints `entity_id`, `sso`, `slo`, `signing_certs` (SHA-256 fingerprints),
    /// `wants_signed_requests` and `valid_until`.
    SamlMetadata {
        /// The metadata XML file
        file: PathBuf,
        /// The entity id of the provider to show, if the file describes several
        #[arg(long, value_name = "ID")]
        entity_id: Option<String>,
    },
    /// Verify a SAML response, and show the user and attributes in it
    ///
    /// Makes the same checks as a sign-in, except for the audience, the recipient and the request
    /// id.
    ///
    /// With --json, prints `issuer`, `name_id` and `attributes`.
    SamlResponse(response::Arguments),
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    let report = match command {
        Command::SamlMetadata { file, entity_id } => metadata::inspect(file, entity_id.as_deref())?,
        Command::SamlResponse(arguments) => response::inspect(arguments)?,
    };
    report.print(options)
}
