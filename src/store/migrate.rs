//! Applies the numbered schema migrations. A released migration is never edited.
//!
//! sqlx's own migrator is not used because it takes no lock on SQLite, where the server and a
//! command may start together.
//!
//! The store's *format* is its schema version: the number of the last migration applied to it.

use super::sql::sql;
use super::{Backend, Result, Store, StoreError, Transaction, postgres};

const MIGRATIONS: [&str; 6] = [
    include_str!("migrations/0001_initial.sql"),
    include_str!("migrations/0002_providers.sql"),
    include_str!("migrations/0003_console.sql"),
    include_str!("migrations/0004_directory.sql"),
    include_str!("migrations/0005_keys.sql"),
    include_str!("migrations/0006_blocks.sql"),
];
const LATEST_FORMAT: i64 = MIGRATIONS.len() as i64;
const SELECT_FORMAT: &str = "SELECT COALESCE(MAX(version), 0) FROM migrations";

impl Store {
    /// Returns the store's schema version. Fails on a new store, which has no `migrations` table
    /// yet.
    pub(super) async fn format(&self) -> Result<i64> {
        sql(SELECT_FORMAT).one_value(&self.writer).await
    }

    /// Fails if the schema is newer than this build knows. A running process must stop writing once
    /// another has migrated the store.
    pub(super) async fn check_format(transaction: &mut Transaction) -> Result<()> {
        refuse_newer(sql(SELECT_FORMAT).one_value(transaction).await?).map(drop)
    }

    pub(super) async fn migrate(&self) -> Result<()> {
        // The store is usually up to date, and checking that needs no write lock.
        if let Ok(found) = self.format().await
            && refuse_newer(found)? == LATEST_FORMAT
        {
            return Ok(());
        }
        let is_file = matches!(*self.backend, Backend::File { .. });
        if is_file {
            self.use_write_ahead_log().await?;
        }
        let mut transaction = self.writer.begin_writing().await?;
        transaction
            .run_script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)")
            .await?;
        // The format is read again under the lock, as another process may have migrated meanwhile.
        let found = refuse_newer(sql(SELECT_FORMAT).one_value(&mut transaction).await?)?;
        for (version, script) in (1i64..)
            .zip(MIGRATIONS)
            .filter(|(version, _)| *version > found)
        {
            transaction
                .run_script(&if is_file {
                    script.into()
                } else {
                    postgres::in_dialect(script)
                })
                .await?;
            sql("INSERT INTO migrations (version) VALUES ($1)")
                .bind(version)
                .execute(&mut transaction)
                .await?;
        }
        transaction.commit().await
    }
}

/// Returns the format `found`, or fails if it is newer than this build knows.
pub(super) fn refuse_newer(found: i64) -> Result<i64> {
    if found > LATEST_FORMAT {
        Err(StoreError::Newer {
            found,
            known: LATEST_FORMAT,
        })
    } else {
        Ok(found)
    }
}
