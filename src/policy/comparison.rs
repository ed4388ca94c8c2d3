//! One test on one claim, and the cases in which it is in doubt.

use std::borrow::Cow;
use std::sync::Arc;

use regex::{Regex, RegexBuilder};

use super::bound::Bound;
use super::case::{ASCII_LOOK_ALIKES, Case};
use super::claims::Found;
use super::condition::Truth;
use super::list::{List, split_address};

#[derive(Debug)]
pub struct Comparison {
    pub claim: String,
    pub test: Test,
    pub case: Case,
    pub negated: bool,
}

/// Text operands are held as the comparison's `Case` folds them.
#[derive(Debug)]
pub enum Test {
    Text(TextTest, String),
    Matches(Pattern),
    EmailDomain(Vec<String>),
    AnyOf(Arc<List>),
    InList(Arc<List>),
    AtLeast(Bound),
    LessThan(Bound),
    Present,
    Empty,
}

#[derive(Clone, Copy, Debug)]
pub enum TextTest {
    Equals,
    StartsWith,
    EndsWith,
    Contains,
}

/// A regular expression that matches whole values only, in linear time.
#[derive(Debug)]
pub struct Pattern(Regex);

impl Pattern {
    pub fn new(source: &str, case: Case) -> Result<Self, regex::Error> {
        // Alone first, so that a stray `)` cannot close the group that anchors it.
        Regex::new(source)?;
        RegexBuilder::new(&format!(r"\A(?:{source})\z")).case_insensitive(case != Case::Exact).build().map(Self)
    }

    fn matches(&self, value: &str, case: Case) -> bool {
        if case == Case::IgnoreAscii && value.contains(ASCII_LOOK_ALIKES) {
            return self.0.is_match(&value.replace(ASCII_LOOK_ALIKES, "\u{fffd}"));
        }
        self.0.is_match(value)
    }
}

impl TextTest {
    fn holds(self, value: &str, operand: &str) -> bool {
        match self {
            Self::Equals => value == operand,
            Self::StartsWith => value.starts_with(operand),
            Self::EndsWith => value.ends_with(operand),
            Self::Contains => value.contains(operand),
        }
    }
}

impl Comparison {
    pub(super) fn truth(&self, found: &Found<'_>) -> Truth {
        if found.withheld {
            return Truth::Doubt;
        }
        match self.plain_result(found) {
            None if self.negated => Truth::Doubt,
            None => Truth::Fails,
            Some(true) if matches!(self.test, Test::InList(_)) && found.values.len() > 1 => Truth::Doubt,
            Some(holds) if holds != self.negated => Truth::Holds,
            Some(_) => Truth::Fails,
        }
    }

    /// Whether the test holds before negation, or `None` if the claim is missing for it.
    fn plain_result(&self, found: &Found<'_>) -> Option<bool> {
        let case = self.case;
        let values = &found.values;
        match &self.test {
            Test::Present => Some(found.present),
            Test::Empty => Some(values.iter().all(|value| value.is_empty())),
            Test::Text(test, operand) => any(values, |value| Some(test.holds(&case.fold(value), operand))),
            Test::Matches(pattern) => any(values, |value| Some(pattern.matches(value, case))),
            Test::EmailDomain(domains) => any(values, |value| Some(has_domain(&case.fold(value), domains))),
            Test::AnyOf(list) | Test::InList(list) => any(values, |value| Some(list.contains(value, case))),
            Test::AtLeast(bound) => any(values, |value| Some(bound.place(value)?.is_ge())),
            Test::LessThan(bound) => any(values, |value| Some(bound.place(value)?.is_lt())),
        }
    }
}

/// Whether some value passes. Those that `test` cannot read are left out; `None` if none is left.
fn any(values: &[Cow<'_, str>], test: impl Fn(&str) -> Option<bool>) -> Option<bool> {
    let mut results = values.iter().filter_map(|value| test(value)).peekable();
    results.peek()?;
    Some(results.any(|holds| holds))
}

pub fn has_domain(address: &str, domains: &[String]) -> bool {
    split_address(address).is_some_and(|(_, seen)| domains.iter().any(|domain| domain.eq_ignore_ascii_case(seen)))
}
