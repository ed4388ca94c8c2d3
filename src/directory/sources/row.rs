//! One row of a CSV or JSON file.
//!
//! The file lists people, one to a row.

use super::Profile;
use super::error::EntryError;

pub struct Row {
    /// The line on which the row begins, counted from 1, or 0 if that is unknown.
    pub line: usize,
    /// The row's values by column name, or why they cannot be read.
    pub content: Result<Profile, BadRow>,
}

pub struct BadRow {
    pub cause: EntryError,
    /// Values that may be the row's id or address. A stored person whom they match keeps their
    /// record, and does not count as removed.
    pub names: Vec<String>,
    /// Whether the row could be a good one that was cut off.
    pub is_short: bool,
}
