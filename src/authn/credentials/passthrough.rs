//! The signed header of another identity-aware proxy that stands in front of doorward.
//!
//! Such a proxy is configured as a *passthrough* provider. It signs users in itself, and adds a JWT
//! to each of their requests.

use http::HeaderMap;

use crate::authn::credential::{
    Credential, CredentialKind, CredentialRequest, Presented, PresentedJwt, bearer_token,
};
use crate::authn::login::{Identity, ProviderClient, ProviderClients};
use crate::config::Route;

pub struct PassthroughHeader;

impl Credential for PassthroughHeader {
    fn kind(&self) -> CredentialKind {
        CredentialKind::PassthroughHeader
    }

    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a> {
        Presented::Jwts {
            // Every provider is counted, and `find_jwt` skips those of other protocols.
            candidates: request.logins.all().len(),
        }
    }

    fn find_jwt<'a>(
        &self,
        request: &CredentialRequest<'a>,
        index: usize,
    ) -> Option<PresentedJwt<'a>> {
        let provider = request.logins.all().get(index)?;
        let ProviderClient::Passthrough(passthrough) = provider else {
            return None;
        };
        if !request.accepts_provider(&passthrough.provider.name) {
            return None;
        }
        let value = request.headers.get(&passthrough.settings.header)?;
        Some(PresentedJwt {
            provider,
            // The header may hold the JWT bare, or after `Bearer`.
            token: bearer_token(value).or(value.to_str().ok())?,
            audiences: &[],
            // The provider has one setting for all routes, so they share the cached result.
            setting: "",
            header_name: passthrough.settings.header.clone(),
            header_value: value,
        })
    }

    fn remove(
        &self,
        headers: &mut HeaderMap,
        _: &Route,
        logins: &ProviderClients,
        _: Option<&Identity>,
    ) {
        for provider in logins.all() {
            if let ProviderClient::Passthrough(passthrough) = provider {
                headers.remove(&passthrough.settings.header);
            }
        }
    }

    /// The proxy in front adds the header for its own cookie, which the browser sends by itself.
    fn is_ambient(&self) -> bool {
        true
    }

    fn updates_stored_claims(&self) -> bool {
        true
    }
}
