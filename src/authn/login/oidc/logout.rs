//! Signs users out at the provider (RP-Initiated Logout 1.0), and verifies the provider's logout
//! tokens (Back-Channel Logout 1.0).

use std::time::Duration;

use http::Request;
use http::header::LOCATION;
use jiff::Timestamp;
use serde_json::Value;
use url::Url;
use url::form_urlencoded::byte_serialize;

use super::client::Tokens;
use super::{Oidc, OidcError};
use crate::authn::login::jwt::{LOGOUT_TOKEN, Token};
use crate::authn::login::{LoginError, ProviderLogout, SingleUse};
use crate::base::secret::Secret;
use crate::base::time::after;
use crate::config::Logout;
use crate::store::ProviderSessions;

const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// The lifetime of a logout token that has no `exp`, which the specification once allowed.
const TOKEN_LIFETIME: Duration = Duration::from_mins(10);
/// The longest ID token to send as `id_token_hint`, because servers refuse very long URLs. Without
/// the hint, `client_id` still identifies the client.
const MAX_HINT_BYTES: usize = 6000;

impl Oidc {
    /// Returns the URL at which the browser signs out at the provider, or `None` if that is turned
    /// off or the provider has no such endpoint. `tokens` is the session's stored `Tokens`.
    pub(in crate::authn::login) async fn sign_out(
        &self,
        tokens: Value,
        state: &Secret,
    ) -> Result<Option<String>, LoginError> {
        let id_token = serde_json::from_value::<Tokens>(tokens)
            .ok()
            .and_then(|tokens| tokens.id_token);
        let hint = id_token
            .as_ref()
            .map(Secret::expose)
            .filter(|hint| hint.len() <= MAX_HINT_BYTES);
        let client_id = &self.settings.client_id;
        match &self.settings.logout {
            Logout::Off => Ok(None),
            Logout::Template(template) => {
                let placeholders = [
                    ("{client_id}", client_id.as_str()),
                    ("{return_url}", &self.signed_out_url),
                    ("{id_token}", hint.unwrap_or_default()),
                    ("{state}", state.expose()),
                ];
                let fill = |url: String, (placeholder, value): (&str, &str)| {
                    url.replace(
                        placeholder,
                        &byte_serialize(value.as_bytes()).collect::<String>(),
                    )
                };
                Ok(Some(placeholders.into_iter().fold(template.clone(), fill)))
            }
            Logout::Discovered | Logout::IfRegistered => {
                let Some(mut url) = self.logout_url().await? else {
                    return Ok(None);
                };
                if matches!(self.settings.logout, Logout::IfRegistered) {
                    self.check_logout_registered(&url).await?;
                }
                url.query_pairs_mut()
                    .extend_pairs(hint.map(|hint| ("id_token_hint", hint)))
                    .append_pair("state", state.expose());
                Ok(Some(url.into()))
            }
        }
    }

    /// Returns the discovered logout endpoint with the parameters that are the same for every user,
    /// or `None` if there is no usable one.
    pub(super) async fn logout_url(&self) -> Result<Option<Url>, LoginError> {
        Ok(self.metadata().await?.end_session_url().map(|mut url| {
            url.query_pairs_mut()
                .append_pair("client_id", &self.settings.client_id)
                .append_pair("post_logout_redirect_uri", &self.signed_out_url);
            url
        }))
    }

    /// Checks that the provider accepts the logout URL, so that no browser is sent to an error
    /// page. The request carries no session, so it signs nobody out.
    pub(super) async fn check_logout_registered(&self, url: &Url) -> Result<(), LoginError> {
        let request = Request::get(url.as_str())
            .body(Vec::new())
            .map_err(LoginError::invalid)?;
        let page = self.http.send(request).await?;
        let leads_to_error = page
            .headers()
            .get(LOCATION)
            .is_some_and(|url| url.to_str().is_ok_and(|url| url.contains("error=")));
        if leads_to_error || matches!(page.status().as_u16(), 400 | 401 | 403) {
            return Err(LoginError::refused(OidcError::LogoutNotRegistered {
                status: page.status(),
            }));
        }
        Ok(())
    }

    /// Validates a logout token as Back-Channel Logout 2.6 requires. The caller must still check
    /// that the token is not a replay.
    pub async fn verify_logout(
        &self,
        encoded: &Secret,
        now: Timestamp,
    ) -> Result<ProviderLogout, LoginError> {
        let token = Token::parse(&LOGOUT_TOKEN, encoded).map_err(LoginError::invalid)?;
        let metadata = self.metadata().await?;
        let checked = || -> Result<_, OidcError> {
            let claims = token.unverified();
            let issuer = self.check_issuer(&token, &metadata)?;
            self.check_client(&token)?;
            let issued_at = token.instant("iat")?;
            let expires_at = if claims.0.contains_key("exp") {
                token.instant("exp")?
            } else {
                after(issued_at, TOKEN_LIFETIME)
            };
            token.check_times(expires_at, now, self.provider.leeway)?;
            if !claims
                .0
                .get("events")
                .and_then(|events| events.get(LOGOUT_EVENT))
                .is_some_and(Value::is_object)
            {
                return Err(OidcError::NoLogoutEvent);
            }
            if claims.0.contains_key("nonce") {
                return Err(OidcError::NonceInLogoutToken);
            }
            let subject = token.text("sub").ok().map(String::from);
            let session = token.text("sid").ok().map(String::from);
            if subject.is_none() && session.is_none() {
                return Err(OidcError::NoLogoutTarget);
            }
            Ok(ProviderLogout {
                message: SingleUse::new(
                    &self.provider.name,
                    &issuer,
                    token.text("jti")?,
                    expires_at,
                ),
                sessions: ProviderSessions {
                    provider: self.provider.name.clone(),
                    issuer,
                    subject,
                    ids: session.into_iter().collect(),
                },
            })
        };
        let logout = checked().map_err(LoginError::invalid)?;
        self.keys
            .verify(token, &self.http, metadata.jwks_uri.as_str())
            .await
            .map(|_| logout)
    }
}
