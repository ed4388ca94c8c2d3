//! The report of what a sync changed in one source.
//!
//! A sync reads a source of people, such as an HR file. What the published text calls an identity
//! is a `Record`: one source's entry for one person.

use serde::{Deserialize, Serialize};

use super::person::Record;
use crate::store::{JobRow, PersonState};

/// What a sync of one source changed. The counts are of identities.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct SourceReport {
    pub source: String,
    /// The number of active identities after the sync.
    pub active: usize,
    pub added: usize,
    pub changed: usize,
    pub deactivated: usize,
    pub removed: usize,
    /// Warnings about bad rows and anything else that an administrator should check.
    pub notes: Vec<String>,
    /// Whether the source's file ended in a line break. If so, a later file without one may be
    /// truncated.
    pub ends_in_line_end: bool,
}

impl SourceReport {
    /// Returns the report of the job's last successful sync. Returns `None` if there was none, or
    /// its report cannot be parsed.
    pub fn of(job: &JobRow) -> Option<Self> {
        serde_json::from_str(job.report.as_ref()?).ok()
    }

    pub fn has_changes(&self) -> bool {
        self.added + self.changed + self.deactivated + self.removed > 0
    }

    pub fn summary(&self) -> String {
        let Self {
            source,
            active,
            added,
            changed,
            deactivated,
            removed,
            ..
        } = self;
        format!(
            "{source}: {added} added, {changed} changed, {deactivated} deactivated, {removed} removed; {active} active"
        )
    }

    /// Counts the change from a stored record, if there is one, to its new version.
    pub(super) fn count(&mut self, old: Option<&Record>, new: &Record) {
        self.active += usize::from(new.is_active());
        match (old.map_or(PersonState::Removed, |old| old.state), new.state) {
            (PersonState::Removed, PersonState::Removed) => {}
            (PersonState::Removed, _) => self.added += 1,
            (_, PersonState::Removed) => self.removed += 1,
            (PersonState::Active, PersonState::Deactivated) => self.deactivated += 1,
            _ => self.changed += usize::from(old != Some(new)),
        }
    }
}
