//! An OIDC provider's JWT in `Authorization: Bearer`, on a route that has opted in with `bearer`.
//!
//! A route's `bearer` setting has one or more entries. Each names a provider and the audiences to
//! accept, and says with `forward` whether the app behind the route may be sent the token.

use http::HeaderMap;
use http::header::AUTHORIZATION;

use crate::authn::credential::{
    Credential, CredentialKind, CredentialRequest, Presented, PresentedJwt, bearer_token,
    bearer_tokens,
};
use crate::authn::login::oidc::{is_accepted_by_bearer, is_meant_for};
use crate::authn::login::{Identity, ProviderClient, ProviderClients};
use crate::config::Route;

pub struct BearerJwt;

impl Credential for BearerJwt {
    fn kind(&self) -> CredentialKind {
        CredentialKind::BearerJwt
    }

    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a> {
        let Some(route) = request.route else {
            return Presented::Nothing;
        };
        Presented::Jwts {
            candidates: route.bearers.len(),
        }
    }

    fn find_jwt<'a>(
        &self,
        request: &CredentialRequest<'a>,
        index: usize,
    ) -> Option<PresentedJwt<'a>> {
        let route = request.route?;
        let setting = route.bearers.get(index)?;
        let value = request.headers.get(AUTHORIZATION)?;
        let provider = request.logins.get(&setting.provider)?;
        if !matches!(provider, ProviderClient::Oidc(_)) {
            return None;
        }
        Some(PresentedJwt {
            provider,
            token: bearer_token(value)?,
            audiences: &setting.audiences,
            setting: &route.name,
            header_name: AUTHORIZATION,
            header_value: value,
        })
    }

    fn remove(
        &self,
        headers: &mut HeaderMap,
        route: &Route,
        _: &ProviderClients,
        authenticated: Option<&Identity>,
    ) {
        let must_remove = |token: &str| match authenticated {
            Some(identity) => !self.is_forwarded_to(route, identity),
            // A token that came beside a cookie was not verified, and may still be a good one.
            None => route
                .bearers
                .iter()
                .any(|setting| !setting.forward && is_meant_for(setting, token)),
        };
        if bearer_tokens(headers).any(must_remove) {
            headers.remove(AUTHORIZATION);
        }
    }

    fn rejection_reason(&self, route: &Route, identity: &Identity) -> Option<&'static str> {
        let mut settings = route.bearers.iter();
        let is_accepted = settings.any(|setting| is_accepted_by_bearer(setting, identity));
        (!is_accepted).then_some("the route's `bearer` does not accept this token")
    }

    fn is_forwarded_to(&self, route: &Route, identity: &Identity) -> bool {
        let mut settings = route.bearers.iter();
        settings.any(|setting| setting.forward && is_accepted_by_bearer(setting, identity))
    }

    fn is_ambient(&self) -> bool {
        false
    }
}
