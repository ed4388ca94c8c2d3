//! Takes a user's identity from a JWT that another identity-aware proxy puts in a header.
//!
//! That proxy stands in front of doorward and signs users in itself, so this kind of provider has
//! no sign-in or sign-out: each request brings its JWT.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::jwt::{BEARER_TOKEN, JwtError, SigningKeys, Token};
use super::{Finding, LoginError, StoredSignIn, VerifiedSignIn};
use crate::base::secret::Secret;
use crate::config::{PassthroughSettings, Provider};
use crate::net::http_client::HttpClient;

#[derive(Clone)]
pub struct Passthrough {
    pub provider: Arc<Provider>,
    pub settings: Arc<PassthroughSettings>,
    http: HttpClient,
    keys: SigningKeys,
}

impl Passthrough {
    pub(super) fn new(
        provider: &Arc<Provider>,
        settings: &Arc<PassthroughSettings>,
        http: HttpClient,
    ) -> Self {
        Self {
            provider: Arc::clone(provider),
            settings: Arc::clone(settings),
            http,
            keys: SigningKeys::default(),
        }
    }

    /// Copies the client for a `provider` whose rules have changed, sharing the fetched keys.
    pub(super) fn with_provider(&self, provider: &Arc<Provider>) -> Self {
        Self {
            provider: Arc::clone(provider),
            ..self.clone()
        }
    }

    /// Copies the client, with the keys that `former` has fetched.
    pub(super) fn with_cache_of(&self, former: &Self) -> Self {
        Self {
            keys: former.keys.clone(),
            ..self.clone()
        }
    }

    pub async fn verify(
        &self,
        encoded: &Secret,
        now: Timestamp,
    ) -> Result<VerifiedSignIn, LoginError> {
        let settings = &*self.settings;
        let token = Token::parse(&BEARER_TOKEN, encoded).map_err(LoginError::invalid)?;
        let checked = || -> Result<_, JwtError> {
            token.check_issuer(&settings.issuer)?;
            token.check_audience(&settings.audiences, "audience")?;
            let subject = settings
                .subject_claims
                .iter()
                .find_map(|name| token.text(name).ok());
            let subject = subject.ok_or(JwtError::NoSubject {
                token: token.name(),
            })?;
            Ok((
                subject.to_owned(),
                token.check_validity(now, self.provider.leeway)?,
            ))
        };
        let (subject, terms) = checked().map_err(LoginError::invalid)?;
        let mut asserted = self
            .keys
            .verify(token, &self.http, settings.jwks_uri.as_str())
            .await?;
        // The subject may come from another claim, and rules must see the same one in `sub`.
        asserted.0.insert("sub".into(), subject.as_str().into());
        StoredSignIn {
            issuer: settings.issuer.clone(),
            subject,
            asserted,
            tokens: Value::Null,
            terms,
        }
        .into_verified(&self.provider)
    }

    /// Fetches the keys, and returns the time until the next refresh.
    pub(super) async fn refresh(&self) -> Result<Duration, LoginError> {
        self.keys
            .refresh(&self.http, self.settings.jwks_uri.as_str())
            .await
    }

    /// Runs the checks of `doorward doctor` on this provider.
    pub(super) async fn diagnose(&self, findings: &mut Vec<Finding>) -> Result<(), LoginError> {
        self.keys
            .diagnose(&self.http, self.settings.jwks_uri.as_str(), findings)
            .await
    }
}
