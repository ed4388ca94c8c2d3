//! Stores blocks, which keep someone out whatever the rules and their grants say.
//!
//! A block names an address, or a user who has none. It is also *attached* to each user and each
//! person of the directory whom it has matched, and stays on them whatever becomes of their
//! address. Such a user's or person's id is a `holder_id` in the table `blocked_ids`.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::block_lookup::in_force_on;
use super::events::Event;
use super::offboarding::{self, KnownNames};
use super::paging::{Cursor, Listed, Page, Paging};
use super::sql::sql;
use super::{Millis, Result, Store, Transaction, changes, millis};
use crate::base::secret::random_id;
use crate::base::time::rfc3339;

pub struct NewBlock<'a> {
    /// The name shown in listings: the email address, or else the subject.
    pub name: &'a str,
    /// The email address, in lower case. Anyone who later signs in with it is blocked too.
    pub email: Option<&'a str>,
    /// The users and the directory's person that are known to be the one being blocked.
    pub whom: &'a KnownNames,
    pub reason: Option<&'a str>,
    /// When the block ends. `None` means that it lasts until it is lifted.
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct BlockRow {
    pub id: String,
    pub name: String,
    pub email: Option<String>,
    pub reason: Option<String>,
    pub created_by: String,
    pub created_at: Millis,
    pub expires_at: Option<Millis>,
}

impl BlockRow {
    /// Returns `Timestamp::MAX` for a block that lasts until it is lifted.
    pub fn ends_at(&self) -> Timestamp {
        self.expires_at.map_or(Timestamp::MAX, Millis::instant)
    }
}

impl Listed for BlockRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.id)
    }
}

/// The blocks, which keep someone out whatever the rules say.
#[derive(Clone, Copy)]
pub struct BlockStore<'s> {
    pub(super) store: &'s Store,
}

impl BlockStore<'_> {
    /// Blocks someone and ends their grants, requests, votes and tokens, in one commit. An existing
    /// block on the same address or user takes the new expiry.
    pub async fn block(
        self,
        new: &NewBlock<'_>,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<BlockRow> {
        let mut transaction = self.store.write().await?;
        sweep(&mut transaction, now).await?;
        let earlier = sql("SELECT id FROM blocks WHERE email = $1
             OR (email IS NULL AND id IN (SELECT block_id FROM blocked_ids WHERE holder_id = $2))")
        .bind(new.email)
        .bind(new.whom.user_ids.first().filter(|_| new.email.is_none()));
        let row = BlockRow {
            id: earlier
                .value(&mut transaction)
                .await?
                .unwrap_or_else(random_id),
            name: new.name.into(),
            email: new.email.map(String::from),
            reason: new.reason.map(String::from),
            created_by: actor.name.clone(),
            created_at: millis(now),
            expires_at: new.expires_at.map(millis),
        };
        insert(
            &mut transaction,
            &row,
            &[&new.whom.user_ids[..], &new.whom.person_ids].concat(),
        )
        .await?;
        // A restore can leave one address with two blocks.
        let same_address = sql("UPDATE blocks SET expires_at = $1 WHERE email = $2")
            .bind(row.expires_at)
            .bind(new.email);
        same_address.execute(&mut transaction).await?;
        let term = new.expires_at.map_or("lifted".into(), rfc3339);
        let reason = new
            .reason
            .map(|reason| format!(": {reason}"))
            .unwrap_or_default();
        let detail = format!("{}, until {term}{reason}", new.name);
        let entry = Entry::new(
            Event::UserBlocked,
            new.whom.user_ids.first().map(String::as_str),
            detail,
        );
        audit::record(&mut transaction, actor, entry, now).await?;
        offboarding::end_entitlements(&mut transaction, new.whom, "they are blocked", actor, now)
            .await?;
        // Every cache is dropped, because a node may have cached the user under an address that the
        // store has never seen.
        changes::record_everything(&mut transaction, "block", now).await?;
        transaction.commit().await?;
        Ok(row)
    }

    /// Lifts the blocks in one transaction.
    pub async fn unblock(self, blocks: &[BlockRow], actor: &Actor, now: Timestamp) -> Result<()> {
        let mut transaction = self.store.write().await?;
        for block in blocks {
            // An audit entry has room for one user, so any one of those blocked is picked.
            let user_id: Option<String> =
                sql("SELECT MIN(u.id) FROM blocked_ids b JOIN users u ON u.id = b.holder_id WHERE b.block_id = $1")
                    .bind(&block.id)
                    .one_value(&mut transaction)
                    .await?;
            if sql("DELETE FROM blocks WHERE id = $1")
                .bind(&block.id)
                .execute(&mut transaction)
                .await?
                == 1
            {
                let entry = Entry::new(Event::UserUnblocked, user_id.as_deref(), &block.name);
                audit::record(&mut transaction, actor, entry, now).await?;
            }
        }
        changes::record_everything(&mut transaction, "block", now).await?;
        transaction.commit().await
    }

    /// Lists the blocks that have not expired.
    pub async fn list(self, paging: &Paging, now: Timestamp) -> Result<Page<BlockRow>> {
        let mut query = sql("SELECT * FROM blocks WHERE (expires_at IS NULL OR expires_at > ");
        query.push_bind(millis(now)).push(")");
        self.store.page(query, ["created_at", "id"], paging).await
    }

    /// Returns the unexpired blocks on any of `names`, which are user ids, person ids and
    /// lower-case addresses.
    pub async fn find_by_names(self, names: &[String], now: Timestamp) -> Result<Vec<BlockRow>> {
        in_force_on(sql("SELECT * FROM blocks"), names, now)
            .rows(&self.store.readers)
            .await
    }

    /// Returns when the last block on this user ends, or `None` if they are not blocked. A block
    /// that matches only one of `other_names` is attached to the user, as in `attach_to_user`.
    pub async fn blocked_until(
        self,
        user_id: &str,
        other_names: &[String],
        now: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let own_id = [user_id.to_owned()];
        let blocks = self
            .find_by_names(&[other_names, &own_id].concat(), now)
            .await?;
        if !blocks.is_empty() && self.find_by_names(&own_id, now).await?.len() < blocks.len() {
            let mut transaction = self.store.write().await?;
            attach_to_user(&mut transaction, user_id, other_names, now).await?;
            transaction.commit().await?;
        }
        Ok(blocks.iter().map(BlockRow::ends_at).max())
    }

    /// Returns a row for each user or person attached to a block: the block's id, their id, and
    /// whether they are a user.
    pub async fn blocked_ids(self) -> Result<Vec<(String, String, bool)>> {
        sql("SELECT block_id, holder_id, EXISTS (SELECT 1 FROM users WHERE id = holder_id) FROM blocked_ids")
            .rows(&self.store.background_readers)
            .await
    }
}

