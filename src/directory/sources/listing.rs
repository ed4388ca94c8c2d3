//! Everything that one read of a source found.
//!
//! A source is where people come from: a file, LDAP, SCIM or Okta. A record is its entry for one
//! person, and a leaver is someone whose record is deactivated or removed. A listing that needs
//! confirmation changes nothing until an administrator accepts it.

use foldhash::HashMap;

use super::error::ListingDefect;
use crate::directory::notes::Notes;
use crate::directory::person::Record;

#[derive(Default)]
pub struct Listing {
    pub records: Vec<Record>,
    pub unread: UnreadRows,
    /// Remarks for an administrator, which never call for confirmation.
    pub notes: Notes,
    /// Why the listing needs confirmation if it would remove anyone, or bring a leaver back.
    pub warning: Option<String>,
    /// Why the listing needs confirmation whatever it changes.
    pub defect: Option<ListingDefect>,
    /// Whether the file ended in a line break. If so, a later one that does not may be cut off.
    pub ends_in_line_end: bool,
    /// A table's column headings. They show that a field exists even if all its cells are empty.
    pub columns: Vec<String>,
    /// Fields that the source returned for nobody or only in part, though profiles may hold derived
    /// values for them.
    pub incomplete_fields: Vec<&'static str>,
}

/// The rows that could not be read. A person whom one of them names keeps their stored record.
#[derive(Default)]
pub struct UnreadRows {
    /// Maps an id, or an address in lower case, to the row's index in `locations`.
    pub rows_by_name: HashMap<String, usize>,
    /// Where each row is in the source, such as `line 7`.
    pub locations: Vec<String>,
}
