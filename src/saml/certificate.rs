//! Reads a provider's X.509 certificate. In SAML a certificate only carries a key, so its dates and
//! its issuer are not verified.

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use x509_parser::prelude::{FromDer, X509Certificate};
use x509_parser::public_key::PublicKey;

use super::Result;
use super::security::VerifyingKey;

const FEWEST_RSA_BITS: usize = 2048;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Vec<u8>", into = "Vec<u8>")]
pub struct Certificate {
    der: Vec<u8>,
    key: Result<VerifyingKey>,
}

impl From<Vec<u8>> for Certificate {
    fn from(der: Vec<u8>) -> Self {
        Self {
            key: key_of(&der),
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

    pub fn expires_at(&self) -> Option<Timestamp> {
        Timestamp::from_second(parse(&self.der).ok()?.validity().not_after.timestamp()).ok()
    }

    /// Returns why the certificate's key cannot be used, or `None` if it can.
    pub fn fault(&self) -> Option<&str> {
        self.key.as_ref().err().map(String::as_str)
    }

    pub(super) fn usable_keys(certificates: &[Self]) -> Result<Vec<&VerifyingKey>> {
        let keys: Vec<_> = certificates
            .iter()
            .filter_map(|each| each.key.as_ref().ok())
            .collect();
        match certificates.iter().find_map(Self::fault) {
            _ if !keys.is_empty() => Ok(keys),
            Some(fault) => Err(format!("the provider's signing certificate {fault}")),
            None => Err("the provider has no signing certificate; give one in `idp_cert`".into()),
        }
    }

    /// Checks that at least one of the certificates can verify a signature.
    pub fn check_usable(certificates: &[Self]) -> Result<()> {
        Self::usable_keys(certificates).map(drop)
    }
}

fn parse(der: &[u8]) -> Result<X509Certificate<'_>> {
    X509Certificate::from_der(der)
        .map(|(_, parsed)| parsed)
        .map_err(|_| "is not an X.509 certificate".into())
}

/// Returns the DER of a certificate's SubjectPublicKeyInfo.
pub(super) fn public_key_info(der: &[u8]) -> Result<Vec<u8>> {
    Ok(parse(der)?.public_key().raw.to_vec())
}

fn key_of(der: &[u8]) -> Result<VerifyingKey> {
    let certificate = parse(der)?;
    if let Ok(PublicKey::RSA(key)) = certificate.public_key().parsed()
        && let bits @ ..FEWEST_RSA_BITS =
            key.modulus.iter().skip_while(|byte| **byte == 0).count() * 8
    {
        return Err(format!(
            "has a {bits}-bit RSA key; have the provider use one of at least {FEWEST_RSA_BITS} bits"
        ));
    }
    VerifyingKey::new(certificate.public_key().raw)
}
