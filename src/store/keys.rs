//! Stores the keys, each sealed under the master secret, and lists the columns that those keys
//! seal.
//!
//! To *seal* is to encrypt and authenticate. The *master secret* is kept outside the store. A value
//! in a sealed column has the form `KEY_ID.CIPHERTEXT`. In the table `keys`, `generation` numbers
//! the keys of one purpose in the order in which they were added.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::sql::sql;
use super::{Millis, Result, Store, Transaction, changes, millis};

#[derive(Clone, sqlx_macros::FromRow)]
pub struct KeyRow {
    pub id: String,
    /// What the key is for: `seal`, `sign` or `saml`.
    pub purpose: String,
    pub sealed_key: String,
    pub created_at: Millis,
    /// When nodes start to seal or sign with the key. They can read what it has made before then.
    pub active_at: Millis,
}

/// A column of ciphertexts, with its table and the SQL expression that identifies a row there.
pub struct SealedColumn {
    pub(super) table: &'static str,
    key: &'static str,
    pub(super) column: &'static str,
}

const fn sealed(table: &'static str, key: &'static str, column: &'static str) -> SealedColumn {
    SealedColumn { table, key, column }
}

/// Every column that holds sealed values. One that is missing here would become unreadable when an
/// old key is retired. `directory_head` has a single row, so a constant identifies it.
pub const SEALED_COLUMNS: [SealedColumn; 8] = [
    sealed("users", "id", "sealed_claims"),
    sealed("sessions", "id", "sealed_claims"),
    sealed("sessions", "id", "sealed_tokens"),
    sealed("tickets", "ticket_hash", "sealed_content"),
    sealed("documents", "source_hash", "sealed_content"),
    sealed("people", "id", "sealed_records"),
    sealed("directory_head", "'only'", "sealed_catalogue"),
    sealed("scim_resources", "id", "sealed_content"),
];

/// The sealing and signing keys.
#[derive(Clone, Copy)]
pub struct KeyStore<'s> {
    pub(super) store: &'s Store,
}

impl KeyStore<'_> {
    /// Returns all keys, newest first within each purpose.
    pub async fn list(self) -> Result<Vec<KeyRow>> {
        sql("SELECT * FROM keys ORDER BY generation DESC, purpose")
            .rows(&self.store.readers)
            .await
    }

    /// Stores the first key for a purpose. Does nothing if another process has already stored one.
    pub async fn add_first(self, key: &KeyRow) -> Result<()> {
        let mut transaction = self.store.write().await?;
        if !sql("SELECT EXISTS (SELECT 1 FROM keys WHERE purpose = $1)")
            .bind(&key.purpose)
            .one_value::<bool>(&mut transaction)
            .await?
        {
            put(&mut transaction, key).await?;
        }
        transaction.commit().await
    }

    /// Inserts or updates the keys in `kept` and deletes those in `retired`, then tells every node
    /// to reload.
    pub async fn change(
        self,
        kept: &[KeyRow],
        retired: &[String],
        entry: Option<(&Actor, Entry)>,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        for key in kept {
            put(&mut transaction, key).await?;
        }
        for id in retired {
            sql("DELETE FROM keys WHERE id = $1")
                .bind(id)
                .execute(&mut transaction)
                .await?;
        }
        if let Some((actor, entry)) = entry {
            audit::record(&mut transaction, actor, entry, now).await?;
        }
        changes::record_everything(&mut transaction, "keys", now).await?;
        transaction.commit().await
    }

    /// Returns the row key and ciphertext of up to 200 rows, past the row key `after`, that are
    /// sealed with one of `key_ids`.
    pub async fn sealed_by(
        self,
        key_ids: &[String],
        place: &SealedColumn,
        after: &str,
    ) -> Result<Vec<(String, String)>> {
        let SealedColumn { table, key, column } = place;
        let mut query = sql(format!(
            "SELECT {key} AS found, {column} FROM {table} WHERE {key} > "
        ));
        query.push_bind(after).push(" AND (FALSE");
        for id in key_ids {
            query
                .push(format_args!(" OR {column} LIKE "))
                .push_bind(format!("{id}.%"));
        }
        query.push(") ORDER BY found LIMIT 200");
        query.rows(&self.store.background_readers).await
    }

    /// Replaces ciphertexts. Each item of `rows` is a row key, the old ciphertext and the new one.
    /// A row that has changed meanwhile is skipped.
    pub async fn reseal(
        self,
        place: &SealedColumn,
        rows: &[(String, String, String)],
        now: Timestamp,
    ) -> Result<()> {
        let SealedColumn { table, key, column } = place;
        let mut transaction = self.store.write().await?;
        // Tokens under a recheck's lease are skipped, because the recheck matches its session by
        // that exact ciphertext.
        // For other columns the condition is always true, and is there only to use the parameter
        // `$4`.
        let unless = if *column == "sealed_tokens" {
            "COALESCE(leased_until, 0) <= $4"
        } else {
            "$4 > 0"
        };
        for (id, old, new) in rows {
            let query = sql(format!(
                "UPDATE {table} SET {column} = $1 WHERE {key} = $2 AND {column} = $3 AND {unless}"
            ));
            query
                .bind(new)
                .bind(id)
                .bind(old)
                .bind(millis(now))
                .execute(&mut transaction)
                .await?;
        }
        transaction.commit().await
    }
}

async fn put(transaction: &mut Transaction, key: &KeyRow) -> Result<()> {
    let query = sql("INSERT INTO keys (id, purpose, generation, sealed_key, created_at, active_at)
         VALUES ($1, $2, (SELECT COALESCE(MAX(generation), 0) + 1 FROM keys WHERE purpose = $2), $3, $4, $5)
         ON CONFLICT (id) DO UPDATE SET sealed_key = $3, active_at = $5");
    query
        .bind(&key.id)
        .bind(&key.purpose)
        .bind(&key.sealed_key)
        .bind(key.created_at)
        .bind(key.active_at)
        .execute(transaction)
        .await
        .map(drop)
}
