//! Reads a provider's X.509 certificate. In SAML a certificate only carries a key, so its dates and
//! its issuer are not verified.

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use x509_parser::public_key::PublicKey;

use super::error::{CertificateError, SamlError};
use super::security::VerifyingKey;
use super::x509::parse;

const MIN_RSA_BITS: usize = 2048;

/// A certificate in DER. Building one never fails, so that an unusable certificate in a provider's
/// metadata does not spoil the others. `key_error` says what is wrong with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Vec<u8>", into = "Vec<u8>")]
pub struct Certificate {
    der: Vec<u8>,
    key: Result<VerifyingKey, CertificateError>,
}

impl From<Vec<u8>> for Certificate {
    fn from(der: Vec<u8>) -> Self {
        Self {
            key: load_key(&der),
            der,
        }
    }
}

impl From<Certificate> for Vec<u8> {
    fn from(certificate: Certificate) -> Self {
        certificate.der
    }
}

impl Certificate {
    /// Returns the certificate's SHA-256 fingerprint in lower-case hex.
    pub fn sha256(&self) -> String {
        digest(&SHA256, &self.der)
            .as_ref()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect()
    }

    /// Returns the end of its validity, or `None` if it cannot be parsed. No signature check uses
    /// it.
    pub fn expires_at(&self) -> Option<Timestamp> {
        Timestamp::from_second(parse(&self.der).ok()?.validity().not_after.timestamp()).ok()
    }

    /// Returns why the certificate's key cannot be used, or `None` if it can.
    pub fn key_error(&self) -> Option<&CertificateError> {
        self.key.as_ref().err()
    }

    /// Returns the keys that can be used, skipping the rest. It fails only if there is none.
    pub(super) fn usable_keys(certificates: &[Self]) -> Result<Vec<&VerifyingKey>, SamlError> {
        let keys: Vec<_> = certificates
            .iter()
            .filter_map(|each| each.key.as_ref().ok())
            .collect();
        match certificates.iter().find_map(Self::key_error) {
            _ if !keys.is_empty() => Ok(keys),
            Some(error) => Err(SamlError::UnusableCertificate(error.clone())),
            None => Err(SamlError::NoCertificate),
        }
    }

    /// Checks that at least one of the certificates can verify a signature.
    pub fn check_usable(certificates: &[Self]) -> Result<(), SamlError> {
        Self::usable_keys(certificates).map(drop)
    }
}

fn load_key(der: &[u8]) -> Result<VerifyingKey, CertificateError> {
    let certificate = parse(der)?;
    // The size is counted in whole bytes, without the leading zero that DER may add.
    if let Ok(PublicKey::RSA(key)) = certificate.public_key().parsed()
        && let bits @ ..MIN_RSA_BITS = key.modulus.iter().skip_while(|byte| **byte == 0).count() * 8
    {
        return Err(CertificateError::WeakKey {
            bits,
            min_bits: MIN_RSA_BITS,
        });
    }
    VerifyingKey::new(certificate.public_key().raw)
}
