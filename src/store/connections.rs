//! Wraps the connection pools and transactions of SQLite and PostgreSQL in common types.

use std::time::Duration;

use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, PgConnection, PgPool, Postgres, Sqlite, SqliteConnection, SqlitePool};
use tokio::time::error::Elapsed;

use super::{Result, StoreError};

/// Begins a transaction and takes the store-wide write lock. The lock's key is "doorward" in ASCII.
const POSTGRES_BEGIN_WRITING: &str =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7237125663627506276)";

const POSTGRES_BEGIN_SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0";

#[derive(Clone, Debug)]
pub enum Pool {
    Sqlite(SqlitePool),
    /// The duration is the timeout for each statement, since a network connection can hang.
    Postgres(PgPool, Duration),
}

/// A borrowed connection to either database.
pub enum BorrowedConnection<'c> {
    Sqlite(&'c mut SqliteConnection),
    Postgres(&'c mut PgConnection),
}

/// A PostgreSQL connection that is closed instead of reused if it is dropped in an open transaction
/// or after a timeout.
pub struct PooledConnection {
    connection: PoolConnection<Postgres>,
    timeout: Duration,
    /// Set from the start of a transaction until its commit, and after a timeout. Closing the
    /// connection is what rolls back a transaction that is dropped.
    must_close: bool,
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if self.must_close {
            self.connection.close_on_drop();
        }
    }
}

/// A transaction, which is rolled back if it is dropped without a commit.
pub enum Transaction {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(PooledConnection),
}

/// Where a statement runs.
pub enum Executor<'p> {
    Pool(&'p Pool),
    Transaction(&'p mut Transaction),
}

impl<'p> From<&'p Pool> for Executor<'p> {
    fn from(pool: &'p Pool) -> Self {
        Self::Pool(pool)
    }
}

impl<'p> From<&'p mut Transaction> for Executor<'p> {
    fn from(transaction: &'p mut Transaction) -> Self {
        Self::Transaction(transaction)
    }
}

/// A connection that is held for the duration of one statement.
pub enum Checkout<'p> {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PooledConnection),
    Transaction(&'p mut Transaction),
}

impl<'p> Executor<'p> {
    pub async fn check_out(self) -> Result<Checkout<'p>> {
        Ok(match self {
            Self::Pool(Pool::Sqlite(pool)) => Checkout::Sqlite(pool.acquire().await?),
            Self::Pool(Pool::Postgres(pool, timeout)) => Checkout::Postgres(PooledConnection {
                connection: pool.acquire().await?,
                timeout: *timeout,
                must_close: false,
            }),
            Self::Transaction(transaction) => Checkout::Transaction(transaction),
        })
    }
}

impl Checkout<'_> {
    /// Returns the connection and the timeout for a statement on it.
    /// A SQLite statement gets no timeout, as there is no network on which it could hang.
    pub fn connection(&mut self) -> (BorrowedConnection<'_>, Duration) {
        match self {
            Self::Sqlite(connection) => (BorrowedConnection::Sqlite(connection), Duration::MAX),
            Self::Transaction(Transaction::Sqlite(transaction)) => {
                (BorrowedConnection::Sqlite(transaction), Duration::MAX)
            }
            Self::Postgres(borrowed) | Self::Transaction(Transaction::Postgres(borrowed)) => (
                BorrowedConnection::Postgres(&mut borrowed.connection),
                borrowed.timeout,
            ),
        }
    }

    /// Converts a statement's result, and marks a pooled PostgreSQL connection for closing if the
    /// statement timed out.
    pub fn finish<T>(mut self, result: std::result::Result<sqlx::Result<T>, Elapsed>) -> Result<T> {
        if let (Self::Postgres(borrowed), Err(_)) = (&mut self, &result) {
            borrowed.must_close = true;
        }
        Ok(result.map_err(|_| StoreError::Timeout)??)
    }
}

impl Pool {
    /// Begins a transaction that holds the store's single write lock, so that what it reads stays
    /// true until it commits.
    pub async fn begin_writing(&self) -> Result<Transaction> {
        // The lock is taken at the start, because SQLite does not wait when a reader upgrades to
        // the write lock.
        self.begin("BEGIN IMMEDIATE", POSTGRES_BEGIN_WRITING).await
    }

    /// Begins a read transaction that sees one consistent snapshot.
    pub async fn begin_snapshot(&self) -> Result<Transaction> {
        self.begin("BEGIN", POSTGRES_BEGIN_SNAPSHOT).await
    }

    async fn begin(&self, on_sqlite: &'static str, on_postgres: &str) -> Result<Transaction> {
        match self {
            Self::Sqlite(pool) => Ok(Transaction::Sqlite(pool.begin_with(on_sqlite).await?)),
            Self::Postgres(pool, timeout) => {
                let mut transaction = Transaction::Postgres(PooledConnection {
                    connection: pool.acquire().await?,
                    timeout: *timeout,
                    must_close: true,
                });
                transaction
                    .run_script(on_postgres)
                    .await
                    .map(|()| transaction)
            }
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(pool) => pool.close().await,
            Self::Postgres(pool, timeout) => {
                drop(tokio::time::timeout(*timeout, pool.close()).await)
            }
        }
    }
}

impl Transaction {
    /// Runs one or more statements that have no parameters.
    pub async fn run_script(&mut self, script: &str) -> Result<()> {
        let mut checkout = Checkout::Transaction(self);
        let script = sqlx::raw_sql(AssertSqlSafe(script));
        let result = match checkout.connection() {
            (BorrowedConnection::Sqlite(connection), _) => {
                Ok(script.execute(connection).await.map(drop))
            }
            (BorrowedConnection::Postgres(connection), timeout) => {
                tokio::time::timeout(timeout, script.execute(connection))
                    .await
                    .map(|done| done.map(drop))
            }
        };
        checkout.finish(result)
    }

    pub async fn commit(mut self) -> Result<()> {
        if let Self::Sqlite(transaction) = self {
            return Ok(transaction.commit().await?);
        }
        self.run_script("COMMIT").await?;
        if let Self::Postgres(borrowed) = &mut self {
            borrowed.must_close = false;
        }
        Ok(())
    }
}
