//! `[policies.NAME]`: rules in their order, the catch-all, and the terms of approval.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::conditions::RuleCompiler;
use super::lists::Lists;
use super::reader::{Item, Named, Place, Table};
use super::server::Limits;
use crate::policy::{Action, Policy, Rule};

const ACTIONS: [(&str, Action); 3] =
    [("approve", Action::Approve), ("reject", Action::Reject), ("require_approval", Action::RequireApproval)];

pub struct ConfiguredPolicy {
    pub policy: Arc<Policy>,
    /// `None` means until revoked.
    pub grant_for: Option<Duration>,
}

pub type Policies = Named<ConfiguredPolicy>;

struct PlacedRule<'a> {
    rule: Rule,
    priority: Option<(i64, Place<'a>)>,
    at: Place<'a>,
}

pub fn read(root: &Table<'_>, lists: &Lists, limits: &Limits) -> Policies {
    root.named("policies", &["otherwise", "rules", "approval"], |name, table| {
        let otherwise = table.optional("otherwise", |item| item.word(&ACTIONS)).unwrap_or(Action::Reject);
        let approval =
            table.optional("approval", |item| item.table(format!("[policies.{name}.approval]"), &["grant_for"]));
        let grant_for = approval.and_then(|approval| approval.optional("grant_for", Item::duration));
        let rules = table.get("rules").map_or(Some(Vec::new()), |item| rules(item, lists, limits))?;
        Some(ConfiguredPolicy { policy: Arc::new(Policy { name: name.into(), rules, otherwise }), grant_for })
    })
}

/// The policy that a provider or a route names.
pub fn named_by(item: Item<'_>, policies: &Policies) -> Option<Arc<Policy>> {
    Some(Arc::clone(&policies.lookup(item)?.policy))
}

fn rules(array: Item<'_>, lists: &Lists, limits: &Limits) -> Option<Vec<Rule>> {
    if array.value.is_table() {
        return array.wrong_type("each rule under [[policies.NAME.rules]], with double brackets");
    }
    if let Some(excess) = array.array()?.get(limits.rules) {
        let message = format!("this policy has more than {} rules", limits.rules);
        return excess.at.error(message, "put the values in a list, or raise `[limits] rules`");
    }
    let mut number = 0;
    let mut rules = array.each(|item| {
        number += 1;
        rule(item, number, RuleCompiler::new(lists, limits))
    })?;
    check_priorities(&rules)?;
    rules.sort_by_key(|rule| rule.priority.map(|(priority, _)| priority));
    Some(rules.into_iter().map(|placed| placed.rule).collect())
}

fn rule<'a>(item: Item<'a>, number: usize, compiler: RuleCompiler<'_>) -> Option<PlacedRule<'a>> {
    let table = item.table("this rule", &["name", "description", "priority", "action", "all", "any"])?;
    let label = table.optional("name", Item::text).map_or_else(|| format!("rule {number}"), String::from);
    table.optional("description", Item::any_text);
    let example = "action = \"approve\", \"reject\" or \"require_approval\"";
    let action = table.require("action", example).and_then(|item| item.word(&ACTIONS));
    let condition = compiler.compile(&table);
    let priority = match table.get("priority") {
        Some(item) => Some((item.integer()?, item.at)),
        None => None,
    };
    Some(PlacedRule { rule: Rule { label, action: action?, condition: condition? }, priority, at: table.at })
}

fn check_priorities(rules: &[PlacedRule<'_>]) -> Option<()> {
    if rules.iter().all(|rule| rule.priority.is_none()) {
        return Some(());
    }
    let mut taken = HashMap::new();
    for placed in rules {
        let Some((priority, at)) = placed.priority else {
            let cure = "give every rule of the policy a priority, or none so that file order counts";
            return placed.at.error("this rule has no `priority`, but others in its policy do", cure);
        };
        if let Some(other) = taken.insert(priority, &placed.rule.label) {
            return at
                .error(format!("priority {priority} is already taken by `{other}`"), "give each rule its own number");
        }
    }
    Some(())
}
