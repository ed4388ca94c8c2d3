//! Records which claims a provider has left out, so that rules on them are in doubt.
//!
//! A condition that is *in doubt* cannot be told, and holds only in a rule that keeps people out.
//! So a user whose groups were left out does not slip past a rule that rejects one of them.
//! *Overage* is Entra ID's word for having too many groups to fit in a token.

use serde_json::{Value, json};

use crate::policy::Claims;

/// The source recorded in `_claim_names` for a claim that the provider has left out.
pub(super) const WITHHELD: &str = "provider";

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
