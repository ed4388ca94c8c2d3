//! Nested conditions, and the three values that they can have.

use std::fmt;
use std::sync::Arc;

use super::comparison::Comparison;
use super::list::SharedList;
use super::rule::Ruleset;

/// There is no `Not`: `negate` pushes it down to the leaves, where doubt is decided.
#[derive(Debug)]
pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare(Comparison),
    /// `written` is the condition as a trace shows it.
    Fact {
        fact: Fact,
        written: String,
        negated: bool,
    },
}

/// A condition on something other than a claim.
#[derive(Debug)]
pub enum Fact {
    Ruleset(Arc<Ruleset>),
    /// An id in the directory or, unless it names its source, a subject at a provider.
    User {
        id: String,
        names_source: bool,
    },
    Manager {
        name: String,
        is_indirect: bool,
    },
    /// A source gives them this value, like `division/sales`.
    Value(String),
    Provider(String),
    Role(String),
    Tenant(String),
    ClientIp(SharedList),
    Method(Vec<String>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    Fails,
    Doubt,
    Holds,
}

impl Truth {
    /// `plain` is the result before negation, or `None` if what it looks at is missing.
    pub fn of(plain: Option<bool>, negated: bool) -> Self {
        match plain {
            None if negated => Self::Doubt,
            Some(holds) if holds != negated => Self::Holds,
            _ => Self::Fails,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Fails => "fails",
            Self::Doubt => "in doubt",
            Self::Holds => "holds",
        }
    }
}

impl Condition {
    pub fn negate(self) -> Self {
        let negate_each = |parts: Vec<Self>| parts.into_iter().map(Self::negate).collect();
        match self {
            Self::All(parts) => Self::Any(negate_each(parts)),
            Self::Any(parts) => Self::All(negate_each(parts)),
            Self::Compare(comparison) => Self::Compare(Comparison {
                negated: !comparison.negated,
                ..comparison
            }),
            Self::Fact {
                fact,
                written,
                negated,
            } => Self::Fact {
                fact,
                written,
                negated: !negated,
            },
        }
    }
}

/// Within one policy, two conditions that print alike mean the same.
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |parts: &[Self]| {
            parts
                .iter()
                .map(Self::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        };
        match self {
            Self::All(parts) => write!(f, "all [{}]", joined(parts)),
            Self::Any(parts) => write!(f, "any [{}]", joined(parts)),
            Self::Compare(Comparison {
                written, negated, ..
            })
            | Self::Fact {
                written, negated, ..
            } => {
                write!(f, "{}{written}", if *negated { "not " } else { "" })
            }
        }
    }
}
