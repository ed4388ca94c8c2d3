//! ES256 signatures, and the public keys that verify them.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::jwk::{Jwk, JwkSet, PublicKeyUse};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Serialize;

use super::KeyError;
use crate::secret::random_id;

/// Signs with the newest key, and publishes all.
pub struct Signer {
    header: Header,
    key: EncodingKey,
    public_keys: JwkSet,
}

/// A new key, as PKCS #8.
pub(super) fn generate() -> Result<Vec<u8>, KeyError> {
    let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).and_then(|key| key.to_pkcs8v1());
    Ok(key.map_err(|_| KeyError::Crypto)?.as_ref().to_vec())
}

impl Signer {
    pub(super) fn new(keys: &[(String, Vec<u8>)]) -> Result<Self, KeyError> {
        let public_key = |(id, key): &(String, Vec<u8>)| {
            let mut jwk = Jwk::from_encoding_key(&EncodingKey::from_ec_der(key), Algorithm::ES256).ok()?;
            jwk.common.key_id = Some(id.clone());
            jwk.common.public_key_use = Some(PublicKeyUse::Signature);
            Some(jwk)
        };
        let (id, newest) = keys.first().ok_or(KeyError::Crypto)?;
        Ok(Self {
            header: Header { kid: Some(id.clone()), ..Header::new(Algorithm::ES256) },
            key: EncodingKey::from_ec_der(newest),
            public_keys: JwkSet { keys: keys.iter().map(public_key).collect::<Option<_>>().ok_or(KeyError::Crypto)? },
        })
    }

    /// With a key that is stored nowhere.
    pub fn throwaway() -> Result<Self, KeyError> {
        Self::new(&[(random_id(), generate()?)])
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<String, KeyError> {
        jsonwebtoken::encode(&self.header, claims, &self.key).map_err(|_| KeyError::Crypto)
    }

    pub fn public_keys(&self) -> &JwkSet {
        &self.public_keys
    }
}
