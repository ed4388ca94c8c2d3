//! Validates an ID token (OpenID Connect Core 3.1.3.7).

use jiff::Timestamp;

use super::discovery::Metadata;
use super::{Oidc, OidcError};
use crate::authn::login::LoginError;
use crate::authn::login::jwt::{ID_TOKEN, Token, audiences};
use crate::base::secret::{Fingerprint, Secret};
use crate::policy::Claims;

/// What an ID token says, once it has passed every check.
pub struct VerifiedIdToken {
    /// The issuer under which the user is stored.
    pub issuer: String,
    pub subject: String,
    pub claims: Claims,
}

impl Oidc {
    /// Verifies an ID token. `nonce` may be `None` only for a token that came from a refresh.
    pub(super) async fn verify_id_token(
        &self,
        metadata: &Metadata,
        encoded: &Secret,
        nonce: Option<&Secret>,
        now: Timestamp,
    ) -> Result<VerifiedIdToken, LoginError> {
        let token = Token::parse(&ID_TOKEN, encoded).map_err(LoginError::invalid)?;
        // The claims are checked before the signature, which may cost a fetch of the keys. Nothing
        // is returned unless both pass.
        let checked = || -> Result<_, OidcError> {
            let issuer = self.check_issuer(&token, metadata)?;
            self.check_client(&token)?;
            self.check_hosted_domain(&token)?;
            // An ID token must have `iat`, which `check_times` checks only if it is there.
            token.instant("iat")?;
            token.check_times(token.instant("exp")?, now, self.provider.leeway)?;
            if let Some(nonce) = nonce
                // Hashes are compared, so that the time taken says nothing about the nonce.
                && Fingerprint::of(token.text("nonce")?.as_bytes()) != nonce.fingerprint()
            {
                return Err(OidcError::WrongNonce);
            }
            Ok((issuer, token.text("sub")?.to_owned()))
        };
        let (issuer, subject) = checked().map_err(LoginError::invalid)?;
        let claims = self
            .keys
            .verify(token, &self.http, metadata.jwks_uri.as_str())
            .await?;
        Ok(VerifiedIdToken {
            issuer,
            subject,
            claims,
        })
    }

    /// Checks the token's issuer and tenant, and returns the issuer under which its user is stored.
    pub(super) fn check_issuer(
        &self,
        token: &Token<'_>,
        metadata: &Metadata,
    ) -> Result<String, OidcError> {
        const GOOGLE: [&str; 2] = ["https://accounts.google.com", "accounts.google.com"];
        let tenant = token.unverified().string("tid");
        let issuer = metadata.issuer.for_tenant(tenant, &self.settings);
        let issuer = issuer.ok_or_else(|| OidcError::TenantNotAllowed {
            tenant: tenant.unwrap_or_default().into(),
        })?;
        // Google documents both spellings of its issuer.
        if GOOGLE.contains(&issuer.as_str()) && GOOGLE.contains(&token.text("iss")?) {
            return Ok(GOOGLE[0].into());
        }
        token.check_issuer(&issuer)?;
        Ok(issuer)
    }

    /// Checks that the token was issued to this client. Unless `azp` names this client, every other
    /// audience must be in `trusted_audiences`.
    pub(super) fn check_client(&self, token: &Token<'_>) -> Result<(), OidcError> {
        let client_id = &self.settings.client_id;
        let claims = token.unverified();
        token.check_audience(std::slice::from_ref(client_id), "client_id")?;
        let is_known = |audience| {
            self.settings
                .trusted_audiences
                .iter()
                .chain([client_id])
                .any(|known| audience == known)
        };
        match claims.0.get("azp").filter(|party| !party.is_null()) {
            Some(party) if party != client_id => Err(OidcError::WrongAuthorizedParty {
                token: token.name(),
            }),
            None if !audiences(claims).iter().all(is_known) => Err(OidcError::UntrustedAudience {
                token: token.name(),
            }),
            _ => Ok(()),
        }
    }

    /// Checks `hd`, the domain of a Google Workspace account, against `hosted_domains` if it is
    /// set.
    pub(super) fn check_hosted_domain(&self, token: &Token<'_>) -> Result<(), OidcError> {
        match token.unverified().string("hd") {
            domain if self.settings.allows_hosted_domain(domain) => Ok(()),
            Some(domain) => Err(OidcError::HostedDomainNotAllowed {
                domain: domain.into(),
            }),
            None => Err(OidcError::NoHostedDomain {
                token: token.name(),
            }),
        }
    }
}
