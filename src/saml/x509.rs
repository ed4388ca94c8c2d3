//! Parses X.509 certificates.

use x509_parser::prelude::{FromDer, X509Certificate};

use super::error::CertificateError;

/// Parses the certificate at the start of `der`, without verifying it. Any bytes after it are
/// ignored. That is harmless: they cannot change its key, and a certificate that a SAML message
/// encloses never gets here.
pub fn parse(der: &[u8]) -> Result<X509Certificate<'_>, CertificateError> {
    X509Certificate::from_der(der)
        .map(|(_, parsed)| parsed)
        .map_err(|_| CertificateError::NotX509)
}

/// Returns the DER of a certificate's SubjectPublicKeyInfo.
pub fn public_key_info(der: &[u8]) -> Result<Vec<u8>, CertificateError> {
    Ok(parse(der)?.public_key().raw.to_vec())
}
