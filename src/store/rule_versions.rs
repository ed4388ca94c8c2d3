//! Stores the saved versions of managed policies, lists, rulesets, roles and mappings.
//!
//! Each of those is a *part* of the configuration, and a *managed* part can be edited and saved in
//! the console. `part` is its id, and `content` is its TOML. Versions are never changed or deleted,
//! so the number of rows, the number of saves and the sum of the latest versions are all the same.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::sql::sql;
use super::{Millis, Result, Store, changes, millis};

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct VersionRow {
    pub part: String,
    pub version: i64,
    pub author: String,
    pub created_at: Millis,
}

pub struct NewVersion<'a> {
    pub part: &'a str,
    pub version: i64,
    pub content: &'a str,
}

/// The saved versions of managed rules.
#[derive(Clone, Copy)]
pub struct RuleVersionStore<'s> {
    pub(super) store: &'s Store,
}

impl RuleVersionStore<'_> {
    /// Returns each part with its latest version and content. Versions count up from 1, so their
    /// sum changes with every save.
    pub async fn in_force(self) -> Result<Vec<(String, i64, String)>> {
        sql("SELECT part, version, content FROM rule_versions
             WHERE (part, version) IN (SELECT part, MAX(version) FROM rule_versions GROUP BY part)")
        .rows(&self.store.background_readers)
        .await
    }

    /// Lists a part's versions below `before`, newest first.
    pub async fn list(self, part: &str, before: i64, limit: usize) -> Result<Vec<VersionRow>> {
        sql(
            "SELECT part, version, author, created_at FROM rule_versions WHERE part = $1 AND version < $2 ORDER BY version DESC LIMIT $3",
        )
        .bind(part)
        .bind(before)
        .bind(limit as i64)
        .rows(&self.store.background_readers).await
    }

    pub async fn content(self, part: &str, version: i64) -> Result<Option<String>> {
        let query = sql("SELECT content FROM rule_versions WHERE part = $1 AND version = $2");
        query
            .bind(part)
            .bind(version)
            .value(&self.store.background_readers)
            .await
    }

    /// Saves a new version of a part. Returns false and saves nothing if the total number of saves
    /// is no longer `saves_so_far`, because the content was validated against the other parts as
    /// they were then.
    pub async fn save(
        self,
        new: NewVersion<'_>,
        saves_so_far: i64,
        actor: &Actor,
        entry: Entry,
        now: Timestamp,
    ) -> Result<bool> {
        let NewVersion {
            part,
            version,
            content,
        } = new;
        let mut transaction = self.store.write().await?;
        // This comes first because it locks the feed's counter, which holds back other writers on
        // PostgreSQL.
        changes::record_everything(&mut transaction, part, now).await?;
        if sql("SELECT COUNT(*) FROM rule_versions")
            .one_value::<i64>(&mut transaction)
            .await?
            != saves_so_far
        {
            return Ok(false);
        }
        sql("INSERT INTO rule_versions (part, version, content, author, created_at) VALUES ($1, $2, $3, $4, $5)")
            .bind(part)
            .bind(version)
            .bind(content)
            .bind(&actor.name)
            .bind(millis(now))
            .execute(&mut transaction)
            .await?;
        audit::record(&mut transaction, actor, entry, now).await?;
        transaction.commit().await?;
        Ok(true)
    }
}
