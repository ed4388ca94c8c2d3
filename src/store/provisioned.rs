//! The members whom doorward has added to groups elsewhere.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::sql::sql;
use super::{Result, Store};
use crate::base::secret::Fingerprint;

#[derive(Clone, Debug, sqlx::FromRow)]
pub struct Provisioned {
    /// As the group names its members.
    pub account: String,
    pub person_id: String,
    pub email: String,
}

impl Store {
    pub async fn provisioned(&self, group: Fingerprint) -> Result<Vec<Provisioned>> {
        let query = sql("SELECT * FROM provisioned WHERE group_hash = $1").bind(group.to_string());
        query.rows(&self.browsers).await
    }

    /// Before the member is added, so that a crash leaves none who would never be removed.
    pub async fn claim_member(&self, group: Fingerprint, member: &Provisioned) -> Result<()> {
        sql("INSERT INTO provisioned (group_hash, account, person_id, email) VALUES ($1, $2, $3, $4)
             ON CONFLICT (group_hash, account) DO UPDATE SET person_id = $3, email = $4")
        .bind(group.to_string())
        .bind(&member.account)
        .bind(&member.person_id)
        .bind(&member.email)
        .execute(&self.writer)
        .await?;
        Ok(())
    }

    pub async fn release_member(&self, group: Fingerprint, account: &str) -> Result<()> {
        let query = sql("DELETE FROM provisioned WHERE group_hash = $1 AND account = $2");
        query
            .bind(group.to_string())
            .bind(account)
            .execute(&self.writer)
            .await?;
        Ok(())
    }

    /// For a change that was made elsewhere, and so has no transaction here.
    pub async fn record_entry(&self, actor: &Actor, entry: Entry, now: Timestamp) -> Result<()> {
        let mut transaction = self.write().await?;
        audit::record(&mut transaction, actor, entry, now).await?;
        transaction.commit().await
    }
}