/// Inserts a block, or updates the one with its id, and attaches it to these users and people.
pub(super) async fn insert(
    transaction: &mut Transaction,
    row: &BlockRow,
    holder_ids: &[String],
) -> Result<()> {
    sql("INSERT INTO blocks (id, name, email, reason, created_by, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7)
         ON CONFLICT (id) DO UPDATE SET reason = $4, created_by = $5, created_at = $6, expires_at = $7")
    .bind(&row.id)
    .bind(&row.name)
    .bind(&row.email)
    .bind(&row.reason)
    .bind(&row.created_by)
    .bind(row.created_at)
    .bind(row.expires_at)
    .execute(&mut *transaction)
    .await?;
    for holder_id in holder_ids {
        let query = sql(
            "INSERT INTO blocked_ids (holder_id, block_id) VALUES ($1, $2) ON CONFLICT DO NOTHING",
        );
        query
            .bind(holder_id)
            .bind(&row.id)
            .execute(&mut *transaction)
            .await?;
    }
    Ok(())
}

/// Attaches the blocks on any of `names` to the user, so that they stay blocked if they drop that
/// name. If a block is new to them, their grants, requests, votes and tokens end.
pub(super) async fn attach_to_user(
    transaction: &mut Transaction,
    user_id: &str,
    names: &[String],
    now: Timestamp,
) -> Result<()> {
    let mut query = sql("INSERT INTO blocked_ids (holder_id, block_id) SELECT ");
    query.push_bind(user_id).push(", id FROM blocks");
    let mut query = in_force_on(query, names, now);
    query.push(" ON CONFLICT DO NOTHING");
    let newly_attached = query.execute(&mut *transaction).await?;
    if newly_attached > 0 {
        let whom = KnownNames {
            user_ids: vec![user_id.into()],
            ..KnownNames::default()
        };
        offboarding::end_entitlements(
            transaction,
            &whom,
            "they are blocked",
            &Actor::named("doorward"),
            now,
        )
        .await?;
        changes::record_user(transaction, user_id, now).await?;
    }
    Ok(())
}

pub(super) async fn sweep(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    sql("DELETE FROM blocks WHERE expires_at <= $1")
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
    Ok(())
}
