//! Parses and verifies SAML 2.0 documents. This module does no I/O and reads no clock;
//! `authn::login::saml` runs the protocol.
//!
//! The *provider* is the identity provider. doorward is the service provider, and "own" marks what
//! is doorward's.

pub mod assertion;
pub mod binding;
mod certificate;
mod encoding;
mod encryption;
mod error;
pub mod logout;
pub mod metadata;
pub mod response;
mod security;
mod signature;
mod x509;
pub mod xml;

use std::time::Duration;

use jiff::Timestamp;

pub use certificate::Certificate;
pub use error::{EndpointError, Result, SamlError};
pub use security::OwnKey;

use crate::base::quoting::quoted;
use xml::{Name, Node};

const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
const ISSUER: Name = (ASSERTION, "Issuer");

/// The keys and allowed algorithms for verifying and decrypting a message. A key or certificate
/// enclosed in the message is never trusted.
#[derive(Clone, Copy)]
pub struct Trust<'a> {
    /// The provider's signing certificates. Any one of them may have signed.
    pub certificates: &'a [Certificate],
    /// The key to decrypt with. Without one, an encrypted element is an error.
    pub own_key: Option<&'a OwnKey>,
    pub allow_sha1: bool,
    /// This allows AES-CBC even where no signature covers the ciphertext, which is otherwise
    /// refused because it can be altered to probe for the plaintext.
    pub allow_cbc: bool,
}

/// The current time, and how far the provider's clock may differ from it.
#[derive(Clone, Copy)]
pub struct Clock {
    pub now: Timestamp,
    pub leeway: Duration,
}

impl Clock {
    /// Checks that now is between `starts` and `ends`, give or take the leeway. `None` is no bound,
    /// and `what` names the thing in the error message.
    fn check(
        self,
        what: &'static str,
        starts: Option<Timestamp>,
        ends: Option<Timestamp>,
    ) -> Result<()> {
        let leeway = self.leeway.as_secs_f64();
        let ahead = |instant: Timestamp| instant.duration_since(self.now).as_secs_f64();
        match (starts.map(ahead), ends.map(|ends| -ahead(ends))) {
            (Some(early), _) if early > leeway => Err(SamlError::NotYetValid {
                what,
                seconds: early,
            }),
            (_, Some(late)) if late >= leeway => Err(SamlError::Expired {
                what,
                seconds: late,
            }),
            _ => Ok(()),
        }
    }
}

/// The status of a message that does not report success.
struct FailedStatus {
    /// The status code and its subordinate code, quoted for an error message.
    codes: String,
    message: Option<String>,
}

/// Returns the provider's status codes and message, or `None` if the status is `Success`.
fn failed_status(message: Node<'_>) -> Result<Option<FailedStatus>> {
    const CODE: Name = (PROTOCOL, "StatusCode");
    const PREFIX: &str = "urn:oasis:names:tc:SAML:2.0:status:";
    let status = message.one((PROTOCOL, "Status"))?;
    let code = status.one(CODE)?;
    if code.required("Value")?.strip_prefix(PREFIX) == Some("Success") {
        return Ok(None);
    }
    let codes = [Some(code), code.optional(CODE)?]
        .into_iter()
        .flatten()
        .filter_map(|code| code.attribute("Value"));
    let codes: Vec<_> = codes
        .map(|code| quoted(code.trim_start_matches(PREFIX)))
        .collect();
    let message = status.optional((PROTOCOL, "StatusMessage"))?;
    Ok(Some(FailedStatus {
        codes: codes.join(", "),
        message: message.map(|text| text.all_text().trim().into()),
    }))
}

fn check_version(node: Node<'_>) -> Result<()> {
    match node.required("Version")? {
        "2.0" => Ok(()),
        other => Err(SamlError::WrongVersion {
            element: node.name().into(),
            version: other.into(),
        }),
    }
}

fn check_same(what: &'static str, found: &str, expected: &str) -> Result<()> {
    if found == expected {
        Ok(())
    } else {
        Err(SamlError::Mismatch {
            what,
            found: found.into(),
            expected: expected.into(),
        })
    }
}
