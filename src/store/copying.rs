//! Backs up and restores the store. A backup is a SQLite store, whichever database it came from.

use std::io::Read;
use std::path::Path;

use futures_util::TryStreamExt;
use jiff::Timestamp;
use sqlx::{ColumnIndex, Decode, Type};

use super::audit::{self, Actor, Entry};
use super::connections::{BorrowedConnection, Checkout};
use super::revocations::Revocations;
use super::sql::{Parameter, sql};
use super::{Result, Store, StoreError, Transaction, changes, sqlite};
use crate::config::SQLITE_FILE;

/// The tables to copy, each listed before those that refer to it. The change feed is left out,
/// because it concerns only the running nodes.
pub(super) const TABLES: [&str; 27] = [
    "keys",
    "users",
    "administrator",
    "tenants",
    "sessions",
    "cookies",
    "token_owners",
    "blocks",
    "blocked_ids",
    "tickets",
    "seen_messages",
    "spent_codes",
    "documents",
    "requests",
    "approvals",
    "grants",
    "audit",
    "outbox",
    "rule_versions",
    "directory_head",
    "people",
    "aliases",
    "former_members",
    "member_counts",
    "directory_jobs",
    "scim_resources",
    "provisioned",
];
/// A batch of rows is written once it has this many values, or `MAX_BATCH_BYTES` of text.
const MAX_PARAMETERS: usize = 4000;
const MAX_BATCH_BYTES: usize = 8 << 20;

impl Store {
    /// Checks and opens a backup. It is copied into the empty folder `scratch` and migrated there,
    /// so that the original file is not changed.
    pub async fn open_backup(file: &Path, scratch: &Path) -> Result<Self> {
        let unfit = |cause: String| StoreError::Open {
            place: file.display().to_string(),
            cause,
            help: "give a whole file that `doorward backup` wrote",
        };
        let copy = scratch.join(SQLITE_FILE);
        let mut start = [0; 16];
        let read = std::fs::File::open(file)
            .and_then(|mut file| file.read(&mut start))
            .map_err(|error| unfit(error.to_string()))?;
        if start.get(..read) != Some(b"SQLite format 3\0") {
            return Err(unfit("it is not a backup".into()));
        }
        // Copying only the main file would lose the changes that are still in its write-ahead log.
        let mut log_file = file.as_os_str().to_owned();
        log_file.push("-wal");
        if std::fs::metadata(log_file).is_ok_and(|log| log.len() > 0) {
            return Err(unfit(
                "it is a store that is in use, or was not closed".into(),
            ));
        }
        std::fs::copy(file, &copy).map_err(|error| unfit(error.to_string()))?;
        let backup = sqlite::open(&copy)?;
        match sql("PRAGMA quick_check(1)")
            .one_value::<String>(&backup.writer)
            .await
        {
            Ok(verdict) if verdict == "ok" => backup
                .format()
                .await
                .map_err(|_| unfit("it is not doorward's".into()))?,
            _ => return Err(unfit("it is damaged or cut off".into())),
        };
        backup.migrate().await.map(|()| backup)
    }

    /// Writes a consistent snapshot of the store to a new file.
    pub async fn back_up(&self, file: &Path) -> Result<()> {
        let backup = sqlite::open(file)?;
        backup.migrate().await?;
        let mut transaction = backup.write().await?;
        fill(&mut transaction, self, layouts(&backup).await?).await?;
        transaction.commit().await?;
        // Leave WAL mode, so that the backup is a single file and can be opened on a read-only
        // disk.
        backup.background_readers.close().await;
        sql("PRAGMA journal_mode = DELETE")
            .execute(&backup.writer)
            .await?;
        backup.close().await;
        Ok(())
    }

    /// Replaces the store's contents with the backup's, in one commit. With `keeps_revocations`,
    /// access that this store knows to have ended does not come back.
    pub async fn restore(
        &self,
        backup: &Self,
        keeps_revocations: bool,
        actor: &Actor,
        entry: Entry,
        now: Timestamp,
    ) -> Result<()> {
        let layouts = layouts(backup).await?;
        let mut transaction = self.write().await?;
        let revocations = Revocations::read(&mut transaction).await?;
        fill(&mut transaction, backup, layouts).await?;
        if keeps_revocations {
            revocations.apply(&mut transaction, actor, now).await?;
        }
        audit::record(&mut transaction, actor, entry, now).await?;
        changes::record_everything(&mut transaction, "restore", now).await?;
        transaction.commit().await
    }

