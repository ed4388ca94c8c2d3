//! Renders the SAML messages and metadata that doorward sends. The templates escape every value.

use askama::Template;
use jiff::Timestamp;

use super::SamlLoginError;
use super::urls::Urls;
use crate::authn::login::LoginError;
use crate::base::time::rfc3339;
use crate::saml::assertion::NameId;
use crate::saml::binding::{POST, REDIRECT};

/// The fields that every outgoing message begins with.
pub struct Head {
    pub id: String,
    pub destination: String,
    issuer: String,
    instant: String,
}

impl Head {
    pub fn new(id: String, destination: &str, urls: &Urls, now: Timestamp) -> Self {
        Self {
            id,
            destination: destination.into(),
            issuer: urls.entity_id.clone(),
            instant: rfc3339(now),
        }
    }
}

#[derive(Template)]
#[template(path = "authn_request.xml")]
pub struct AuthnRequest<'a> {
    pub head: &'a Head,
    pub acs: &'a str,
    /// This sets `ForceAuthn`, so that the user authenticates even if they have a session there.
    pub force: bool,
    pub name_id_format: Option<&'a str>,
    /// The `AuthnContextClassRef` values to ask for, if any.
    pub contexts: &'a [String],
}

#[derive(Template)]
#[template(path = "logout_request.xml")]
pub struct LogoutRequest<'a> {
    pub head: &'a Head,
    pub name_id: &'a NameId,
    pub session_index: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "logout_response.xml")]
pub struct LogoutResponse<'a> {
    pub head: &'a Head,
    pub in_response_to: &'a str,
}

#[derive(Template)]
#[template(path = "metadata.xml")]
pub struct OwnMetadata<'a> {
    pub urls: &'a Urls,
    /// doorward's own certificate, as DER in base64.
    pub certificate: String,
    pub signs_requests: bool,
    pub name_id_format: Option<&'a str>,
}

pub fn render(message: &impl Template) -> Result<String, LoginError> {
    message.render().map_err(|error| {
        LoginError::unavailable(SamlLoginError::CannotRender {
            library_message: error.to_string(),
        })
    })
}
