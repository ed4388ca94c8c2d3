//! The reference that a denial or an error shows to the user, and under which it is logged.
//!
//! Repeated denials share one entry in the audit trail, so a reference cannot be stored with each.
//! Instead it begins with the same characters as the id of the row that tells more: an audit entry,
//! or a pending request for access. The rest is random, so that each has its own line in the log.

use std::fmt;
use std::str::FromStr;

use crate::base::secret::{Fingerprint, random_id};

/// The length of a `random_id`, which `Reference::random` uses whole.
const LENGTH: usize = 12;
const PREFIX_LENGTH: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference(String);

#[derive(Debug, thiserror::Error)]
#[error(
    "a reference has {LENGTH} letters and digits; copy it from the page that the user was shown"
)]
pub struct InvalidReference;

impl Reference {
    /// Makes a reference that leads only to a line in the log.
    pub fn random() -> Self {
        Self(random_id())
    }

    /// Makes a reference that leads to the row with this id.
    pub fn to_row(id: &str) -> Self {
        let suffix = random_id();
        let prefix = id.chars().take(PREFIX_LENGTH);
        Self(prefix.chain(suffix.chars()).take(LENGTH).collect())
    }

    /// Returns the characters with which the id of its row begins.
    pub fn id_prefix(&self) -> &str {
        self.0.get(..PREFIX_LENGTH).unwrap_or(&self.0)
    }
}

/// Returns the start of an audit entry's id. The user sees it in the reference, so `public_parts`
/// must hold nothing that they may not know, such as the name of a rule.
pub(super) fn id_prefix(public_parts: &[&str]) -> String {
    let hash = Fingerprint::of_parts(public_parts).short();
    hash.chars().take(PREFIX_LENGTH).collect()
}

impl fmt::Display for Reference {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl FromStr for Reference {
    type Err = InvalidReference;

    /// A reference is often read out or retyped, so letter case and spaces do not count, and the
    /// letters that it never has are taken for the digits that they look like.
    fn from_str(typed: &str) -> Result<Self, InvalidReference> {
        let normalized: String = typed
            .chars()
            .filter(|character| !character.is_whitespace())
            .map(|character| match character.to_ascii_lowercase() {
                'o' => '0',
                'i' | 'l' => '1',
                other => other,
            })
            .collect();
        let is_valid = normalized.len() == LENGTH
            && normalized.bytes().all(|byte| byte.is_ascii_alphanumeric());
        is_valid.then_some(Self(normalized)).ok_or(InvalidReference)
    }
}
