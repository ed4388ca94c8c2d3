//! Nested conditions, evaluated in three values.

use foldhash::HashMap;

use super::claims::{Claims, Found};
use super::comparison::Comparison;

/// There is no `Not`: `negate` pushes it down to the comparisons, where doubt is decided.
#[derive(Debug)]
pub enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare(Comparison),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Truth {
    Fails,
    Doubt,
    Holds,
}

/// One user's claims during one evaluation. Each name is looked up once.
pub(super) struct Facts<'a> {
    claims: &'a Claims,
    found: HashMap<&'a str, Found<'a>>,
}

impl<'a> Facts<'a> {
    pub fn new(claims: &'a Claims) -> Self {
        Self { claims, found: HashMap::default() }
    }

    fn claim(&mut self, name: &'a str) -> &Found<'a> {
        self.found.entry(name).or_insert_with(|| self.claims.find(name))
    }
}

impl Condition {
    pub fn negate(self) -> Self {
        let negate_each = |parts: Vec<Self>| parts.into_iter().map(Self::negate).collect();
        match self {
            Self::All(parts) => Self::Any(negate_each(parts)),
            Self::Any(parts) => Self::All(negate_each(parts)),
            Self::Compare(comparison) => Self::Compare(Comparison { negated: !comparison.negated, ..comparison }),
        }
    }

    pub(super) fn truth<'a>(&'a self, facts: &mut Facts<'a>) -> Truth {
        match self {
            Self::All(parts) => combine(parts, facts, Truth::Holds, Truth::Fails),
            Self::Any(parts) => combine(parts, facts, Truth::Fails, Truth::Holds),
            Self::Compare(comparison) => comparison.truth(facts.claim(&comparison.claim)),
        }
    }
}

/// `decisive` if any part is; else doubt if any part is in doubt; else `neutral`.
fn combine<'a>(parts: &'a [Condition], facts: &mut Facts<'a>, neutral: Truth, decisive: Truth) -> Truth {
    let mut result = neutral;
    for part in parts {
        match part.truth(facts) {
            truth if truth == decisive => return decisive,
            Truth::Doubt => result = Truth::Doubt,
            _ => {}
        }
    }
    result
}
