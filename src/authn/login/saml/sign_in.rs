//! Sends the authentication request and verifies the response (the Web Browser SSO profile).
//!
//! A *ticket* is the store's single-use record of a sign-in in progress. Its secret *handle*
//! travels as the RelayState, and after an underscore as the request's ID.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;

use super::messages::{AuthnRequest, Head, render};
use super::transport::OutgoingMessage;
use super::{Saml, SamlLoginError, request_id};
use crate::authn::login::microsoft_code::MicrosoftCode;
use crate::authn::login::{LoginError, Prompt, ProviderRedirect, SingleUse, VerifiedSignIn};
use crate::base::secret::Secret;
use crate::config::StepUpRequirement;
use crate::saml::binding::{Envelope, REQUEST};
use crate::saml::metadata::Metadata;
use crate::saml::response::{Response, ResponseError};

/// A response that has passed every check except those that need the store: that it answers a
/// sign-in in progress, and that its assertion is not a replay.
pub struct VerifiedResponse {
    pub verified: VerifiedSignIn,
    /// The ticket handle of the sign-in that the response answers, or `None` if the provider
    /// initiated the sign-in.
    pub answers: Option<Secret>,
    pub assertion: SingleUse,
}

impl Saml {
    /// Builds the authentication request for the ticket whose handle is `state`. `requirement` is
    /// how recent and how strong the route needs the sign-in to be.
    pub(in crate::authn::login) async fn begin(
        self: &Arc<Self>,
        state: &Secret,
        prompt: Prompt,
        requirement: &StepUpRequirement,
        now: Timestamp,
    ) -> Result<ProviderRedirect, LoginError> {
        let metadata = self.metadata.current(now).await?;
        let endpoint = self
            .settings
            .endpoint(&metadata.sso)
            .map_err(LoginError::unavailable)?;
        let head = Head::new(request_id(state), &endpoint.location, &self.urls, now);
        let xml = render(&AuthnRequest {
            head: &head,
            acs: &self.urls.acs,
            // SAML has no `max_age`, so the only way to get a recent sign-in is to force one.
            force: prompt != Prompt::Nothing || requirement.max_age.is_some(),
            name_id_format: self.settings.name_id_format.as_deref(),
            contexts: &requirement.acr,
        })?;
        let is_signed = self.signs_requests(Some(&metadata));
        self.send(OutgoingMessage {
            head,
            parameter: REQUEST,
            xml,
            binding: &endpoint.binding,
            relay_state: Some(state.expose().into()),
            is_signed,
        })
        .await
    }

    /// Verifies a provider's response. `form` is the body of a POST to the assertion consumer
    /// service (ACS).
    pub async fn receive(
        self: &Arc<Self>,
        form: Bytes,
        now: Timestamp,
    ) -> Result<VerifiedResponse, LoginError> {
        self.read_message(now, move |saml, metadata| saml.verify(&form, metadata, now))
            .await
    }

    fn verify(
        &self,
        form: &[u8],
        metadata: &Metadata,
        now: Timestamp,
    ) -> Result<VerifiedResponse, LoginError> {
        let envelope = Envelope::from_form(form).map_err(LoginError::invalid)?;
        let response = Response::verify(&envelope.xml, self.trust(metadata), self.clock(now))
            .map_err(|error| match error {
                ResponseError::Status { codes, message } => {
                    LoginError::refused(SamlLoginError::FailedStatus {
                        codes,
                        detail: MicrosoftCode::parse(message.as_deref()),
                    })
                }
                ResponseError::Invalid(cause) => LoginError::invalid(cause),
            })?;
        let answers = response
            .check_parties(&self.parties(metadata, &self.urls.acs))
            .map_err(LoginError::invalid)?;
        let assertion = response.assertion();
        Ok(VerifiedResponse {
            verified: self
                .build_sign_in(assertion, now)
                .map_err(LoginError::invalid)?
                .into_verified(&self.provider)?,
            // An ID that is not one of ours gives an empty handle, which names no ticket.
            answers: answers.map(|id| Secret::new(id.strip_prefix('_').unwrap_or_default())),
            assertion: SingleUse::new(
                "assertion",
                &assertion.issuer,
                &assertion.id,
                assertion.expires_at,
            ),
        })
    }
}
