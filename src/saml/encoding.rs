//! Encodes and decodes the base64 that SAML uses, in messages and in XML.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};

use super::{Result, SamlError};

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

/// Decodes base64. White space is ignored, and any other stray character is an error.
pub fn decode(text: &str) -> Result<Vec<u8>> {
    let packed: Vec<u8> = text
        .bytes()
        .filter(|byte| !byte.is_ascii_whitespace())
        .collect();
    STANDARD_PAD_INDIFFERENT
        .decode(packed)
        .map_err(|_| SamlError::NotBase64)
}
