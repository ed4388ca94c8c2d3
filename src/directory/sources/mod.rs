//! Reads everything that a source has. It changes nothing.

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
    /// Why it must be confirmed if it would remove anyone, or bring a leaver back.
    pub doubt: Option<String>,
    /// Why it must be confirmed in any case.
    pub fault: Option<String>,
    pub ends_in_line_end: bool,
    /// The headings of a table, which has a field even where every cell is empty.
    pub columns: Vec<String>,
    /// Fields that the source gave for nobody, though profiles may have a value there that was worked out.
    pub unseen_fields: Vec<&'static str>,
}

/// The bad rows. Someone whom one of them names keeps the record that they had.
#[derive(Default)]
pub struct Unread {
    /// By an id, or an address in lower case: the index in `places`.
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

/// Reads it, and says what a sync would find.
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
