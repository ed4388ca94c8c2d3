//! Defines a user's identity (an issuer, a subject and the trusted claims) and the verified sign-in
//! that establishes it.
//!
//! *Asserted* claims are as the provider sent them. An `Identity` has them after the provider's
//! claim mapping, and without an untrusted email address. The store's `Account` is a user's account
//! at a provider, and not an entry of the directory. *Sealed* means encrypted and authenticated.

use std::borrow::Cow;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::LoginError;
use super::claim_mapping::normalize_claims;
use super::identity_error::IdentityError;
use crate::base::time::after;
use crate::config::{Config, Protocol, Provider, SERVICE_PREFIX, is_same_issuer};
use crate::policy::{Claims, EvaluationContext};
use crate::store::{Account, SignInDetails};

/// The longest subject, in bytes. OpenID Connect Core 2 allows 255, and SAML Core 8.3.7 one more.
const MAX_SUBJECT_BYTES: usize = 256;
/// The issuer under which service tokens are stored. A service token is a secret that an
/// administrator makes for a program.
const SERVICE_ISSUER: &str = "doorward:service-tokens";

/// Builds the issuer under which a SAML user is stored. It includes the provider's name, because
/// metadata declares its own entity id, and could otherwise claim another provider's id and inherit
/// its users.
pub(super) fn saml_issuer(provider: &Provider, entity_id: &str) -> String {
    format!("saml:{}:{entity_id}", provider.name)
}

/// A user at one provider. The issuer and the subject together identify them.
#[derive(Debug)]
pub struct Identity {
    provider: Arc<Provider>,
    issuer: String,
    subject: String,
    claims: Claims,
    unverified_email: Option<String>,
}

/// A sign-in that has passed every check of its protocol.
pub struct VerifiedSignIn {
    identity: Identity,
    stored: StoredSignIn,
}

/// A verified sign-in in serialisable form, so that it can be sealed and stored until the browser's
/// next request.
#[derive(Serialize, Deserialize)]
pub struct StoredSignIn {
    pub(super) issuer: String,
    pub(super) subject: String,
    pub(super) asserted: Claims,
    /// The protocol's own data for a later recheck or logout.
    pub(super) tokens: Value,
    /// When the user authenticated, when the provider ends the session, and how it names it.
    pub(super) terms: SignInDetails,
}

impl StoredSignIn {
    /// Applies the provider's claim mapping, and fails if the subject cannot name a user. The
    /// protocol's checks are not made here: they must have passed before `self` was built.
    pub fn into_verified(self, provider: &Arc<Provider>) -> Result<VerifiedSignIn, LoginError> {
        let identity = Identity::new(
            provider,
            self.issuer.clone(),
            self.subject.clone(),
            self.asserted.clone(),
        );
        Ok(VerifiedSignIn {
            identity: identity.map_err(LoginError::invalid)?,
            stored: self,
        })
    }
}

impl VerifiedSignIn {
    /// Makes the sign-in of a service token. No provider verifies it: the claims are those that an
    /// administrator gave on the command line.
    pub fn service_token(
        provider: &Arc<Provider>,
        name: &str,
        mut asserted: Claims,
    ) -> Result<Self, LoginError> {
        let subject = format!("{SERVICE_PREFIX}{name}");
        asserted.0.insert("sub".into(), subject.as_str().into());
        StoredSignIn {
            issuer: SERVICE_ISSUER.into(),
            subject,
            asserted,
            tokens: Value::Null,
            terms: SignInDetails::default(),
        }
        .into_verified(provider)
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn into_identity(self) -> Identity {
        self.identity
    }

    /// Converts the sign-in to the form that can be stored.
    pub fn into_stored(self) -> StoredSignIn {
        self.stored
    }

    /// Returns the claims as the provider sent them. Sessions store these rather than the mapped
    /// claims, so that a change to `claims` or `trust_email` also applies to open sessions.
    pub fn asserted(&self) -> &Claims {
        &self.stored.asserted
    }

    pub fn tokens(&self) -> &Value {
        &self.stored.tokens
    }

    pub fn terms(&self) -> &SignInDetails {
        &self.stored.terms
    }

    /// If the user authenticated after `begun_at`, moves the authentication time towards `now` by
    /// up to the provider's leeway, so that time spent on the provider's remaining pages does not
    /// count against a route's `max_age`. The comparison allows a second, because providers round
    /// their times to the second.
    pub fn discount_sign_in_time(&mut self, begun_at: Timestamp, now: Timestamp) {
        let at = &mut self.stored.terms.authenticated_at;
        let leeway = self.identity.provider.leeway;
        *at = at.map(|at| {
            if begun_at.duration_since(at).as_secs() < 1 {
                now.min(after(at, leeway))
            } else {
                at
            }
        });
    }
}

impl Identity {
    fn new(
        provider: &Arc<Provider>,
        issuer: String,
        subject: String,
        mut claims: Claims,
    ) -> Result<Self, IdentityError> {
        // Apps trim header values, and would take " root" for "root".
        if subject.is_empty()
            || subject.len() > MAX_SUBJECT_BYTES
            || subject.trim() != subject
            || subject.contains('\0')
        {
            return Err(IdentityError::InvalidSubject {
                max_bytes: MAX_SUBJECT_BYTES,
            });
        }
        let unverified_email = normalize_claims(Some(provider), &mut claims);
        // The claims stay in memory for hours, so copy them into a map with no spare capacity.
        let mut compact = serde_json::Map::with_capacity(claims.0.len());
        for (name, value) in claims.0 {
            compact.insert(name, value);
        }
        let claims = Claims(compact);
        let identity = Self {
            provider: Arc::clone(provider),
            issuer,
            subject,
            claims,
            unverified_email,
        };
        // Letter case is ignored here, because many apps ignore it when they compare user names.
        let user = identity.user().to_ascii_lowercase();
        // A name that begins with another provider's prefix could pose as that provider's user.
        match provider
            .foreign_prefixes
            .iter()
            .find(|prefix| user.starts_with(&prefix.to_ascii_lowercase()))
        {
            Some(prefix) => Err(IdentityError::ForeignPrefix {
                prefix: prefix.to_string(),
            }),
            None => Ok(identity),
        }
    }

