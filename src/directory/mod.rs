//! The directory of people: reads them from the sources, works out each ruleset's members (its
//! manifest), and keeps groups in other systems in step with those manifests.
//!
//! A source is a file, an LDAP server, a SCIM client or Okta, and a sync reads it. A ruleset is a
//! named set of rules that picks people. A group that is kept in step is called a resource, and an
//! apply updates it.

mod catalogue;
mod error;
mod facts;
mod generation;
mod job;
mod job_results;
mod join;
mod linked_people;
mod manifest;
mod members;
mod merge;
mod notes;
mod person;
mod progress;
mod remote;
mod renames;
mod report;
mod resources;
mod schedule;
pub mod scim;
mod sign_ins;
mod sources;
mod sync;

use std::sync::Arc;

pub use catalogue::AttributeCatalogue;
pub use error::DirectoryError;
pub use facts::{SessionLookup, facts_of_people, facts_of_users};
pub use generation::GENERATION_LOCK;
pub use job::job_of_resource;
pub use manifest::Membership;
pub use members::{RulesetMember, StagedChange};
pub use person::Record;
pub use progress::{Progress, no_progress};
pub use report::SourceReport;
pub use resources::{Plan, PlannedMember};
pub use schedule::run_scheduler;
pub use sources::probe;
pub use sync::{SyncRequest, Synced};

use crate::config::Config;
use crate::keys::Sealer;
use crate::store::{Actor, Store};

type Result<T> = std::result::Result<T, DirectoryError>;

/// Runs syncs and other directory operations on behalf of `actor`.
#[derive(Clone)]
pub struct DirectoryService {
    pub store: Store,
    /// Encrypts and decrypts what the store holds about people.
    pub sealer: Arc<Sealer>,
    pub config: Arc<Config>,
    /// Whom the audit trail names for the changes.
    pub actor: Actor,
}
