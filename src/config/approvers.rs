//! Decides which providers' users can be approvers, and warns when several providers can assert the
//! claims that make one.
//!
//! An *approver* decides the requests for access that a policy's `require_approval` creates, and an
//! approved request makes a *grant*. The policy's `approvers` names a *ruleset*, a set of people
//! defined by rules. Any provider can put any value in a claim, so a rule such as "group is admins"
//! trusts every provider whose users are eligible.

use super::reader::Table;
use super::{Config, Provider};
use crate::policy::{ClaimSource, Comparison, Condition, Fact, Rule, Test, TextTest, has_domain};

impl Config {
    /// Returns whether users of `provider` can approve requests under `policy`. Unless the policy
    /// lists providers, this holds for the administrator's provider, and for any provider that is
    /// accepted by every route that a grant could open. `administrator_provider` is that of the
    /// current administrator; with `None`, the `owner_provider` setting stands in for it.
    pub fn takes_approvers_from(
        &self,
        policy: &str,
        provider: &str,
        administrator_provider: Option<&str>,
    ) -> bool {
        if let Some(named) = self
            .approvals
            .get(policy)
            .and_then(|approval| approval.providers.as_ref())
        {
            return named.iter().any(|name| name == provider);
        }
        let everyone = self.providers.iter().chain([&self.service_tokens]);
        let mut routes = everyone
            .flat_map(|requesters| self.routes_under(policy, &requesters.name))
            .peekable();
        let is_accepted =
            routes.peek().is_some() && routes.all(|route| route.accepts_provider(provider));
        is_accepted || administrator_provider.or(self.admin.owner_provider()) == Some(provider)
    }
}

/// Warns about a rule in `approvers` that claims from more than one provider could satisfy.
pub fn warn_of_shared_claims(root: &Table<'_>, config: &Config) {
    let tables = root
        .get("policies")
        .and_then(|item| item.members())
        .unwrap_or_default();
    for table in tables {
        let Some(approvers) = config
            .approvals
            .get(table.key)
            .and_then(|approval| approval.approvers.as_ref())
        else {
            continue;
        };
        let mut eligible: Vec<_> = config
            .providers
            .iter()
            .map(|provider| &**provider)
            .collect();
        eligible.retain(|provider| config.takes_approvers_from(table.key, &provider.name, None));
        let trusted_by = |rule: &&Rule<()>| {
            let trusted = eligible
                .iter()
                .filter(|provider| can_be_met_by_claims(&rule.condition, provider));
            trusted
                .map(|provider| format!("`{}`", provider.name))
                .collect::<Vec<_>>()
        };
        let rules = config
            .ruleset(&approvers.name)
            .into_iter()
            .flat_map(|ruleset| &ruleset.rules);
        if let Some(names) = rules
            .map(|rule| trusted_by(&rule))
            .find(|names| names.len() > 1)
        {
            table.at.warn(
                format!("users of {} can all become approvers for `{}` through their claims", names.join(" and "), table.key),
                format!(
                    "name one in `approval.providers`, or give each rule of `{}` a `provider` condition",
                    approvers.name
                ),
            );
        }
    }
}

/// Returns whether this provider could satisfy the condition through the claims that it asserts. It
/// cannot assert facts that come only from the directory. The answer errs towards `true`, and is
/// used only for a warning.
fn can_be_met_by_claims(condition: &Condition, provider: &Provider) -> bool {
    match condition {
        Condition::All(parts) => parts
            .iter()
            .all(|part| can_be_met_by_claims(part, provider)),
        Condition::Any(parts) => parts
            .iter()
            .any(|part| can_be_met_by_claims(part, provider)),
        Condition::Compare(comparison) => can_be_asserted(comparison, provider),
        Condition::Fact {
            fact: Fact::Provider(name),
            negated,
            ..
        } => (*name == provider.name) != *negated,
        Condition::Fact { negated: true, .. } => true,
        Condition::Fact { fact, .. } => match fact {
            Fact::Ruleset(ruleset) => ruleset
                .rules
                .iter()
                .any(|rule| can_be_met_by_claims(&rule.condition, provider)),
            Fact::User { names_source, .. } => !names_source,
            Fact::Manager { .. } | Fact::Value(_) => false,
            _ => true,
        },
    }
}

/// Returns false if the comparison reads a directory source, or asks for an address outside the
/// provider's `email_domains`.
fn can_be_asserted(comparison: &Comparison, provider: &Provider) -> bool {
    if matches!(comparison.reads, ClaimSource::Source(_)) {
        return false;
    }
    let Some(own) = provider
        .email_domains
        .as_ref()
        .filter(|_| comparison.claim == "email" && !comparison.negated)
    else {
        return true;
    };
    match &comparison.test {
        Test::Text(TextTest::Equals, address) => has_domain(address, own),
        Test::EmailDomain(domains) => domains
            .iter()
            .any(|domain| has_domain(&format!("@{domain}"), own)),
        _ => true,
    }
}