    /// Whether nobody has signed in yet, and nothing has been saved, synced or pushed.
    pub async fn is_unused(&self) -> Result<bool> {
        let tables = ["users", "rule_versions", "people", "scim_resources"]
            .map(|table| format!("NOT EXISTS (SELECT 1 FROM {table})"));
        sql(format!("SELECT {}", tables.join(" AND ")))
            .one_value(&self.readers)
            .await
    }
}

/// A table's name and its columns, each as a name and whether it holds numbers.
type Layout = (&'static str, Vec<(String, bool)>);

/// Reads the columns of each table. `backup` must be a SQLite store, as this uses a pragma.
async fn layouts(backup: &Store) -> Result<Vec<Layout>> {
    let mut layouts = Vec::new();
    for table in TABLES {
        let columns = sql("SELECT name, type = 'BIGINT' FROM pragma_table_info($1)").bind(table);
        layouts.push((table, columns.rows(&backup.background_readers).await?));
    }
    Ok(layouts)
}

/// Replaces the rows of `TABLES` in `target` with those of one snapshot of `source`.
async fn fill(target: &mut Transaction, source: &Store, layouts: Vec<Layout>) -> Result<()> {
    let mut snapshot = source.background_readers.begin_snapshot().await?;
    for table in TABLES.iter().rev() {
        sql(format!("DELETE FROM {table}"))
            .execute(&mut *target)
            .await?;
    }
    for (table, columns) in &layouts {
        copy_table(table, columns, &mut snapshot, target).await?;
    }
    snapshot.commit().await
}

/// Copies a table in batches. Each item of `columns` is a name and whether the column holds
/// numbers.
async fn copy_table(
    table: &str,
    columns: &[(String, bool)],
    source: &mut Transaction,
    target: &mut Transaction,
) -> Result<()> {
    // Column names come from the backup and are untrusted, so they are quoted, and quotes and
    // placeholders in them are removed.
    let names = columns
        .iter()
        .map(|(name, _)| format!("\"{}\"", name.replace(['"', '?'], "")))
        .collect::<Vec<_>>()
        .join(", ");
    let all = sql(format!("SELECT {names} FROM {table}"));
    let mut checkout = Checkout::Transaction(source);
    let mut rows = match checkout.connection().0 {
        BorrowedConnection::Sqlite(connection) => all
            .for_sqlite()?
            .try_map(|row| read(&row, columns))
            .fetch(connection),
        BorrowedConnection::Postgres(connection) => all
            .for_postgres()?
            .try_map(|row| read(&row, columns))
            .fetch(connection),
    };
    let mut batch = Vec::new();
    let mut bytes = 0;
    loop {
        let row = rows.try_next().await?;
        let is_last = row.is_none();
        bytes += row
            .iter()
            .flatten()
            .map(|value| {
                if let Parameter::Text(Some(text)) = value {
                    text.len()
                } else {
                    0
                }
            })
            .sum::<usize>();
        batch.extend(row);
        if !batch.is_empty()
            && (is_last
                || batch.len() * columns.len() >= MAX_PARAMETERS
                || bytes >= MAX_BATCH_BYTES)
        {
            let mut insert = sql(format!("INSERT INTO {table} ({names})"));
            insert.push_rows(batch.drain(..));
            insert.execute(&mut *target).await?;
            bytes = 0;
        }
        if is_last {
            return Ok(());
        }
    }
}

fn read<R: sqlx::Row>(row: &R, columns: &[(String, bool)]) -> sqlx::Result<Vec<Parameter>>
where
    usize: ColumnIndex<R>,
    Option<i64>: for<'r> Decode<'r, R::Database> + Type<R::Database>,
    Option<String>: for<'r> Decode<'r, R::Database> + Type<R::Database>,
{
    let value = |(index, (_, is_number)): (usize, &(String, bool))| match is_number {
        true => row.try_get::<Option<i64>, _>(index).map(Parameter::from),
        false => row.try_get::<Option<String>, _>(index).map(Parameter::from),
    };
    columns.iter().enumerate().map(value).collect()
}
