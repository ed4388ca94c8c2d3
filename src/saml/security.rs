//! Performs the cryptography of XML signatures and encryption. This is the only file that uses
//! bergshamra; `signature` and `encryption` validate all input before it gets here.
//!
//! bergshamra is a library for XML signatures and XML encryption in general.

use std::fmt;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, OaepAlgorithm, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use bergshamra::crypto::{cipher, sign};
use bergshamra::dsig::verify::{verify_all_document, verify_document};
use bergshamra::keys::loader::{load_rsa_private_pem, load_spki_der};
use bergshamra::{DsigContext, Key, KeysManager, VerifyResult};

use super::encoding::encode;
use super::error::{CertificateError, SignatureFailure};
use super::x509::public_key_info;
use super::xml::Node;
use super::{DSIG, Result, SamlError};

pub(super) const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";

#[derive(Clone, Debug)]
pub struct VerifyingKey(Key);

impl VerifyingKey {
    pub(super) fn new(public_key_info: &[u8]) -> std::result::Result<Self, CertificateError> {
        load_spki_der(public_key_info)
            .map(Self)
            .map_err(|error| CertificateError::UnusableKey {
                library_message: error.to_string(),
            })
    }

    /// Returns whether `signature` is this key's over `text`. An unknown algorithm gives false.
    pub(super) fn has_signed(&self, algorithm: &str, text: &[u8], signature: &[u8]) -> bool {
        let (Ok(method), Ok(Some(key))) = (sign::from_uri(algorithm), self.0.to_signing_key())
        else {
            return false;
        };
        method.verify(&key, text, signature).unwrap_or(false)
    }
}

fn context<'k>(keys: impl IntoIterator<Item = &'k Key>) -> DsigContext {
    let mut manager = KeysManager::new();
    manager.add_keys(keys.into_iter().cloned());
    // This constructor uses the manager's keys alone, whatever `KeyInfo` holds.
    DsigContext::new(manager)
}

/// The library's error text for a signature whose key type matches none of the trusted keys.
const NO_SUCH_KEY: &str = "no trusted key in the manager is compatible";

fn classify_library_error(library_message: String) -> SamlError {
    if library_message.contains(NO_SUCH_KEY) {
        SamlError::NoCompatibleKey
    } else {
        SamlError::UnusableSignature { library_message }
    }
}

/// Checks that each signature verifies and covers its own parent. `signatures` must be all of the
/// document's signatures in order, or only its first.
pub(super) fn verify(signatures: &[Node<'_>], keys: &[&VerifyingKey]) -> Result<()> {
    let context = context(keys.iter().map(|key| &key.0));
    let results = match signatures {
        [] => return Err(SamlError::Unsigned),
        [first] => verify_document(&context, first.document).map(|result| vec![result]),
        [first, ..] => verify_all_document(&context, first.document),
    };
    let mut results = results
        .map_err(|error| classify_library_error(error.to_string()))?
        .into_iter();
    for signature in signatures {
        let parent = signature
            .parent()
            .ok_or(SamlError::SignatureWithoutParent)?;
        let failure = match results.next() {
            Some(VerifyResult::Valid {
                signature_node,
                references,
                ..
            }) if signature_node == signature.id
                && matches!(&references[..], [only] if only.digest_verified && only.resolved_node == Some(parent.id)) =>
            {
                continue;
            }
            Some(VerifyResult::Invalid { reason })
                if reason.starts_with("Reference digest failed") =>
            {
                SignatureFailure::Altered
            }
            Some(VerifyResult::Invalid { reason })
                if reason.starts_with("signature value verification failed")
                    || reason.contains(NO_SUCH_KEY) =>
            {
                SignatureFailure::UnknownSigner
            }
            Some(VerifyResult::Invalid { reason }) => SignatureFailure::Other {
                library_message: reason,
            },
            _ => SignatureFailure::WrongElement,
        };
        return Err(SamlError::BadSignature {
            element: parent.name().into(),
            failure,
        });
    }
    Ok(())
}

/// Decrypts with AES. Every failure is the same `None`, so that the cause tells a sender nothing.
pub(super) fn decrypt(algorithm: &str, key: &[u8], ciphertext: &[u8]) -> Option<Vec<u8>> {
    cipher::from_uri(algorithm)
        .ok()?
        .decrypt(key, ciphertext)
        .ok()
}

/// The service provider's RSA key. Only AWS-LC, which works in constant time, ever holds it.
pub struct OwnKey {
    signing: KeyPair,
    decrypting: OaepPrivateDecryptingKey,
    /// The same key, in the form in which bergshamra signs XML with it.
    for_xml: Key,
}

impl fmt::Debug for OwnKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[redacted]")
    }
}

