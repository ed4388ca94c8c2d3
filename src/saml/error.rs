//! The reasons for which a SAML document is refused, or cannot be written.
//!
//! Each message is a clause for the administrator, in which "it" is the document.

use jiff::Timestamp;

use crate::base::quoting::quoted;

const UNKNOWN_SIGNER: &str = "it matches none of the provider's certificates";

pub type Result<T> = std::result::Result<T, SamlError>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum SamlError {
    // These concern the XML itself.
    #[error("it is larger than the limit of {limit_mib} MiB")]
    TooLarge { limit_mib: usize },
    #[error("it is not {encoding} text; save it as UTF-8")]
    Undecodable { encoding: &'static str },
    #[error("it is empty")]
    Empty,
    #[error("it is not well-formed XML, or has a DOCTYPE: {}", quoted(.parser_message))]
    Malformed { parser_message: String },
    #[error("it is not well-formed XML: a prefix is bound to no namespace")]
    EmptyNamespace,
    #[error("a namespace is over the limit of 512 bytes, or its prefix is over the limit of 64")]
    NamespaceTooLong,
    #[error("an element has more than the limit of {limit} attributes")]
    TooManyAttributes { limit: usize },
    #[error("an element has more than the limit of {limit} namespaces")]
    TooManyNamespaces { limit: usize },
    #[error("it nests deeper than the limit of {limit} levels")]
    TooDeep { limit: u32 },
    #[error("it has more than the limit of {limit} XML nodes")]
    TooManyNodes { limit: usize },
    #[error("it is {}, not a SAML 2.0 {expected}", quoted(.found))]
    WrongRoot {
        found: String,
        expected: &'static str,
    },
    #[error("the {element} has no {name}")]
    Missing { element: String, name: String },
    #[error("the {element} has more than one {name}")]
    Repeated { element: String, name: &'static str },
    #[error("the {attribute} of the {element} is {}, which is not a valid time", quoted(.text))]
    InvalidTime {
        element: String,
        attribute: String,
        text: String,
    },
    #[error("the {element} has an element where only text belongs")]
    NotText { element: String },

    // These concern the form or the query that carries a message.
    #[error("a value that must be base64 is not valid base64")]
    NotBase64,
    #[error("the form is not text")]
    FormNotText,
    #[error("it has more than one {name}")]
    RepeatedParameter { name: &'static str },
    #[error("it must have either a SAMLRequest or a SAMLResponse")]
    NotOneMessage,
    #[error("it is not deflated, as the Redirect binding requires")]
    NotDeflated,

    // These concern signatures.
    #[error("it is not signed")]
    Unsigned,
    #[error("it has a signature where none belongs")]
    MisplacedSignature,
    #[error("a signature is not inside the element that it signs")]
    SignatureWithoutParent,
    #[error("the ID {} is used twice", quoted(.id))]
    DuplicateId { id: String },
    #[error("a signature's {element} must hold exactly {}", .expected.join(", "))]
    WrongSignatureChildren {
        element: String,
        expected: Vec<&'static str>,
    },
    /// A foreign attribute is one that has a namespace.
    #[error("a signature has a comment or a foreign attribute")]
    ForeignSignatureContent,
    #[error("a signature's Reference is not the ID of the element that holds it")]
    WrongReference,
    #[error("the Transforms has an unexpected element")]
    ForeignTransformElement,
    #[error("a signature has a transform other than enveloped-signature, then canonicalisation")]
    WrongTransforms,
    #[error("the transform {} is not supported", quoted(.algorithm))]
    UnsupportedTransform { algorithm: String },
    #[error("a transform may hold only one prefix list, of up to {limit} bytes")]
    InvalidPrefixList { limit: usize },
    #[error("it is signed with SHA-1; have the provider use SHA-256, or set `allow_sha1 = true`")]
    Sha1NotAllowed,
    #[error("the algorithm {} is not supported", quoted(.algorithm))]
    UnsupportedAlgorithm { algorithm: String },
    #[error("the signature is unusable: {}", quoted(.library_message))]
    UnusableSignature { library_message: String },
    #[error("the signature on the {element} does not verify: {failure}")]
    BadSignature {
        element: String,
        failure: SignatureFailure,
    },
    #[error("the signature on the query does not verify: {UNKNOWN_SIGNER}")]
    BadQuerySignature,
    /// None of the provider's keys is of the type that the signature needs.
    #[error("{UNKNOWN_SIGNER}")]
    NoCompatibleKey,
    #[error("the provider has no signing certificate; give one in `idp_cert`")]
    NoCertificate,
    #[error("the provider's signing certificate {0}")]
    UnusableCertificate(CertificateError),

    // These concern encryption.
    #[error("it is encrypted, and no key was given")]
    NoDecryptionKey,
    #[error(
        "it is encrypted with AES-CBC in a response that is not signed; have the provider sign the \
         response or use AES-GCM, or set `allow_cbc = true`"
    )]
    CbcNotAllowed,
    #[error("the cipher {} is not supported; have the provider use AES-GCM, or not encrypt", quoted(.algorithm))]
    UnsupportedCipher { algorithm: String },
    #[error("the {element} must have 1 to {limit} EncryptedKey elements")]
    WrongKeyCount { element: String, limit: usize },
    #[error("the key transport {} is not supported; have the provider use RSA-OAEP", quoted(.algorithm))]
    UnsupportedKeyTransport { algorithm: String },
    #[error(
        "RSA-OAEP with the digest {} and the mask {} is not supported; have the provider use one hash for both",
        quoted(.digest),
        quoted(.mask)
    )]
    UnsupportedPadding { digest: String, mask: String },
    /// A bad key, bad padding and bad XML share this error, so that it is no decryption oracle.
    #[error(
        "it cannot be decrypted; check that the provider encrypts to the certificate in doorward's metadata"
    )]
    Undecryptable,

    // These concern what a message or an assertion says.
    #[error("the {element} is of SAML version {}, not 2.0", quoted(.version))]
    WrongVersion { element: String, version: String },
    /// `what` names the value that differs, such as "the issuer".
    #[error("{what} is {}, not {}", quoted(.found), quoted(.expected))]
    Mismatch {
        what: &'static str,
        found: String,
        expected: String,
    },
    #[error("{what} is dated {seconds:.0} s in the future; check both clocks")]
    NotYetValid { what: &'static str, seconds: f64 },
    #[error("{what} expired {seconds:.0} s ago; check both clocks")]
    Expired { what: &'static str, seconds: f64 },
    #[error("a response must hold exactly one assertion, as its own child")]
    NotOneAssertion,
    #[error("neither the response nor the assertion is signed; have the provider sign one or both")]
    UnsignedAssertion,
    /// Only the response is signed, and the decrypted assertion can be read only with a namespace
    /// declaration that this signature leaves open to change.
    #[error(
        "the encrypted assertion uses a namespace declaration that no signature covers; have the provider sign the assertion"
    )]
    UnsignedNamespace,
    #[error("no signature covers the response's InResponseTo")]
    UnsignedInResponseTo,
    #[error("the assertion has no AudienceRestriction")]
    NoAudience,
    #[error("the assertion's audience is {}, not {}; register that, or set `sp_entity_id`", quoted(.found), quoted(.expected))]
    WrongAudience { found: String, expected: String },
    #[error("the assertion has no recipient")]
    NoRecipient,
    #[error("the assertion has the unknown condition {}", quoted(.name))]
    UnknownCondition { name: String },
    #[error("the assertion has no bearer SubjectConfirmation")]
    NoBearerConfirmation,
    #[error("EncryptedAttribute is not supported; have the provider encrypt the whole assertion")]
    EncryptedAttribute,
    #[error("it is not signed; have the provider sign its logout messages")]
    UnsignedLogout,
    #[error("it is the response to another request")]
    AnswersAnotherRequest,
    #[error("the provider's status is {codes}")]
    LogoutFailed { codes: String },

    // These concern metadata.
    #[error("it is {}, not SAML 2.0 metadata", quoted(.found))]
    NotMetadata { found: String },
    #[error("checked against `metadata_cert`, {0}")]
    MetadataSignature(Box<SamlError>),
    #[error("it describes no SAML 2.0 identity provider: it has no IDPSSODescriptor")]
    NoProvider,
    #[error("it has no provider {}; set `entity_id` to one such as {}", quoted(.wanted), quoted_list(.examples))]
    UnknownEntity {
        wanted: String,
        examples: Vec<String>,
    },
    #[error("it describes {} more than once", quoted(.entity_id))]
    RepeatedEntity { entity_id: String },
    #[error("it holds {count} providers; set `entity_id` to one, such as {}", quoted_list(.examples))]
    SeveralProviders { count: usize, examples: Vec<String> },
    #[error("it was valid only until {valid_until}")]
    MetadataExpired { valid_until: Timestamp },
    #[error("its SingleSignOnService {0}")]
    UnusableSignOnService(EndpointError),

    // These concern doorward's own key and messages.
    #[error("it is not an RSA key of 2048 to 8192 bits")]
    UnusableOwnKey,
    #[error("the message cannot be signed")]
    CannotSignQuery,
    #[error("the message cannot be signed: {library_message}")]
    CannotSignXml { library_message: String },
    #[error("{library_message}")]
    CannotDeflate { library_message: String },
}

