//! The persistent store, on SQLite or PostgreSQL. All of doorward's SQL is in this module.
//!
//! `Store` opens the database and works on it as a whole. Each kind of stored thing has a file and a
//! small type of its own, reached as in `store.sessions().get(id, now)`.
//!
//! A *node* is one running doorward; several can share a PostgreSQL store. A column or field named
//! `sealed_*` is encrypted by the caller. The store's *format* is the version of its schema. The
//! *change feed* is the numbered rows that tell each node what to drop from its cache.

mod audit;
mod block_lookup;
mod blocks;
mod changes;
mod connections;
mod copying;
mod decisions;
mod documents;
mod events;
mod generations;
mod grants;
mod job_locks;
mod jobs;
mod keys;
mod logouts;
mod migrate;
mod offboarding;
mod outbox;
mod paging;
mod people;
mod postgres;
mod provisioned;
mod rechecks;
mod requests;
mod revocations;
mod rule_versions;
mod scim;
mod session_ending;
mod sessions;
mod sql;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod tickets;
mod users;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use sqlx::postgres::PgConnectOptions;

pub use audit::{Actor, AggregatedEntry, AuditFilter, AuditRow, Entry};
pub use blocks::{BlockRow, NewBlock};
pub use changes::{CHANGE_PROPAGATION_TIME, Change, Position};
pub use decisions::{LockedRequest, NewGrant, NewVote};
pub use events::Event;
pub use generations::Generation;
pub use grants::{GrantFilter, GrantRow};
pub use job_locks::JobLock;
pub use jobs::{JobRow, job_of_source};
pub use keys::{KeyRow, SEALED_COLUMNS};
pub use offboarding::KnownNames;
pub use outbox::{Alert, OutboxMessage, OutboxPayload, RequestEvent};
pub use paging::{Cursor, Page, Paging};
pub use people::{
    FormerMember, MemberCount, MembershipFilter, PeopleFilter, PeopleSelector, PersonRow,
    PersonState, SourceFilter,
};
pub use provisioned::Provisioned;
pub use rechecks::{ProviderSessions, RecheckResult};
pub use requests::{ApprovalStatus, NewRequest, Queued, RequestFilter, RequestRow, RequestState};
pub use rule_versions::{NewVersion, VersionRow};
pub use scim::{ScimCollection, ScimKey, ScimRow, Stored};
pub use sessions::{
    Account, NewCookie, NewSession, Origin, SessionRow, SignInDetails, TokenLimits,
};
pub use sqlite::{make_private, private_folder};
pub use users::UserRow;

use crate::config::{SQLITE_FILE, StoreLocation};
use connections::{Pool, Transaction};
use sql::Query;

/// How long a statement waits for a connection, and then for another process's write.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot open the store {place}: {cause}; {help}")]
    Open {
        place: String,
        cause: String,
        help: &'static str,
    },
    #[error("the store does not answer")]
    Timeout,
    #[error("the database connection that held the lock for this job was lost; run the job again")]
    LockLost,
    #[error(
        "the store has format {found}, and this doorward knows only up to {known}; upgrade doorward"
    )]
    Newer { found: i64, known: i64 },
    #[error("the store {} was removed or replaced while in use; restart doorward", .0.display())]
    Replaced(PathBuf),
    #[error("a stored {0} cannot be read; the store is damaged")]
    Damaged(&'static str),
    #[error("the store failed: {0}")]
    Sql(#[from] sqlx::Error),
}

impl StoreError {
    /// Whether this error means that data cached from the store can no longer be trusted, and that
    /// waiting will not help.
    pub fn voids_cache(&self) -> bool {
        matches!(self, Self::Newer { .. } | Self::Replaced(_))
    }
}

enum Backend {
    /// A SQLite file. Its inode is kept to notice if the file is replaced while in use.
    File {
        path: PathBuf,
        inode: u64,
    },
    Postgres(Box<PgConnectOptions>),
}

/// A handle to the database, with a separate connection pool for each kind of work.
#[derive(Clone)]
pub struct Store {
    /// The database allows one writer at a time. Writers queue in their own pool, so that readers
    /// still get connections during a burst of writes.
    writer: Pool,
    /// The pool for short reads on which a request is waiting.
    readers: Pool,
    /// The change feed has its own pool, so that a flood of unknown cookies cannot delay a
    /// revocation.
    feed_reader: Pool,
    /// Listings, exports and background reads have their own pool, so that they cannot delay a
    /// request.
    background_readers: Pool,
    backend: Arc<Backend>,
}

impl Store {
    /// Opens the store, creating it if necessary, and applies any pending migrations.
    pub async fn open(location: StoreLocation<'_>) -> Result<Self> {
        let store = match location {
            StoreLocation::Folder(folder) => sqlite::open(&folder.join(SQLITE_FILE))?,
            StoreLocation::Postgres(url) => postgres::open(url).await?,
        };
        match (store.migrate().await, &*store.backend) {
            (Err(StoreError::Sql(error)), Backend::File { path, .. }) => {
                Err(sqlite::cannot_open(path, error))
            }
            (Err(StoreError::Sql(error)), Backend::Postgres(_)) => Err(StoreError::Open {
                place: store.describe(),
                cause: error.to_string(),
                help: "give doorward a database that its user owns",
            }),
            (result, _) => result.map(|()| store),
        }
    }

    /// Returns the store's path, or its URL without credentials, for use in messages.
    pub fn describe(&self) -> String {
        match &*self.backend {
            Backend::File { path, .. } => path.display().to_string(),
            Backend::Postgres(options) => postgres::describe(options),
        }
    }

    pub async fn close(&self) {
        self.feed_reader.close().await;
        self.background_readers.close().await;
        self.readers.close().await;
        self.writer.close().await;
    }

    /// Deletes expired rows, and marks expired grants as ended.
    pub async fn sweep(&self, now: Timestamp) -> Result<()> {
        let mut transaction = self.write().await?;
        sessions::sweep(&mut transaction, now).await?;
        blocks::sweep(&mut transaction, now).await?;
        grants::sweep(&mut transaction, now).await?;
        tickets::sweep(&mut transaction, now).await?;
        outbox::sweep(&mut transaction, now).await?;
        changes::sweep(&mut transaction, now).await?;
        transaction.commit().await
    }

    /// Chooses between two spellings of SQL that the databases do not share.
    fn in_dialect(&self, sqlite: &'static str, postgres: &'static str) -> &'static str {
        match *self.backend {
            Backend::File { .. } => sqlite,
            Backend::Postgres(_) => postgres,
        }
    }

    /// Runs one writing statement, and returns the number of rows that it changed.
    async fn write_one(&self, statement: Query) -> Result<u64> {
        let mut transaction = self.write().await?;
        let changed = statement.execute(&mut transaction).await?;
        transaction.commit().await?;
        Ok(changed)
    }

    /// Begins a write transaction. Fails if a newer doorward has migrated the store.
    async fn write(&self) -> Result<Transaction> {
        let mut transaction = self.writer.begin_writing().await?;
        Self::check_format(&mut transaction).await?;
        Ok(transaction)
    }
}

/// A timestamp as the store keeps it, in milliseconds since the Unix epoch.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, sqlx_macros::Type,
)]
#[sqlx(transparent)]
pub struct Millis(i64);

impl Millis {
    /// A value out of range reads as the distant past, so that whatever it bounds has expired.
    pub fn instant(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(Timestamp::MIN)
    }
}

pub fn millis(instant: Timestamp) -> Millis {
    Millis(instant.as_millisecond())
}
