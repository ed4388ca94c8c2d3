//! Records the result of each sync or apply, and sends an alert when one fails or is held.
//!
//! A sync reads people from a source, and an apply updates a group in another system. Either is
//! held, and changes nothing until an administrator confirms it, if it would remove too many people
//! or its input looks wrong.

use jiff::Timestamp;

use super::error::{JobError, StoppedJob};
use super::job::Job;
use super::{DirectoryService, Result};
use crate::store::{Alert, Entry, Event, JobRow, millis};

impl DirectoryService {
    /// Records a successful run. `row` is the job's row as it was read before the run.
    pub(super) async fn record_success(
        &self,
        job: &Job,
        row: &JobRow,
        report: String,
    ) -> Result<()> {
        let now = Timestamp::now();
        let row = JobRow {
            succeeded_at: Some(millis(now)),
            report: Some(report),
            // `pushes` counts a SCIM client's writes. Any that came during the run stay unseen, and
            // so cause another run.
            seen_pushes: row.pushes,
            ..JobRow::default()
        };
        Ok(self
            .store
            .jobs()
            .record(&job.name(), &row, None, now)
            .await?)
    }

    /// Records a failed or held run. Of consecutive failures, or consecutive holds, only the first
    /// sends an alert.
    pub(super) async fn record_stop(&self, job: &Job, row: &JobRow, cause: JobError) -> StoppedJob {
        let mut stopped = StoppedJob {
            job: job.clone(),
            cause,
            recording_error: None,
        };
        let (verb, name, event) = match job {
            Job::Sync(name) => ("sync", name, Event::SyncStopped),
            Job::Apply(name) => ("apply", name, Event::ApplyStopped),
        };
        let state = if stopped.is_held() { "held" } else { "failed" };
        let alert = Alert {
            kind: format!("{verb}.{state}"),
            name: name.clone(),
            subject: format!("The {}", stopped.headline()),
            detail: stopped.cause.to_string(),
        };
        let message = stopped.to_string();
        let is_first = row.error.is_none() || row.hold.is_some() != stopped.is_held();
        let notification =
            is_first.then(|| (&self.actor, Entry::new(event, None, &message), alert));
        let row = JobRow {
            error: Some(stopped.cause.to_string()),
            hold: stopped.cause.confirmation_code().map(String::from),
            // A SCIM client's writes count as seen here too, or the scheduler would repeat the
            // failing run without end.
            seen_pushes: row.pushes,
            ..row.clone()
        };
        stopped.recording_error = self
            .store
            .jobs()
            .record(&job.name(), &row, notification, Timestamp::now())
            .await
            .err();
        stopped
    }
}
