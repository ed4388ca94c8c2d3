//! Turns the claims that a provider asserted into those that rules and headers see.
//!
//! The *mapping* is the provider's `claims` setting: pairs of a target claim and the source claim
//! that it is copied from. A claim is *withheld* if the provider says that it has left the claim
//! out. A target inherits that mark, so that a rule does not take the claim for empty.

use serde_json::{Value, json};

use super::claim_sources::{WITHHELD, mark_overage, set_source};
use super::well_known_claims::fill_well_known;
use crate::config::{Protocol, Provider};
use crate::policy::{Claims, FETCHED_IDS, has_domain};

/// Applies the provider's claim mapping, then removes an untrusted email address. Returns the
/// address that was removed, if any. With no provider, the default settings apply.
pub fn normalize_claims(provider: Option<&Provider>, claims: &mut Claims) -> Option<String> {
    mark_overage(claims);
    if let Some(provider) = provider {
        if matches!(provider.protocol, Protocol::Saml(_)) {
            fill_well_known(claims);
        }
        apply_mapping(claims, &provider.claims);
    }
    drop_untrusted_email(provider, claims)
}

fn apply_mapping(claims: &mut Claims, mapping: &[(String, String)]) {
    // Every source is read before any target is written, so the mapping's order does not matter.
    let read = |source: &str| {
        let found = claims.find(source);
        let claim_source = found
            .withheld
            .then_some(WITHHELD)
            .or(found.has_only_ids.then_some(FETCHED_IDS));
        (
            claims
                .0
                .get(source)
                .cloned()
                .or_else(|| found.present.then(|| json!(found.values))),
            claim_source,
        )
    };
    let sources: Vec<_> = mapping
        .iter()
        .map(|(target, source)| (target, read(source)))
        .collect();
    let address = claims.0.get("email").cloned();
    let was_verified = email_verified(claims) == Some(true);
    for (target, (value, claim_source)) in sources {
        match value {
            Some(value) => claims.0.insert(target.clone(), value),
            None => claims.0.remove(target),
        };
        set_source(claims, target, claim_source);
    }
    // `email_verified` applies only to the address that it came with.
    let is_flag_mapped = mapping.iter().any(|(target, _)| target == "email_verified");
    if was_verified && !is_flag_mapped && claims.0.get("email") != address.as_ref() {
        claims.0.remove("email_verified");
    }
}

/// Removes `email` unless it is trusted and within the provider's `email_domains`, and returns the
/// first address removed. `trust_email = true` trusts any address, and `false` only a verified one.
/// Without the setting, `email_verified` decides if it was sent.
fn drop_untrusted_email(provider: Option<&Provider>, claims: &mut Claims) -> Option<String> {
    let is_verified = email_verified(claims);
    let is_trusted = match provider.and_then(|provider| provider.trust_email) {
        Some(true) => true,
        Some(false) => is_verified == Some(true),
        // Any tenant of a shared issuer can give its users any address.
        None => {
            is_verified.unwrap_or(provider.is_none_or(|provider| !provider.serves_many_tenants()))
        }
    };
    // The claim is looked up in any letter case, because a policy may look it up that way too.
    let addresses = claims.find_in_any_case("email").values;
    let domains = provider.and_then(|provider| provider.email_domains.as_ref());
    if is_trusted
        && domains
            .is_none_or(|domains| addresses.iter().all(|address| has_domain(address, domains)))
    {
        return None;
    }
    let dropped = addresses.first().map(|address| address.to_string());
    claims
        .0
        .retain(|name, _| !name.eq_ignore_ascii_case("email"));
    dropped
}

/// Reads `email_verified`, or returns `None` if it is absent or null. Any value other than `true`
/// or `"true"` counts as false.
pub(super) fn email_verified(claims: &Claims) -> Option<bool> {
    match claims.0.get("email_verified")? {
        Value::Null => None,
        Value::String(word) => Some(word.eq_ignore_ascii_case("true")),
        flag => Some(*flag == Value::Bool(true)),
    }
}
