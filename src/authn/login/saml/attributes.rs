//! Turns the attributes of a SAML assertion into claims.
//!
//! Rules see only claims, whatever the protocol. Each attribute becomes a claim under its `Name`,
//! and another under its `FriendlyName`: a string if it has one value, and otherwise an array.

use serde_json::{Map, Value};

use crate::authn::login::well_known_claims::{NAME_ID, NAME_ID_FORMAT};
use crate::config::PROTOCOL_CLAIMS;
use crate::policy::Claims;
use crate::saml::assertion::{Assertion, Attribute};

/// Merges the values of attributes that share a `Name` into one array, in document order.
pub fn merged_by_name(attributes: &[Attribute]) -> Map<String, Value> {
    merge_by_key(attributes, |attribute| Some(&attribute.name))
}

fn merge_by_key(
    attributes: &[Attribute],
    key: fn(&Attribute) -> Option<&String>,
) -> Map<String, Value> {
    let mut merged = Map::new();
    for attribute in attributes {
        let list = key(attribute).map(|key| merged.entry(key).or_insert(Value::Array(Vec::new())));
        if let Some(Value::Array(list)) = list {
            list.extend(attribute.values.iter().map(|value| value.as_str().into()));
        }
    }
    merged
}

/// Builds the claims of an assertion, except for `sub`, which the caller adds.
pub(super) fn build_claims(assertion: &Assertion) -> Claims {
    // A `Name` wins over another attribute's `FriendlyName`.
    let mut claims = merge_by_key(&assertion.attributes, |attribute| {
        attribute.friendly_name.as_ref()
    });
    claims.extend(merged_by_name(&assertion.attributes));
    // An attribute must not pose as a claim that describes the sign-in itself.
    let is_reserved = |name: &str| {
        PROTOCOL_CLAIMS
            .iter()
            .chain(&[NAME_ID, NAME_ID_FORMAT])
            .any(|own| own.eq_ignore_ascii_case(name))
    };
    claims.retain(|name, _| !is_reserved(name));
    for value in claims.values_mut() {
        if let Some([only]) = value.as_array_mut().map(Vec::as_mut_slice) {
            *value = only.take();
        }
    }
    let name_id = assertion.name_id.as_ref();
    let authentication = &assertion.authentication;
    let protocol_claims: [(&str, Option<Value>); 5] = [
        ("iss", Some(assertion.issuer.as_str().into())),
        (NAME_ID, name_id.map(|name| name.value.as_str().into())),
        (
            NAME_ID_FORMAT,
            name_id
                .and_then(|name| name.format.as_deref())
                .map(Value::from),
        ),
        ("acr", authentication.context.as_deref().map(Value::from)),
        (
            "auth_time",
            authentication
                .instant
                .map(|instant| instant.as_second().into()),
        ),
    ];
    claims.extend(
        protocol_claims
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), value?))),
    );
    Claims(claims)
}

/// Lists up to 20 of the assertion's attribute names, for an error message.
pub(super) fn list_names(assertion: &Assertion) -> Vec<String> {
    merged_by_name(&assertion.attributes)
        .keys()
        .take(20)
        .cloned()
        .collect()
}
