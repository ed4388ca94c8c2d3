//! Encodes outgoing SAML messages and reads incoming ones, off the threads that serve requests.

use std::sync::Arc;

use jiff::Timestamp;

use super::Saml;
use super::messages::Head;
use crate::authn::login::workers::run_on_worker;
use crate::authn::login::{LoginError, ProviderRedirect};
use crate::saml::SamlError;
use crate::saml::binding::{self, REDIRECT, RELAY_STATE};
use crate::saml::metadata::Metadata;

/// A rendered message that the browser is to carry to the provider.
pub struct OutgoingMessage<'a> {
    pub head: Head,
    /// The name under which the message travels: `SAMLRequest` or `SAMLResponse`.
    pub parameter: &'static str,
    pub xml: String,
    /// The binding's URN. Anything but the Redirect binding is sent as a POST.
    pub binding: &'a str,
    pub relay_state: Option<String>,
    pub is_signed: bool,
}

impl Saml {
    /// Encodes the message for its binding, and signs it if it is to be signed. Nothing is sent
    /// from here: the result tells the browser what to carry, and where.
    pub(super) async fn send(
        self: &Arc<Self>,
        message: OutgoingMessage<'_>,
    ) -> Result<ProviderRedirect, LoginError> {
        let OutgoingMessage {
            head,
            parameter,
            xml,
            binding,
            relay_state,
            is_signed,
        } = message;
        let saml = Arc::clone(self);
        let is_redirect = binding == REDIRECT;
        let encode = move || -> Result<_, SamlError> {
            let url = head.destination;
            let signer = is_signed.then_some(&*saml.own_key);
            if is_redirect {
                let query = binding::query(parameter, &xml, relay_state.as_deref(), signer)?;
                let separator = if url.contains('?') { '&' } else { '?' };
                return Ok(ProviderRedirect::Redirect(format!(
                    "{url}{separator}{query}"
                )));
            }
            let signed = signer
                .map(|key| key.sign_enveloped(&xml, &head.id, &saml.own_certificate))
                .transpose()?;
            let mut fields = vec![(parameter, binding::encode(signed.unwrap_or(xml)))];
            fields.extend(relay_state.map(|state| (RELAY_STATE, state)));
            Ok(ProviderRedirect::Post { url, fields })
        };
        run_on_worker(move || encode().map_err(LoginError::unavailable)).await
    }

    /// Runs `read` off the threads that serve requests. If the message's signer is unknown,
    /// refreshes the metadata and runs `read` again, because the key may have been published since.
    pub(super) async fn read_message<T: Send + 'static>(
        self: &Arc<Self>,
        now: Timestamp,
        read: impl FnOnce(&Self, &Metadata) -> Result<T, LoginError> + Clone + Send + 'static,
    ) -> Result<T, LoginError> {
        let saml = Arc::clone(self);
        let metadata = self.metadata.current(now).await?;
        let first = read.clone();
        let tried = Arc::clone(&metadata);
        match run_on_worker(move || first(&saml, &metadata)).await {
            Err(error) if error.is_unknown_signer() => {
                let newer = self
                    .metadata
                    .refresh_for_unknown_signer(now)
                    .await
                    .filter(|newer| !Arc::ptr_eq(newer, &tried));
                let saml = Arc::clone(self);
                let metadata = newer.ok_or(error)?;
                run_on_worker(move || read(&saml, &metadata)).await
            }
            result => result,
        }
    }
}
