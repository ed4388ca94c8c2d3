//! Signs the JWTs with which doorward authenticates itself to a provider (`private_key_jwt`).

use std::fmt;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair,
};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::Serialize;

use crate::base::secret::encode;

#[derive(Debug, thiserror::Error)]
#[error("a cryptographic operation failed")]
pub struct SigningError;

#[derive(Clone)]
pub struct ClientKey {
    header: Header,
    key: EncodingKey,
}

impl fmt::Debug for ClientKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[redacted]")
    }
}

impl ClientKey {
    /// Prepares an RSA, P-256 or P-384 key for signing. Microsoft identifies the key by its
    /// certificate's thumbprint, and other providers by `id`. Any other key gives `None`.
    pub fn new(
        key: &PrivateKeyDer<'_>,
        id: Option<&str>,
        certificate: Option<&CertificateDer<'_>>,
    ) -> Option<Self> {
        let (algorithm, key) = as_rsa(key.secret_der()).or_else(|| as_ecdsa(key.secret_der()))?;
        let thumbprint = |hash| certificate.map(|certificate| encode(digest(hash, certificate)));
        let x5t = thumbprint(&SHA1_FOR_LEGACY_USE_ONLY);
        let x5t_s256 = thumbprint(&SHA256);
        Some(Self {
            header: Header {
                kid: id.map(String::from),
                x5t,
                x5t_s256,
                ..Header::new(algorithm)
            },
            key,
        })
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<String, SigningError> {
        jsonwebtoken::encode(&self.header, claims, &self.key).map_err(|_| SigningError)
    }
}

/// Accepts PKCS#8 or PKCS#1, and converts it to PKCS#1, which jsonwebtoken needs for RSA.
fn as_rsa(der: &[u8]) -> Option<(Algorithm, EncodingKey)> {
    let wrapped = rsa::KeyPair::from_pkcs8(der)
        .or_else(|_| rsa::KeyPair::from_der(der))
        .ok()?
        .as_der()
        .ok()?;
    let pkcs1 = pkcs8::PrivateKeyInfo::try_from(wrapped.as_ref())
        .ok()?
        .private_key;
    Some((Algorithm::RS256, EncodingKey::from_rsa_der(pkcs1)))
}

/// Accepts PKCS#8 or SEC1, and converts it to PKCS#8, which jsonwebtoken needs for ECDSA.
fn as_ecdsa(der: &[u8]) -> Option<(Algorithm, EncodingKey)> {
    let curves = [
        (Algorithm::ES256, &ECDSA_P256_SHA256_FIXED_SIGNING),
        (Algorithm::ES384, &ECDSA_P384_SHA384_FIXED_SIGNING),
    ];
    curves.into_iter().find_map(|(algorithm, curve)| {
        let wrapped = EcdsaKeyPair::from_private_key_der(curve, der)
            .ok()?
            .to_pkcs8v1()
            .ok()?;
        Some((algorithm, EncodingKey::from_ec_der(wrapped.as_ref())))
    })
}
