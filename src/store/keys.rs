//! Keys, each sealed under the master secret.

use jiff::Timestamp;

use super::{Result, Store, millis};

#[derive(sqlx::FromRow)]
pub struct KeyRow {
    pub id: String,
    pub sealed_key: String,
}

impl Store {
    /// Newest first.
    pub async fn keys(&self, purpose: &str) -> Result<Vec<KeyRow>> {
        Ok(sqlx::query_as("SELECT id, sealed_key FROM keys WHERE purpose = $1 ORDER BY generation DESC")
            .bind(purpose)
            .fetch_all(&self.readers)
            .await?)
    }

    /// Does nothing if another process got there first.
    pub async fn add_first_key(&self, purpose: &str, key: &KeyRow, now: Timestamp) -> Result<()> {
        sqlx::query(
            "INSERT INTO keys (id, purpose, generation, sealed_key, created_at) VALUES ($1, $2, 1, $3, $4)
             ON CONFLICT DO NOTHING",
        )
        .bind(&key.id)
        .bind(purpose)
        .bind(&key.sealed_key)
        .bind(millis(now))
        .execute(&self.writer)
        .await?;
        Ok(())
    }
}
