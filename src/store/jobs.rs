//! Stores the result of each source's last sync and each resource's last apply.
//!
//! A *sync* reads the directory's people from a *source*, such as a file or LDAP. An *apply* brings
//! a *resource*, which is a group in another system, in step with the directory. Either is a *job*.
//! A run whose changes look suspect is *held* until someone confirms it.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::outbox::{self, Alert};
use super::sql::sql;
use super::{Millis, Result, Store, Transaction, millis};

#[derive(Clone, Debug, Default, sqlx_macros::FromRow)]
pub struct JobRow {
    pub tried_at: Option<Millis>,
    pub succeeded_at: Option<Millis>,
    /// What the last successful run did, as JSON.
    pub report: Option<String>,
    /// Why the last run failed or was held.
    #[sqlx(rename = "trouble")]
    pub error: Option<String>,
    /// The code that confirms the last run, if it was held.
    pub hold: Option<String>,
    /// The number of writes that a SCIM client has made to this source.
    pub pushes: i64,
    /// The value of `pushes` that the last sync saw. If they differ, another sync is due.
    pub seen_pushes: i64,
}

/// The results of the latest syncs and applies.
#[derive(Clone, Copy)]
pub struct JobStore<'s> {
    pub(super) store: &'s Store,
}

impl JobStore<'_> {
    /// Returns the state of the job with this name, such as `sources/hr`, or the default if none is
    /// stored.
    pub async fn get(self, name: &str) -> Result<JobRow> {
        let query = sql("SELECT * FROM directory_jobs WHERE name = $1").bind(name);
        Ok(query
            .row(&self.store.background_readers)
            .await?
            .unwrap_or_default())
    }

    /// Records a run of a job at `now`. `job.tried_at` and `job.pushes` are ignored. If
    /// `announcement` is given, its entry goes to the audit trail and its alert is queued for
    /// sending.
    pub async fn record(
        self,
        name: &str,
        job: &JobRow,
        announcement: Option<(&Actor, Entry, Alert)>,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        sql("INSERT INTO directory_jobs (name, tried_at, succeeded_at, report, trouble, hold, seen_pushes)
             VALUES ($1, $2, $3, $4, $5, $6, $7)
             ON CONFLICT (name) DO UPDATE
             SET tried_at = $2, succeeded_at = $3, report = $4, trouble = $5, hold = $6, seen_pushes = $7")
        .bind(name)
        .bind(millis(now))
        .bind(job.succeeded_at)
        .bind(&job.report)
        .bind(&job.error)
        .bind(&job.hold)
        .bind(job.seen_pushes)
        .execute(&mut transaction)
        .await?;
        if let Some((actor, entry, alert)) = announcement {
            audit::record(&mut transaction, actor, entry, now).await?;
            outbox::raise(&mut transaction, &alert, now).await?;
        }
        transaction.commit().await
    }
}

/// Returns the name of the job that syncs this source.
pub fn job_of_source(name: &str) -> String {
    format!("sources/{name}")
}

/// Counts a write by a SCIM client, so that the source is known to need another sync.
pub(super) async fn count_push(transaction: &mut Transaction, source: &str) -> Result<()> {
    sql("INSERT INTO directory_jobs (name, pushes) VALUES ($1, 1)
         ON CONFLICT (name) DO UPDATE SET pushes = directory_jobs.pushes + 1")
    .bind(job_of_source(source))
    .execute(&mut *transaction)
    .await?;
    Ok(())
}
