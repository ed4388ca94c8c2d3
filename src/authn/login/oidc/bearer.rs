//! Verifies a bearer token: a JWT that a program got from the provider and sends with its request.

use jiff::Timestamp;
use serde_json::Value;

use super::Oidc;
use crate::authn::login::jwt::{BEARER_TOKEN, Token, is_for};
use crate::authn::login::{Identity, LoginError, StoredSignIn, Verified};
use crate::base::secret::Secret;
use crate::config::Bearer;

/// Returns whether a route's `bearer` setting accepts the identity of an already verified token.
pub fn takes_bearer(bearer: &Bearer, identity: &Identity) -> bool {
    bearer.provider == identity.provider().name && is_for(identity.claims(), &bearer.audiences)
}

/// Returns whether the token names one of the route's audiences. The token is not verified.
pub fn is_meant_for(bearer: &Bearer, token: &str) -> bool {
    Token::parse(&BEARER_TOKEN, &Secret::new(token))
        .is_ok_and(|token| is_for(token.unverified(), &bearer.audiences))
}

impl Oidc {
    pub async fn verify_bearer(
        &self,
        encoded: &Secret,
        audiences: &[String],
        now: Timestamp,
    ) -> Result<Verified, LoginError> {
        let token = Token::parse(&BEARER_TOKEN, encoded).map_err(LoginError::Invalid)?;
        token
            .check_audience(audiences, "bearer.audience")
            .map_err(LoginError::Invalid)?;
        let metadata = self.metadata().await?;
        let checked = || {
            let issuer = self.check_issuer(&token, &metadata)?;
            self.check_hosted_domain(&token)?;
            Ok((
                issuer,
                token.text("sub")?.to_owned(),
                token.terms_of_use(now, self.provider.leeway)?,
            ))
        };
        let (issuer, subject, terms) = checked().map_err(LoginError::Invalid)?;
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
