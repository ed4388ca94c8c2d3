//! Writes what becomes of a request: votes, a grant, a rejection or a lapse. Each step checks the
//! state under the write lock, so of two at once the second sees what the first did.
//!
//! A *request* is a user's request for access under a policy that requires approval. A *vote* is
//! one approver's approval, kept in the table `approvals`. With enough votes (the *quorum*, which
//! the caller counts) the user gets a *grant*. A request that is closed with no decision has
//! *lapsed*.

use std::time::Duration;

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::events::Event;
use super::outbox::{self, RequestEvent};
use super::requests::RequestStore;
use super::requests::audit_detail;
use super::sql::sql;
use super::{Millis, RequestState, Result, Transaction, block_lookup, changes, millis};
use crate::base::secret::random_id;

/// One approver's vote, as it is stored until the request has its quorum.
pub struct NewVote<'a> {
    pub user_id: &'a str,
    pub email: Option<&'a str>,
    /// The approver allows a grant of this length, or with `None` one that lasts until revoked.
    pub length: Option<Duration>,
    pub note: Option<&'a str>,
}

pub struct NewGrant {
    /// With `None`, the grant lasts until it is revoked.
    pub expires_at: Option<Timestamp>,
    /// These are the approvers' names, and their notes, as the request will show them.
    pub approvers: String,
    pub note: Option<String>,
}

/// A stored vote.
#[derive(Debug, sqlx_macros::FromRow)]
pub struct ApprovalRow {
    pub user_id: String,
    /// The approver's name when they voted.
    pub approver: String,
    grant_millis: Option<i64>,
    pub note: Option<String>,
    pub created_at: Millis,
}

impl ApprovalRow {
    /// Returns the length of the grant that this approver allows. `None` means until it is revoked.
    pub fn length(&self) -> Option<Duration> {
        self.grant_millis
            .map(|length| Duration::from_millis(length.unsigned_abs()))
    }
}

const VOTES: &str = "SELECT user_id, approver, grant_millis, note, created_at FROM approvals
                     WHERE request_id = $1 ORDER BY created_at";

#[derive(sqlx_macros::FromRow)]
struct RequestSummary {
    id: String,
    user_id: String,
    policy: String,
    route: String,
    rule: Option<String>,
}

impl RequestSummary {
    /// Returns the request if it is pending and not yet due to lapse.
    async fn pending(
        transaction: &mut Transaction,
        id: &str,
        now: Timestamp,
    ) -> Result<Option<Self>> {
        // This is an update, so that PostgreSQL locks the row as well.
        sql(
            "UPDATE requests SET state = state WHERE id = $1 AND state = 'pending' AND (lapses_at IS NULL OR lapses_at > $2)
             RETURNING id, user_id, policy, route, rule",
        )
        .bind(id)
        .bind(millis(now))
        .row(&mut *transaction).await
    }

    /// Writes an audit entry about this request.
    async fn record(
        &self,
        transaction: &mut Transaction,
        event: Event,
        remark: Option<&str>,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<()> {
        let route = Some(self.route.clone());
        let policy = Some(self.policy.clone());
        let rule = self.rule.clone();
        let entry = Entry {
            route,
            policy,
            rule,
            ..Entry::new(event, Some(&self.user_id), audit_detail(&self.id, remark))
        };
        audit::record(transaction, actor, entry, now).await
    }

    /// Stores the request's final state and announces it. `by` names whoever decided.
    async fn close(
        &self,
        transaction: &mut Transaction,
        event: RequestEvent,
        note: Option<&str>,
        by: &str,
        now: Timestamp,
    ) -> Result<()> {
        sql("UPDATE requests SET state = $1, decided_at = $2, note = $3, decided_by = $4 WHERE id = $5")
            .bind(event.state().as_str())
            .bind(millis(now))
            .bind(note)
            .bind(by)
            .bind(&self.id)
            .execute(&mut *transaction)
            .await?;
        self.announce(transaction, event, now).await
    }

    /// Queues the notification, and tells every node to drop the requester from its cache.
    async fn announce(
        &self,
        transaction: &mut Transaction,
        event: RequestEvent,
        now: Timestamp,
    ) -> Result<()> {
        outbox::announce(transaction, &self.id, event, now).await?;
        changes::record_user(transaction, &self.user_id, now).await
    }
}

/// A pending request, under the store's write lock. What is done through it is lost unless one of
/// the methods that take `self` commits it.
pub struct LockedRequest<'a> {
    transaction: Transaction,
    request: RequestSummary,
    actor: &'a Actor,
    now: Timestamp,
}

