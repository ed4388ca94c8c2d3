//! Compiles and matches the regular expressions of `matches`.
//!
//! `matches` is the operator with which an access rule tests a claim against a regular expression.

use std::borrow::Cow;
use std::fmt;

use regex::{Regex, RegexBuilder};

use super::case::{ASCII_LOOK_ALIKES, Case};

/// Why a pattern does not compile. It displays only the cause, without the copy of the expression
/// that the regex crate prints before it.
#[derive(Debug)]
pub struct PatternError(regex::Error);

impl fmt::Display for PatternError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = self.0.to_string();
        let cause = message.lines().last().unwrap_or_default();
        f.write_str(cause.trim_start_matches("error: "))
    }
}

impl std::error::Error for PatternError {}

/// A regular expression that matches whole values only, in linear time.
#[derive(Debug)]
pub struct Pattern(Regex);

impl Pattern {
    pub fn new(source: &str, case: Case) -> Result<Self, PatternError> {
        let source = &*without_look_alikes(source, case);
        let whole = |_| {
            RegexBuilder::new(&format!(r"\A(?:{source})\z"))
                .case_insensitive(case != Case::Exact)
                .build()
        };
        // The source is compiled alone first, so that a stray `)` cannot close the group that
        // anchors it.
        Regex::new(source)
            .and_then(whole)
            .map(Self)
            .map_err(PatternError)
    }

    /// Returns the expression as it was compiled, with the anchors around it.
    pub(super) fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// `case` must be the one with which the pattern was compiled.
    pub(super) fn matches(&self, value: &str, case: Case) -> bool {
        self.0.is_match(&without_look_alikes(value, case))
    }
}

/// Replaces the Kelvin sign and the long s where `case` is that of an email address. The regex
/// crate would match them as `k` and `s`, which would let one address pass for another.
fn without_look_alikes(text: &str, case: Case) -> Cow<'_, str> {
    if case.keeps_ascii_distinct() && text.contains(ASCII_LOOK_ALIKES) {
        return Cow::Owned(text.replace(ASCII_LOOK_ALIKES, "\u{fffd}"));
    }
    Cow::Borrowed(text)
}
