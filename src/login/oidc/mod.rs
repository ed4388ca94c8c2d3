//! OpenID Connect: the authorization code flow, with PKCE, state and nonce.

mod client;
mod discovery;
mod id_token;
mod signing_keys;
mod userinfo;

use std::sync::Arc;

use jiff::Timestamp;
use openidconnect::core::{CoreAuthPrompt, CoreAuthenticationFlow};
use openidconnect::{CsrfToken, Nonce, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope};
use serde::{Deserialize, Serialize};
use url::Url;

use super::provider_http::ProviderHttp;
use super::{LoginError, Verified, quoted};
use crate::config::{Config, Provider};
use crate::secret::Secret;
use discovery::{Discovery, Metadata};
use signing_keys::SigningKeys;

pub struct Oidc {
    provider: Arc<Provider>,
    redirect_url: RedirectUrl,
    http: ProviderHttp,
    discovery: Discovery,
    keys: SigningKeys,
}

/// What must be remembered while the browser is at the provider.
#[derive(Debug, Serialize, Deserialize)]
pub struct Attempt {
    nonce: Secret,
    pkce_verifier: Secret,
}

/// The query with which the provider sends the browser back.
#[derive(Debug, Deserialize)]
pub struct Answer {
    pub state: Option<Secret>,
    code: Option<Secret>,
    iss: Option<String>,
    error: Option<String>,
}

impl Oidc {
    pub fn new(provider: &Arc<Provider>, config: &Config) -> Result<Self, LoginError> {
        let unusable = |cause: String| LoginError::Unavailable(format!("{} cannot be set up: {cause}", provider.name));
        Ok(Self {
            redirect_url: RedirectUrl::new(config.callback_url(provider))
                .map_err(|error| unusable(error.to_string()))?,
            http: ProviderHttp::new(provider).map_err(|error| unusable(error.to_string()))?,
            provider: Arc::clone(provider),
            discovery: Discovery::default(),
            keys: SigningKeys::default(),
        })
    }

    pub fn provider(&self) -> &Provider {
        &self.provider
    }

    /// Checks that the provider is there and matches the configuration.
    pub async fn probe(&self) -> Result<(), LoginError> {
        self.discovery.fresh(&self.http, &self.provider).await.map(drop)
    }

    /// Where to send the browser. `choose_account` makes the provider ask who is signing in.
    pub async fn begin(&self, state: &Secret, choose_account: bool) -> Result<(Url, Attempt), LoginError> {
        let metadata = self.discovery.fresh(&self.http, &self.provider).await?;
        let attempt = Attempt { nonce: Secret::random(), pkce_verifier: Secret::random() };
        let (state, nonce) = (CsrfToken::new(state.expose().into()), Nonce::new(attempt.nonce.expose().into()));
        let client = client::new(&self.provider, &metadata, &self.redirect_url);
        let mut request = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(self.provider.scopes.iter().cloned().map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&attempt.verifier()));
        if choose_account {
            let prompt =
                if metadata.offers_account_chooser() { CoreAuthPrompt::SelectAccount } else { CoreAuthPrompt::Login };
            request = request.add_prompt(prompt);
        }
        Ok((request.url().0, attempt))
    }

    pub async fn finish(&self, attempt: &Attempt, answer: Answer, now: Timestamp) -> Result<Verified, LoginError> {
        let metadata = self.discovery.known(&self.http, &self.provider).await?;
        let code = self.code_of(answer, &metadata)?;
        let client = client::new(&self.provider, &metadata, &self.redirect_url);
        let tokens = client::redeem(&client, &self.http, &code, attempt.verifier()).await?;
        let id_token = tokens.id_token.as_ref().ok_or_else(|| LoginError::Invalid("it holds no ID token".into()))?;

        let signed = self.keys.verify(id_token, &self.http, metadata.jwks_uri.as_str()).await?;
        let expected = id_token::Expected { provider: &self.provider, issuer: &metadata.issuer, nonce: &attempt.nonce };
        let (issuer, subject) = id_token::check(&signed, &expected, now).map_err(LoginError::Invalid)?;
        let claims = match metadata.userinfo_endpoint.as_ref().filter(|_| self.provider.userinfo) {
            Some(url) => userinfo::add(signed, &self.http, url.as_str(), &tokens.access_token()).await?,
            None => signed,
        };
        let tokens = serde_json::to_value(&tokens).unwrap_or_default();
        Ok(Verified::new(&self.provider, issuer, subject, claims, tokens))
    }

    fn code_of(&self, answer: Answer, metadata: &Metadata) -> Result<Secret, LoginError> {
        // RFC 9207 2.4: before anything else in the answer is used.
        match &answer.iss {
            Some(issuer) if !metadata.may_issue_as(issuer, &self.provider) => {
                return Err(LoginError::Invalid(format!("it came from another issuer, {}", quoted(issuer))));
            }
            None if metadata.sends_iss() => return Err(LoginError::Invalid("it lacks the `iss` parameter".into())),
            _ => {}
        }
        match (answer.error, answer.code) {
            (Some(error), _) if matches!(error.as_str(), "server_error" | "temporarily_unavailable") => {
                Err(LoginError::Unavailable(format!("it reported {error}")))
            }
            (Some(error), _) => Err(LoginError::Refused(quoted(&error))),
            (None, Some(code)) => Ok(code),
            (None, None) => Err(LoginError::Invalid("it holds no code".into())),
        }
    }
}

impl Attempt {
    fn verifier(&self) -> PkceCodeVerifier {
        PkceCodeVerifier::new(self.pkce_verifier.expose().into())
    }
}
