//! Turns the claims that a provider asserted into those that rules and headers see.

use serde_json::{Value, json};

use super::saml::fill_well_known;
use crate::config::{Protocol, Provider};
use crate::policy::{Claims, FETCHED_IDS, has_domain};

/// The source recorded in `_claim_names` for a claim that the provider has left out.
pub(super) const WITHHELD: &str = "provider";

/// Applies the provider's claim mapping, then removes an untrusted email address and returns it.
/// With no provider, the default settings apply.
pub fn interpret(provider: Option<&Provider>, claims: &mut Claims) -> Option<String> {
    mark_overage(claims);
    if let Some(provider) = provider {
        if matches!(provider.protocol, Protocol::Saml(_)) {
            fill_well_known(claims);
        }
        rename(claims, &provider.claims);
    }
    drop_unbelieved_email(provider, claims)
}

/// Marks `groups` as withheld if the token has `hasgroups` instead. Where a token must be short,
/// Entra ID sends that flag in place of the groups or a pointer to them.
pub(super) fn mark_overage(claims: &mut Claims) {
    if claims
        .0
        .get("hasgroups")
        .is_some_and(|flag| flag == true || flag == "true")
        && !claims.find("groups").present
    {
        set_source(claims, "groups", Some(WITHHELD));
    }
}

fn rename(claims: &mut Claims, mapping: &[(String, String)]) {
    // Every source is read before any target is written, so the mapping's order does not matter.
    let read = |source: &str| {
        let found = claims.find(source);
        let elsewhere = found
            .withheld
            .then_some(WITHHELD)
            .or(found.has_only_ids.then_some(FETCHED_IDS));
        (
            claims
                .0
                .get(source)
                .cloned()
                .or_else(|| found.present.then(|| json!(found.values))),
            elsewhere,
        )
    };
    let sources: Vec<_> = mapping
        .iter()
        .map(|(target, source)| (target, read(source)))
        .collect();
    let address = claims.0.get("email").cloned();
    let was_verified = is_marked_verified(claims) == Some(true);
    for (target, (value, elsewhere)) in sources {
        match value {
            Some(value) => claims.0.insert(target.clone(), value),
            None => claims.0.remove(target),
        };
        set_source(claims, target, elsewhere);
    }
    // `email_verified` applies only to the address that it came with.
    let is_mark_mapped = mapping.iter().any(|(target, _)| target == "email_verified");
    if was_verified && !is_mark_mapped && claims.0.get("email") != address.as_ref() {
        claims.0.remove("email_verified");
    }
}

/// Records in `_claim_names` the source of a claim that the token lacks (OpenID Connect Core
/// 5.6.2). `None` removes the entry.
pub(super) fn set_source(claims: &mut Claims, name: &str, source: Option<&str>) {
    match (claims.0.get_mut("_claim_names"), source) {
        (Some(Value::Object(names)), Some(source)) => {
            drop(names.insert(name.into(), source.into()))
        }
        (Some(Value::Object(names)), None) => drop(names.remove(name)),
        (_, Some(source)) => drop(
            claims
                .0
                .insert("_claim_names".into(), json!({name: source})),
        ),
        (_, None) => {}
    }
}

fn drop_unbelieved_email(provider: Option<&Provider>, claims: &mut Claims) -> Option<String> {
    let marked = is_marked_verified(claims);
    let believed = match provider.and_then(|provider| provider.trust_email) {
        Some(true) => true,
        Some(false) => marked == Some(true),
        // Any tenant of a shared issuer can give its users any address.
        None => marked.unwrap_or(provider.is_none_or(|provider| !provider.serves_many_tenants())),
    };
    // The claim is looked up in any letter case, because a policy may look it up that way too.
    let addresses = claims.find_by("email", true).values;
    let domains = provider.and_then(|provider| provider.email_domains.as_ref());
    if believed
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
pub(super) fn is_marked_verified(claims: &Claims) -> Option<bool> {
    match claims.0.get("email_verified")? {
        Value::Null => None,
        Value::String(word) => Some(word.eq_ignore_ascii_case("true")),
        mark => Some(*mark == Value::Bool(true)),
    }
}