impl LockedRequest<'_> {
    pub fn requester_id(&self) -> &str {
        &self.request.user_id
    }

    pub async fn is_blocked(&mut self, user_id: &str) -> Result<bool> {
        block_lookup::is_blocked(&mut self.transaction, user_id, self.now).await
    }

    /// Says whether each user is, or last was, linked to the same person of the directory, or has
    /// one of that person's addresses.
    pub async fn are_one_person(&mut self, user_id: &str, other_id: &str) -> Result<bool> {
        let people = people_of(&mut self.transaction, user_id).await?;
        let others = people_of(&mut self.transaction, other_id).await?;
        Ok(others.iter().any(|id| people.contains(id)))
    }

    /// Returns the votes so far, oldest first.
    pub async fn votes(&mut self) -> Result<Vec<ApprovalRow>> {
        sql(VOTES)
            .bind(&self.request.id)
            .rows(&mut self.transaction)
            .await
    }

    pub async fn withdraw_votes(&mut self, voter_ids: &[String], cause: &str) -> Result<()> {
        let actor = Actor::named("doorward");
        let request_id = Some(self.request.id.as_str());
        withdraw_votes(
            &mut self.transaction,
            request_id,
            voter_ids,
            cause,
            &actor,
            self.now,
        )
        .await
    }

    /// Returns false, and adds nothing, if this user or another with their address has voted.
    pub async fn add_vote(&mut self, vote: &NewVote<'_>) -> Result<bool> {
        let statement = sql(
            "INSERT INTO approvals (request_id, user_id, email, approver, grant_millis, note, created_at)
             SELECT $1, $2, $3, $4, $5, $6, $7
             WHERE NOT EXISTS (SELECT 1 FROM approvals WHERE request_id = $1 AND (user_id = $2 OR email = $3))",
        );
        let added = statement
            .bind(&self.request.id)
            .bind(vote.user_id)
            .bind(vote.email.map(str::to_ascii_lowercase))
            .bind(&self.actor.name)
            .bind(vote.length.map(|length| length.as_millis() as i64))
            .bind(vote.note)
            .bind(millis(self.now))
            .execute(&mut self.transaction)
            .await?;
        Ok(added == 1)
    }

    /// Commits a vote that leaves the request pending.
    pub async fn keep_pending(self, note: Option<&str>) -> Result<()> {
        self.commit(Event::ApprovalGiven, note).await
    }

    /// Makes the grant, closes the request as approved, and commits. `remark` is for the audit trail.
    pub async fn grant(mut self, grant: &NewGrant, remark: &str) -> Result<()> {
        let statement = sql(
            "INSERT INTO grants (id, request_id, user_id, policy, created_at, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6)",
        );
        statement
            .bind(random_id())
            .bind(&self.request.id)
            .bind(&self.request.user_id)
            .bind(&self.request.policy)
            .bind(millis(self.now))
            .bind(grant.expires_at.map(millis))
            .execute(&mut self.transaction)
            .await?;
        self.close(
            RequestEvent::Approved,
            grant.note.as_deref(),
            &grant.approvers,
        )
        .await?;
        self.commit(Event::Approved, Some(remark)).await
    }

    /// Closes the request as rejected, and commits.
    pub async fn reject(mut self, note: Option<&str>) -> Result<()> {
        let actor = self.actor;
        self.close(RequestEvent::Rejected, note, &actor.name)
            .await?;
        self.commit(Event::Rejected, note).await
    }

    async fn close(&mut self, event: RequestEvent, note: Option<&str>, by: &str) -> Result<()> {
        self.request
            .close(&mut self.transaction, event, note, by, self.now)
            .await
    }

    async fn commit(mut self, event: Event, remark: Option<&str>) -> Result<()> {
        self.request
            .record(&mut self.transaction, event, remark, self.actor, self.now)
            .await?;
        self.transaction.commit().await
    }
}

