//! Evaluates one test on one claim, and decides when the result is in doubt.
//!
//! A result is *in doubt* when it cannot be told. A rule in doubt applies if it rejects or requires
//! approval, and never lets anyone in. A *label* is a named list of values that each route supplies
//! in the configuration, so that one policy can serve many routes. A *profile* is the fields that
//! one *source* of the directory, such as a file or LDAP, has for a person.
//!
//! When Entra ID withholds a user's groups, doorward may fetch their *ids* (GUIDs) instead. The
//! names are then unknown, so a test for a name that finds no match is in doubt.

use std::borrow::Cow;
use std::cmp::Ordering;

use foldhash::HashSet;

use super::bound::Bound;
use super::case::Case;
use super::claims::{Found, NameCase, is_guid};
use super::labels::Labels;
use super::list::{List, SharedList, split_address};
use super::pattern::Pattern;
use super::truth::Truth;

#[derive(Debug)]
pub struct Comparison {
    pub claim: String,
    /// Whether letter case is ignored in the claim's name. `case` is about its values.
    pub any_name_case: bool,
    pub reads: ClaimSource,
    /// The comparison as a trace shows it, without its negation.
    pub written: String,
    pub test: Test,
    pub case: Case,
    pub negated: bool,
}

/// Where a comparison looks for its claim.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum ClaimSource {
    /// Reads the claims of the session that is being judged.
    Session,
    /// Reads the claims of the user's latest sign-in. For a name that those lack, it falls back to
    /// the person's profile in the highest-ranking source that lists them as active. Rulesets read
    /// this.
    Person,
    /// Reads the values of the session's claim, and adds the person's address in the directory to
    /// them.
    Addresses,
    /// Reads only the person's profile in the source with this name.
    Source(String),
}

/// The test that a comparison applies. Text operands are stored already folded by the comparison's
/// `Case`.
#[derive(Debug)]
pub enum Test {
    Text(TextTest, String),
    Matches(Pattern),
    EmailDomain(Vec<String>),
    /// Holds if any of the claim's values is listed.
    AnyOf(SharedList),
    /// Like `AnyOf`, for a claim that should have one value. If it has several and one is listed,
    /// the result is in doubt.
    InList(SharedList),
    AtLeast(Bound),
    LessThan(Bound),
    /// Compares the claim's values with those of the route's label of this name.
    Label(LabelTest, String),
    /// Holds if the claim exists, whatever its value.
    Present,
    /// Holds if the claim is missing, or has no value but empty text.
    Empty,
}

#[derive(Clone, Copy, Debug)]
pub enum TextTest {
    Equals,
    StartsWith,
    EndsWith,
    Contains,
}

#[derive(Clone, Copy, Debug)]
pub enum LabelTest {
    /// The claim has at least one of the label's values.
    Shares,
    /// The claim has all of the label's values.
    Holds,
    /// The claim and the label have the same set of values.
    Equals,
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

impl LabelTest {
    /// Returns `None` if the claim has no values, so that there is nothing to test.
    fn result(self, values: &[Cow<'_, str>], label: &[String], case: Case) -> Option<bool> {
        let own: HashSet<_> = values.iter().map(|value| case.fold(value)).collect();
        let label: HashSet<_> = label.iter().map(|value| case.fold(value)).collect();
        match self {
            // An empty label restricts nobody, not even someone without the claim.
            Self::Holds if label.is_empty() => Some(true),
            _ if own.is_empty() => None,
            Self::Shares => Some(!label.is_disjoint(&own)),
            Self::Holds => Some(label.is_subset(&own)),
            Self::Equals => Some(label == own),
        }
    }
}

impl Comparison {
    pub(super) fn name_case(&self) -> NameCase {
        if self.any_name_case {
            NameCase::Any
        } else {
            NameCase::Exact
        }
    }

    /// Returns the result that decides access, with negation and doubt taken into account.
    pub(super) fn truth(&self, found: &Found<'_>, labels: &Labels) -> Truth {
        if found.withheld {
            return Truth::InDoubt;
        }
        match self.result_before_negation(found, labels) {
            Some(true) if matches!(self.test, Test::InList(_)) && found.values.len() > 1 => {
                Truth::InDoubt
            }
            Some(false) if self.unreadable_value(found).is_some() => Truth::InDoubt,
            Some(false) | None if found.has_only_ids && !self.asks_only_for_ids(labels) => {
                Truth::InDoubt
            }
            plain => Truth::of(plain, self.negated),
        }
    }

    /// Returns whether a list of ids, without names, is enough to tell that the test fails.
    pub(super) fn asks_only_for_ids(&self, labels: &Labels) -> bool {
        match &self.test {
            Test::Text(TextTest::Equals, operand) => is_guid(operand),
            Test::AnyOf(list) | Test::InList(list) => list.load().entries().all(is_guid),
            Test::Label(_, name) => labels
                .get(name)
                .is_some_and(|label| label.iter().all(|value| is_guid(value))),
            Test::Present | Test::Empty => true,
            _ => false,
        }
    }

