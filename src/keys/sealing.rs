//! Authenticated encryption of what the store must not hold in the clear.
//!
//! To *seal* is to encrypt, and to *open* is to decrypt and verify. A *ring* holds the old, the
//! active and any upcoming keys. A value's *kind* is one of the labels in `kinds`; it is
//! authenticated with the value, so that one kind of value cannot be passed off as another.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ring::{Key, Ring};
use super::{KeyError, kinds};
use crate::base::secret::{decode, encode};
use crate::store::StoreError;

/// An AES-256-GCM-SIV key. Anyone can make doorward seal a value by starting a sign-in, so the mode
/// must tolerate a repeated random nonce.
pub struct Cipher(RandomizedNonceKey);

impl Cipher {
    pub fn new(key: &[u8]) -> Result<Self, KeyError> {
        RandomizedNonceKey::new(&AES_256_GCM_SIV, key)
            .map(Self)
            .map_err(|_| KeyError::Crypto)
    }

    /// Encrypts `bytes`. The result can be opened only with the same `context`.
    pub fn seal(&self, context: &str, mut bytes: Vec<u8>) -> Result<String, KeyError> {
        let nonce = self
            .0
            .seal_in_place_append_tag(Aad::from(context), &mut bytes)
            .map_err(|_| KeyError::Crypto)?;
        Ok(encode([nonce.as_ref().as_slice(), &bytes].concat()))
    }

    /// Returns `None` if the text is malformed or altered, or was sealed with another key or
    /// context.
    pub fn open(&self, context: &str, sealed: &str) -> Option<Vec<u8>> {
        let mut bytes = decode(sealed)?;
        let (nonce, ciphertext) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        Some(
            self.0
                .open_in_place(Nonce::from(&*nonce), Aad::from(context), ciphertext)
                .ok()?
                .to_vec(),
        )
    }
}

/// Seals values as `KEY_ID.CIPHERTEXT` with the active key, and opens values sealed with any key in
/// the ring.
pub struct Sealer(pub(super) Ring<Cipher>);

impl Sealer {
    pub(super) fn new(keys: Vec<Key<Vec<u8>>>) -> Result<Self, KeyError> {
        Ring::new(keys, |_, key| Cipher::new(key)).map(Self)
    }

    /// Seals a value as JSON. `kind` says what the value is, and must be given again to open it.
    pub fn seal(&self, kind: &'static str, value: &impl Serialize) -> Result<String, StoreError> {
        serde_json::to_vec(value)
            .ok()
            .and_then(|bytes| self.seal_bytes(kind, bytes))
            .ok_or(StoreError::Damaged("key"))
    }

    /// Fails with `Damaged` whatever the cause: an unknown key, another kind, or altered content.
    pub fn open<T: DeserializeOwned>(
        &self,
        kind: &'static str,
        sealed: &str,
    ) -> Result<T, StoreError> {
        self.open_bytes(kind, sealed)
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .ok_or(StoreError::Damaged(kind))
    }

    /// Seals a stored value again with the active key, trying each kind until one opens it.
    pub(super) fn reseal(&self, sealed: &str) -> Result<String, StoreError> {
        kinds::ALL
            .iter()
            .find_map(|kind| self.seal_bytes(kind, self.open_bytes(kind, sealed)?))
            .ok_or(StoreError::Damaged("value"))
    }

    fn seal_bytes(&self, kind: &str, bytes: Vec<u8>) -> Option<String> {
        self.0.with_active(|key| {
            Some(format!(
                "{}.{}",
                key.id,
                key.material.seal(kind, bytes).ok()?
            ))
        })
    }

    fn open_bytes(&self, kind: &str, sealed: &str) -> Option<Vec<u8>> {
        let (id, ciphertext) = sealed.split_once('.')?;
        self.0
            .all()
            .iter()
            .find(|key| key.id == id)?
            .material
            .open(kind, ciphertext)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealer(keys: &[(&str, u8)]) -> Sealer {
        Sealer::new(
            keys.iter()
                .map(|(id, fill)| Key {
                    id: id.to_string(),
                    active_at: Default::default(),
                    material: vec![*fill; 32],
                })
                .collect(),
        )
        .unwrap()
    }

    #[test]
    fn a_value_opens_only_as_its_own_kind_under_the_key_it_names() {
        let sealed = sealer(&[("old", 1)]).seal("claims", &"text").unwrap();
        assert_eq!(
            sealer(&[("new", 2), ("old", 1)])
                .open::<String>("claims", &sealed)
                .unwrap(),
            "text"
        );
        assert!(
            sealer(&[("old", 1)])
                .open::<String>("tokens", &sealed)
                .is_err()
        );
        assert!(
            sealer(&[("old", 2)])
                .open::<String>("claims", &sealed)
                .is_err()
        );
        assert!(
            sealer(&[("old", 1)])
                .open::<String>("claims", "old.AAAA")
                .is_err()
        );
    }
}
