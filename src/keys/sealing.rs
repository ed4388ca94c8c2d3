//! Authenticated encryption of what the store must not hold in the clear.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::KeyError;
use crate::secret::{decode, encode};
use crate::store::StoreError;

/// GCM-SIV, because anyone can make us seal a sign-in, and it outlasts a repeated nonce.
pub struct Cipher(RandomizedNonceKey);

impl Cipher {
    pub fn new(key: &[u8]) -> Result<Self, KeyError> {
        RandomizedNonceKey::new(&AES_256_GCM_SIV, key).map(Self).map_err(|_| KeyError::Crypto)
    }

    /// The result opens only under the same `context`.
    pub fn seal(&self, context: &str, mut bytes: Vec<u8>) -> Result<String, KeyError> {
        let nonce = self.0.seal_in_place_append_tag(Aad::from(context), &mut bytes).map_err(|_| KeyError::Crypto)?;
        Ok(encode([nonce.as_ref().as_slice(), &bytes].concat()))
    }

    pub fn open(&self, context: &str, sealed: &str) -> Option<Vec<u8>> {
        let mut bytes = decode(sealed)?;
        let (nonce, ciphertext) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        Some(self.0.open_in_place(Nonce::from(&*nonce), Aad::from(context), ciphertext).ok()?.to_vec())
    }
}

/// Seals values as `KEY_ID.CIPHERTEXT` with the newest key, and opens those of any key.
pub struct Sealer(Vec<(String, Cipher)>);

impl Sealer {
    pub(super) fn new(keys: Vec<(String, Vec<u8>)>) -> Result<Self, KeyError> {
        keys.into_iter().map(|(id, key)| Ok((id, Cipher::new(&key)?))).collect::<Result<_, _>>().map(Self)
    }

    /// `kind` says what the value is, and must be given again to open it.
    pub fn seal(&self, kind: &'static str, value: &impl Serialize) -> Result<String, StoreError> {
        let sealed = self.0.first().and_then(|(id, cipher)| {
            Some(format!("{id}.{}", cipher.seal(kind, serde_json::to_vec(value).ok()?).ok()?))
        });
        sealed.ok_or(StoreError::Damaged("key"))
    }

    pub fn open<T: DeserializeOwned>(&self, kind: &'static str, sealed: &str) -> Result<T, StoreError> {
        let opened = sealed.split_once('.').and_then(|(id, ciphertext)| {
            let (_, cipher) = self.0.iter().find(|(known, _)| known == id)?;
            serde_json::from_slice(&cipher.open(kind, ciphertext)?).ok()
        });
        opened.ok_or(StoreError::Damaged(kind))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealer(keys: &[(&str, u8)]) -> Sealer {
        Sealer::new(keys.iter().map(|(id, fill)| (id.to_string(), vec![*fill; 32])).collect()).unwrap()
    }

    #[test]
    fn a_value_opens_only_as_its_own_kind_under_the_key_it_names() {
        let sealed = sealer(&[("old", 1)]).seal("claims", &"text").unwrap();
        assert_eq!(sealer(&[("new", 2), ("old", 1)]).open::<String>("claims", &sealed).unwrap(), "text");
        assert!(sealer(&[("old", 1)]).open::<String>("tokens", &sealed).is_err());
        assert!(sealer(&[("old", 2)]).open::<String>("claims", &sealed).is_err());
        assert!(sealer(&[("old", 1)]).open::<String>("claims", "old.AAAA").is_err());
    }
}
