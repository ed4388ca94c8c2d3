//! Stores the result of each source's last sync and each resource's last apply.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::outbox::{self, Alert};
use super::sql::sql;
use super::{Millis, Result, Store, Transaction, millis};

#[derive(Clone, Debug, Default, sqlx_macros::FromRow)]
pub struct JobRow {
    pub tried_at: Option<Millis>,
    pub succeeded_at: Option<Millis>,
    pub report: Option<String>,
    #[sqlx(rename = "trouble")]
    pub error: Option<String>,
    pub hold: Option<String>,
    pub pushes: i64,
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

    /// Records a run of a job. If `announcement` is given, its entry goes to the audit trail and its alert
    /// to the outbox.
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
