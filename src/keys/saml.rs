//! Generates the key pair for SAML providers that have none configured.

use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PKCS_RSA_SHA256, RsaKeySize};
use serde::{Deserialize, Serialize};

use super::KeyError;

#[derive(Serialize, Deserialize)]
pub struct SamlPair {
    /// The private key, as PKCS #8 DER.
    pub key: Vec<u8>,
    /// The X.509 certificate, as DER.
    pub certificate: Vec<u8>,
}

/// Generates an RSA key and a self-signed certificate. The certificate keeps rcgen's default dates,
/// so in practice it never expires: providers pin the key, and some would refuse it once it had
/// expired.
/// Returns them as the JSON of a `SamlPair`.
pub(super) fn generate() -> Result<Vec<u8>, KeyError> {
    let key = KeyPair::generate_rsa_for(&PKCS_RSA_SHA256, RsaKeySize::_3072)
        .map_err(|_| KeyError::Crypto)?;
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name = DistinguishedName::new();
    parameters
        .distinguished_name
        .push(DnType::CommonName, "doorward");
    let certificate = parameters
        .self_signed(&key)
        .map_err(|_| KeyError::Crypto)?
        .der()
        .to_vec();
    serde_json::to_vec(&SamlPair {
        key: key.serialize_der(),
        certificate,
    })
    .map_err(|_| KeyError::Crypto)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn a_key_pair_keeps_its_stored_form() {
        assert_round_trip::<SamlPair>(r#"{"key": [1, 2], "certificate": [3, 4]}"#);
    }
}
