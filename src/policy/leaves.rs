//! Lists the leaf conditions that rules use, and whether each one serves to keep people out.
//!
//! This serves checks on the rules themselves, such as whether a value that a sync renames could
//! let someone in. It evaluates nothing. A *policy* decides who gets in, a *mapping* gives a user a
//! role, and a *ruleset* is a named set of people that other rules can refer to.

use foldhash::HashSet;

use super::comparison::Comparison;
use super::condition::{Condition, Fact};
use super::mapping::Mapping;
use super::rule::{Action, Policy, Ruleset};

/// A condition that contains no others. A reference to a ruleset is replaced by the ruleset's own
/// conditions.
#[derive(Clone, Copy)]
pub struct Leaf<'a> {
    condition: &'a Condition,
    /// Whether someone could gain access by no longer passing this condition's test.
    pub keeps_out: bool,
}

impl<'a> Leaf<'a> {
    pub fn comparison(self) -> Option<&'a Comparison> {
        if let Condition::Compare(comparison) = self.condition {
            Some(comparison)
        } else {
            None
        }
    }

    pub fn fact(self) -> Option<&'a Fact> {
        if let Condition::Fact { fact, .. } = self.condition {
            Some(fact)
        } else {
            None
        }
    }
}

/// Collects the leaves of the policies, mappings and rulesets that are added to it.
#[derive(Default)]
pub struct LeafCollector<'a> {
    pub leaves: Vec<Leaf<'a>>,
    /// The rulesets already walked. Each is walked once for each value of `keeps_out`, however many
    /// rules use it.
    walked: HashSet<(&'a str, bool)>,
}

impl<'a> LeafCollector<'a> {
    pub fn add_policy(&mut self, policy: &'a Policy) {
        policy
            .rules
            .iter()
            .for_each(|rule| self.walk(&rule.condition, rule.gives != Action::Approve));
    }

    /// Adds each role rule both as keeping out and as letting in, because a policy may either
    /// reject or approve the role.
    pub fn add_mapping(&mut self, mapping: &'a Mapping) {
        for rule in mapping.roles.iter().flat_map(|roles| &roles.rules) {
            for keeps_out in [true, false] {
                self.walk(&rule.condition, keeps_out);
            }
        }
    }

    /// `keeps_out` says whether being a member of the ruleset counts against someone.
    pub fn add_ruleset(&mut self, ruleset: &'a Ruleset, keeps_out: bool) {
        if self.walked.insert((&ruleset.name, keeps_out)) {
            ruleset
                .rules
                .iter()
                .for_each(|rule| self.walk(&rule.condition, keeps_out));
        }
    }

    /// `keeps_out` says whether `condition` holding counts against someone. A negation reverses
    /// that.
    fn walk(&mut self, condition: &'a Condition, keeps_out: bool) {
        match condition {
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().for_each(|part| self.walk(part, keeps_out))
            }
            Condition::Fact {
                fact: Fact::Ruleset(ruleset),
                negated,
                ..
            } => self.add_ruleset(ruleset, keeps_out != *negated),
            Condition::Fact { negated, .. } | Condition::Compare(Comparison { negated, .. }) => {
                self.leaves.push(Leaf {
                    condition,
                    keeps_out: keeps_out != *negated,
                });
            }
        }
    }
}
