//! Reads `[policies.NAME]`, and checks that a policy is valid where it is used.
//!
//! A policy is an ordered list of rules, of which the first that holds decides. A provider's policy
//! is checked first, then its *mapping* gives the user a role and tenants, and then the route's
//! policy is checked. A *label* is a named list of values on a route, which a rule can compare with
//! a claim.

use std::collections::HashMap;
use std::sync::Arc;

use super::approvals::{self, Approval};
use super::conditions::{RuleCompiler, RuleContainer};
use super::reader::{Item, Named, Table};
use super::scope::Scope;
use super::{keys, rules};
use crate::policy::{Action, Labels, Policy, Rule, shadowed};

const ACTIONS: [(&str, Action); 3] = [
    ("approve", Action::Approve),
    ("reject", Action::Reject),
    ("require_approval", Action::RequireApproval),
];

pub struct ConfiguredPolicy {
    pub policy: Arc<Policy>,
    /// Who decides, and on what terms, when the policy's action is `require_approval`.
    pub approval: Arc<Approval>,
    /// Whether a rule tests `role` or `tenant`, directly or through a ruleset.
    uses_role_or_tenant: bool,
}

pub type Policies = Named<ConfiguredPolicy>;

pub fn read(root: &Table<'_>, scope: &Scope<'_>) -> Policies {
    root.named("policies", &keys::POLICY, |name, table| {
        let otherwise = table
            .optional("otherwise", catch_all)
            .unwrap_or(Action::Reject);
        let approval = approvals::read(name, &table, scope).into();
        table.read_managed();
        let mut compiler = RuleCompiler::new(
            scope,
            RuleContainer::Policy,
            format!("policy {name}"),
            &table,
        );
        let rules = table
            .get("rules")
            .map_or(Some(Vec::new()), |item| policy_rules(item, &mut compiler))?;
        Some(ConfiguredPolicy {
            policy: Arc::new(Policy {
                name: name.into(),
                rules,
                otherwise,
                labels: compiler.dependencies.labels,
            }),
            approval,
            uses_role_or_tenant: compiler.dependencies.role_or_tenant,
        })
    })
}

/// Reads `otherwise`, the action for a user for whom no rule holds.
fn catch_all(item: Item<'_>) -> Option<Action> {
    let action = item.one_of(&ACTIONS)?;
    if action == Action::Approve {
        item.at.warn(
            "this catch-all approves everyone who can sign in, unless a rule matches them first",
            "if that is intended, write it as the last rule instead: all = [{ claim = \"sub\", present = true }]",
        );
    }
    Some(action)
}

fn policy_rules(array: Item<'_>, compiler: &mut RuleCompiler<'_, '_>) -> Option<Vec<Rule<Action>>> {
    let example = "action = \"approve\", \"reject\" or \"require_approval\"";
    let rules = rules::read(array, compiler, &keys::POLICY_RULE, |rule| {
        rule.require("action", example)?.one_of(&ACTIONS)
    })?;
    let locations: HashMap<_, _> = array
        .array()?
        .into_iter()
        .map(|item| (item.at.id(), item.at))
        .collect();
    // A rule is shadowed if an earlier one always decides before it can.
    for (rule, by) in shadowed(&rules) {
        let message = format!(
            "`{}` never decides: the earlier `{}` shadows it",
            rule.label, by.label
        );
        locations
            .get(&rule.id)?
            .warn(message, "put the narrower rule first, or remove it");
    }
    Some(rules)
}

/// Resolves the policy that a provider names. It runs before the mapping and belongs to no route,
/// so it cannot use roles, tenants or labels.
pub fn for_provider(item: Item<'_>, policies: &Policies) -> Option<Arc<Policy>> {
    let ConfiguredPolicy {
        policy,
        uses_role_or_tenant,
        ..
    } = policies.lookup(item)?;
    let used = if *uses_role_or_tenant {
        "`role` or `tenant`"
    } else {
        "a label"
    };
    if *uses_role_or_tenant || !policy.labels.is_empty() {
        let message = format!(
            "`{}` uses {used}, which is not yet assigned when a provider's policy is checked",
            policy.name
        );
        return item.at.error(message, "move that rule to a route's policy");
    }
    Some(Arc::clone(policy))
}

/// Resolves the policy that a route or a test names, and checks that `labels` has every label that
/// the policy uses.
pub fn with_labels(item: Item<'_>, labels: &Labels, policies: &Policies) -> Option<Arc<Policy>> {
    let policy = &policies.lookup(item)?.policy;
    match policy.label_missing_from(labels) {
        Some(label) => item.at.error(
            format!(
                "`{}` uses the label `{label}`, which is not given here",
                policy.name
            ),
            format!("add labels = {{ {label:?} = [...] }}"),
        ),
        None => Some(Arc::clone(policy)),
    }
}
