//! Evaluates one person against many rulesets, to work out the manifests.
//!
//! A *ruleset* is a named set of people, and its *manifest* is its stored members. A person
//! *qualifies* if one of its rules holds; a rule that is in doubt does not count. A rule's *label*
//! is its name, or its place in the file.

use jiff::Timestamp;

use super::context::EvaluationContext;
use super::evaluator::Evaluator;
use super::labels::Labels;
use super::mapping::Mapping;
use super::rule::Ruleset;
use super::rule_index::RuleIndex;
use super::truth::Truth;

pub struct MembershipEvaluator<'a>(Evaluator<'a>);

impl<'a> MembershipEvaluator<'a> {
    /// `mapping` belongs to the provider at which the person last signed in. It gives them the role
    /// and tenants that a ruleset may test.
    pub fn new(context: EvaluationContext<'a>, mapping: Option<&'a Mapping>) -> Self {
        // These are a route's labels, which a ruleset cannot use.
        static NO_LABELS: Labels = Labels::new();
        let mut evaluator = Evaluator::new(context, &NO_LABELS);
        if let Some(mapping) = mapping {
            mapping.apply(&mut evaluator);
        }
        Self(evaluator)
    }

    /// Returns the label of the ruleset's first rule that holds.
    pub fn qualifying_rule(&mut self, ruleset: &'a Ruleset) -> Option<&'a str> {
        let rule = ruleset
            .rules
            .iter()
            .find(|rule| self.0.evaluate_ruleset_rule(rule) == Truth::Holds);
        rule.map(|rule| rule.label.as_str())
    }

    /// Returns the name of each ruleset that the person qualifies for, with the label of its first
    /// rule that holds.
    pub fn qualifying_rules(&mut self, index: &RuleIndex<'a>) -> Vec<(&'a str, &'a str)> {
        let mut found: Vec<(&str, &str)> = Vec::new();
        for (ruleset, rule) in index.for_person(self.0.context.directory) {
            // A ruleset's rules come together, so only the last one found can be this ruleset. Both
            // names are then the same string in memory, and comparing pointers is enough.
            let is_found = found
                .last()
                .is_some_and(|(name, _)| std::ptr::eq(*name, ruleset.name.as_str()));
            if !is_found && self.0.evaluate_ruleset_rule(rule) == Truth::Holds {
                found.push((&ruleset.name, &rule.label));
            }
        }
        found
    }

    /// Returns the first instant at which the passing of time could change an answer given so far.
    pub fn next_change(&self) -> Timestamp {
        self.0.next_change
    }
}
