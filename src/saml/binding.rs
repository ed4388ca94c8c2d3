//! Encodes and decodes messages for the SAML bindings: a form for HTTP-POST, and a deflated query
//! parameter for HTTP-Redirect.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use url::form_urlencoded;

pub use super::encoding::{decode, encode};

use super::security::RSA_SHA256;
use super::xml::{self, MESSAGE_LIMITS};
use super::{OwnKey, Result, SamlError, Trust, signature};

pub const REDIRECT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
pub const POST: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
pub const REQUEST: &str = "SAMLRequest";
pub const RESPONSE: &str = "SAMLResponse";
pub const RELAY_STATE: &str = "RelayState";
/// This limit fits the largest message once it is in base64, line-wrapped and form-encoded.
pub const MAX_FORM_BYTES: usize = 2 * MESSAGE_LIMITS.bytes;

/// A decoded incoming message. Nothing in it is verified yet.
pub struct Envelope {
    /// Whether it came as `SAMLRequest`, and not as `SAMLResponse`.
    pub is_request: bool,
    pub xml: String,
    pub relay_state: Option<String>,
    query_signature: Option<QuerySignature>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Binding {
    Post,
    Redirect,
}

struct QuerySignature {
    method: String,
    value: Vec<u8>,
    /// The signed parameters exactly as the provider sent them. Re-encoding could change the
    /// escapes.
    signed: String,
}

impl Envelope {
    pub fn from_form(body: &[u8]) -> Result<Self> {
        let form = str::from_utf8(body).map_err(|_| SamlError::FormNotText)?;
        Self::parse(form, Binding::Post)
    }

    pub fn from_query(query: &str) -> Result<Self> {
        Self::parse(query, Binding::Redirect)
    }

    fn parse(fields: &str, binding: Binding) -> Result<Self> {
        let is_redirect = binding == Binding::Redirect;
        if fields.len() > MAX_FORM_BYTES {
            return Err(SamlError::TooLarge {
                limit_mib: MAX_FORM_BYTES >> 20,
            });
        }
        // This finds a whole `name=value`, still encoded, because a signature covers that form.
        let pair = |name: &'static str| {
            let mut found = fields
                .split('&')
                .filter(|pair| pair.split('=').next() == Some(name));
            match (found.next(), found.next()) {
                (only, None) => Ok(only),
                _ => Err(SamlError::RepeatedParameter { name }),
            }
        };
        let value = |pair: &str| {
            form_urlencoded::parse(pair.as_bytes())
                .map(|(_, value)| value)
                .collect::<String>()
        };
        let (is_request, message) = match (pair(REQUEST)?, pair(RESPONSE)?) {
            (Some(request), None) => (true, request),
            (None, Some(response)) => (false, response),
            _ => return Err(SamlError::NotOneMessage),
        };
        let mut bytes = decode(&value(message))?;
        if is_redirect {
            bytes = inflate(&bytes)?;
        }
        MESSAGE_LIMITS.check_header_size(bytes.len())?;
        let relay_state = pair(RELAY_STATE)?;
        let query_signature = match (pair("SigAlg")?, pair("Signature")?) {
            (Some(method), Some(signature)) if is_redirect => Some(QuerySignature {
                method: value(method),
                value: decode(&value(signature))?,
                // SAML Bindings 3.4.4.1 fixes this order, whatever the order in the query.
                signed: [Some(message), relay_state, Some(method)]
                    .into_iter()
                    .flatten()
                    .collect::<Vec<_>>()
                    .join("&"),
            }),
            _ => None,
        };
        Ok(Self {
            is_request,
            xml: xml::decode(&bytes)?.into_owned(),
            relay_state: relay_state.map(value).filter(|state| !state.is_empty()),
            query_signature,
        })
    }

    /// Returns whether the query is signed. A signature that does not verify is an error.
    pub(super) fn verify_query(&self, trust: Trust<'_>) -> Result<bool> {
        let Some(QuerySignature {
            method,
            value,
            signed,
        }) = &self.query_signature
        else {
            return Ok(false);
        };
        signature::verify_detached(method, signed.as_bytes(), value, trust).map(|()| true)
    }
}

/// Decompresses at most one byte more than the size limit, enough for the caller to see that it was
/// exceeded.
fn inflate(deflated: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = DeflateDecoder::new(deflated)
        .take(MESSAGE_LIMITS.bytes as u64 + 1)
        .read_to_end(&mut bytes);
    read.map(|_| bytes).map_err(|_| SamlError::NotDeflated)
}

/// Builds the HTTP-Redirect query that carries `xml` in the parameter `field` (SAML Bindings
/// 3.4.4.1).
pub fn query(
    field: &str,
    xml: &str,
    relay_state: Option<&str>,
    signer: Option<&OwnKey>,
) -> Result<String> {
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::fast());
    let deflated = deflater
        .write_all(xml.as_bytes())
        .and_then(|()| deflater.finish())
        .map_err(|error| SamlError::CannotDeflate {
            library_message: error.to_string(),
        })?;
    let mut query = form_urlencoded::Serializer::new(String::new());
    query
        .append_pair(field, &encode(deflated))
        .extend_pairs(relay_state.map(|state| (RELAY_STATE, state)));
    let Some(key) = signer else {
        return Ok(query.finish());
    };
    let signed = query.append_pair("SigAlg", RSA_SHA256).finish();
    let signature = encode(key.sign(signed.as_bytes())?);
    Ok(form_urlencoded::Serializer::for_suffix(signed, 0)
        .append_pair("Signature", &signature)
        .finish())
}
