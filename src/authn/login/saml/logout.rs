//! Handles SAML Single Logout, whether doorward or the provider initiates it.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use serde_json::Value;

use super::logout_context::LogoutContext;
use super::messages::{self, Head, render};
use super::transport::OutgoingMessage;
use super::{Saml, request_id};
use crate::authn::login::identity::saml_issuer;
use crate::authn::login::{LoginError, ProviderLogout, ProviderRedirect, SingleUse};
use crate::base::secret::Secret;
use crate::saml::SamlError;
use crate::saml::binding::{Envelope, REQUEST, RESPONSE};
use crate::saml::logout::{LogoutRequest, verify_response};
use crate::saml::metadata::Metadata;
use crate::store::ProviderSessions;

/// An incoming logout message, as the Redirect binding's query or the POST binding's body.
#[derive(Clone)]
pub enum LogoutBinding {
    Query(String),
    Form(Bytes),
}

/// What a provider has sent to doorward's logout URL.
pub enum LogoutMessage {
    /// The provider asks, in a verified message, for sessions to be ended. The caller ends them,
    /// and passes `reply` to `confirm_logout`.
    Request {
        logout: ProviderLogout,
        reply: Reply,
    },
    /// The provider's answer to our logout request. `state` is unverified, like the `state` of any
    /// redirect.
    Response {
        state: Secret,
        outcome: Result<(), SamlError>,
    },
}

/// The values needed to answer a provider's logout request.
pub struct Reply {
    in_response_to: String,
    relay_state: Option<String>,
}

impl Saml {
    /// Builds a logout request from the session's `stored` `LogoutContext`. Returns `None` if the
    /// session has no NameID, `logout` is off, or the provider has no usable logout endpoint.
    pub(in crate::authn::login) async fn sign_out(
        self: &Arc<Self>,
        stored: Value,
        state: &Secret,
        now: Timestamp,
    ) -> Result<Option<ProviderRedirect>, LoginError> {
        let Ok(LogoutContext {
            name_id: Some(name_id),
            session_index,
        }) = serde_json::from_value(stored)
        else {
            return Ok(None);
        };
        let metadata = self.metadata.current(now).await?;
        let Some(endpoint) = self
            .settings
            .endpoint(&metadata.slo)
            .ok()
            .filter(|_| self.settings.logout)
        else {
            return Ok(None);
        };
        let head = Head::new(request_id(state), &endpoint.location, &self.urls, now);
        let xml = render(&messages::LogoutRequest {
            head: &head,
            name_id: &name_id,
            session_index: session_index.as_deref(),
        })?;
        self.send(OutgoingMessage {
            head,
            parameter: REQUEST,
            xml,
            binding: &endpoint.binding,
            relay_state: Some(state.expose().into()),
            is_signed: true,
        })
        .await
        .map(Some)
    }

    /// Decodes and verifies a logout message. It ends no session, and does not detect a replay.
    pub async fn receive_logout(
        self: &Arc<Self>,
        binding: LogoutBinding,
        now: Timestamp,
    ) -> Result<LogoutMessage, LoginError> {
        let read = move |saml: &Self, metadata: &Metadata| -> Result<_, SamlError> {
            let envelope = match &binding {
                LogoutBinding::Query(query) => Envelope::from_query(query),
                LogoutBinding::Form(body) => Envelope::from_form(body),
            }?;
            let parties = saml.parties(metadata, &saml.urls.slo);
            let trust = saml.trust(metadata);
            if !envelope.is_request {
                let state = Secret::new(envelope.relay_state.clone().unwrap_or_default());
                return Ok(LogoutMessage::Response {
                    outcome: verify_response(&envelope, &request_id(&state), &parties, trust),
                    state,
                });
            }
            let request = LogoutRequest::verify(&envelope, &parties, trust, saml.clock(now))?;
            let issuer = saml_issuer(&saml.provider, &metadata.entity_id);
            let logout = ProviderLogout {
                message: SingleUse::new("logout", &issuer, &request.id, request.expires_at),
                sessions: ProviderSessions {
                    provider: saml.provider.name.clone(),
                    issuer,
                    subject: Some(request.name_id.value),
                    ids: request.session_indexes,
                },
            };
            Ok(LogoutMessage::Request {
                logout,
                reply: Reply {
                    in_response_to: request.id,
                    relay_state: envelope.relay_state,
                },
            })
        };
        self.read_message(now, move |saml, metadata| {
            read(saml, metadata).map_err(LoginError::invalid)
        })
        .await
    }

    /// Builds the response that tells the provider that the sessions have ended, or returns `None`
    /// if it has no usable logout endpoint.
    pub async fn confirm_logout(
        self: &Arc<Self>,
        reply: Reply,
        now: Timestamp,
    ) -> Result<Option<ProviderRedirect>, LoginError> {
        let metadata = self.metadata.current(now).await?;
        let Ok(endpoint) = self.settings.endpoint(&metadata.slo) else {
            return Ok(None);
        };
        let destination = endpoint
            .response_location
            .as_ref()
            .unwrap_or(&endpoint.location);
        let head = Head::new(request_id(&Secret::random()), destination, &self.urls, now);
        let xml = render(&messages::LogoutResponse {
            head: &head,
            in_response_to: &reply.in_response_to,
        })?;
        self.send(OutgoingMessage {
            head,
            parameter: RESPONSE,
            xml,
            binding: &endpoint.binding,
            relay_state: reply.relay_state,
            is_signed: true,
        })
        .await
        .map(Some)
    }
}
