//! Records the result of each sync or apply, holds one that would remove too many people, and sends
//! an alert when one fails or is held.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{DirectoryError, DirectoryService, Result, some_of};
use crate::base::secret::Fingerprint;
use crate::config::directory::RemovalLimit;
use crate::store::{Alert, Entry, Event, JobRow, StoreError, job_of_source, millis};

#[derive(Clone)]
pub enum Job {
    Sync(String),
    Apply(String),
}

/// The reason why a job made none of its changes, or only some.
pub struct Stop {
    pub cause: String,
    /// The code that confirms the job, if it is held and has not failed.
    pub hold: Option<String>,
}

impl From<String> for Stop {
    fn from(cause: String) -> Self {
        Self { cause, hold: None }
    }
}

impl From<StoreError> for Stop {
    fn from(error: StoreError) -> Self {
        error.to_string().into()
    }
}

/// The people whom a run would remove, and what decides whether that needs confirmation.
pub struct Removals<'a> {
    pub labels: &'a BTreeSet<String>,
    pub of: usize,
    pub limit: RemovalLimit,
    pub suspicion: Option<&'a str>,
}

impl Job {
    pub fn name(&self) -> String {
        match self {
            Self::Sync(source) => job_of_source(source),
            Self::Apply(resource) => super::job_of_resource(resource),
        }
    }

    /// Holds the job if its removals pass the limit or are suspect, unless `confirmed` has their
    /// code. The code is a hash of exactly these removals, so that it cannot confirm others that
    /// nobody saw.
    pub fn guard(&self, removals: &Removals<'_>, confirmed: &[String]) -> Option<Stop> {
        let Removals {
            labels,
            of,
            limit,
            suspicion,
        } = *removals;
        if suspicion.is_none() && !limit.is_passed(labels.len(), of) {
            return None;
        }
        let name = self.name();
        let parts: Vec<_> = [name.as_str(), suspicion.unwrap_or_default()]
            .into_iter()
            .chain(labels.iter().map(String::as_str))
            .collect();
        let code = Fingerprint::of_parts(&parts).short();
        let effect = match labels.len() {
            0 => "it would remove nobody".into(),
            count => {
                format!(
                    "it would remove {count} of {} ({})",
                    of.max(count),
                    some_of(labels.iter().map(String::as_str))
                )
            }
        };
        let why = suspicion.map_or_else(
            || {
                format!(
                    "that is more than its `removal_limit` of {}%",
                    limit.percent
                )
            },
            String::from,
        );
        let command = if matches!(self, Self::Sync(_)) {
            "directory sync"
        } else {
            "resources apply"
        };
        let cause = format!(
            "{effect}; {why}. Nothing was changed. If this is right, run: doorward {command} --confirm {code}"
        );
        (!confirmed.contains(&code)).then_some(Stop {
            cause,
            hold: Some(code),
        })
    }
}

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
            seen_pushes: row.pushes,
            ..JobRow::default()
        };
        Ok(self
            .store
            .jobs()
            .record(&job.name(), &row, None, now)
            .await?)
    }

    /// Records a failed or held run, and returns its error. Of consecutive failures, or consecutive
    /// holds, only the first sends an alert.
    pub(super) async fn record_stop(
        &self,
        job: &Job,
        row: &JobRow,
        Stop { cause, hold }: Stop,
    ) -> DirectoryError {
        let (verb, noun, name, event) = match job {
            Job::Sync(name) => ("sync", "source", name, Event::SyncStopped),
            Job::Apply(name) => ("apply", "resource", name, Event::ApplyStopped),
        };
        let (fate, said) = if hold.is_some() {
            ("held", "waits for confirmation")
        } else {
            ("failed", "failed")
        };
        let message = format!("the {verb} of the {noun} {name} {said}: {cause}");
        let is_news = row.trouble.is_none() || row.hold.is_some() != hold.is_some();
        let alert = Alert {
            kind: format!("{verb}.{fate}"),
            name: name.clone(),
            subject: format!("The {verb} of the {noun} {name} {said}"),
            detail: cause.clone(),
        };
        let news = is_news.then(|| (&self.actor, Entry::new(event, None, &message), alert));
        let row = JobRow {
            trouble: Some(cause),
            hold,
            seen_pushes: row.pushes,
            ..row.clone()
        };
        match self
            .store
            .jobs()
            .record(&job.name(), &row, news, Timestamp::now())
            .await
        {
            Err(error) => DirectoryError::Failed(format!("{message}; and {error}")),
            Ok(()) if row.hold.is_some() => DirectoryError::Held(message),
            Ok(()) => DirectoryError::Failed(message),
        }
    }
}
