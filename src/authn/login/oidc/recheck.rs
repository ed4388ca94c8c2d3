//! Asks the provider whether a sign-in is still valid, and fetches the user's current claims
//! (OpenID Connect Core 12).
//!
//! This *recheck* redeems the refresh token if there is one, and then calls userinfo if the
//! provider has it. `Account` is the user's account, as their session has it.

use jiff::Timestamp;
use serde_json::Value;

use super::client::Tokens;
use super::discovery::Metadata;
use super::{Oidc, OidcError};
use crate::authn::login::jwt::{ID_TOKEN, Token};
use crate::authn::login::{LoginCause, LoginError, StoredSignIn, VerifiedSignIn};
use crate::base::time::after;
use crate::config::is_same_issuer;
use crate::policy::Claims;
use crate::store::{Account, SignInDetails};

/// These claims describe how the user signed in. A refresh is not a new sign-in, so they keep their
/// original values whatever the new token says.
const SIGN_IN_CLAIMS: [&str; 4] = ["auth_time", "acr", "amr", "sid"];

pub enum Recheck {
    /// The provider still vouches for the user. This has their current claims and tokens.
    Renewed(Box<VerifiedSignIn>),
    /// The provider has withdrawn the sign-in.
    Ended(LoginCause),
    /// The recheck failed, but may work later. The tokens must be stored, because the old refresh
    /// token may already be spent.
    Failed { cause: LoginCause, tokens: Value },
    /// The session has no token left with which to ask the provider. It goes on with the claims
    /// that it has.
    Impossible,
}

impl Oidc {
    /// `earlier` is what the provider last asserted for the session, and `stored` its `Tokens`.
    pub async fn recheck(&self, person: &Account, earlier: &Claims, stored: Value) -> Recheck {
        let Ok(mut tokens) = serde_json::from_value::<Tokens>(stored) else {
            return Recheck::Ended(OidcError::UnreadableStoredTokens.into());
        };
        match self.renew(person, earlier, &mut tokens).await {
            Ok(outcome) => outcome,
            Err(error) => Recheck::Failed {
                cause: error.into_cause(),
                tokens: tokens.into(),
            },
        }
    }

    /// Updates `tokens` in place, so that a rotated refresh token survives a later error.
    async fn renew(
        &self,
        person: &Account,
        earlier: &Claims,
        tokens: &mut Tokens,
    ) -> Result<Recheck, LoginError> {
        let metadata = self.metadata().await?;
        let can_refresh = tokens.refresh_token.is_some();
        if let Some(token) = &tokens.refresh_token {
            let answer = match self.exchange_refresh_token(&metadata, token).await {
                Err(LoginError::Refused(cause)) => return Ok(Recheck::Ended(*cause)),
                answer => answer?,
            };
            if let Some(cause) = self
                .adopt_refreshed_tokens(&metadata, person, tokens, answer)
                .await?
            {
                return Ok(Recheck::Ended(cause.into()));
            }
        } else if metadata.userinfo_endpoint.is_none()
            || tokens.expires_at.is_some_and(|end| end <= Timestamp::now())
        {
            return Ok(Recheck::Impossible);
        }
        let mut asserted = match self
            .add_userinfo(&metadata, signed_claims(tokens)?, tokens)
            .await
        {
            // The access token is new and userinfo worked at sign-in, so a failure now is a
            // refusal. Gitea refuses a barred user with an HTML page and status 200.
            Err(LoginError::Refused(cause) | LoginError::Invalid(cause)) if can_refresh => {
                return Ok(Recheck::Ended(*cause));
            }
            Err(LoginError::Refused(cause) | LoginError::Invalid(cause)) => {
                // A token counts as revoked only if it had time left. Any other may just have
                // expired.
                let had_time = tokens
                    .expires_at
                    .is_some_and(|end| after(Timestamp::now(), self.provider.leeway) < end);
                return Ok(if had_time {
                    Recheck::Ended(*cause)
                } else {
                    Recheck::Impossible
                });
            }
            result => result?,
        };
        self.add_overage_groups(&metadata, &mut asserted, tokens)
            .await?;
        for name in SIGN_IN_CLAIMS {
            match earlier.0.get(name) {
                Some(value) => asserted.0.insert(name.into(), value.clone()),
                None => asserted.0.remove(name),
            };
        }
        let issuer = person.issuer.clone();
        let subject = person.subject.clone();
        let renewed = StoredSignIn {
            issuer,
            subject,
            asserted,
            tokens: tokens.clone().into(),
            // A recheck stores only claims and tokens, so the session keeps the sign-in's times.
            terms: SignInDetails::default(),
        };
        Ok(Recheck::Renewed(
            renewed.into_verified(&self.provider)?.into(),
        ))
    }

    /// Adopts the tokens from a refresh, and verifies the new ID token if there is one. Returns the
    /// cause if the session must end.
    async fn adopt_refreshed_tokens(
        &self,
        metadata: &Metadata,
        person: &Account,
        tokens: &mut Tokens,
        answer: Tokens,
    ) -> Result<Option<OidcError>, LoginError> {
        let Some(id_token) = tokens.renew(answer) else {
            return Ok(None);
        };
        let token = Token::parse(&ID_TOKEN, &id_token).map_err(LoginError::invalid)?;
        let is_same_user = self
            .check_issuer(&token, metadata)
            .is_ok_and(|issuer| is_same_issuer(&issuer, &person.issuer))
            && token
                .text("sub")
                .is_ok_and(|subject| subject == person.subject);
        if !is_same_user {
            return Ok(Some(OidcError::RefreshedForAnotherUser));
        }
        if let Err(cause) = self.check_hosted_domain(&token) {
            return Ok(Some(cause));
        }
        // Any other failure, such as an unpublished key or clock skew, is not this user's, so it
        // fails the recheck without ending the session.
        self.verify_id_token(metadata, &id_token, None, Timestamp::now())
            .await?;
        tokens.id_token = Some(id_token);
        tokens.from_userinfo = Vec::new();
        Ok(None)
    }
}

/// Returns the claims of the latest ID token, which was verified before it was stored. Claims that
/// userinfo has supplied since then are left out, so that userinfo can change or withdraw them.
fn signed_claims(tokens: &Tokens) -> Result<Claims, LoginError> {
    let encoded = tokens.id_token.clone().unwrap_or_default();
    let mut claims = Token::parse(&ID_TOKEN, &encoded)
        .map_err(LoginError::invalid)?
        .unverified()
        .clone();
    claims
        .0
        .retain(|name, _| !tokens.from_userinfo.contains(name));
    Ok(claims)
}
