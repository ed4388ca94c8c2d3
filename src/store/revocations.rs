//! Reapplies revocations after a restore, so that a backup does not bring back access that has
//! ended since it was taken.
//!
//! A *request* asks for access, approvers *vote* on it, and an approved request makes a *grant*. A
//! *block* keeps someone out whatever the rules say.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::audit::Actor;
use super::events::Event;
use super::sql::sql;
use super::{
    BlockRow, Result, Transaction, UserRow, blocks, decisions, grants, session_ending, users,
};

const CAUSE: &str = "it had ended in the store that the backup replaced";

/// The state of access in the store that a restore is about to replace. Ids are random, so an id
/// found in both stores refers to the same thing.
pub struct Revocations {
    users: HashSet<String>,
    open_sessions: HashSet<String>,
    revoked_grants: HashSet<String>,
    closed_requests: HashSet<String>,
    /// For each pending or approved request, the users whose approvals of it have not been
    /// withdrawn.
    votes: HashMap<String, Vec<String>>,
    blocks: Vec<BlockRow>,
    /// Pairs of a block's id and the id of a user or person to whom it is attached.
    blocked_ids: Vec<(String, String)>,
    administrator: Option<UserRow>,
}

impl Revocations {
    /// Call it before the transaction replaces the store's rows with the backup's.
    pub async fn read(transaction: &mut Transaction) -> Result<Self> {
        let mut ids = async |text: &'static str| -> Result<HashSet<String>> {
            Ok(sql(text)
                .values(&mut *transaction)
                .await?
                .into_iter()
                .collect())
        };
        let users = ids("SELECT id FROM users").await?;
        let open_sessions = ids("SELECT id FROM sessions").await?;
        let revoked_grants = ids("SELECT id FROM grants WHERE revoked_at IS NOT NULL").await?;
        let closed_requests =
            ids("SELECT id FROM requests WHERE state IN ('lapsed', 'rejected')").await?;
        let pending = ids("SELECT id FROM requests WHERE state IN ('pending', 'approved')").await?;
        let mut votes: HashMap<_, _> = pending.into_iter().map(|id| (id, Vec::new())).collect();
        for (request_id, user_id) in sql("SELECT request_id, user_id FROM approvals")
            .rows(&mut *transaction)
            .await?
        {
            votes
                .entry(request_id)
                .and_modify(|voters| voters.push(user_id));
        }
        Ok(Self {
            users,
            open_sessions,
            revoked_grants,
            closed_requests,
            votes,
            blocks: sql("SELECT * FROM blocks").rows(&mut *transaction).await?,
            blocked_ids: sql("SELECT block_id, holder_id FROM blocked_ids")
                .rows(&mut *transaction)
                .await?,
            administrator: users::current_administrator(transaction).await?,
        })
    }

    /// Applies the revocations to the restored data. Call it once the transaction holds the
    /// backup's rows.
    pub async fn apply(
        &self,
        transaction: &mut Transaction,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<()> {
        for (id, user_id) in sql("SELECT id, user_id FROM sessions")
            .rows::<(String, String)>(&mut *transaction)
            .await?
        {
            // An ended session leaves no row. So a missing session counts as ended only if the
            // replaced store knew its user; otherwise restoring into a new store would end them
            // all.
            if self.users.contains(&user_id) && !self.open_sessions.contains(&id) {
                session_ending::end(
                    transaction,
                    &id,
                    Event::SessionEnded,
                    Some(CAUSE),
                    actor,
                    now,
                )
                .await?;
            }
        }
        for id in sql("SELECT id FROM grants WHERE revoked_at IS NULL")
            .values::<String>(&mut *transaction)
            .await?
        {
            if self.revoked_grants.contains(&id) {
                grants::revoke(transaction, &id, Some(CAUSE), actor, now).await?;
            }
        }
        for id in sql("SELECT id FROM requests WHERE state = 'pending'")
            .values::<String>(&mut *transaction)
            .await?
        {
            self.apply_to_request(transaction, &id, actor, now).await?;
        }
        // `former` is the backup's administrator. If the replaced store knew them and had another,
        // the role has been taken from them since, and they do not get it back.
        if let (Some(former), Some(present)) = (
            users::current_administrator(transaction).await?,
            &self.administrator,
        ) && self.users.contains(&former.id)
            && former.id != present.id
        {
            users::restore_administrator(transaction, present).await?;
        }
        // Every block of the replaced store is kept. If both stores have it, the later end wins.
        for block in &self.blocks {
            let restored = sql("SELECT * FROM blocks WHERE id = $1")
                .bind(&block.id)
                .row::<BlockRow>(&mut *transaction)
                .await?;
            let block = restored
                .as_ref()
                .filter(|restored| restored.ends_at() > block.ends_at())
                .unwrap_or(block);
            let holders = self
                .blocked_ids
                .iter()
                .filter(|(block_id, _)| *block_id == block.id);
            blocks::insert(
                transaction,
                block,
                &holders
                    .map(|(_, holder_id)| holder_id.clone())
                    .collect::<Vec<_>>(),
            )
            .await?;
        }
        Ok(())
    }

    /// Closes a restored pending request that had been closed, or else takes back those of its
    /// votes that had been withdrawn.
    async fn apply_to_request(
        &self,
        transaction: &mut Transaction,
        id: &str,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<()> {
        if self.closed_requests.contains(id) {
            return decisions::close_request(transaction, id, CAUSE, actor, now).await;
        }
        let Some(standing) = self.votes.get(id) else {
            return Ok(());
        };
        let voters = sql("SELECT user_id FROM approvals WHERE request_id = $1").bind(id);
        let mut withdrawn: Vec<String> = voters.values(&mut *transaction).await?;
        withdrawn.retain(|voter| !standing.contains(voter));
        decisions::withdraw_votes(transaction, Some(id), &withdrawn, CAUSE, actor, now).await
    }
}