impl RequestStore<'_> {
    /// Takes the store's write lock, so that `actor` can decide the request. Returns `None` unless
    /// the request is pending.
    pub async fn lock<'a>(
        self,
        id: &str,
        actor: &'a Actor,
        now: Timestamp,
    ) -> Result<Option<LockedRequest<'a>>> {
        let mut transaction = self.store.write().await?;
        let request = RequestSummary::pending(&mut transaction, id, now).await?;
        Ok(request.map(|request| LockedRequest {
            transaction,
            request,
            actor,
            now,
        }))
    }

    /// Makes a rejected request pending again, with no votes. Returns false if it is not rejected,
    /// or its user has asked again since.
    pub async fn reopen(
        self,
        id: &str,
        note: Option<&str>,
        lapses_at: Timestamp,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<bool> {
        let mut transaction = self.store.write().await?;
        let reopened: Option<RequestSummary> = sql(
            "UPDATE requests SET state = 'pending', lapses_at = $1, decided_at = NULL, decided_by = NULL, note = NULL
             WHERE id = $2 AND state = 'rejected' AND superseded_at IS NULL RETURNING id, user_id, policy, route, rule",
        )
        .bind(millis(lapses_at))
        .bind(id)
        .row(&mut transaction)
        .await?;
        let Some(request) = reopened else {
            return Ok(false);
        };
        sql("DELETE FROM approvals WHERE request_id = $1")
            .bind(id)
            .execute(&mut transaction)
            .await?;
        request
            .announce(&mut transaction, RequestEvent::Requested, now)
            .await?;
        request
            .record(&mut transaction, Event::Reopened, note, actor, now)
            .await?;
        transaction.commit().await?;
        Ok(true)
    }

    /// Closes some of the requests that nobody has answered in time, and says how many.
    pub async fn lapse_overdue(self, now: Timestamp) -> Result<usize> {
        let overdue = || {
            sql("SELECT id, user_id, policy, route, rule FROM requests WHERE state = $1 AND lapses_at <= $2 LIMIT 200")
                .bind(RequestState::Pending.as_str())
                .bind(millis(now))
        };
        // Usually none is overdue, and finding that out needs no write lock.
        if overdue()
            .row::<RequestSummary>(&self.store.readers)
            .await?
            .is_none()
        {
            return Ok(0);
        }
        let mut transaction = self.store.write().await?;
        let actor = Actor::named("doorward");
        let requests = overdue().rows::<RequestSummary>(&mut transaction).await?;
        for request in &requests {
            request
                .close(
                    &mut transaction,
                    RequestEvent::Lapsed,
                    None,
                    &actor.name,
                    now,
                )
                .await?;
            request
                .record(&mut transaction, Event::Lapsed, None, &actor, now)
                .await?;
        }
        transaction.commit().await?;
        Ok(requests.len())
    }

    /// Returns a request's votes, oldest first.
    pub async fn votes(self, request_id: &str) -> Result<Vec<ApprovalRow>> {
        sql(VOTES)
            .bind(request_id)
            .rows(&self.store.background_readers)
            .await
    }
}

/// Closes a request that is pending, as if it had lapsed.
pub(super) async fn close_request(
    transaction: &mut Transaction,
    id: &str,
    cause: &str,
    actor: &Actor,
    now: Timestamp,
) -> Result<()> {
    if let Some(request) = RequestSummary::pending(transaction, id, now).await? {
        request
            .close(transaction, RequestEvent::Lapsed, None, &actor.name, now)
            .await?;
        request
            .record(transaction, Event::Lapsed, Some(cause), actor, now)
            .await?;
    }
    Ok(())
}

/// Takes back votes on one pending request, or with `None` on all that are pending. `voters` are
/// user ids or lower-case addresses.
pub(super) async fn withdraw_votes(
    transaction: &mut Transaction,
    request_id: Option<&str>,
    voters: &[impl AsRef<str>],
    cause: &str,
    actor: &Actor,
    now: Timestamp,
) -> Result<()> {
    let mut query = sql(
        "DELETE FROM approvals WHERE request_id IN (SELECT id FROM requests WHERE state = 'pending')",
    );
    query.filter("request_id", request_id);
    query
        .push(" AND (user_id IN ")
        .push_list(voters)
        .push(" OR email IN ")
        .push_list(voters);
    query.push(") RETURNING request_id, user_id");
    for (request_id, voter_id) in query.rows::<(String, String)>(&mut *transaction).await? {
        let entry = Entry::new(
            Event::VoteWithdrawn,
            Some(&voter_id),
            audit_detail(&request_id, Some(cause)),
        );
        audit::record(transaction, actor, entry, now).await?;
    }
    Ok(())
}

/// Returns the ids of the people in the directory whom this user could be.
async fn people_of(transaction: &mut Transaction, user_id: &str) -> Result<Vec<String>> {
    let query = sql(
        "SELECT person_id FROM users WHERE id = $1 AND person_id IS NOT NULL
         UNION SELECT p.id FROM users u JOIN current_people p ON p.link_key = lower(u.email) WHERE u.id = $1
         UNION SELECT p.id FROM users u JOIN aliases a ON a.address = lower(u.email)
               JOIN current_people p ON p.id = a.person_id AND p.born = a.born WHERE u.id = $1",
    );
    query.bind(user_id).values(transaction).await
}
