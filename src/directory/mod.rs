//! The directory of people: reads them from the sources, works out each ruleset's members (its
//! manifest), and keeps groups in other systems in step with those manifests.

mod catalogue;
mod facts;
mod jobs;
mod join;
mod linked_people;
mod manifest;
mod merge;
mod person;
mod remote;
mod renames;
mod resources;
mod revision;
mod roster;
mod schedule;
pub mod scim;
mod settling;
mod sources;
mod sync;

use std::sync::Arc;

pub use catalogue::Catalogue;
pub use facts::{SessionLookup, facts_of_people, facts_of_users};
pub use manifest::Membership;
pub use merge::SourceReport;
pub use person::Record;
pub use resources::{Plan, PlannedMember, job_of_resource};
pub use roster::{Prospect, StagedChange};
pub use schedule::keep_up;
pub use sources::probe;
pub use sync::{Progress, SyncOrder, Synced, TURN, silent};

use crate::base::blocking::run_blocking;
use crate::config::Config;
use crate::keys::Sealer;
use crate::store::{Actor, Store, StoreError};

const MOST_NOTES: usize = 50;

/// A failure of a directory operation. Each message is fit to show to an administrator.
#[derive(Debug, thiserror::Error)]
pub enum DirectoryError {
    #[error("{0}")]
    Failed(String),
    /// The job changed nothing, and waits for an administrator to confirm it.
    #[error("{0}")]
    Held(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

type Result<T> = std::result::Result<T, DirectoryError>;

/// Runs syncs and other directory operations on behalf of `actor`.
#[derive(Clone)]
pub struct DirectoryService {
    pub store: Store,
    pub sealer: Arc<Sealer>,
    pub config: Arc<Config>,
    pub actor: Actor,
}

/// Warnings for an administrator. Past `MOST_NOTES` they are only counted, so that the list stays
/// readable.
#[derive(Default)]
struct Notes {
    kept: Vec<String>,
    left_out: usize,
}

impl Notes {
    fn add(&mut self, note: impl FnOnce() -> String) {
        if self.kept.len() < MOST_NOTES {
            self.kept.push(note())
        } else {
            self.left_out += 1
        }
    }

    fn finish(mut self) -> Vec<String> {
        self.kept
            .extend((self.left_out > 0).then(|| format!("and {} more", self.left_out)));
        self.kept
    }
}

/// Lists the first five of `names` for a message, and says how many more there are.
fn some_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<_> = names
        .by_ref()
        .take(5)
        .map(|name| format!("{name:.200}"))
        .collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

impl From<tokio::task::JoinError> for DirectoryError {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Failed(error.to_string())
    }
}
