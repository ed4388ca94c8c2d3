//! Turns SAML attributes into claims, and fills the standard claims from well-known attribute
//! names.

use serde_json::{Map, Value};

use crate::authn::login::interpretation::{WITHHELD, set_source};
use crate::base::quoting::quoted;
use crate::config::PROTOCOL_CLAIMS;
use crate::policy::Claims;
use crate::saml::assertion::{Assertion, Attribute};

const NAME_ID: &str = "name_id";
const NAME_ID_FORMAT: &str = "name_id_format";
const MICROSOFT_GROUPS: &str = "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups";
/// Entra ID sends this attribute in place of more than 150 groups.
const OVERAGE: &str = "http://schemas.microsoft.com/claims/groups.link";

/// Each standard claim with the attribute names that can supply it, best first. Names match in any
/// letter case.
const WELL_KNOWN: [(&str, &[&str]); 6] = [
    (
        "email",
        &[
            "email",
            "mail",
            "emailAddress",
            "urn:oid:0.9.2342.19200300.100.1.3",
            "urn:oid:1.2.840.113549.1.9.1",
            "urn:mace:dir:attribute-def:mail",
            "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress",
            "User.email",
        ],
    ),
    (
        "name",
        &[
            "name",
            "displayName",
            "urn:oid:2.16.840.1.113730.3.1.241",
            "urn:mace:dir:attribute-def:displayName",
            "http://schemas.microsoft.com/identity/claims/displayname",
            "cn",
            "urn:oid:2.5.4.3",
            "urn:mace:dir:attribute-def:cn",
            "http://schemas.xmlsoap.org/claims/CommonName",
        ],
    ),
    (
        "groups",
        &[
            "groups",
            "memberOf",
            "isMemberOf",
            "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
            "urn:oid:1.2.840.113556.1.2.102",
            "urn:mace:dir:attribute-def:isMemberOf",
            MICROSOFT_GROUPS,
            "http://schemas.xmlsoap.org/claims/Group",
        ],
    ),
    (
        "preferred_username",
        &[
            "username",
            "uid",
            "urn:oid:0.9.2342.19200300.100.1.1",
            "urn:mace:dir:attribute-def:uid",
            "eduPersonPrincipalName",
            "urn:oid:1.3.6.1.4.1.5923.1.1.1.6",
            "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn",
        ],
    ),
    (
        "given_name",
        &[
            "givenName",
            "firstName",
            "urn:oid:2.5.4.42",
            "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname",
        ],
    ),
    (
        "family_name",
        &[
            "sn",
            "surname",
            "lastName",
            "urn:oid:2.5.4.4",
            "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/surname",
        ],
    ),
];
/// This attribute is the last resort for `name`, because Entra ID puts the sign-in name in it.
const MICROSOFT_NAME: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name";

/// Merges the values of attributes that share a `Name` into one array, in document order.
pub fn merged_by_name(attributes: &[Attribute]) -> Map<String, Value> {
    merged(attributes, |attribute| Some(&attribute.name))
}

fn merged(attributes: &[Attribute], key: fn(&Attribute) -> Option<&String>) -> Map<String, Value> {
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
pub(super) fn claims(assertion: &Assertion) -> Claims {
    // A `Name` wins over another attribute's `FriendlyName`.
    let mut claims = merged(&assertion.attributes, |attribute| {
        attribute.friendly_name.as_ref()
    });
    claims.extend(merged_by_name(&assertion.attributes));
    let is_ours = |name: &str| {
        PROTOCOL_CLAIMS
            .iter()
            .chain(&[NAME_ID, NAME_ID_FORMAT])
            .any(|own| own.eq_ignore_ascii_case(name))
    };
    claims.retain(|name, _| !is_ours(name));
    for value in claims.values_mut() {
        if let Some([only]) = value.as_array_mut().map(Vec::as_mut_slice) {
            *value = only.take();
        }
    }
    let name_id = assertion.name_id.as_ref();
    let authentication = &assertion.authentication;
    let facts: [(&str, Option<Value>); 5] = [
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
        facts
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), value?))),
    );
    Claims(claims)
}

/// Lists up to 20 of the assertion's attribute names, for an error message.
pub(super) fn names(assertion: &Assertion) -> String {
    let names: Vec<_> = merged_by_name(&assertion.attributes)
        .keys()
        .take(20)
        .map(|name| quoted(name))
        .collect();
    if names.is_empty() {
        "no attribute".into()
    } else {
        names.join(", ")
    }
}

/// Fills each standard claim that the provider did not send under its standard name.
pub fn fill_well_known(claims: &mut Claims) {
    for (claim, names) in WELL_KNOWN {
        let sent_as = |wanted: &&str| {
            claims
                .0
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        };
        fill(
            claims,
            claim,
            names
                .iter()
                .find_map(sent_as)
                .map(|(_, value)| value.clone()),
        );
    }
    let is_address = claims
        .string(NAME_ID_FORMAT)
        .is_some_and(|format| format.ends_with(":emailAddress"));
    fill(
        claims,
        "email",
        claims.0.get(NAME_ID).filter(|_| is_address).cloned(),
    );
    let full_name = claims
        .first("given_name")
        .zip(claims.first("family_name"))
        .map(|(given, family)| format!("{given} {family}"));
    fill(
        claims,
        "name",
        full_name
            .map(Value::from)
            .or_else(|| claims.0.get(MICROSOFT_NAME).cloned()),
    );
    if claims.0.contains_key(OVERAGE) {
        set_source(claims, "groups", Some(WITHHELD));
        set_source(claims, MICROSOFT_GROUPS, Some(WITHHELD));
    }
}

fn fill(claims: &mut Claims, name: &str, value: Option<Value>) {
    if let Some(value) = value {
        claims.0.entry(name).or_insert(value);
    }
}
