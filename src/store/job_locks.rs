//! Locks for work that only one process may do at a time. A lock is released when its holder exits,
//! even if it is killed.

use std::fs::{File, OpenOptions, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use sqlx::PgConnection;
use sqlx::postgres::PgConnectOptions;

use super::sql::sql;
use super::sqlite::{cannot_open, private_folder};
use super::{BUSY_TIMEOUT, Backend, Result, Store, StoreError, Transaction, postgres};
use crate::base::secret::Fingerprint;

const RETRY_INTERVAL: Duration = Duration::from_millis(25);

/// A held job lock, which is released when it is dropped.
#[expect(
    dead_code,
    reason = "closing the file or the connection frees its lock"
)]
pub enum JobLock {
    File(File),
    Postgres {
        connection: PgConnection,
        /// The id of PostgreSQL's process for this connection, by which `write_in` checks that the
        /// lock is still held.
        process: i64,
    },
}

impl Store {
    /// Takes the lock named `work`, waiting for as long as another holder has it.
    pub async fn lock_job(&self, work: &str) -> Result<JobLock> {
        // The hash is 12 hexadecimal digits, so it is a safe file name, and always parses as the
        // number that PostgreSQL needs for a lock's key.
        let name = Fingerprint::of(work.as_bytes()).short();
        match &*self.backend {
            Backend::File { path, .. } => lock_file(&path.with_file_name("turns"), &name).await,
            Backend::Postgres(options) => {
                lock_in_postgres(options, i64::from_str_radix(&name, 16).unwrap_or_default()).await
            }
        }
    }

    /// Begins a write transaction, and fails if the job lock was lost. On PostgreSQL the lock's
    /// connection can break while its holder keeps working, and another process may then take the
    /// lock.
    pub(super) async fn write_in(&self, lock: &JobLock) -> Result<Transaction> {
        let mut transaction = self.write().await?;
        if let JobLock::Postgres { process, .. } = lock {
            let held = sql(
                "SELECT EXISTS (SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND granted AND pid = $1)",
            );
            if !held
                .bind(process)
                .one_value::<bool>(&mut transaction)
                .await?
            {
                return Err(StoreError::LockLost);
            }
        }
        Ok(transaction)
    }
}

async fn lock_file(folder: &Path, name: &str) -> Result<JobLock> {
    let failed = |error| cannot_open(folder, error);
    private_folder(folder).map_err(failed)?;
    let file = OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(folder.join(name))
        .map_err(failed)?;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(JobLock::File(file)),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(RETRY_INTERVAL).await,
            Err(TryLockError::Error(error)) => return Err(failed(error)),
        }
    }
}

async fn lock_in_postgres(options: &PgConnectOptions, key: i64) -> Result<JobLock> {
    let mut connection = postgres::connect(options).await?;
    loop {
        let attempt = sqlx::query_as("SELECT pg_try_advisory_lock($1), pg_backend_pid()::BIGINT")
            .bind(key)
            .fetch_one(&mut connection);
        match tokio::time::timeout(BUSY_TIMEOUT, attempt)
            .await
            .map_err(|_| StoreError::Timeout)??
        {
            (true, process) => {
                return Ok(JobLock::Postgres {
                    connection,
                    process,
                });
            }
            (false, _) => tokio::time::sleep(RETRY_INTERVAL).await,
        }
    }
}