    /// Rebuilds the identity of a stored session. Returns `None` if the provider, as it is
    /// configured now, could not have issued it.
    pub fn resume(provider: &Arc<Provider>, person: Account, asserted: Claims) -> Option<Self> {
        let still_trusted = match &provider.protocol {
            Protocol::Oidc(settings) if !settings.allows_hosted_domain(asserted.string("hd")) => {
                false
            }
            Protocol::Oidc(settings) if settings.allowed_tenants.is_empty() => {
                is_same_issuer(&person.issuer, &settings.issuer)
            }
            // An issuer that serves many tenants has the tenant's id in each user's issuer.
            Protocol::Oidc(settings) => asserted.string("tid").is_some_and(|tenant| {
                settings.allows_tenant(tenant) && person.issuer.contains(tenant)
            }),
            Protocol::Saml(_) => person.issuer == saml_issuer(provider, asserted.string("iss")?),
            Protocol::Passthrough(settings) => person.issuer == settings.issuer,
            Protocol::ServiceTokens => person.issuer == SERVICE_ISSUER,
        };
        still_trusted
            .then(|| Self::new(provider, person.issuer, person.subject, asserted).ok())
            .flatten()
    }

    /// Rebuilds a stored user's identity through the provider that they last used, or else through
    /// any other that would sign them in.
    pub fn of_user(config: &Config, person: &Account, asserted: &Claims) -> Option<Self> {
        let resume = |provider| Self::resume(provider, person.clone(), asserted.clone());
        config
            .provider(&person.provider)
            .into_iter()
            .chain(&config.providers)
            .find_map(resume)
    }

    /// Makes an unverified identity, for testing the rules on someone who has not signed in. The
    /// claims are used as given.
    pub fn expected(provider: &Arc<Provider>, claims: Claims) -> Self {
        let subject = claims.string("sub").unwrap_or_default().into();
        Self {
            provider: Arc::clone(provider),
            issuer: String::new(),
            subject,
            claims,
            unverified_email: None,
        }
    }

    pub fn provider(&self) -> &Provider {
        &self.provider
    }

    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// Returns the user name that apps see: the provider's `user_prefix`, then the subject.
    pub fn user(&self) -> String {
        format!("{}{}", self.provider.user_prefix, self.subject)
    }

    /// Returns the claims that rules and headers see. An untrusted email address is left out.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    pub fn email(&self) -> Option<Cow<'_, str>> {
        self.claims.first("email")
    }

    pub fn name(&self) -> Option<Cow<'_, str>> {
        self.claims.first(&self.provider.profile.name)
    }

    /// Returns what the rule engine is told of this user, before any facts from the store.
    pub fn context(&self, now: Timestamp) -> EvaluationContext<'_> {
        EvaluationContext {
            subject: Some(&self.subject),
            provider: Some(&self.provider.name),
            ..EvaluationContext::new(&self.claims, now)
        }
    }

    pub fn avatar(&self) -> Option<Cow<'_, str>> {
        self.claims.first(&self.provider.profile.avatar)
    }

    /// Returns the email address that was dropped as untrusted. Use it only to explain to the user
    /// or an administrator why the address did not count.
    pub fn unverified_email(&self) -> Option<&str> {
        self.unverified_email.as_deref()
    }

    /// Returns the user's account as the store records it.
    pub fn person(&self) -> Account {
        Account {
            email: self.email().map(Cow::into_owned),
            name: self.name().map(Cow::into_owned),
            provider: self.provider.name.clone(),
            issuer: self.issuer.clone(),
            subject: self.subject.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn a_sign_in_keeps_its_stored_form() {
        assert_round_trip::<StoredSignIn>(
            r#"{
                "issuer": "saml:corp:https://idp.example.com",
                "subject": "ann",
                "asserted": {"sub": "ann", "groups": ["a", "b"]},
                "tokens": {"name_id": null, "session_index": "s1"},
                "terms": {
                    "authenticated_at": "2026-01-02T03:04:05Z",
                    "ends_at": "2026-01-03T03:04:05Z",
                    "provider_subject": "ann",
                    "provider_session": "s1",
                    "can_recheck": false
                }
            }"#,
        );
    }
}
