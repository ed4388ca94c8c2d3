//! Secrets that must not be printed, their hashes, and random tokens and ids.

use std::fmt;

use aws_lc_rs::{digest, rand};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

/// A secret string. Its `Debug` output is `[redacted]`, and it has no `Display`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

/// A SHA-256 hash. The store keeps it in place of a secret, and it also serves as a key of fixed
/// length for other values. `==` is not constant-time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fingerprint([u8; 32]);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// Generates 256 random bits, encoded as 43 URL-safe characters.
    pub fn random() -> Self {
        Self(encode(random_bytes::<32>()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(self.0.as_bytes())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[redacted]")
    }
}

impl Fingerprint {
    pub fn of(secret: &[u8]) -> Self {
        Self::from_digest(&digest::digest(&digest::SHA256, secret))
    }

    /// Hashes a list of strings. Each is prefixed with its length, so that two different lists
    /// never produce the same input to the hash.
    pub fn of_parts(parts: &[&str]) -> Self {
        let mut hash = digest::Context::new(&digest::SHA256);
        for part in parts {
            hash.update(&(part.len() as u64).to_be_bytes());
            hash.update(part.as_bytes());
        }
        Self::from_digest(&hash.finish())
    }

    fn from_digest(digest: &digest::Digest) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest.as_ref());
        Self(bytes)
    }

    /// Reads the form that `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        Some(Self(decode(text)?.try_into().ok()?))
    }

    /// Returns the first 48 bits in hexadecimal, which is easy to type.
    pub fn short(&self) -> String {
        self.0
            .iter()
            .take(6)
            .map(|byte| format!("{byte:02x}"))
            .collect()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&encode(self.0))
    }
}

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    #[expect(
        clippy::expect_used,
        reason = "AWS-LC aborts the process itself rather than report a failure here"
    )]
    rand::fill(&mut bytes).expect("the system supplies random bytes");
    bytes
}

/// Generates a non-secret id for a row or a log line: 60 random bits, in an alphabet that is easy
/// to read out and type.
pub fn random_id() -> String {
    const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
    let letter = |byte: &u8| {
        ALPHABET
            .get(usize::from(byte % 32))
            .copied()
            .map(char::from)
    };
    random_bytes::<12>().iter().filter_map(letter).collect()
}

/// Encodes bytes as URL-safe base64 without padding.
pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Reverses `encode`. Returns `None` for any other text, including padded base64.
pub fn decode(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn secrets_and_fingerprints_keep_their_stored_form() {
        assert_round_trip::<Secret>(r#""text""#);
        assert_round_trip::<Fingerprint>(
            "[0,1,2,3,4,5,6,7,8,9,0,1,2,3,4,5,6,7,8,9,0,1,2,3,4,5,6,7,8,9,0,1]",
        );
    }
}
