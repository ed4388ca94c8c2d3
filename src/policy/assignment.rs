//! Defines the role and the tenants that a mapping gives a user.
//!
//! A *mapping* belongs to an identity provider. Its rules choose one role, and it reads the user's
//! *tenants*, such as the organizations to which they belong, from a claim. Policies can test both.

/// This name stands for every tenant, so no single tenant can have it.
pub(super) const ALL_TENANTS: &str = "*";

/// The role and tenants that a mapping gave a user.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Assignment {
    /// `None` if the user was given no role. Only the administrator has one without a role mapping.
    pub role: Option<String>,
    /// `None` if the mapping has no tenant claim, or the user has no value for it.
    pub tenants: Option<Tenants>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Tenants {
    All,
    Named(Vec<String>),
}

impl Tenants {
    pub fn includes(&self, tenant: &str) -> bool {
        match self {
            Self::All => true,
            Self::Named(names) => names.iter().any(|name| name == tenant),
        }
    }

    /// Returns the tenants' names, or just `*` for all tenants.
    pub fn names(&self) -> Vec<String> {
        match self {
            Self::All => vec![ALL_TENANTS.into()],
            Self::Named(names) => names.clone(),
        }
    }
}
