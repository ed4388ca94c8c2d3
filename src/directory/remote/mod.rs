//! Clients for the remote systems that hold people and groups. Each error is a sentence for an
//! administrator.

pub mod http;
pub mod ldap;
pub mod okta;

use std::time::Duration;

const DEADLINE: Duration = Duration::from_secs(30);
/// The pause before each retry of a call that failed for a transient reason.
pub const PAUSES: [Duration; 3] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(3),
];
/// The limit on consecutive empty pages. A listing may have some, but one that has only empty pages
/// would never end.
const MOST_EMPTY_PAGES: usize = 200;

/// Counts a listing's items and empty pages, so that no server can keep it going for ever.
pub struct ListingBudget {
    pub items: usize,
    empty_pages: usize,
    most: usize,
}

impl ListingBudget {
    pub fn up_to(most: usize) -> Self {
        Self {
            items: 0,
            empty_pages: 0,
            most,
        }
    }

    pub fn add_page(&mut self, items: usize) -> Result<(), String> {
        self.items += items;
        self.empty_pages = if items == 0 { self.empty_pages + 1 } else { 0 };
        if self.empty_pages > MOST_EMPTY_PAGES {
            return Err(format!(
                "the listing does not end: it had {MOST_EMPTY_PAGES} empty pages in a row"
            ));
        }
        check_count(self.items, self.most)
    }
}

pub fn check_count(count: usize, most: usize) -> Result<(), String> {
    if count > most {
        return Err(format!(
            "it has more than the limit of {most} entries; narrow it, or raise `[limits] people`"
        ));
    }
    Ok(())
}
