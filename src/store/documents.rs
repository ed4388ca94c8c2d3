//! Stores the last good copy of each provider's metadata, and what an ACME authority has issued.
//!
//! The store does not look inside a document. Its caller encrypts ("seals") it, and chooses the
//! hash, `key`, under which it is kept, such as that of the metadata's URL.

use jiff::Timestamp;

use super::sql::sql;
use super::{Result, Store, changes, millis};
use crate::base::secret::Fingerprint;

/// The sealed copies of metadata and certificates.
#[derive(Clone, Copy)]
pub struct DocumentStore<'s> {
    pub(super) store: &'s Store,
}

impl DocumentStore<'_> {
    /// Returns the document, still sealed, or `None` if none has been stored under `key`.
    pub async fn get(self, key: Fingerprint) -> Result<Option<String>> {
        sql("SELECT sealed_content FROM documents WHERE source_hash = $1")
            .bind(key.to_string())
            .value(&self.store.readers)
            .await
    }

    /// Stores a document, and tells every node through the change feed.
    pub async fn publish(
        self,
        key: Fingerprint,
        sealed_content: &str,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        let query = sql(
            "INSERT INTO documents (source_hash, sealed_content, fetched_at) VALUES ($1, $2, $3)
             ON CONFLICT (source_hash) DO UPDATE SET sealed_content = $2, fetched_at = $3",
        );
        query
            .bind(key.to_string())
            .bind(sealed_content)
            .bind(millis(now))
            .execute(&mut transaction)
            .await?;
        changes::record_document(&mut transaction, now).await?;
        transaction.commit().await
    }
}
