//! The failures of the SAML protocol, apart from those of a single document (`crate::saml`).
//!
//! Each message is a clause for the administrator, in which "it" is the provider or its response.

use jiff::Timestamp;

use crate::authn::login::microsoft_code::MicrosoftCode;
use crate::base::quoting::quoted;
use crate::saml::SamlError;

const SUBJECT_HELP: &str = "set `subject_claim` to an attribute that never changes, or have the provider send a persistent NameID";

#[derive(Clone, Debug, thiserror::Error)]
pub enum SamlLoginError {
    // These concern the provider's metadata.
    #[error("its metadata is still being fetched")]
    MetadataPending,
    /// The metadata is given in the configuration and not by URL, yet there is no copy of it.
    #[error("its metadata was not read")]
    MetadataNotRead,
    #[error("the metadata at {url} cannot be used: {cause}")]
    UnusableMetadata { url: String, cause: Box<SamlError> },
    #[error("the metadata at {url} cannot be used: {panic_message}")]
    MetadataParserPanicked { url: String, panic_message: String },

    #[error("a message cannot be written: {library_message}")]
    CannotRender { library_message: String },

    // These concern what a response says of the user.
    /// The provider reported a failure. `codes` is its status codes, already quoted.
    #[error("{codes}{detail}")]
    FailedStatus {
        codes: String,
        detail: MicrosoftCode,
    },
    #[error(
        "it has no AuthnStatement; if this provider never sends one, set `allow_no_authn_statement = true`"
    )]
    NoAuthnStatement,
    #[error(
        "the session that it grants ended at {ended_at:.0} (SessionNotOnOrAfter); check both clocks"
    )]
    SessionEnded { ended_at: Timestamp },
    #[error("the attribute that `subject_claim` names has several values")]
    SeveralSubjects,
    #[error("the assertion lacks the `subject_claim`; it has {}", list_attributes(.attribute_names))]
    NoSubjectClaim { attribute_names: Vec<String> },
    #[error("the NameID is transient, so each sign-in would be a new user; {SUBJECT_HELP}")]
    TransientNameId,
    #[error("the assertion has no NameID; {SUBJECT_HELP}")]
    NoNameId,

    // These concern which sign-in a response answers.
    #[error("its InResponseTo is not the request that its RelayState belongs to")]
    WrongRelayState,
    #[error("it is the response to a sign-in that doorward began, but has no InResponseTo")]
    NoInResponseTo,
    #[error(
        "its InResponseTo matches no sign-in in progress; the user may have taken over 30 minutes"
    )]
    UnknownRequest,
    #[error(
        "it has no InResponseTo, even after a request; to accept such responses, set `allow_unsolicited = true`"
    )]
    Unsolicited,
}

fn list_attributes(names: &[String]) -> String {
    if names.is_empty() {
        return "no attribute".into();
    }
    let names: Vec<_> = names.iter().map(|name| quoted(name)).collect();
    names.join(", ")
}
