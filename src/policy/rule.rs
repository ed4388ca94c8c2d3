//! Defines rules, and the policies and rulesets that hold them.
//!
//! A *policy* decides who gets in, and a *mapping* gives a user a role. An *attribute*, such as
//! `division/sales`, is a value that a source of the directory gives a person in a *dimension*,
//! here `division`. A condition that cannot be told is *in doubt*, and then never lets anyone in.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::condition::Condition;
use super::labels::Labels;

/// What a rule, or a policy's catch-all, does with the people it covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Approve,
    Reject,
    RequireApproval,
}

impl Action {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Approve => "approve",
            Self::Reject => "reject",
            Self::RequireApproval => "require_approval",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Active,
    Inactive,
    /// The rule is on trial: it counts only in an evaluation that asks for staged rules.
    Staged,
}

impl State {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Staged => "staged",
            Self::Inactive => "inactive",
        }
    }
}

/// When a rule is in force: from `starts_at` up to, but not including, `expires_at`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    pub state: State,
    pub starts_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
}

/// A condition and what it gives: an action in a policy, a role in a mapping, and nothing in a
/// ruleset.
#[derive(Debug)]
pub struct Rule<T> {
    /// The id is unique within one configuration.
    pub id: usize,
    /// The rule's name, or its place in the file if it has none.
    pub label: String,
    pub schedule: Schedule,
    pub condition: Condition,
    pub gives: T,
}

#[derive(Debug)]
pub struct Policy {
    pub name: String,
    /// The rules, in the order in which they are tried.
    pub rules: Vec<Rule<Action>>,
    /// The catch-all: what happens to someone to whom no rule applies.
    pub otherwise: Action,
    /// The names of the route labels that its rules use. Such a label is a list of values that each
    /// route supplies for comparing with a claim, and has nothing to do with `Rule::label`.
    pub labels: BTreeSet<String>,
}

impl Policy {
    /// Returns the name of a label that the rules use and `given` lacks, if there is one.
    pub fn label_missing_from(&self, given: &Labels) -> Option<&String> {
        self.labels.iter().find(|label| !given.contains_key(*label))
    }
}

/// A named set of people: those for whom at least one of its rules holds.
#[derive(Debug)]
pub struct Ruleset {
    pub name: String,
    pub rules: Vec<Rule<()>>,
    /// How long someone who stops qualifying stays a member.
    pub grace: Option<Duration>,
    /// The dimension, if this ruleset stands for an attribute that a source gives. Negating the
    /// ruleset is in doubt for a person who has no value in that dimension.
    pub dimension: Option<String>,
}
