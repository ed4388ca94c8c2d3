//! Reads all of a source's people into a `Listing`, without changing anything.
//!
//! A source is a file, an LDAP server, what a SCIM client has pushed, or Okta. A sync then merges
//! the listing into the directory.

mod cells;
mod collector;
mod dates;
mod error;
mod file;
mod json;
mod ldap;
mod listing;
mod numbers;
mod okta;
mod pushed;
mod row;

pub use cells::with_normalized_booleans;
pub use error::SourceError;
pub use listing::Listing;

use std::sync::Arc;

use serde_json::{Map, Value};

use super::DirectoryService;
use super::progress::{Progress, no_progress};
use super::report::SourceReport;
use crate::base::blocking::run_blocking;
use crate::config::directory::{Feed, PeopleSource};
use crate::store::JobRow;
use collector::Collector;

/// One person's fields, by the names that the source gives them.
type Profile = Map<String, Value>;

/// `job` is the stored result of the source's last sync, which helps to spot a truncated file.
pub async fn read(
    service: &DirectoryService,
    source: &Arc<PeopleSource>,
    job: &JobRow,
    progress: &Progress,
) -> Result<Listing, SourceError> {
    let config = &service.config;
    let mut collector = Collector::new(source, config, progress);
    match &source.feed {
        Feed::File(file) => {
            let file = file.clone();
            let ended_in_line_end = SourceReport::of(job).is_some_and(|last| last.ends_in_line_end);
            let read =
                move || file::read(&file, ended_in_line_end, &mut collector).map(|()| collector);
            collector = run_blocking(read).await?;
        }
        Feed::Ldap(search) => ldap::read(search, &mut collector).await?,
        Feed::Scim(_) => collector = pushed::read(service, collector).await?,
        Feed::Okta(api) => okta::read(api, &mut collector).await?,
    }
    collector.finish()
}

/// Reads the source without syncing it, and returns the number of active records and the notes. The
/// notes are warnings for an administrator.
pub async fn probe(
    service: &DirectoryService,
    source: &Arc<PeopleSource>,
) -> Result<(usize, Vec<String>), SourceError> {
    let listing = read(service, source, &JobRow::default(), &no_progress()).await?;
    let active = listing
        .records
        .iter()
        .filter(|record| record.is_active())
        .count();
    match listing.defect {
        Some(defect) => Err(SourceError::Defective(defect)),
        None => Ok((active, listing.notes.finish())),
    }
}
