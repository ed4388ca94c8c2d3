//! Verifies a bearer token: a JWT that a program got from the provider and sends with its request.
//!
//! A route opts in to such tokens with its `bearer` setting, each entry of which (a `Bearer`) names
//! a provider and the audiences to accept.

use jiff::Timestamp;
use serde_json::Value;

use super::Oidc;
use crate::authn::login::jwt::{BEARER_TOKEN, Token, has_audience};
use crate::authn::login::{Identity, LoginError, StoredSignIn, VerifiedSignIn};
use crate::base::secret::Secret;
use crate::config::Bearer;

/// Returns whether a route's `bearer` setting accepts the identity of an already verified token.
pub fn is_accepted_by_bearer(bearer: &Bearer, identity: &Identity) -> bool {
    bearer.provider == identity.provider().name
        && has_audience(identity.claims(), &bearer.audiences)
}

/// Returns whether the token names one of the route's audiences. The token is not verified. So this
/// only decides whether to keep a token from the app, and never whom to let in.
pub fn is_meant_for(bearer: &Bearer, token: &str) -> bool {
    Token::parse(&BEARER_TOKEN, &Secret::new(token))
        .is_ok_and(|token| has_audience(token.unverified(), &bearer.audiences))
}

impl Oidc {
    /// Verifies a token that must name at least one of `audiences`. Unlike an ID token at sign-in,
    /// it need not have been issued to doorward's own client.
    pub async fn verify_bearer(
        &self,
        encoded: &Secret,
        audiences: &[String],
        now: Timestamp,
    ) -> Result<VerifiedSignIn, LoginError> {
        let token = Token::parse(&BEARER_TOKEN, encoded).map_err(LoginError::invalid)?;
        token
            .check_audience(audiences, "bearer.audience")
            .map_err(LoginError::invalid)?;
        let metadata = self.metadata().await?;
        let issuer = self
            .check_issuer(&token, &metadata)
            .map_err(LoginError::invalid)?;
        self.check_hosted_domain(&token)
            .map_err(LoginError::invalid)?;
        let subject = token.text("sub").map_err(LoginError::invalid)?.to_owned();
        let terms = token
            .check_validity(now, self.provider.leeway)
            .map_err(LoginError::invalid)?;
        let asserted = self
            .keys
            .verify(token, &self.http, metadata.jwks_uri.as_str())
            .await?;
        StoredSignIn {
            issuer,
            subject,
            asserted,
            tokens: Value::Null,
            terms,
        }
        .into_verified(&self.provider)
    }
}
