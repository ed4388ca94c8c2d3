//! Connections to either database, and transactions on them.

use std::time::Duration;

use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, PgConnection, PgPool, Postgres, Sqlite, SqliteConnection, SqlitePool};
use tokio::time::error::Elapsed;

use super::{Result, StoreError, postgres};

#[derive(Clone, Debug)]
pub enum Pool {
    Sqlite(SqlitePool),
    /// With how long a statement may take, since a network can fall silent.
    Postgres(PgPool, Duration),
}

pub enum Link<'c> {
    Sqlite(&'c mut SqliteConnection),
    Postgres(&'c mut PgConnection),
}

/// Closed and not used again, if it is dropped in the middle of something.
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

/// Rolled back unless it is committed.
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

/// A connection, for the length of one statement.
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
    /// With the deadline of a statement.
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
    /// One writer at a time, on either database, so that what a transaction has read stays true.
    pub async fn begin_writing(&self) -> Result<Transaction> {
        // SQLite does not wait when a reader upgrades to the write lock.
        self.begin("BEGIN IMMEDIATE", postgres::BEGIN_WRITING).await
    }

    /// It sees one moment throughout.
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
    /// Several statements, with no parameters.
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
