//! Clients for the remote systems that hold people and groups.

mod error;
pub mod http;
pub mod ldap;
pub mod okta;

use std::time::Duration;

pub use error::{LdapOperation, RemoteError, TooManyEntries};

/// The deadline of one attempt at a call, not of a whole listing.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The pause before each retry of a call that failed for a transient reason.
pub const RETRY_DELAYS: [Duration; 3] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(3),
];
/// The limit on consecutive empty pages. A listing may have some, but one that has only empty pages
/// would never end.
const MAX_EMPTY_PAGES: usize = 200;

/// Counts a listing's items and empty pages, so that no server can keep it going for ever.
pub struct ListingBudget {
    /// The number of items on all pages so far.
    pub items: usize,
    empty_pages: usize,
    max_entries: usize,
}

impl ListingBudget {
    pub fn new(max_entries: usize) -> Self {
        Self {
            items: 0,
            empty_pages: 0,
            max_entries,
        }
    }

    /// Counts a page, and fails if the listing now has too many items or empty pages.
    pub fn add_page(&mut self, items: usize) -> Result<(), RemoteError> {
        self.items += items;
        self.empty_pages = if items == 0 { self.empty_pages + 1 } else { 0 };
        if self.empty_pages > MAX_EMPTY_PAGES {
            return Err(RemoteError::TooManyEmptyPages {
                limit: MAX_EMPTY_PAGES,
            });
        }
        Ok(check_count(self.items, self.max_entries)?)
    }
}

pub fn check_count(count: usize, limit: usize) -> Result<(), TooManyEntries> {
    if count > limit {
        return Err(TooManyEntries { limit });
    }
    Ok(())
}
