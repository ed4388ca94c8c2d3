//! Who someone is: an issuer, a subject, and the claims that we believe.

use std::borrow::Cow;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::interpretation::interpret;
use super::{LoginError, saml};
use crate::base::quoting::quoted;
use crate::base::time::after;
use crate::config::{Config, Protocol, Provider, SERVICE_PREFIX, same_issuer};
use crate::policy::{Claims, EvaluationContext};
use crate::store::{Person, Terms};

/// OpenID Connect Core 2; SAML Core 8.3.7 allows one byte more.
const LONGEST_SUBJECT: usize = 256;
const SERVICE_ISSUER: &str = "doorward:service-tokens";

#[derive(Debug)]
pub struct Identity {
    provider: Arc<Provider>,
    issuer: String,
    subject: String,
    claims: Claims,
    unverified_email: Option<String>,
}

/// A sign-in that has passed every check of its protocol.
pub struct Verified {
    identity: Identity,
    parked: StoredSignIn,
}

/// A verified sign-in in the form that can be sealed, to wait for the browser's next request.
#[derive(Serialize, Deserialize)]
pub struct StoredSignIn {
    pub(super) issuer: String,
    pub(super) subject: String,
    pub(super) asserted: Claims,
    /// Whatever the protocol needs later, for a recheck or a logout.
    pub(super) tokens: Value,
    pub(super) terms: Terms,
}

impl StoredSignIn {
    pub fn into_verified(self, provider: &Arc<Provider>) -> Result<Verified, LoginError> {
        let identity = Identity::new(
            provider,
            self.issuer.clone(),
            self.subject.clone(),
            self.asserted.clone(),
        );
        Ok(Verified {
            identity: identity.map_err(LoginError::Invalid)?,
            parked: self,
        })
    }
}

impl Verified {
    /// The administrator's own word, given on the command line.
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
            terms: Terms::default(),
        }
        .into_verified(provider)
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn into_identity(self) -> Identity {
        self.identity
    }

    pub fn park(self) -> StoredSignIn {
        self.parked
    }

    /// The claims as the provider sent them. These are stored, so that a change to `claims` or
    /// `trust_email` reaches open sessions too.
    pub fn asserted(&self) -> &Claims {
        &self.parked.asserted
    }

    pub fn tokens(&self) -> &Value {
        &self.parked.tokens
    }

    pub fn terms(&self) -> &Terms {
        &self.parked.terms
    }

    /// If the user proved themselves after `begun_at`, the provider's remaining pages do not count
    /// against a route's `max_age`, for up to its leeway. Providers round to the second.
    pub fn credit_journey(&mut self, begun_at: Timestamp, now: Timestamp) {
        let at = &mut self.parked.terms.authenticated_at;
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
    ) -> Result<Self, String> {
        // Apps trim header values, and would take " root" for "root".
        if subject.is_empty()
            || subject.len() > LONGEST_SUBJECT
            || subject.trim() != subject
            || subject.contains('\0')
        {
            return Err(format!(
                "the subject is empty, has space around it or a NUL, or has more than {LONGEST_SUBJECT} bytes"
            ));
        }
        let unverified_email = interpret(Some(provider), &mut claims);
        // It is kept for hours, so without the room that it was parsed with.
        let mut exact = serde_json::Map::with_capacity(claims.0.len());
        claims
            .0
            .into_iter()
            .for_each(|(name, value)| drop(exact.insert(name, value)));
        let claims = Claims(exact);
        let identity = Self {
            provider: Arc::clone(provider),
            issuer,
            subject,
            claims,
            unverified_email,
        };
        // In any letter case, as many apps compare names.
        let user = identity.user().to_ascii_lowercase();
        match provider
            .foreign_prefixes
            .iter()
            .find(|prefix| user.starts_with(&prefix.to_ascii_lowercase()))
        {
            Some(prefix) => Err(format!(
                "the subject begins with {}, another provider's `user_prefix`",
                quoted(prefix)
            )),
            None => Ok(identity),
        }
    }

    /// The identity of a stored session, unless the provider as configured now could not have issued it.
    pub fn resume(provider: &Arc<Provider>, person: Person, asserted: Claims) -> Option<Self> {
        let still_trusted = match &provider.protocol {
            Protocol::Oidc(settings) if !settings.allows_hosted_domain(asserted.string("hd")) => {
                false
            }
            Protocol::Oidc(settings) if settings.allowed_tenants.is_empty() => {
                same_issuer(&person.issuer, &settings.issuer)
            }
            Protocol::Oidc(settings) => asserted.string("tid").is_some_and(|tenant| {
                settings.allows_tenant(tenant) && person.issuer.contains(tenant)
            }),
            Protocol::Saml(_) => {
                person.issuer == saml::issuer_of(provider, asserted.string("iss")?)
            }
            Protocol::Passthrough(settings) => person.issuer == settings.issuer,
            Protocol::ServiceTokens => person.issuer == SERVICE_ISSUER,
        };
        still_trusted
            .then(|| Self::new(provider, person.issuer, person.subject, asserted).ok())
            .flatten()
    }

    /// A stored user, through the provider that they last used, or any other that would sign them in.
    pub fn of_user(config: &Config, person: &Person, asserted: &Claims) -> Option<Self> {
        let resume = |provider| Self::resume(provider, person.clone(), asserted.clone());
        config
            .provider(&person.provider)
            .into_iter()
            .chain(&config.providers)
            .find_map(resume)
    }

    /// For trying the rules on someone who has not signed in. The claims are taken as they are.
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

    /// The subject as apps know it.
    pub fn user(&self) -> String {
        format!("{}{}", self.provider.user_prefix, self.subject)
    }

    /// What rules and headers see. An address that is not believed is absent.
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

    /// Only for telling the user and the administrator why an address did not count.
    pub fn unverified_email(&self) -> Option<&str> {
        self.unverified_email.as_deref()
    }

    pub fn person(&self) -> Person {
        Person {
            email: self.email().map(Cow::into_owned),
            name: self.name().map(Cow::into_owned),
            provider: self.provider.name.clone(),
            issuer: self.issuer.clone(),
            subject: self.subject.clone(),
        }
    }
}
