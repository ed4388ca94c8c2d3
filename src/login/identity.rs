//! Who someone is: an issuer, a subject, and the claims that we believe.

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::Value;

use crate::config::Provider;
use crate::policy::{Claims, has_domain};
use crate::store::Person;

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
    asserted: Claims,
    tokens: Value,
}

impl Verified {
    pub(super) fn new(
        provider: &Arc<Provider>,
        issuer: String,
        subject: String,
        asserted: Claims,
        tokens: Value,
    ) -> Self {
        Self { identity: Identity::new(provider, issuer, subject, asserted.clone()), asserted, tokens }
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// The claims as the provider sent them. These are stored, so that a change to `trust_email`
    /// reaches open sessions too.
    pub fn asserted(&self) -> &Claims {
        &self.asserted
    }

    pub fn tokens(&self) -> &Value {
        &self.tokens
    }
}

impl Identity {
    fn new(provider: &Arc<Provider>, issuer: String, subject: String, mut claims: Claims) -> Self {
        let marked = is_marked_verified(&claims);
        let believed = match provider.trust_email {
            Some(true) => true,
            Some(false) => marked == Some(true),
            // Any tenant of a shared issuer can give its users any address.
            None => marked.unwrap_or(provider.allowed_tenants.is_empty()),
        };
        let may_assert =
            |domains: &Vec<String>| claims.find("email").values.iter().all(|address| has_domain(address, domains));
        let mut unverified_email = None;
        if !believed || !provider.email_domains.as_ref().is_none_or(may_assert) {
            unverified_email = claims.first("email").map(Cow::into_owned);
            claims.0.retain(|name, _| !name.eq_ignore_ascii_case("email"));
        }
        Self { provider: Arc::clone(provider), issuer, subject, claims, unverified_email }
    }

    /// The identity of a stored session, unless the provider as configured now could not have issued it.
    pub fn resume(provider: &Arc<Provider>, person: Person, asserted: Claims) -> Option<Self> {
        let still_trusted = if provider.allowed_tenants.is_empty() {
            person.issuer.trim_end_matches('/') == provider.issuer.trim_end_matches('/')
        } else {
            asserted.string("tid").is_some_and(|tenant| provider.allows_tenant(tenant))
        };
        still_trusted.then(|| Self::new(provider, person.issuer, person.subject, asserted))
    }

    pub fn provider(&self) -> &Provider {
        &self.provider
    }

    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// What rules and headers see. An address that is not believed is absent.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    pub fn email(&self) -> Option<Cow<'_, str>> {
        self.claims.first("email")
    }

    pub fn name(&self) -> Option<Cow<'_, str>> {
        self.claims.first("name")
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

/// `None` if there is no mark. Any mark but `true` or `"true"` counts as false.
pub(super) fn is_marked_verified(claims: &Claims) -> Option<bool> {
    match claims.0.get("email_verified")? {
        Value::Null => None,
        Value::String(word) => Some(word.eq_ignore_ascii_case("true")),
        mark => Some(*mark == Value::Bool(true)),
    }
}
