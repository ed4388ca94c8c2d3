//! Signs JWTs with ES256, and provides the public keys that verify them.
//!
//! The *active* key is the newest whose start time has come. Older and upcoming keys are published
//! too, so that verifiers can follow a rotation.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::jwk::{Jwk, JwkSet, PublicKeyUse};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Serialize;

use super::KeyError;
use super::ring::{Key, Ring};
use crate::base::secret::random_id;

/// Signs with the active key, and publishes the public half of every key.
pub struct Signer(pub(super) Ring<KeyPair>);

pub(super) struct KeyPair {
    private: EncodingKey,
    public: Jwk,
}

/// Generates a P-256 private key, as PKCS #8 DER.
pub(super) fn generate() -> Result<Vec<u8>, KeyError> {
    let key =
        EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).and_then(|key| key.to_pkcs8v1());
    Ok(key.map_err(|_| KeyError::Crypto)?.as_ref().to_vec())
}

impl Signer {
    pub(super) fn new(keys: Vec<Key<Vec<u8>>>) -> Result<Self, KeyError> {
        let pair = |id: &str, key: &[u8]| {
            let private = EncodingKey::from_ec_der(key);
            let mut public =
                Jwk::from_encoding_key(&private, Algorithm::ES256).map_err(|_| KeyError::Crypto)?;
            public.common.key_id = Some(id.into());
            public.common.public_key_use = Some(PublicKeyUse::Signature);
            Ok(KeyPair { private, public })
        };
        Ring::new(keys, pair).map(Self)
    }

    /// Creates a signer with a fresh key that is not stored, for the demo's identity provider.
    pub fn throwaway() -> Result<Self, KeyError> {
        Self::new(vec![Key {
            id: random_id(),
            active_at: Default::default(),
            material: generate()?,
        }])
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<String, KeyError> {
        let header = |id: &String| Header {
            kid: Some(id.clone()),
            ..Header::new(Algorithm::ES256)
        };
        self.0
            .with_active(|key| {
                jsonwebtoken::encode(&header(&key.id), claims, &key.material.private).ok()
            })
            .ok_or(KeyError::Crypto)
    }

    pub fn public_keys(&self) -> JwkSet {
        JwkSet {
            keys: self
                .0
                .all()
                .iter()
                .map(|key| key.material.public.clone())
                .collect(),
        }
    }
}
