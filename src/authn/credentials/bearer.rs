//! An OIDC provider's JWT in `Authorization: Bearer`, on a route that has opted in with `bearer`.

use http::HeaderMap;
use http::header::AUTHORIZATION;

use crate::authn::credential::{
    Credential, CredentialRequest, Presented, PresentedJwt, bearer_token, bearer_tokens,
};
use crate::authn::login::oidc::{is_meant_for, takes_bearer};
use crate::authn::login::{Identity, Logins, ProviderClient};
use crate::config::{Bearer, Route};

pub struct BearerJwt;

impl Credential for BearerJwt {
    fn name(&self) -> &'static str {
        "bearer token"
    }

    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a> {
        let Some(route) = request.route else {
            return Presented::Nothing;
        };
        let for_setting = |setting: &'a Bearer| {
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
        };
        Presented::Jwts(route.bearers.iter().filter_map(for_setting).collect())
    }

    fn remove(
        &self,
        headers: &mut HeaderMap,
        route: &Route,
        _: &Logins,
        authenticated: Option<&Identity>,
    ) {
        let is_kept_back = |token: &str| match authenticated {
            Some(identity) => !self.is_forwarded_to(route, identity),
            // A token that came beside a cookie was not verified, and may still be a good one.
            None => route
                .bearers
                .iter()
                .any(|setting| !setting.forward && is_meant_for(setting, token)),
        };
        if bearer_tokens(headers).any(is_kept_back) {
            headers.remove(AUTHORIZATION);
        }
    }

    fn objection_on(&self, route: &Route, identity: &Identity) -> Option<&'static str> {
        let mut settings = route.bearers.iter();
        let is_taken = settings.any(|setting| takes_bearer(setting, identity));
        (!is_taken).then_some("the route's `bearer` does not take this token")
    }

    fn is_forwarded_to(&self, route: &Route, identity: &Identity) -> bool {
        let mut settings = route.bearers.iter();
        settings.any(|setting| setting.forward && takes_bearer(setting, identity))
    }

    fn is_ambient(&self) -> bool {
        false
    }
}
