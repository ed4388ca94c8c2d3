//! Signs users in with OpenID Connect's authorization code flow, using PKCE, state and a nonce.
//!
//! A *step-up* is a new sign-in that a route asks for because the last is too old or too weak. A
//! *recheck* asks the provider, during a session, whether it still vouches for the user.

mod bearer;
mod client;
mod discovery;
mod doctor;
mod error;
mod graph;
mod id_token;
mod logout;
mod recheck;
mod refusal;
mod userinfo;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use oauth2::{CsrfToken, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope};
use serde::{Deserialize, Serialize};
use url::Url;

pub use bearer::{is_accepted_by_bearer, is_meant_for};
pub use client::Tokens;
pub use error::OidcError;
pub use recheck::Recheck;

use super::jwt::{self, SigningKeys};
use super::microsoft_code::MicrosoftCode;
use super::{LoginError, Prompt, StoredSignIn, VerifiedSignIn};
use crate::base::secret::Secret;
use crate::base::time::correct_clock_skew;
use crate::config::{Config, OidcSettings, Provider, StepUpRequirement};
use crate::net::http_client::HttpClient;
use crate::policy::Claims;
use crate::store::SignInDetails;
use discovery::{Discovery, Metadata};
use id_token::VerifiedIdToken;

/// The client of one provider. Clones share its discovery document and keys.
#[derive(Clone)]
pub struct Oidc {
    pub provider: Arc<Provider>,
    settings: Arc<OidcSettings>,
    redirect_url: RedirectUrl,
    signed_out_url: String,
    http: HttpClient,
    discovery: Arc<Discovery>,
    keys: SigningKeys,
}

/// doorward's own URLs, which are registered at the provider.
pub(super) struct Urls {
    pub callback: String,
    pub back_channel_logout: String,
    pub signed_out: String,
}

impl Urls {
    pub fn of(config: &Config, provider: &Provider) -> Self {
        let own = |path| config.public_url(&format!("oidc/{}/{path}", provider.name));
        // A deployment that replaces oauth2-proxy keeps the redirect URI that it has registered.
        let compatibility = config
            .oauth2_proxy
            .as_ref()
            .filter(|settings| settings.provider == provider.name);
        Self {
            callback: compatibility
                .map_or_else(|| own("callback"), |settings| settings.redirect_url.clone()),
            back_channel_logout: own("backchannel-logout"),
            signed_out: config.public_url("signed-out"),
        }
    }
}

/// The secrets of one sign-in, which are stored while the browser is at the provider.
#[derive(Debug, Serialize, Deserialize)]
pub struct Attempt {
    nonce: Secret,
    pkce_verifier: Secret,
}

/// The query with which the provider sends the browser back.
#[derive(Debug, Deserialize)]
pub struct CallbackQuery {
    pub state: Option<Secret>,
    code: Option<Secret>,
    iss: Option<String>,
    error: Option<String>,
    error_description: Option<String>,
}

impl Oidc {
    pub(super) fn new(
        config: &Config,
        provider: &Arc<Provider>,
        settings: &Arc<OidcSettings>,
        http: HttpClient,
    ) -> Result<Self, url::ParseError> {
        let urls = Urls::of(config, provider);
        Ok(Self {
            provider: Arc::clone(provider),
            settings: Arc::clone(settings),
            redirect_url: RedirectUrl::new(urls.callback)?,
            signed_out_url: urls.signed_out,
            http,
            discovery: Arc::default(),
            keys: SigningKeys::default(),
        })
    }

    /// Copies the client, with the discovery document and keys that `former` has fetched.
    pub(super) fn with_cache_of(&self, former: &Self) -> Self {
        Self {
            discovery: Arc::clone(&former.discovery),
            keys: former.keys.clone(),
            ..self.clone()
        }
    }

    /// Copies the client for a `provider` whose rules have changed, sharing all that was fetched.
    pub(super) fn with_provider(&self, provider: &Arc<Provider>) -> Self {
        Self {
            provider: Arc::clone(provider),
            ..self.clone()
        }
    }

    /// Returns the last good discovery document, however old, and fetches one if there is none.
    async fn metadata(&self) -> Result<Arc<Metadata>, LoginError> {
        self.discovery
            .last_good_or_fetch(&self.http, &self.settings)
            .await
    }

    /// Fetches the discovery document and the keys, and returns the time until the next refresh.
    pub(super) async fn refresh(&self) -> Result<Duration, LoginError> {
        let metadata = self.discovery.fresh(&self.http, &self.settings).await?;
        self.keys
            .refresh(&self.http, metadata.jwks_uri.as_str())
            .await
    }

    /// Returns the authorization URL to send the browser to, and what `finish` will need.
    pub(super) async fn begin(
        &self,
        state: &Secret,
        prompt: Prompt,
        requirement: &StepUpRequirement,
    ) -> Result<(Url, Attempt), LoginError> {
        let metadata = self.discovery.fresh(&self.http, &self.settings).await?;
        let attempt = Attempt {
            nonce: Secret::random(),
            pkce_verifier: Secret::random(),
        };
        let state = CsrfToken::new(state.expose().into());
        let client = self.client(&metadata);
        let mut request = client
            .authorize_url(|| state)
            .add_scope(Scope::new("openid".into()))
            .add_scopes(self.settings.scopes.iter().cloned().map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(
                &attempt.verifier(),
            ));
        for (name, value) in self.extra_parameters(&metadata, prompt, requirement) {
            request = request.add_extra_param(name, value);
        }
        let (url, _) = request
            .add_extra_param("nonce", attempt.nonce.expose())
            .url();
        Ok((url, attempt))
    }

