//! One row of a CSV or JSON file.

use super::Profile;
use super::error::EntryError;

pub struct Row {
    pub line: usize,
    pub content: Result<Profile, BadRow>,
}

pub struct BadRow {
    pub cause: EntryError,
    /// Values that may be the row's id or address.
    pub names: Vec<String>,
    /// Whether the row could be a good one that was cut off.
    pub is_short: bool,
}