    /// Finds a non-empty value that cannot be parsed as the kind that `at_least` or `less_than`
    /// compares.
    pub(super) fn unreadable_value<'f>(&self, found: &'f Found<'_>) -> Option<&'f str> {
        let (Test::AtLeast(bound) | Test::LessThan(bound)) = &self.test else {
            return None;
        };
        non_empty(&found.values).find(|value| bound.compare(value).is_none())
    }

    /// Returns whether the comparison may read this source's profiles.
    pub fn may_read(&self, source: &str) -> bool {
        match &self.reads {
            ClaimSource::Source(named) => named == source,
            ClaimSource::Person => true,
            ClaimSource::Session | ClaimSource::Addresses => false,
        }
    }

    /// Returns whether this one value passes the test, before negation.
    pub fn is_passed_by(&self, value: &str) -> bool {
        let mut found = Found::default();
        found.present = true;
        found.values.push(value.into());
        self.result_before_negation(&found, &Labels::new()) == Some(true)
    }

    /// Returns whether the test holds before negation, or `None` if the claim has no value to test
    /// or the route lacks the label. `Truth::of` makes `None` a failure, or doubt if the test is
    /// negated.
    pub(super) fn result_before_negation(
        &self,
        found: &Found<'_>,
        labels: &Labels,
    ) -> Option<bool> {
        let case = self.case;
        let values = &found.values;
        match &self.test {
            Test::Present => Some(found.present),
            Test::Empty => Some(values.iter().all(|value| value.is_empty())),
            Test::Label(test, name) => test.result(values, labels.get(name)?, case),
            _ if values.is_empty() => None,
            Test::Text(TextTest::Equals, operand) if case == Case::Exact => {
                Some(found.has(operand))
            }
            Test::Text(test, operand) => {
                any(values, |value| test.holds(&case.fold(value), operand))
            }
            Test::Matches(pattern) => any(values, |value| pattern.matches(value, case)),
            Test::EmailDomain(domains) => any(values, |value| has_domain(value, domains)),
            Test::AnyOf(list) | Test::InList(list) => {
                Some(is_any_listed(found, &list.load(), case))
            }
            Test::AtLeast(_) | Test::LessThan(_) if non_empty(values).next().is_none() => None,
            Test::AtLeast(bound) => any(values, |value| {
                bound.compare(value).is_some_and(Ordering::is_ge)
            }),
            Test::LessThan(bound) => any(values, |value| {
                bound.compare(value).is_some_and(Ordering::is_lt)
            }),
        }
    }

    /// Returns whether the value would pass if letter case and surrounding space were ignored.
    /// This only adds a "near miss" hint to a trace, and never affects a decision.
    pub(super) fn loosely_matches(&self, value: &str) -> bool {
        let loose = Case::IgnoreUnicode;
        let value = value.trim();
        match &self.test {
            Test::Text(test, operand) => {
                test.holds(&loose.fold(value), &loose.fold(operand.trim()))
            }
            Test::Matches(pattern) => Pattern::new(pattern.as_str(), loose)
                .is_ok_and(|loosened| loosened.matches(value, loose)),
            Test::EmailDomain(domains) => has_domain(value, domains),
            Test::AnyOf(list) | Test::InList(list) => list.load().contains(value, loose),
            _ => false,
        }
    }
}

/// Returns whether any of the claim's values is listed. Where the list allows it, this iterates
/// over whichever side is shorter.
fn is_any_listed(found: &Found<'_>, list: &List, case: Case) -> bool {
    match list
        .verbatim(case)
        .filter(|entries| entries.len() < found.values.len())
    {
        Some(entries) => entries.iter().any(|entry| found.has(entry)),
        None => found.values.iter().any(|value| list.contains(value, case)),
    }
}

/// Returns whether any value passes, or `None` if there are no values.
fn any(values: &[Cow<'_, str>], test: impl Fn(&str) -> bool) -> Option<bool> {
    (!values.is_empty()).then(|| values.iter().any(|value| test(value)))
}

fn non_empty<'v>(values: &'v [Cow<'_, str>]) -> impl Iterator<Item = &'v str> {
    values
        .iter()
        .map(|value| &**value)
        .filter(|value| !value.is_empty())
}

/// Returns whether the address is in one of `domains`. Only ASCII case is ignored, whatever the
/// rule says, because `ß` and `ss` make different domains.
pub fn has_domain(address: &str, domains: &[String]) -> bool {
    split_address(address).is_some_and(|(_, seen)| {
        domains
            .iter()
            .any(|domain| domain.eq_ignore_ascii_case(seen))
    })
}
