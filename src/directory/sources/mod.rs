//! Reads all of a source's people into a `Listing`, without changing anything.

mod cells;
mod collector;
mod dates;
mod file;
mod json;
mod ldap;
mod numbers;
mod pushed;

pub use cells::with_plain_truths;

use std::sync::Arc;

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::remote::okta::Okta;
use super::{DirectoryService, Notes, Progress, Record, SourceReport, run_blocking};
use crate::config::directory::{Feed, PeopleSource};
use crate::store::JobRow;
use collector::{Collector, Entry};

#[derive(Default)]
pub struct Listing {
    pub records: Vec<Record>,
    pub unread: Unread,
    pub notes: Notes,
    /// Why the listing needs confirmation if it would remove anyone, or bring a leaver back.
    pub doubt: Option<String>,
    /// Why the listing needs confirmation whatever it changes.
    pub fault: Option<String>,
    pub ends_in_line_end: bool,
    /// A table's column headings. They show that a field exists even if all its cells are empty.
    pub columns: Vec<String>,
    /// Fields that the source returned for nobody or only in part, though profiles may hold derived
    /// values for them.
    pub unseen_fields: Vec<&'static str>,
}

/// The rows that could not be read. A person whom one of them names keeps their stored record.
#[derive(Default)]
pub struct Unread {
    /// Maps an id, or an address in lower case, to the row's index in `places`.
    pub rows_by_name: HashMap<String, usize>,
    pub places: Vec<String>,
}

type Profile = Map<String, Value>;

pub async fn read(
    service: &DirectoryService,
    source: &Arc<PeopleSource>,
    job: &JobRow,
    progress: &Progress,
) -> Result<Listing, String> {
    let config = &service.config;
    let mut collector = Collector::new(source, config, progress);
    match &source.feed {
        Feed::File(file) => {
            let file = file.clone();
            let ended_in_line_end = SourceReport::of(job).is_some_and(|last| last.ends_in_line_end);
            let read = move || {
                super::Result::Ok(
                    file::read(&file, ended_in_line_end, &mut collector).map(|()| collector),
                )
            };
            collector = run_blocking(read)
                .await
                .map_err(|error| error.to_string())??;
        }
        Feed::Ldap(search) => ldap::read(search, &mut collector).await?,
        Feed::Scim(_) => {
            collector = pushed::read(service, collector)
                .await
                .map_err(|error| error.to_string())?
        }
        Feed::Okta(api) => {
            let take = |users: Vec<Value>| {
                users
                    .into_iter()
                    .for_each(|user| collector.take(okta_entry(user)))
            };
            Okta::new(api, config)?.list(&["users"], take).await?;
        }
    }
    collector.finish()
}

/// Reads the source without syncing it, and returns the number of active records and the notes.
pub async fn probe(
    service: &DirectoryService,
    source: &Arc<PeopleSource>,
) -> Result<(usize, Vec<String>), String> {
    let listing = read(service, source, &JobRow::default(), &super::silent()).await?;
    let active = listing
        .records
        .iter()
        .filter(|record| record.is_active())
        .count();
    listing
        .fault
        .map_or(Ok((active, listing.notes.finish())), Err)
}

fn okta_entry(mut user: Value) -> Entry {
    let mut take = |key| user.get_mut(key).map(Value::take).unwrap_or_default();
    let mut profile = if let Value::Object(profile) = take("profile") {
        profile
    } else {
        Profile::new()
    };
    profile.extend(["id", "status"].map(|key| (key.into(), take(key))));
    let text = |key| profile.get(key).and_then(Value::as_str);
    let aliases = ["login", "employeeNumber"]
        .into_iter()
        .filter_map(text)
        .map(String::from)
        .collect();
    let place = format!(
        "the user {:.100}",
        text("login").or(text("id")).unwrap_or("with no id")
    );
    let addresses = text("login").into_iter().map(String::from).collect();
    Entry {
        aliases,
        addresses,
        ..Entry::new(place, profile)
    }
}
