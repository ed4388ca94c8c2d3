//! Records how a sync or an apply went, and tells someone when it stops.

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

/// Why a job changed nothing, or not all that it should.
pub struct Stop {
    pub cause: String,
    /// What confirms it, if something can.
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

/// What a run would remove.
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

    /// A confirmation is of exactly these removals, so that it cannot let through what nobody saw.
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
    /// `row` is the job's as it was read before the run.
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
        Ok(self.store.record_job(&job.name(), &row, None, now).await?)
    }

    /// Notifies once for a run of failures or of holds, however often it is tried.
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
            .record_job(&job.name(), &row, news, Timestamp::now())
            .await
        {
            Err(error) => DirectoryError::Failed(format!("{message}; and {error}")),
            Ok(()) if row.hold.is_some() => DirectoryError::Held(message),
            Ok(()) => DirectoryError::Failed(message),
        }
    }
}
