//! Defines the permissions that a custom role or a service token can have in the console and the
//! API.
//!
//! The *console* is doorward's web interface, and a *service token* is a credential that doorward
//! issues to a program. `Permission::ALL` says what each permission allows.

use super::reader::Item;
use super::suggestions::choose_from;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    ReadRequests,
    DecideRequests,
    ReadUsers,
    ManageUsers,
    ReadAudit,
    ReadRules,
    EditRules,
    ReadDirectory,
    ManageDirectory,
}

/// A permission, with its name and a description of what it allows.
#[derive(Clone, Copy)]
pub struct PermissionInfo {
    pub permission: Permission,
    pub name: &'static str,
    pub description: &'static str,
}

impl Permission {
    pub const ALL: [PermissionInfo; 9] = [
        PermissionInfo {
            permission: Self::ReadRequests,
            name: "requests.read",
            description: "See every request and grant",
        },
        PermissionInfo {
            permission: Self::DecideRequests,
            name: "requests.decide",
            description: "Decide any request, and revoke any grant",
        },
        PermissionInfo {
            permission: Self::ReadUsers,
            name: "users.read",
            description: "See users, their claims and sessions, and tenants",
        },
        PermissionInfo {
            permission: Self::ManageUsers,
            name: "users.manage",
            description: "Block users, sign them out, and revoke their grants",
        },
        PermissionInfo {
            permission: Self::ReadAudit,
            name: "audit.read",
            description: "See the audit trail",
        },
        PermissionInfo {
            permission: Self::ReadRules,
            name: "rules.read",
            description: "See policies, lists, rulesets, roles and mappings",
        },
        PermissionInfo {
            permission: Self::EditRules,
            name: "rules.edit",
            description: "Change those that are managed",
        },
        PermissionInfo {
            permission: Self::ReadDirectory,
            name: "directory.read",
            description: "See sources, people, their profiles, and the members of rulesets",
        },
        PermissionInfo {
            permission: Self::ManageDirectory,
            name: "directory.manage",
            description: "Sync sources and apply resources, and confirm what was held",
        },
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .find(|info| info.name == name)
            .map(|info| info.permission)
    }

    pub fn name(self) -> &'static str {
        Self::ALL
            .iter()
            .find(|info| info.permission == self)
            .map_or("", |info| info.name)
    }

    /// Returns whether this permission implies `other`. Permission to change something implies
    /// permission to read it.
    pub fn includes(self, other: Self) -> bool {
        self == other
            || matches!(
                (self, other),
                (Self::DecideRequests, Self::ReadRequests)
                    | (Self::ManageUsers, Self::ReadUsers)
                    | (Self::EditRules, Self::ReadRules)
                    | (Self::ManageDirectory, Self::ReadDirectory)
            )
    }

    /// Returns help text for an unknown permission name.
    pub fn help(misspelled: &str) -> String {
        choose_from(misspelled, Self::ALL.iter().map(|info| info.name))
    }
}

/// Reads an array of permissions. An unknown name is left out with a warning, and is not an error.
pub fn read(array: Item<'_>) -> Option<Vec<Permission>> {
    let known = |item: Item<'_>| {
        let name = item.text()?;
        let permission = Permission::named(name);
        if permission.is_none() {
            item.at.warn(
                format!("there is no permission {name:?}, so it allows nothing"),
                Permission::help(name),
            );
        }
        Some(permission)
    };
    Some(array.each(known)?.into_iter().flatten().collect())
}
