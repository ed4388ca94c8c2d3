//! The ways in which reading a source fails, as a whole or for one entry.
//!
//! A source is where people come from: a file, LDAP, SCIM or Okta. A listing is all that one read
//! of it found. A listing that needs confirmation changes nothing until an administrator accepts
//! it.

use std::path::PathBuf;

use tokio::task::JoinError;

use crate::base::quoting::quoted;
use crate::config::sheet::SheetError;
use crate::directory::person::TooDeep;
use crate::directory::remote::{RemoteError, TooManyEntries};
use crate::store::StoreError;

/// Why a source gave no listing that can be used.
#[derive(Debug, thiserror::Error)]
pub enum SourceError {
    #[error("{}; {}", .cause.located_in(.path), .cause.help)]
    InvalidFile { path: PathBuf, cause: SheetError },
    #[error(
        "{} changed while it was read; have the export write to a temporary file and then rename it",
        .path.display()
    )]
    FileChanged { path: PathBuf },
    #[error("{location} has more than the limit of {limit} aliases; remove some at the source")]
    TooManyAliases { location: String, limit: usize },
    #[error(
        "no record has a value for `{field}`; check the export, and the source's `fields` and `dimensions`"
    )]
    MissingField { field: String },
    /// Only a test of the source fails with this. A sync waits for confirmation instead.
    #[error(transparent)]
    Defective(ListingDefect),
    #[error(transparent)]
    TooManyEntries(#[from] TooManyEntries),
    #[error(transparent)]
    Remote(#[from] RemoteError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Task(#[from] JoinError),
}

/// Why a listing needs confirmation, whatever it would change.
#[derive(Debug, thiserror::Error)]
pub enum ListingDefect {
    #[error("the file ends in the middle of line {line}, so it looks cut off")]
    Truncated { line: usize },
    /// `first_note` is the first warning from the read, which may show the cause.
    #[error("it is empty{}", in_parentheses(.first_note))]
    Empty { first_note: Option<String> },
    #[error("it has nobody who is active{}", in_parentheses(.first_note))]
    NobodyActive { first_note: Option<String> },
}

fn in_parentheses(note: &Option<String>) -> String {
    note.as_ref()
        .map(|note| format!(" ({note})"))
        .unwrap_or_default()
}

/// Why one entry is set aside, while the rest of the listing is used.
#[derive(Debug, thiserror::Error)]
pub enum EntryError {
    #[error("{cause}; {}", .cause.help)]
    InvalidRow { cause: SheetError },
    #[error("it is not a JSON object")]
    NotAnObject,
    #[error(
        "it has {found} cells where the header has {expected}; keep the separators of empty cells"
    )]
    TooFewCells { found: usize, expected: usize },
    #[error(
        "it has {found} cells where the header has {expected}; quote a value that has a separator in it"
    )]
    TooManyCells { found: usize, expected: usize },
    #[error(transparent)]
    TooDeep(TooDeep),
    #[error("its `{field}` is empty, or longer than {limit} bytes")]
    InvalidId { field: String, limit: usize },
    #[error("its id {} is also that of {other_location}, so both are skipped", quoted(.id))]
    DuplicateId { id: String, other_location: String },
    #[error("its `{field}` is {value}, a spreadsheet's error")]
    FormulaFailed { field: String, value: String },
}

/// Why a cell cannot be read as rules expect. Each message follows the cell's text.
#[derive(Debug, thiserror::Error)]
pub enum CellError {
    #[error("is a spreadsheet's error; correct the formula")]
    FormulaFailed,
    #[error("is neither true nor false")]
    NotBoolean,
    #[error("is not a number")]
    NotNumber,
    #[error("may have a decimal mark or a thousands separator; set the source's `decimal_mark`")]
    AmbiguousNumber,
    #[error("does not have the decimal mark that `decimal_mark` names")]
    WrongDecimalMark,
}

/// An LDAP attribute that decides an account's state is missing or is not a number.
#[derive(Debug, thiserror::Error)]
#[error("its {name} cannot be read, so it counts as not active; check what `bind_dn` may read")]
pub struct UnreadableAttribute {
    pub name: &'static str,
}