    /// Builds the extra parameters of the authorization request. One that this sign-in needs
    /// replaces a configured one of the same name.
    fn extra_parameters(
        &self,
        metadata: &Metadata,
        prompt: Prompt,
        requirement: &StepUpRequirement,
    ) -> BTreeMap<&str, String> {
        let settings = &*self.settings;
        let mut parameters = BTreeMap::new();
        // Google takes one domain as a hint for its account chooser. The token is still checked.
        if let Some([only]) = settings.hosted_domains.as_deref() {
            parameters.insert("hd", only.clone());
        }
        parameters.extend(
            settings
                .auth_params
                .iter()
                .map(|(name, value)| (name.as_str(), value.clone())),
        );
        parameters.extend(
            requirement
                .max_age
                .map(|age| ("max_age", age.as_secs().to_string())),
        );
        parameters.extend(
            (!requirement.acr.is_empty()).then(|| ("acr_values", requirement.acr.join(" "))),
        );
        if prompt != Prompt::Nothing {
            let prompt_value =
                if prompt == Prompt::ChooseAccount && metadata.offers_account_chooser() {
                    "select_account"
                } else {
                    "login"
                };
            // A configured `consent` is kept, because getting a refresh token may depend on it.
            let needs_consent = parameters
                .get("prompt")
                .is_some_and(|configured| configured.contains("consent"));
            parameters.insert(
                "prompt",
                if needs_consent {
                    format!("{prompt_value} consent")
                } else {
                    prompt_value.into()
                },
            );
        }
        parameters
    }

    /// Completes a sign-in: redeems the code, verifies the ID token and fetches the remaining
    /// claims. The caller must have checked that `state` belongs to this attempt and to this
    /// browser.
    pub async fn finish(
        &self,
        attempt: &Attempt,
        answer: CallbackQuery,
    ) -> Result<VerifiedSignIn, LoginError> {
        let metadata = self.metadata().await?;
        let code = self.extract_code(answer, &metadata)?;
        let mut tokens = self.redeem(&metadata, &code, attempt.verifier()).await?;
        // The clock is read again here, because a slow provider dates its token well after the
        // browser's request arrived.
        let now = Timestamp::now();
        let id_token = tokens
            .id_token
            .as_ref()
            .ok_or_else(|| LoginError::invalid(OidcError::NoIdToken))?;
        let VerifiedIdToken {
            issuer,
            subject,
            claims: signed,
        } = self
            .verify_id_token(&metadata, id_token, Some(&attempt.nonce), now)
            .await?;
        let terms = SignInDetails {
            authenticated_at: jwt::instant(&signed, "auth_time")
                .zip(jwt::instant(&signed, "iat"))
                .map(|(then, issued_at)| correct_clock_skew(then, issued_at, now)),
            ends_at: None,
            provider_subject: Some(subject.clone()),
            provider_session: signed.string("sid").map(String::from),
            can_recheck: tokens.refresh_token.is_some() || metadata.userinfo_endpoint.is_some(),
        };
        let mut asserted = self.add_userinfo(&metadata, signed, &mut tokens).await?;
        // If Microsoft Graph is down, the sign-in goes on. Until the first recheck, a condition on
        // the groups then holds only in a rule that keeps people out.
        self.add_overage_groups(&metadata, &mut asserted, &tokens)
            .await
            .ok();
        StoredSignIn {
            issuer,
            subject,
            asserted,
            tokens: tokens.into(),
            terms,
        }
        .into_verified(&self.provider)
    }

    /// Adds the claims from the userinfo endpoint, if there is one.
    async fn add_userinfo(
        &self,
        metadata: &Metadata,
        signed: Claims,
        tokens: &mut Tokens,
    ) -> Result<Claims, LoginError> {
        match &metadata.userinfo_endpoint {
            Some(url) => userinfo::add(signed, &self.http, url.as_str(), tokens).await,
            None => Ok(signed),
        }
    }

    fn extract_code(
        &self,
        answer: CallbackQuery,
        metadata: &Metadata,
    ) -> Result<Secret, LoginError> {
        // RFC 9207 2.4 requires checking `iss` before anything else in the answer is used.
        match &answer.iss {
            Some(issuer) if !metadata.can_issue_as(issuer, &self.settings) => {
                return Err(LoginError::invalid(OidcError::WrongIssParameter {
                    issuer: issuer.clone(),
                }));
            }
            None if metadata.sends_iss() => {
                return Err(LoginError::invalid(OidcError::NoIssParameter));
            }
            _ => {}
        }
        match (answer.error, answer.code) {
            (Some(error), _)
                if matches!(error.as_str(), "server_error" | "temporarily_unavailable") =>
            {
                Err(LoginError::unavailable(OidcError::ServerError {
                    code: error,
                }))
            }
            (Some(error), _) => Err(LoginError::refused(OidcError::AuthorizationDenied {
                code: error,
                detail: MicrosoftCode::parse(answer.error_description.as_deref()),
            })),
            (None, Some(code)) => Ok(code),
            (None, None) => Err(LoginError::invalid(OidcError::NoCode)),
        }
    }
}

impl Attempt {
    fn verifier(&self) -> PkceCodeVerifier {
        PkceCodeVerifier::new(self.pkce_verifier.expose().into())
    }
}
