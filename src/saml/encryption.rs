//! Decrypts an encrypted element, whose AES key is wrapped with RSA-OAEP (SAML Core 2.2.4).
//! External references are never fetched.

use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OAEP_SHA256_MGF1SHA256, OAEP_SHA384_MGF1SHA384, OAEP_SHA512_MGF1SHA512,
    OaepAlgorithm,
};

use super::encoding::decode;
use super::signature::SHA1;
use super::xml::{self, MESSAGE_LIMITS, Name, Node, Tree};
use super::{DSIG, Result, SamlError, Trust, security};

const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";
const METHOD: Name = (XENC, "EncryptionMethod");
const KEY: Name = (XENC, "EncryptedKey");
/// The limit on `EncryptedKey` elements. Each costs an RSA operation, which anyone can trigger.
const MAX_KEYS: usize = 4;
/// A response's signature does not cover namespace declarations that only the plaintext uses. These
/// conventional bindings are trusted anyway, because they can have no other meaning.
const CONVENTIONAL_NAMESPACES: [(&str, &str); 5] = [
    ("xsi", "http://www.w3.org/2001/XMLSchema-instance"),
    ("xs", "http://www.w3.org/2001/XMLSchema"),
    ("xsd", "http://www.w3.org/2001/XMLSchema"),
    ("saml", super::ASSERTION),
    ("saml2", super::ASSERTION),
];

