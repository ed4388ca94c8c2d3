//! Maps a user's claims to a role and tenants.
//!
//! A *mapping* belongs to an identity provider. A *tenant* is a name, such as that of an
//! organization, to which a claim says that the user belongs. If a mapping has roles or tenants, a
//! user who gets none is kept out, unless they are doorward's administrator.

use super::assignment::{ALL_TENANTS, Assignment, Tenants};
use super::evaluator::{Evaluator, OnDoubt};
use super::rule::Rule;
use super::trace::Node;
use super::truth::Truth;

/// The role that doorward's administrator has, whatever the rules say.
pub const ADMINISTRATOR: &str = "administrator";

#[derive(Debug, Default)]
pub struct Mapping {
    pub roles: Option<Roles>,
    pub tenants: Option<TenantClaim>,
}

#[derive(Debug)]
pub struct Roles {
    /// The first rule that holds gives the role. One that is in doubt (cannot be told) is passed
    /// over.
    pub rules: Vec<Rule<String>>,
    /// The role of a user for whom no rule holds.
    pub fallback: Option<String>,
}

#[derive(Debug)]
pub struct TenantClaim {
    pub claim: String,
    /// A user whose claim has this value belongs to all tenants.
    pub admin_value: Option<String>,
}

pub static NO_MAPPING: Mapping = Mapping {
    roles: None,
    tenants: None,
};

impl Mapping {
    /// Works out the user's role and tenants, and stores them in the evaluator. Returns the reason
    /// if a missing role or tenant keeps the user out.
    pub(super) fn apply<'a>(&'a self, evaluator: &mut Evaluator<'a>) -> Option<&'static str> {
        let is_administrator = evaluator.context.is_administrator;
        let role = match &self.roles {
            _ if is_administrator => Some(ADMINISTRATOR.into()),
            Some(roles) => roles.choose(evaluator),
            None => None,
        };
        let tenants = self
            .tenants
            .as_ref()
            .and_then(|tenants| tenants.read(evaluator));
        let unmapped_reason = match (&role, &tenants) {
            _ if is_administrator => None,
            (None, _) if self.roles.is_some() => {
                Some("no role rule matches, and there is no fallback")
            }
            (_, None) if self.tenants.is_some() => Some("the tenant claim is missing or empty"),
            _ => None,
        };
        evaluator.assignment = Assignment { role, tenants };
        unmapped_reason
    }
}

impl Roles {
    fn choose<'a>(&'a self, evaluator: &mut Evaluator<'a>) -> Option<String> {
        let start = evaluator.tracer.position();
        let rule = self.rules.iter().find(|rule| {
            let truth = evaluator.evaluate_rule(rule, &rule.gives, OnDoubt::Skip);
            evaluator
                .roles_in_doubt
                .extend((truth == Truth::InDoubt).then_some(rule.gives.as_str()));
            truth == Truth::Holds
        });
        let role = rule.map(|rule| &rule.gives).or(self.fallback.as_ref());
        let note = (rule.is_none() && role.is_some())
            .then_some("no rule matches, so the fallback is used");
        evaluator.tracer.group(start, || {
            Node::new("role".into(), role.map_or("none", String::as_str)).with_notes(note)
        });
        role.cloned()
    }
}

impl TenantClaim {
    /// Returns the user's tenants, or `None` if they have none. Blank values and repeats are
    /// dropped, and so is `*`, which would read as all tenants.
    fn read(&self, evaluator: &mut Evaluator<'_>) -> Option<Tenants> {
        let values = evaluator.context.claims.find(&self.claim).values;
        let mut distinct = foldhash::HashSet::default();
        let names = values.iter().filter(|name| {
            !name.trim().is_empty() && *name != ALL_TENANTS && distinct.insert(*name)
        });
        let names: Vec<_> = names.map(|name| name.to_string()).collect();
        let tenants = if self
            .admin_value
            .as_ref()
            .is_some_and(|all| values.iter().any(|value| value == all))
        {
            Some(Tenants::All)
        } else {
            (!names.is_empty()).then_some(Tenants::Named(names))
        };
        evaluator.tracer.leaf(|| {
            let result = tenants
                .as_ref()
                .map_or("none".into(), |tenants| tenants.names().join(", "));
            Node::new(format!("tenants, from {}", self.claim), &result)
        });
        tenants
    }
}