impl SamlError {
    /// Returns whether none of the known certificates made the signature. This is the one failure
    /// that newer metadata could fix.
    pub fn is_unknown_signer(&self) -> bool {
        matches!(
            self,
            Self::NoCompatibleKey
                | Self::BadQuerySignature
                | Self::BadSignature {
                    failure: SignatureFailure::UnknownSigner,
                    ..
                }
        )
    }
}

/// Why a well-formed XML signature does not verify.
#[derive(Clone, Debug, thiserror::Error)]
pub enum SignatureFailure {
    #[error("it was altered after signing")]
    Altered,
    #[error("{UNKNOWN_SIGNER}; if it has a new one, update `metadata` or `idp_cert`")]
    UnknownSigner,
    #[error("it covers another element")]
    WrongElement,
    #[error("{}", quoted(.library_message))]
    Other { library_message: String },
}

/// Why a certificate's key cannot be used. The message follows the certificate's name.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CertificateError {
    #[error("is not an X.509 certificate")]
    NotX509,
    #[error("has a {bits}-bit RSA key; have the provider use one of at least {min_bits} bits")]
    WeakKey { bits: usize, min_bits: usize },
    #[error("has a key that cannot be used: {library_message}")]
    UnusableKey { library_message: String },
}

/// Why no message can be sent to a provider's service. The message follows the service's name.
#[derive(Clone, Debug, thiserror::Error)]
pub enum EndpointError {
    #[error("offers neither the Redirect nor the POST binding")]
    NoSupportedBinding,
    #[error("is at {}, which is not HTTPS", quoted(.url))]
    NotHttps { url: String },
}

fn quoted_list(names: &[String]) -> String {
    let names: Vec<_> = names.iter().map(|name| quoted(name)).collect();
    names.join(", ")
}