/// Decrypts the one element named `wanted`, and passes it to `read`. `is_signed` says that a
/// verified signature covers the ciphertext, and `read` is told whether that signature covers the
/// decrypted element as well.
pub fn open<T>(
    encrypted: Node<'_>,
    wanted: Name,
    is_signed: bool,
    trust: Trust<'_>,
    read: impl Fn(Node<'_>, bool) -> Result<T>,
) -> Result<T> {
    let plaintext = decrypt(encrypted, is_signed, trust)?;
    let plaintext = str::from_utf8(&plaintext).map_err(|_| SamlError::Undecryptable)?;
    // Some providers sign the element in place and others sign it standalone, so several namespace
    // contexts are tried. Each is paired with whether the outer signature still covers the element
    // when it is read that way. The last has declarations that anyone could have added or changed.
    let used = encrypted.used_namespaces();
    let in_scope = encrypted.namespaces();
    let unambiguous = in_scope
        .iter()
        .filter(|binding| used.contains(binding) || CONVENTIONAL_NAMESPACES.contains(binding))
        .copied()
        .collect();
    let mut contexts = vec![
        (used, is_signed),
        (Vec::new(), is_signed),
        (unambiguous, is_signed),
        (in_scope, false),
    ];
    contexts.dedup_by(|(one, _), (other, _)| one == other);
    let mut first_error = None;
    for (namespaces, is_covered) in contexts {
        let text = wrap_in_namespaces(&namespaces, plaintext);
        let Ok(tree) = Tree::parse(&text, MESSAGE_LIMITS) else {
            continue;
        };
        if let [only] = tree.root()?.elements().collect::<Vec<_>>()[..]
            && only.is(wanted)
        {
            match read(only, is_covered) {
                Ok(value) => return Ok(value),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
    }
    Err(first_error.unwrap_or(SamlError::Undecryptable))
}

/// Puts the plaintext inside an element that declares these prefixes and URIs, so that it parses.
fn wrap_in_namespaces(namespaces: &[(&str, &str)], plaintext: &str) -> String {
    let declare = |(prefix, uri): (&str, &str)| {
        let colon = if prefix.is_empty() { "" } else { ":" };
        let uri = uri
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('"', "&quot;");
        format!(" xmlns{colon}{prefix}=\"{uri}\"")
    };
    let declarations: String = namespaces.iter().copied().map(declare).collect();
    format!(
        "<decrypted{declarations}>{}</decrypted>",
        xml::without_prolog(plaintext)
    )
}

fn decrypt(encrypted: Node<'_>, is_signed: bool, trust: Trust<'_>) -> Result<Vec<u8>> {
    let own_key = trust.own_key.ok_or(SamlError::NoDecryptionKey)?;
    let data = encrypted.one((XENC, "EncryptedData"))?;
    let algorithm = data.one(METHOD)?.required("Algorithm")?;
    // CBC does not detect changes, so unsigned ciphertext could be altered to probe for the
    // plaintext.
    match (algorithm.strip_prefix(XENC11), algorithm.strip_prefix(XENC)) {
        (Some("aes128-gcm" | "aes192-gcm" | "aes256-gcm"), _) => {}
        (_, Some("aes128-cbc" | "aes192-cbc" | "aes256-cbc")) if is_signed || trust.allow_cbc => {}
        (_, Some("aes128-cbc" | "aes192-cbc" | "aes256-cbc")) => {
            return Err(SamlError::CbcNotAllowed);
        }
        _ => {
            return Err(SamlError::UnsupportedCipher {
                algorithm: algorithm.into(),
            });
        }
    }
    let ciphertext = cipher_value(data)?;

    // The key is inside the `EncryptedData`, or next to it, which is where Okta puts it.
    let inside = data.all((DSIG, "KeyInfo")).flat_map(|info| info.all(KEY));
    let keys: Vec<_> = inside.chain(encrypted.all(KEY)).collect();
    if !(1..=MAX_KEYS).contains(&keys.len()) {
        return Err(SamlError::WrongKeyCount {
            element: encrypted.name().into(),
            limit: MAX_KEYS,
        });
    }
    let mut error = SamlError::Undecryptable;
    for key in keys {
        let method = key.one(METHOD)?;
        let label = method
            .optional((XENC, "OAEPparams"))?
            .map(|label| decode(&label.text()?))
            .transpose()?;
        // A key with unsupported padding may be meant for another recipient, so try the next.
        let padding = match padding(method) {
            Ok(padding) => padding,
            Err(unsupported) => {
                error = unsupported;
                continue;
            }
        };
        if let Some(key) = own_key.unwrap_key(padding, label.as_deref(), &cipher_value(key)?) {
            return security::decrypt(algorithm, &key, &ciphertext).ok_or(SamlError::Undecryptable);
        }
    }
    Err(error)
}

fn cipher_value(parent: Node<'_>) -> Result<Vec<u8>> {
    decode(
        &parent
            .one((XENC, "CipherData"))?
            .one((XENC, "CipherValue"))?
            .text()?,
    )
}

/// Returns the OAEP parameters of an `EncryptedKey`. Both hashes default to SHA-1, as XML
/// Encryption says. `allow_sha1` does not apply, since OAEP does not rely on resistance to
/// collisions.
fn padding(method: Node<'_>) -> Result<&'static OaepAlgorithm> {
    let algorithm = method.required("Algorithm")?;
    if algorithm.strip_prefix(XENC) != Some("rsa-oaep-mgf1p")
        && algorithm.strip_prefix(XENC11) != Some("rsa-oaep")
    {
        return Err(SamlError::UnsupportedKeyTransport {
            algorithm: algorithm.into(),
        });
    }
    let setting = |name| {
        method
            .optional(name)?
            .map(|node| node.required("Algorithm"))
            .transpose()
    };
    let digest = setting((DSIG, "DigestMethod"))?.unwrap_or(SHA1);
    let mask = setting((XENC11, "MGF"))?.unwrap_or("http://www.w3.org/2009/xmlenc11#mgf1sha1");
    match (digest.rsplit('#').next(), mask.strip_prefix(XENC11)) {
        (Some("sha1"), Some("mgf1sha1")) => Ok(&OAEP_SHA1_MGF1SHA1),
        (Some("sha256"), Some("mgf1sha256")) => Ok(&OAEP_SHA256_MGF1SHA256),
        (Some("sha384"), Some("mgf1sha384")) => Ok(&OAEP_SHA384_MGF1SHA384),
        (Some("sha512"), Some("mgf1sha512")) => Ok(&OAEP_SHA512_MGF1SHA512),
        _ => Err(SamlError::UnsupportedPadding {
            digest: digest.into(),
            mask: mask.into(),
        }),
    }
}
