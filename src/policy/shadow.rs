//! Finds rules that can never decide, because an earlier rule plainly covers everyone they do.
//!
//! The result is only for warnings. Conditions are compared by their text, so a rule that is
//! covered in some less plain way is missed. A condition is *in doubt* when it cannot be told for
//! some user.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::comparison::{ClaimSource, Test};
use super::condition::{Condition, Fact};
use super::rule::{Action, Rule, Schedule};

/// One way for a rule to hold: all of these conditions together.
type Clause = BTreeSet<String>;

/// Returns each shadowed rule, paired with an earlier rule that shadows it.
pub fn shadowed(rules: &[Rule<Action>]) -> Vec<(&Rule<Action>, &Rule<Action>)> {
    // A clause is indexed by its rarest condition, which keeps the search short in long policies.
    let mut earlier: HashMap<String, Vec<(Clause, &Rule<Action>)>> = HashMap::default();
    let mut found = Vec::new();
    for rule in rules {
        let clauses = clauses(&rule.condition);
        // An approving rule does not apply when it is in doubt, but a later rule that keeps people
        // out does, so the first cannot shadow the second.
        let applies_in_doubt = rule.gives != Action::Approve && can_be_in_doubt(&rule.condition);
        let cover = |clause: &Clause| {
            let mut candidates = clause
                .iter()
                .filter_map(|condition| earlier.get(condition))
                .flatten();
            candidates
                .find(|(wider, by)| {
                    wider.is_subset(clause) && !(applies_in_doubt && by.gives == Action::Approve)
                })
                .map(|(_, by)| *by)
        };
        // A rule is shadowed if each of its clauses is. If it is not, it may shadow later rules,
        // but only if it is always in force, which is the default schedule.
        if let Some(by) = clauses
            .iter()
            .map(cover)
            .collect::<Option<Vec<_>>>()
            .and_then(|mut covers| covers.pop())
        {
            found.push((rule, by));
        } else if rule.schedule == Schedule::default() {
            for clause in clauses {
                let rarest = clause
                    .iter()
                    .min_by_key(|condition| earlier.get(*condition).map_or(0, Vec::len))
                    .cloned();
                earlier
                    .entry(rarest.unwrap_or_default())
                    .or_default()
                    .push((clause, rule));
            }
        }
    }
    found
}

/// Splits a condition into the ways in which it can hold. An `any` inside an `all` of several parts
/// is not split, and counts as one condition.
fn clauses(condition: &Condition) -> Vec<Clause> {
    match condition {
        Condition::Any(parts) => parts.iter().flat_map(clauses).collect(),
        Condition::All(parts) if parts.len() == 1 => parts.iter().flat_map(clauses).collect(),
        Condition::All(parts) => vec![parts.iter().map(Condition::to_string).collect()],
        leaf => vec![Clause::from([leaf.to_string()])],
    }
}

/// Returns whether the condition is of a kind that is likely to be in doubt for some user.
fn can_be_in_doubt(condition: &Condition) -> bool {
    match condition {
        Condition::All(parts) | Condition::Any(parts) => parts.iter().any(can_be_in_doubt),
        Condition::Compare(comparison) => {
            // Providers withhold `groups` when there are too many, and a source's cell can be
            // unreadable.
            let may_be_withheld = comparison.claim.eq_ignore_ascii_case("groups")
                || matches!(
                    comparison.reads,
                    ClaimSource::Person | ClaimSource::Source(_)
                );
            let may_be_ambiguous = matches!(
                comparison.test,
                Test::InList(_) | Test::AtLeast(_) | Test::LessThan(_)
            );
            comparison.negated || may_be_withheld || may_be_ambiguous
        }
        Condition::Fact { fact, negated, .. } => {
            *negated
                || matches!(
                    fact,
                    Fact::Ruleset(_) | Fact::Value(_) | Fact::Manager { .. } | Fact::Role(_)
                )
        }
    }
}
