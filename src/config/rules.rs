//! Reads an array of rules, which policies, rulesets and role mappings all have.
//!
//! A rule is a condition, a schedule that says when it is in force, and what it *gives* if it
//! holds: an action in a policy, a role in a mapping, and nothing in a ruleset, where holding makes
//! someone a member. A *staged* rule decides nothing, but is logged where it would have.

use std::collections::HashMap;

use super::conditions::RuleCompiler;
use super::keys::TableKeys;
use super::reader::{Item, Location, Table};
use crate::policy::{Rule, Schedule, State};

const STATES: [(&str, State); 3] = [
    (State::Active.as_str(), State::Active),
    (State::Inactive.as_str(), State::Inactive),
    (State::Staged.as_str(), State::Staged),
];

/// A rule with the positions that errors about priorities point to.
struct RuleEntry<'a, T> {
    rule: Rule<T>,
    priority: Option<(i64, Location<'a>)>,
    at: Location<'a>,
}

/// Returns the rules in evaluation order. `gives` reads a rule's result from its table.
pub fn read<T>(
    array: Item<'_>,
    compiler: &mut RuleCompiler<'_, '_>,
    keys: &'static TableKeys,
    gives: impl Fn(&Table<'_>) -> Option<T>,
) -> Option<Vec<Rule<T>>> {
    if array.value.is_table() {
        return array.wrong_type(
            "each rule under a header with double brackets, like [[policies.NAME.rules]]",
        );
    }
    let max_rules = compiler.scope.limits.rules;
    if let Some(excess) = array.array()?.get(max_rules) {
        let message = format!("{} has more than {max_rules} rules", compiler.title);
        return excess.at.error(
            message,
            "put the values in a list, or raise `[limits] rules`",
        );
    }

    let mut number = 0;
    let mut rules = array.each(|item| {
        number += 1;
        let table = item.table("this rule", keys)?;
        let label = table
            .optional("name", Item::text)
            .map_or_else(|| format!("rule {number}"), String::from);
        // The description is for people, so only its type is checked.
        table.optional("description", Item::any_text);
        let gives = gives(&table);
        let condition = compiler.compile(&table);
        let schedule = schedule(&table);
        // The rules of a ruleset have no order, and so no priority.
        let written_priority = if keys.has_key("priority") {
            table.get("priority")
        } else {
            None
        };
        let priority = match written_priority {
            Some(item) => Some((item.integer()?, item.at)),
            None => None,
        };
        let rule = Rule {
            id: table.at.id(),
            label,
            schedule: schedule?,
            condition: condition?,
            gives: gives?,
        };
        Some(RuleEntry {
            rule,
            priority,
            at: table.at,
        })
    })?;
    check_priorities(&rules)?;
    // The lowest priority comes first. The sort is stable, so with none the file's order stays.
    rules.sort_by_key(|rule| rule.priority.map(|(priority, _)| priority));
    Some(rules.into_iter().map(|entry| entry.rule).collect())
}

fn schedule(rule: &Table<'_>) -> Option<Schedule> {
    let state = rule
        .optional("state", |item| item.one_of(&STATES))
        .unwrap_or_default();
    let starts_at = rule.optional("starts_at", Item::instant);
    let expires_at = rule.optional("expires_at", Item::instant);
    if starts_at
        .zip(expires_at)
        .is_some_and(|(start, end)| end <= start)
    {
        return rule.get("expires_at")?.at.error(
            "this rule can never apply",
            "make `expires_at` later than `starts_at`",
        );
    }
    Some(Schedule {
        state,
        starts_at,
        expires_at,
    })
}

/// Checks that either no rule has a priority, or each has a different one.
fn check_priorities<T>(rules: &[RuleEntry<'_, T>]) -> Option<()> {
    if rules.iter().all(|rule| rule.priority.is_none()) {
        return Some(());
    }
    let mut taken = HashMap::new();
    for entry in rules {
        let Some((priority, at)) = entry.priority else {
            let help = "give every one of them a priority, or none so that file order counts";
            return entry
                .at
                .error("this rule has no `priority`, but others beside it do", help);
        };
        if let Some(other) = taken.insert(priority, &entry.rule.label) {
            return at.error(
                format!("priority {priority} is already taken by `{other}`"),
                "give each rule its own number",
            );
        }
    }
    Some(())
}
