//! Tracks the members that doorward has added to groups in other systems.
//!
//! doorward keeps such a group in step with a set of people from its directory. These rows tell the
//! members that it added from those that someone else did. A group is known here by a hash of what
//! identifies it.

use super::sql::sql;
use super::{Result, Store};
use crate::base::secret::Fingerprint;

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct Provisioned {
    /// The member's identifier in the other system.
    pub account: String,
    /// The id of the person in doorward's directory to whom the account belongs.
    pub person_id: String,
    pub email: String,
}

/// The members that doorward has added to groups in other systems.
#[derive(Clone, Copy)]
pub struct ProvisionedStore<'s> {
    pub(super) store: &'s Store,
}

impl ProvisionedStore<'_> {
    pub async fn list(self, group: Fingerprint) -> Result<Vec<Provisioned>> {
        let query = sql("SELECT * FROM provisioned WHERE group_hash = $1").bind(group.to_string());
        query.rows(&self.store.background_readers).await
    }

    /// Records a member as added by doorward. Call it before adding the member, so that a crash
    /// cannot leave an untracked member who would never be removed.
    pub async fn claim(self, group: Fingerprint, member: &Provisioned) -> Result<()> {
        let insert = sql("INSERT INTO provisioned (group_hash, account, person_id, email) VALUES ($1, $2, $3, $4)
             ON CONFLICT (group_hash, account) DO UPDATE SET person_id = $3, email = $4")
        .bind(group.to_string())
        .bind(&member.account)
        .bind(&member.person_id)
        .bind(&member.email);
        self.store.write_one(insert).await?;
        Ok(())
    }

    /// Forgets that doorward added this member. It changes nothing in the other system.
    pub async fn release(self, group: Fingerprint, account: &str) -> Result<()> {
        let delete = sql("DELETE FROM provisioned WHERE group_hash = $1 AND account = $2")
            .bind(group.to_string())
            .bind(account);
        self.store.write_one(delete).await?;
        Ok(())
    }
}
