//! Lists and revokes grants, which approved requests create.
//!
//! A *grant* lets one user past one policy's requirement of approval, until it expires or is
//! revoked.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::events::Event;
use super::paging::{Cursor, Listed, Page, Paging};
use super::sql::sql;
use super::{Account, Millis, Result, Store, Transaction, changes, millis};

#[derive(Debug, sqlx_macros::FromRow)]
pub struct GrantRow {
    pub id: String,
    pub user_id: String,
    /// How the provider identifies and describes the user.
    #[sqlx(flatten)]
    pub person: Account,
    pub policy: String,
    pub created_at: Millis,
    /// `None` means that the grant lasts until it is revoked.
    pub expires_at: Option<Millis>,
    /// The names of the approvers.
    pub granted_by: Option<String>,
}

impl Listed for GrantRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.id)
    }
}

#[derive(Clone, Copy, Default)]
pub struct GrantFilter<'a> {
    pub id: Option<&'a str>,
    pub policy: Option<&'a str>,
    pub user_id: Option<&'a str>,
}

/// The grants that approved requests have made.
#[derive(Clone, Copy)]
pub struct GrantStore<'s> {
    pub(super) store: &'s Store,
}

impl GrantStore<'_> {
    /// Lists the grants that are neither revoked nor expired.
    pub async fn list(
        self,
        filter: GrantFilter<'_>,
        paging: &Paging,
        now: Timestamp,
    ) -> Result<Page<GrantRow>> {
        let mut query = sql(
            "SELECT g.id, g.user_id, g.policy, g.created_at, g.expires_at, u.email, u.name, u.provider, u.issuer, u.subject,
                    (SELECT decided_by FROM requests WHERE id = g.request_id) AS granted_by
             FROM grants g JOIN users u ON u.id = g.user_id
             WHERE g.revoked_at IS NULL AND (g.expires_at IS NULL OR g.expires_at > ",
        );
        query.push_bind(millis(now)).push(")");
        // The user is the most selective filter. Wrapping the policy column in an expression keeps
        // the planner off its index.
        let policy = if filter.user_id.is_some() {
            "g.policy || ''"
        } else {
            "g.policy"
        };
        for (column, value) in [
            ("g.id", filter.id),
            (policy, filter.policy),
            ("g.user_id", filter.user_id),
        ] {
            query.filter(column, value);
        }
        self.store
            .page(query, ["g.created_at", "g.id"], paging)
            .await
    }

    /// Returns the user id and policy of each grant in force for these users.
    pub async fn policies_of(
        self,
        user_ids: &[&str],
        now: Timestamp,
    ) -> Result<Vec<(String, String)>> {
        let mut query = sql(
            "SELECT user_id, policy FROM grants WHERE revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ",
        );
        query
            .push_bind(millis(now))
            .push(") AND user_id IN ")
            .push_list(user_ids);
        query.rows(&self.store.background_readers).await
    }

    /// Revokes a grant. Returns false if it does not exist or is already revoked.
    pub async fn revoke(self, id: &str, actor: &Actor, now: Timestamp) -> Result<bool> {
        let mut transaction = self.store.write().await?;
        let was_in_force = revoke(&mut transaction, id, None, actor, now).await?;
        transaction.commit().await?;
        Ok(was_in_force)
    }
}

/// Revokes a grant within a transaction. Returns false if it does not exist or is already revoked.
pub(super) async fn revoke(
    transaction: &mut Transaction,
    id: &str,
    cause: Option<&str>,
    actor: &Actor,
    now: Timestamp,
) -> Result<bool> {
    let revoked: Option<(String, String)> =
        sql("UPDATE grants SET revoked_at = $1 WHERE id = $2 AND revoked_at IS NULL RETURNING user_id, policy")
            .bind(millis(now))
            .bind(id)
            .row(&mut *transaction)
            .await?;
    let Some((user_id, policy)) = revoked else {
        return Ok(false);
    };
    let detail = cause.map_or_else(
        || format!("grant {id}"),
        |cause| format!("grant {id}: {cause}"),
    );
    let entry = Entry {
        policy: Some(policy),
        ..Entry::new(Event::GrantRevoked, Some(&user_id), detail)
    };
    audit::record(transaction, actor, entry, now).await?;
    changes::record_user(transaction, &user_id, now).await?;
    Ok(true)
}

/// Marks expired grants as revoked, which removes them from the indexes of grants in force.
pub(super) async fn sweep(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    sql("UPDATE grants SET revoked_at = expires_at WHERE revoked_at IS NULL AND expires_at <= $1")
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
    Ok(())
}
