//! Parses certificates and private keys in the formats in which users commonly receive them.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::parse_x509_certificate;

use crate::base::text;
use crate::saml::binding::decode;

pub const CERTIFICATE_HELP: &str = "use a PEM file with -----BEGIN CERTIFICATE----- in it";
pub const KEY_HELP: &str =
    "use a PEM key with no passphrase; `openssl pkey -in OLD -out NEW` removes one";

/// Parses a PEM chain, or a single certificate in DER (as Windows exports it) or in bare base64 (as
/// SAML metadata has it). It never returns an empty list.
pub fn certificates(bytes: &[u8]) -> Option<Vec<CertificateDer<'static>>> {
    let single = |der: Vec<u8>| {
        parse_x509_certificate(&der)
            .is_ok()
            .then(|| vec![der.clone().into()])
    };
    single(bytes.into()).or_else(|| {
        let text = trim_lines(bytes)?;
        let chain: Vec<_> = CertificateDer::pem_slice_iter(text.as_bytes())
            .collect::<Result<_, _>>()
            .ok()?;
        if chain.is_empty() {
            single(decode(&text).ok()?)
        } else {
            Some(chain)
        }
    })
}

/// Parses the first private key in a PEM file. One with a passphrase gives `None`.
pub fn private_key(bytes: &[u8]) -> Option<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(trim_lines(bytes)?.as_bytes()).ok()
}

/// Trims each line, because PEM copied from a mail or a YAML file may be indented or have trailing
/// spaces.
fn trim_lines(bytes: &[u8]) -> Option<String> {
    Some(
        text::decode(bytes)
            .ok()?
            .lines()
            .flat_map(|line| [line.trim(), "\n"])
            .collect(),
    )
}
