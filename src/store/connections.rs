//! Wraps the connection pools and transactions of SQLite and PostgreSQL in common types.

use std::time::Duration;

use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, PgConnection, PgPool, Postgres, Sqlite, SqliteConnection, SqlitePool};
use tokio::time::error::Elapsed;

use super::{Result, StoreError, postgres};

#[derive(Clone, Debug)]
pub enum Pool {
    Sqlite(SqlitePool),
    /// The duration is the timeout for each statement, since a network connection can hang.
    Postgres(PgPool, Duration),
}

/// A borrowed connection to either database.
pub enum Link<'c> {
    Sqlite(&'c mut SqliteConnection),
    Postgres(&'c mut PgConnection),
}

/// A PostgreSQL connection that is closed instead of reused if it is dropped in an open transaction
/// or after a timeout.
pub struct PooledConnection {
    connection: PoolConnection<Postgres>,
    deadline: Duration,
    is_spoilt: bool,
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if self.is_spoilt {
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
pub enum Place<'p> {
    Pool(&'p Pool),
    Transaction(&'p mut Transaction),
}

impl<'p> From<&'p Pool> for Place<'p> {
    fn from(pool: &'p Pool) -> Self {
        Self::Pool(pool)
    }
}

impl<'p> From<&'p mut Transaction> for Place<'p> {
    fn from(transaction: &'p mut Transaction) -> Self {
        Self::Transaction(transaction)
    }
}

/// A connection that is held for the duration of one statement.
pub enum Session<'p> {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PooledConnection),
    Transaction(&'p mut Transaction),
}

impl<'p> Place<'p> {
    pub async fn enter(self) -> Result<Session<'p>> {
        Ok(match self {
            Self::Pool(Pool::Sqlite(pool)) => Session::Sqlite(pool.acquire().await?),
            Self::Pool(Pool::Postgres(pool, deadline)) => Session::Postgres(PooledConnection {
                connection: pool.acquire().await?,
                deadline: *deadline,
                is_spoilt: false,
            }),
            Self::Transaction(transaction) => Session::Transaction(transaction),
        })
    }
}

impl Session<'_> {
    /// Returns the connection and the timeout for a statement on it.
    pub fn link(&mut self) -> (Link<'_>, Duration) {
        match self {
            Self::Sqlite(connection) => (Link::Sqlite(connection), Duration::MAX),
            Self::Transaction(Transaction::Sqlite(transaction)) => {
                (Link::Sqlite(transaction), Duration::MAX)
            }
            Self::Postgres(borrowed) | Self::Transaction(Transaction::Postgres(borrowed)) => {
                (Link::Postgres(&mut borrowed.connection), borrowed.deadline)
            }
        }
    }

    /// Converts a statement's result, and marks a pooled PostgreSQL connection for closing if the
    /// statement timed out.
    pub fn conclude<T>(
        mut self,
        result: std::result::Result<sqlx::Result<T>, Elapsed>,
    ) -> Result<T> {
        if let (Self::Postgres(borrowed), Err(_)) = (&mut self, &result) {
            borrowed.is_spoilt = true;
        }
        Ok(result.map_err(|_| StoreError::Silent)??)
    }
}

impl Pool {
    /// Begins a transaction that holds the store's single write lock, so that what it reads stays
    /// true until it commits.
    pub async fn begin_writing(&self) -> Result<Transaction> {
        // The lock is taken at the start, because SQLite does not wait when a reader upgrades to
        // the write lock.
        self.begin("BEGIN IMMEDIATE", postgres::BEGIN_WRITING).await
    }

    /// Begins a read transaction that sees one consistent snapshot.
    pub async fn begin_snapshot(&self) -> Result<Transaction> {
        self.begin("BEGIN", postgres::BEGIN_SNAPSHOT).await
    }

    async fn begin(&self, on_sqlite: &'static str, on_postgres: &str) -> Result<Transaction> {
        match self {
            Self::Sqlite(pool) => Ok(Transaction::Sqlite(pool.begin_with(on_sqlite).await?)),
            Self::Postgres(pool, deadline) => {
                let mut transaction = Transaction::Postgres(PooledConnection {
                    connection: pool.acquire().await?,
                    deadline: *deadline,
                    is_spoilt: true,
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
            Self::Postgres(pool, deadline) => {
                drop(tokio::time::timeout(*deadline, pool.close()).await)
            }
        }
    }
}

impl Transaction {
    /// Runs one or more statements that have no parameters.
    pub async fn run_script(&mut self, script: &str) -> Result<()> {
        let mut session = Session::Transaction(self);
        let script = sqlx::raw_sql(AssertSqlSafe(script));
        let result = match session.link() {
            (Link::Sqlite(connection), _) => Ok(script.execute(connection).await.map(drop)),
            (Link::Postgres(connection), deadline) => {
                tokio::time::timeout(deadline, script.execute(connection))
                    .await
                    .map(|done| done.map(drop))
            }
        };
        session.conclude(result)
    }

    pub async fn commit(mut self) -> Result<()> {
        if let Self::Sqlite(transaction) = self {
            return Ok(transaction.commit().await?);
        }
        self.run_script("COMMIT").await?;
        if let Self::Postgres(borrowed) = &mut self {
            borrowed.is_spoilt = false;
        }
        Ok(())
    }
}
