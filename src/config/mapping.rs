//! Reads a provider's `roles`, `tenants` and `profile`, which derive those values from claims.
//!
//! The first two make up the provider's *mapping*. A *role* says what a user may do, and *tenants*
//! are the customers or departments that they belong to. Apps receive both in headers, and a
//! route's policy can test them. `read_managed` is called here only to check that key's type.

use super::conditions::{RuleCompiler, RuleContainer};
use super::reader::{Item, Table};
use super::scope::Scope;
use super::{keys, rules};
use crate::policy::{Mapping, Roles, TenantClaim};

/// The claims that hold a user's name and picture.
#[derive(Debug)]
pub struct Profile {
    pub name: String,
    pub avatar: String,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            name: "name".into(),
            avatar: "picture".into(),
        }
    }
}

/// Reads the mapping of the provider called `name`.
pub fn read(name: &str, provider: &Table<'_>, scope: &Scope<'_>) -> Mapping {
    Mapping {
        roles: provider.optional("roles", |item| roles(name, item, scope)),
        tenants: provider.optional("tenants", tenants),
    }
}

fn roles(provider: &str, item: Item<'_>, scope: &Scope<'_>) -> Option<Roles> {
    let table = item.table("`roles`", &keys::ROLE_MAPPING)?;
    table.read_managed();
    if table.get("rules").or(table.get("fallback")).is_none() {
        return table.report_missing(
            "rule and no fallback",
            &["rules", "fallback"],
            "add fallback = \"viewer\", or remove `roles`",
        );
    }
    let fallback = table.optional("fallback", |item| scope.assignable_role(item));
    let mut compiler = RuleCompiler::new(
        scope,
        RuleContainer::Mapping,
        format!("the role mapping of {provider}"),
        &table,
    );
    let role = |rule: &Table<'_>| scope.assignable_role(rule.require("role", "role = \"editor\"")?);
    let rules = table.get("rules").map_or(Some(Vec::new()), |array| {
        rules::read(array, &mut compiler, &keys::ROLE_RULE, role)
    })?;
    Some(Roles { rules, fallback })
}

fn tenants(item: Item<'_>) -> Option<TenantClaim> {
    let table = item.table("`tenants`", &keys::TENANT_MAPPING)?;
    table.read_managed();
    let admin_value = table.optional("admin_value", Item::text).map(String::from);
    Some(TenantClaim {
        claim: table.require("claim", "claim = \"org\"")?.text()?.into(),
        admin_value,
    })
}

pub fn profile(provider: &Table<'_>) -> Profile {
    let table = provider.optional("profile", |item| item.table("`profile`", &keys::PROFILE));
    if let Some(table) = &table {
        table.read_managed();
    }
    let claim = |key| table.as_ref()?.optional(key, Item::text).map(String::from);
    let default = Profile::default();
    Profile {
        name: claim("name").unwrap_or(default.name),
        avatar: claim("avatar").unwrap_or(default.avatar),
    }
}
