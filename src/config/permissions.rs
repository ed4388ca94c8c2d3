//! Defines the permissions that a custom role or a service token can have in the console and the
//! API.

use super::diagnostic::choose_from;
use super::reader::Item;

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

impl Permission {
    /// Every permission, with its name and a description of what it allows.
    pub const ALL: [(Self, &str, &str); 9] = [
        (
            Self::ReadRequests,
            "requests.read",
            "See every request and grant",
        ),
        (
            Self::DecideRequests,
            "requests.decide",
            "Decide any request, and revoke any grant",
        ),
        (
            Self::ReadUsers,
            "users.read",
            "See users, their claims and sessions, and tenants",
        ),
        (
            Self::ManageUsers,
            "users.manage",
            "Block users, sign them out, and revoke their grants",
        ),
        (Self::ReadAudit, "audit.read", "See the audit trail"),
        (
            Self::ReadRules,
            "rules.read",
            "See policies, lists, rulesets, roles and mappings",
        ),
        (
            Self::EditRules,
            "rules.edit",
            "Change those that are managed",
        ),
        (
            Self::ReadDirectory,
            "directory.read",
            "See sources, people, their profiles, and the members of rulesets",
        ),
        (
            Self::ManageDirectory,
            "directory.manage",
            "Sync sources and apply resources, and confirm what was held",
        ),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .find(|(_, own, _)| *own == name)
            .map(|(permission, ..)| *permission)
    }

    pub fn name(self) -> &'static str {
        Self::ALL
            .iter()
            .find(|(own, ..)| *own == self)
            .map_or("", |(_, name, _)| name)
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
    pub fn cure(misspelt: &str) -> String {
        choose_from(misspelt, Self::ALL.iter().map(|(_, name, _)| *name))
    }
}

pub fn read(array: Item<'_>) -> Option<Vec<Permission>> {
    let known = |item: Item<'_>| {
        let name = item.text()?;
        let permission = Permission::named(name);
        if permission.is_none() {
            item.at.warn(
                format!("there is no permission {name:?}, so it allows nothing"),
                Permission::cure(name),
            );
        }
        Some(permission)
    };
    Some(array.each(known)?.into_iter().flatten().collect())
}
