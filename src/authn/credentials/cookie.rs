//! The session cookie, which a browser gets for each host when its user signs in.
//!
//! Its value is a random secret, of which the store keeps only the hash. It is valid only on the
//! host that set it. `Credential` explains each of the questions that are answered here.

use http::HeaderMap;

use crate::authn::credential::{Credential, CredentialKind, CredentialRequest, Presented};
use crate::authn::login::{Identity, ProviderClients};
use crate::authn::session::cookies;
use crate::config::Route;

pub struct SessionCookie;

impl Credential for SessionCookie {
    fn kind(&self) -> CredentialKind {
        CredentialKind::SessionCookie
    }

    fn find<'a>(&self, request: &CredentialRequest<'a>) -> Presented<'a> {
        match cookies::session(request.headers) {
            Some(hash) => Presented::Secret {
                hash,
                scope: request.host,
            },
            None => Presented::Nothing,
        }
    }

    fn remove(&self, _: &mut HeaderMap, _: &Route, _: &ProviderClients, _: Option<&Identity>) {
        // The proxy takes all of doorward's cookies out when it cleans a request's headers.
    }

    fn is_ambient(&self) -> bool {
        true
    }

    fn is_browser_sign_in(&self) -> bool {
        true
    }

    fn updates_stored_claims(&self) -> bool {
        true
    }
}
