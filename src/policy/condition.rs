//! Defines the nested conditions of a rule.
//!
//! A condition holds, fails or is *in doubt*, which means that it cannot be told; a rule in doubt
//! applies only if it keeps people out. A *person* is an entry of the directory, which is read from
//! *sources* such as a file or LDAP. A *trace* is the record of an evaluation that explains it.

use std::fmt;
use std::sync::Arc;

use super::comparison::Comparison;
use super::list::SharedList;
use super::rule::Ruleset;

/// A tree of conditions. There is no `Not`, because `negate` pushes negation down to the leaves,
/// where doubt is decided.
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
    /// Matches a member of this named set of people.
    Ruleset(Arc<Ruleset>),
    /// Matches a person's id in the directory. Unless the id names its source, it also matches a
    /// user's subject at a provider.
    User {
        id: String,
        /// Whether the id has the form `SOURCE:ID`.
        names_source: bool,
    },
    /// Matches a person whose manager has this id or lower-case address. With `is_indirect`, a
    /// manager at any level above them counts.
    Manager {
        name: String,
        is_indirect: bool,
    },
    /// Matches a person to whom a source gives this attribute, such as `division/sales`.
    Value(String),
    /// Matches a user who signed in at the identity provider with this name.
    Provider(String),
    /// Matches the role that the provider's mapping gave the user. `Tenant` does so for their
    /// tenants.
    Role(String),
    Tenant(String),
    ClientIp(SharedList),
    Method(Vec<String>),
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
