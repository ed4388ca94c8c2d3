//! Reads `[resources.NAME]`, the groups in other systems that doorward keeps in sync with a
//! ruleset.
//!
//! A *ruleset* is a named set of people, defined by rules. Only people in doorward's *directory*,
//! which is read from the configured *sources*, are added to a group.

use std::sync::Arc;
use std::time::Duration;

use super::RemovalLimit;
use super::remote::{Api, GoogleApi, Ldap};
use crate::config::keys::{self, TypeKeys};
use crate::config::reader::{Item, Table};
use crate::config::scope::Scope;
use crate::config::typed_table;

#[derive(Debug)]
pub struct Resource {
    pub name: String,
    pub ruleset: String,
    /// The group's DN, id or address in the remote system.
    pub group: String,
    /// The system that holds the group.
    pub system: Group,
    /// Whether members that doorward did not add are removed too.
    pub is_authoritative: bool,
    /// How often the group is updated. `None` means only on request.
    pub every: Option<Duration>,
    pub removal_limit: RemovalLimit,
}

/// The type of system that holds a group, with the settings for reaching it.
#[derive(Debug)]
pub enum Group {
    Ldap(LdapGroup),
    Scim(Api),
    Okta(Api),
    Google(Box<GoogleApi>),
}

#[derive(Debug)]
pub struct LdapGroup {
    pub server: Ldap,
    /// The LDAP attribute by which a person's account is found from their address.
    pub email_attribute: String,
    /// The group's LDAP attribute that lists its members.
    pub member_attribute: String,
}

impl Group {
    /// Returns the value of `type` in the configuration.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Ldap(_) => "ldap",
            Self::Scim(_) => "scim",
            Self::Okta(_) => "okta",
            Self::Google(_) => "google",
        }
    }

    pub fn url(&self) -> &url::Url {
        match self {
            Self::Ldap(group) => &group.server.url,
            Self::Scim(api) | Self::Okta(api) => &api.url,
            Self::Google(api) => &api.url,
        }
    }
}

type Reader = fn(&Table<'_>) -> Option<Group>;

const TYPES: [(&TypeKeys, Reader); 4] = [
    (&keys::LDAP_RESOURCE, ldap),
    (&keys::SCIM_RESOURCE, |table| {
        Api::read(table).map(Group::Scim)
    }),
    (&keys::OKTA_RESOURCE, |table| {
        Api::read(table).map(Group::Okta)
    }),
    (&keys::GOOGLE_RESOURCE, |table| {
        Some(Group::Google(GoogleApi::read(table)?.into()))
    }),
];

/// Reads every resource. `removal_limit` is the default for one that sets none.
pub fn read(
    root: &Table<'_>,
    scope: &Scope<'_>,
    removal_limit: RemovalLimit,
) -> Vec<Arc<Resource>> {
    let mut taken = Vec::new();
    let resources = root.named("resources", &keys::RESOURCE, |name, table| {
        let ruleset = table
            .require("ruleset", "ruleset = \"NAME\"")
            .and_then(|item| scope.ruleset(item));
        // When rules saved in the console are applied to a running configuration, its resources are
        // reused, because their secrets are not read again. The ruleset is still resolved above, so
        // that it is checked.
        let mut known = table
            .at
            .source
            .base
            .iter()
            .flat_map(|base| &base.directory.resources);
        if let Some(known) = known.find(|known| known.name == name) {
            return Some(Arc::clone(known));
        }
        if scope.directory.sources.is_empty() {
            return table.at.error(
                "a resource takes its members from the directory, but no source is configured",
                "add a [sources.NAME] table",
            );
        }
        let group = table
            .require("group", "group = \"its DN, id or address\"")
            .and_then(Item::text);
        let system = typed_table::choose_reader(&table, "resource", &TYPES)?(&table)?;
        let group = group?;
        let place = (system.url().clone(), group.to_lowercase());
        if taken.contains(&place) {
            let help = "keep one, with a ruleset that has the members of both";
            return table.at.error(
                "another resource manages this group, and each would undo the other's work",
                help,
            );
        }
        taken.push(place);
        Some(Arc::new(Resource {
            name: name.into(),
            ruleset: ruleset?.ruleset.name.clone(),
            group: group.into(),
            system,
            is_authoritative: table.optional("authoritative", Item::flag).unwrap_or(false),
            every: table.duration_or_off("every", None),
            removal_limit: RemovalLimit::of(Some(&table), removal_limit),
        }))
    });
    resources.into_values()
}

fn ldap(table: &Table<'_>) -> Option<Group> {
    let text = |key, default: &str| {
        table
            .optional(key, Item::text)
            .unwrap_or(default)
            .to_owned()
    };
    Some(Group::Ldap(LdapGroup {
        email_attribute: text("email_attribute", "mail"),
        member_attribute: text("member_attribute", "member"),
        server: Ldap::read(table)?,
    }))
}
