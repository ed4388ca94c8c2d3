//! Who someone is: an issuer, a subject, and the claims that we believe.

use std::borrow::Cow;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use crate::config::Provider;
use crate::policy::{Claims, Situation, has_domain};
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
        let unverified_email = drop_unbelieved_email(Some(provider), &mut claims);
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
        self.claims.first(&self.provider.profile.name)
    }

    pub fn avatar(&self) -> Option<Cow<'_, str>> {
        self.claims.first(&self.provider.profile.avatar)
    }

    /// What the rule engine is told of this user.
    pub fn situation(&self, is_administrator: bool, now: Timestamp) -> Situation<'_> {
        let (subject, provider) = (Some(self.subject.as_str()), Some(self.provider.name.as_str()));
        Situation { subject, provider, is_administrator, ..Situation::new(&self.claims, now) }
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

/// Removes an address that does not count, and returns it. With no provider, the defaults apply.
pub fn drop_unbelieved_email(provider: Option<&Provider>, claims: &mut Claims) -> Option<String> {
    let marked = is_marked_verified(claims);
    let believed = match provider.and_then(|provider| provider.trust_email) {
        Some(true) => true,
        Some(false) => marked == Some(true),
        // Any tenant of a shared issuer can give its users any address.
        None => marked.unwrap_or(provider.is_none_or(|provider| provider.allowed_tenants.is_empty())),
    };
    // In any letter case, because a policy may look names up that way.
    let addresses = claims.find_by("email", true).values;
    let domains = provider.and_then(|provider| provider.email_domains.as_ref());
    if believed && domains.is_none_or(|domains| addresses.iter().all(|address| has_domain(address, domains))) {
        return None;
    }
    let dropped = addresses.first().map(|address| address.to_string());
    claims.0.retain(|name, _| !name.eq_ignore_ascii_case("email"));
    dropped
}

/// `None` if there is no mark. Any mark but `true` or `"true"` counts as false.
pub(super) fn is_marked_verified(claims: &Claims) -> Option<bool> {
    match claims.0.get("email_verified")? {
        Value::Null => None,
        Value::String(word) => Some(word.eq_ignore_ascii_case("true")),
        mark => Some(*mark == Value::Bool(true)),
    }
}
