//! Tracks the members that doorward has added to groups in other systems.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::sql::sql;
use super::{Result, Store};
use crate::base::secret::Fingerprint;

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct Provisioned {
    /// The member's identifier in the other system.
    pub account: String,
    pub person_id: String,
    pub email: String,
}

impl Store {
    pub async fn provisioned(&self, group: Fingerprint) -> Result<Vec<Provisioned>> {
        let query = sql("SELECT * FROM provisioned WHERE group_hash = $1").bind(group.to_string());
        query.rows(&self.browsers).await
    }

    /// Records a member as added by doorward. Call it before adding the member, so that a crash
    /// cannot leave an untracked member who would never be removed.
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

    /// Writes an audit entry for a change made in another system, which has no store transaction to
    /// join.
    pub async fn record_entry(&self, actor: &Actor, entry: Entry, now: Timestamp) -> Result<()> {
        let mut transaction = self.write().await?;
        audit::record(&mut transaction, actor, entry, now).await?;
        transaction.commit().await
    }
}