impl OwnKey {
    /// Loads a key from PKCS #8 or PKCS #1 DER.
    pub fn new(der: &[u8]) -> Result<Self> {
        let load = || {
            let signing = KeyPair::from_pkcs8(der)
                .or_else(|_| KeyPair::from_der(der))
                .ok()?;
            let pkcs8 = signing.as_der().ok()?;
            let decrypting = OaepPrivateDecryptingKey::new(
                PrivateDecryptingKey::from_pkcs8(pkcs8.as_ref()).ok()?,
            )
            .ok()?;
            let pem = rcgen::KeyPair::try_from(pkcs8.as_ref())
                .ok()?
                .serialize_pem();
            Some(Self {
                for_xml: load_rsa_private_pem(pem.as_bytes()).ok()?,
                signing,
                decrypting,
            })
        };
        load().ok_or(SamlError::UnusableOwnKey)
    }

    /// Returns whether this DER certificate carries the public half of the key.
    pub fn belongs_to(&self, certificate: &[u8]) -> bool {
        let own = self.signing.public_key().as_der();
        own.is_ok_and(|own| public_key_info(certificate).is_ok_and(|theirs| theirs == own.as_ref()))
    }

    /// Signs `text` with [`RSA_SHA256`].
    pub(super) fn sign(&self, text: &[u8]) -> Result<Vec<u8>> {
        let mut signature = vec![0; self.signing.public_modulus_len()];
        let signed = self.signing.sign(
            &RSA_PKCS1_SHA256,
            &SystemRandom::new(),
            text,
            &mut signature,
        );
        signed
            .map(|()| signature)
            .map_err(|_| SamlError::CannotSignQuery)
    }

    /// Signs a message of our own, whose root has this `id` and begins with a `saml:Issuer`.
    pub fn sign_enveloped(&self, xml: &str, id: &str, certificate: &[u8]) -> Result<String> {
        const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
        let template = format!(
            "</saml:Issuer><ds:Signature xmlns:ds=\"{DSIG}\"><ds:SignedInfo>\
             <ds:CanonicalizationMethod Algorithm=\"{EXCLUSIVE}\"/><ds:SignatureMethod Algorithm=\"{RSA_SHA256}\"/>\
             <ds:Reference URI=\"#{id}\"><ds:Transforms><ds:Transform Algorithm=\"{DSIG}enveloped-signature\"/>\
             <ds:Transform Algorithm=\"{EXCLUSIVE}\"/></ds:Transforms>\
             <ds:DigestMethod Algorithm=\"http://www.w3.org/2001/04/xmlenc#sha256\"/><ds:DigestValue></ds:DigestValue>\
             </ds:Reference></ds:SignedInfo><ds:SignatureValue></ds:SignatureValue><ds:KeyInfo><ds:X509Data>\
             <ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></ds:Signature>",
            encode(certificate)
        );
        bergshamra::sign(
            &context([&self.for_xml]),
            &xml.replacen("</saml:Issuer>", &template, 1),
        )
        .map_err(|error| SamlError::CannotSignXml {
            library_message: error.to_string(),
        })
    }

    /// Decrypts an AES key with RSA-OAEP. Every failure is the same `None`.
    pub(super) fn unwrap_key(
        &self,
        padding: &'static OaepAlgorithm,
        label: Option<&[u8]>,
        wrapped: &[u8],
    ) -> Option<Vec<u8>> {
        let mut key = vec![0; self.decrypting.min_output_size()];
        self.decrypting
            .decrypt(padding, wrapped, &mut key, label)
            .ok()
            .map(|key| key.to_vec())
    }
}
