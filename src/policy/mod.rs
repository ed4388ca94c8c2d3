//! The rule engine. It is pure: claims go in, a ruling comes out, with no I/O and no clock.

mod bound;
mod case;
mod claims;
mod comparison;
mod condition;
mod list;

pub use bound::Bound;
pub use case::Case;
pub use claims::Claims;
pub use comparison::{Comparison, Pattern, Test, TextTest, has_domain};
pub use condition::Condition;
pub use list::{List, ListBuilder, ListKind};

use condition::{Facts, Truth};

/// What a rule, or a policy's catch-all, does with the people it covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Approve,
    Reject,
    RequireApproval,
}

#[derive(Debug)]
pub struct Rule {
    /// The rule's name, or its place in the file if it has none.
    pub label: String,
    pub action: Action,
    pub condition: Condition,
}

#[derive(Debug)]
pub struct Policy {
    pub name: String,
    /// In the order in which they are tried.
    pub rules: Vec<Rule>,
    pub otherwise: Action,
}

#[derive(Clone, Copy, Debug)]
pub struct Ruling<'p> {
    pub action: Action,
    /// `None` when the catch-all decided.
    pub rule: Option<&'p Rule>,
    /// The rule held only because its doubts were counted against the user.
    pub in_doubt: bool,
}

impl Policy {
    /// The first rule that holds decides. Doubt holds in every rule that does not open the door.
    pub fn judge(&self, claims: &Claims) -> Ruling<'_> {
        let mut facts = Facts::new(claims);
        for rule in &self.rules {
            let truth = rule.condition.truth(&mut facts);
            let in_doubt = truth == Truth::Doubt;
            if truth == Truth::Holds || (in_doubt && rule.action != Action::Approve) {
                return Ruling { action: rule.action, rule: Some(rule), in_doubt };
            }
        }
        Ruling { action: self.otherwise, rule: None, in_doubt: false }
    }
}

impl Ruling<'_> {
    pub fn rule_label(&self) -> &str {
        self.rule.map_or("otherwise", |rule| &rule.label)
    }
}
