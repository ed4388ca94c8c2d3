//! Fills the standard claims of a SAML user from well-known attribute names.
//!
//! The standard claims are those of OpenID Connect, so that one rule serves both protocols. Each
//! attribute is already among the claims, under the name by which the provider sent it.

use serde_json::Value;

use super::claim_sources::{WITHHELD, set_source};
use crate::policy::Claims;

/// The claims under which an assertion's NameID and its format are kept.
pub const NAME_ID: &str = "name_id";
pub const NAME_ID_FORMAT: &str = "name_id_format";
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

/// Fills each standard claim that the provider did not send under its standard name.
pub fn fill_well_known(claims: &mut Claims) {
    for (claim, names) in WELL_KNOWN {
        let sent_as = |wanted: &&str| {
            claims
                .0
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        };
        insert_if_absent(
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
    insert_if_absent(
        claims,
        "email",
        claims.0.get(NAME_ID).filter(|_| is_address).cloned(),
    );
    let full_name = claims
        .first("given_name")
        .zip(claims.first("family_name"))
        .map(|(given, family)| format!("{given} {family}"));
    insert_if_absent(
        claims,
        "name",
        full_name
            .map(Value::from)
            .or_else(|| claims.0.get(MICROSOFT_NAME).cloned()),
    );
    // Marking the groups as left out keeps a rule from concluding that the user is in none.
    if claims.0.contains_key(OVERAGE) {
        set_source(claims, "groups", Some(WITHHELD));
        set_source(claims, MICROSOFT_GROUPS, Some(WITHHELD));
    }
}

fn insert_if_absent(claims: &mut Claims, name: &str, value: Option<Value>) {
    if let Some(value) = value {
        claims.0.entry(name).or_insert(value);
    }
}
