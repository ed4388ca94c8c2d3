//! The signed header of another identity-aware proxy that stands in front of doorward.

use http::HeaderMap;

use crate::authn::credential::{
    Credential, CredentialRequest, Presented, PresentedJwt, bearer_token,
};
use crate::authn::login::{Identity, Logins, ProviderClient};
use crate::config::Route;

pub struct PassthroughHeader;

impl Credential for PassthroughHeader {
    fn name(&self) -> &'static str {
        "passthrough header"
    }

    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a> {
        let from_provider = |provider: &'a ProviderClient| {
            let ProviderClient::Passthrough(front) = provider else {
                return None;
            };
            if !request.accepts_provider(&front.provider.name) {
                return None;
            }
            let value = request.headers.get(&front.settings.header)?;
            Some(PresentedJwt {
                provider,
                token: bearer_token(value).or(value.to_str().ok())?,
                audiences: &[],
                setting: "",
                header_name: front.settings.header.clone(),
                header_value: value,
            })
        };
        let providers = request.logins.all().iter();
        Presented::Jwts(providers.filter_map(from_provider).collect())
    }

    fn remove(&self, headers: &mut HeaderMap, _: &Route, logins: &Logins, _: Option<&Identity>) {
        for provider in logins.all() {
            if let ProviderClient::Passthrough(front) = provider {
                headers.remove(&front.settings.header);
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
