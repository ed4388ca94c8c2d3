//! Defines the role and the tenants that a mapping gives a user.

/// This name stands for every tenant, so no single tenant can have it.
pub(super) const ALL_TENANTS: &str = "*";

/// The role and tenants that a mapping gave a user.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Assignment {
    pub role: Option<String>,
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
