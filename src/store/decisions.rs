//! What becomes of a request. Each step checks the state under the write lock, so of two at once
//! the second sees what the first did.

use std::time::Duration;

use jiff::Timestamp;

use super::audit::{self, Actor, Entry, Event};
use super::outbox::{self, RequestEvent};
use super::requests::described;
use super::sql::sql;
use super::{Millis, RequestState, Result, Store, Transaction, blocks, changes, millis};
use crate::base::secret::random_id;
use crate::base::time::{after, rfc3339};

pub struct ApprovalVote<'a> {
    /// `None` means until revoked.
    pub length: Option<Duration>,
    pub note: Option<&'a str>,
    /// The approver's address.
    pub email: Option<&'a str>,
    /// It does not bind an actor who is no user.
    pub quorum: usize,
    /// The users who have approved, and may no longer decide this request.
    pub void_votes: &'a [String],
}

#[derive(Debug, PartialEq, Eq)]
pub enum Decided {
    Done,
    /// The request is not in the state that the step needs. Nothing was changed.
    TooLate,
    AlreadyCounted,
    /// The directory has the approver and the requester as one person.
    OwnRequest,
    /// The requester or the approver is blocked.
    Blocked,
}

#[derive(Debug, sqlx::FromRow)]
pub struct ApprovalRow {
    pub user_id: String,
    pub approver: String,
    pub note: Option<String>,
    pub created_at: Millis,
}

#[derive(sqlx::FromRow)]
struct Held {
    id: String,
    user_id: String,
    policy: String,
    route: String,
    rule: Option<String>,
}

impl Held {
    async fn pending(
        transaction: &mut Transaction,
        id: &str,
        now: Timestamp,
    ) -> Result<Option<Self>> {
        // An update, so that PostgreSQL locks the row as well.
        sql(
            "UPDATE requests SET state = state WHERE id = $1 AND state = 'pending' AND (lapses_at IS NULL OR lapses_at > $2)
             RETURNING id, user_id, policy, route, rule",
        )
        .bind(id)
        .bind(millis(now))
        .row(&mut *transaction).await
    }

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
            ..Entry::new(event, Some(&self.user_id), described(&self.id, remark))
        };
        audit::record(transaction, actor, entry, now).await
    }

    async fn close(
        &self,
        transaction: &mut Transaction,
        news: RequestEvent,
        note: Option<&str>,
        by: &str,
        now: Timestamp,
    ) -> Result<()> {
        sql("UPDATE requests SET state = $1, decided_at = $2, note = $3, decided_by = $4 WHERE id = $5")
            .bind(news.state().as_str())
            .bind(millis(now))
            .bind(note)
            .bind(by)
            .bind(&self.id)
            .execute(&mut *transaction)
            .await?;
        self.announce(transaction, news, now).await
    }

    async fn announce(
        &self,
        transaction: &mut Transaction,
        news: RequestEvent,
        now: Timestamp,
    ) -> Result<()> {
        outbox::announce(transaction, &self.id, news, now).await?;
        changes::record_user(transaction, &self.user_id, now).await
    }
}

impl Store {
    /// Counts an approval. The one that completes the quorum makes the grant, for the shortest length given.
    pub async fn approve(
        &self,
        id: &str,
        assent: &ApprovalVote<'_>,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<Decided> {
        let mut transaction = self.write().await?;
        let Some(request) = Held::pending(&mut transaction, id, now).await? else {
            return Ok(Decided::TooLate);
        };
        for user_id in actor.user_id.iter().chain([&request.user_id]) {
            if blocks::is_blocked(&mut transaction, user_id, now).await? {
                return Ok(Decided::Blocked);
            }
        }
        let mut length = assent.length;
        let mut note = assent.note.map(String::from);
        let mut by = actor.name.clone();
        if let Some(approver_id) = &actor.user_id {
            if are_one_person(&mut transaction, approver_id, &request.user_id).await? {
                return Ok(Decided::OwnRequest);
            }
            let cause = "they may no longer decide it";
            withdraw_votes(
                &mut transaction,
                Some(id),
                assent.void_votes,
                cause,
                &Actor::named("doorward"),
                now,
            )
            .await?;
            if !count_approval(&mut transaction, id, approver_id, assent, actor, now).await? {
                return Ok(Decided::AlreadyCounted);
            }
            let given: Vec<(String, Option<i64>, Option<String>)> =
                sql("SELECT approver, grant_millis, note FROM approvals WHERE request_id = $1 ORDER BY created_at")
                    .bind(id)
                    .rows(&mut transaction)
                    .await?;
            if given.len() < assent.quorum {
                request
                    .record(
                        &mut transaction,
                        Event::ApprovalGiven,
                        assent.note,
                        actor,
                        now,
                    )
                    .await?;
                transaction.commit().await?;
                return Ok(Decided::Done);
            }
            length = given
                .iter()
                .filter_map(|(_, length, _)| *length)
                .min()
                .map(|length| Duration::from_millis(length.unsigned_abs()));
            note = given
                .iter()
                .filter_map(|(.., note)| note.clone())
                .reduce(|notes, next| format!("{notes}\n{next}"));
            by = given
                .into_iter()
                .map(|(approver, ..)| approver)
                .collect::<Vec<_>>()
                .join(", ");
        }
        let expires_at = length.map(|length| after(now, length));
        sql("INSERT INTO grants (id, request_id, user_id, policy, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6)")
            .bind(random_id())
            .bind(id)
            .bind(&request.user_id)
            .bind(&request.policy)
            .bind(millis(now))
            .bind(expires_at.map(millis))
            .execute(&mut transaction)
            .await?;
        request
            .close(
                &mut transaction,
                RequestEvent::Approved,
                note.as_deref(),
                &by,
                now,
            )
            .await?;
        let term = format!(
            "granted until {}",
            expires_at.map_or("revoked".into(), rfc3339)
        );
        let remark = assent
            .note
            .map_or(term.clone(), |note| format!("{term}; {note}"));
        request
            .record(&mut transaction, Event::Approved, Some(&remark), actor, now)
            .await?;
        transaction.commit().await?;
        Ok(Decided::Done)
    }

    /// One rejection decides, whatever the quorum.
    pub async fn reject(
        &self,
        id: &str,
        note: Option<&str>,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<Decided> {
        let mut transaction = self.write().await?;
        let Some(request) = Held::pending(&mut transaction, id, now).await? else {
            return Ok(Decided::TooLate);
        };
        request
            .close(
                &mut transaction,
                RequestEvent::Rejected,
                note,
                &actor.name,
                now,
            )
            .await?;
        request
            .record(&mut transaction, Event::Rejected, note, actor, now)
            .await?;
        transaction.commit().await?;
        Ok(Decided::Done)
    }

    /// Its approvals so far are forgotten.
    pub async fn reopen(
        &self,
        id: &str,
        note: Option<&str>,
        lapses_at: Timestamp,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<Decided> {
        let mut transaction = self.write().await?;
        let reopened: Option<Held> = sql(
            "UPDATE requests SET state = 'pending', lapses_at = $1, decided_at = NULL, decided_by = NULL, note = NULL
             WHERE id = $2 AND state = 'rejected' AND superseded_at IS NULL RETURNING id, user_id, policy, route, rule",
        )
        .bind(millis(lapses_at))
        .bind(id)
        .row(&mut transaction)
        .await?;
        let Some(request) = reopened else {
            return Ok(Decided::TooLate);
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
        Ok(Decided::Done)
    }

    /// Closes some of the requests that nobody has answered in time, and says how many.
    pub async fn lapse_requests(&self, now: Timestamp) -> Result<usize> {
        let overdue = || {
            sql("SELECT id, user_id, policy, route, rule FROM requests WHERE state = $1 AND lapses_at <= $2 LIMIT 200")
                .bind(RequestState::Pending.as_str())
                .bind(millis(now))
        };
        if overdue().row::<Held>(&self.readers).await?.is_none() {
            return Ok(0);
        }
        let mut transaction = self.write().await?;
        let actor = Actor::named("doorward");
        let requests = overdue().rows::<Held>(&mut transaction).await?;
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

    /// Oldest first.
    pub async fn approvals(&self, request_id: &str) -> Result<Vec<ApprovalRow>> {
        let query = sql(
            "SELECT user_id, approver, note, created_at FROM approvals WHERE request_id = $1 ORDER BY created_at",
        );
        query.bind(request_id).rows(&self.browsers).await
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
    if let Some(request) = Held::pending(transaction, id, now).await? {
        request
            .close(transaction, RequestEvent::Lapsed, None, &actor.name, now)
            .await?;
        request
            .record(transaction, Event::Lapsed, Some(cause), actor, now)
            .await?;
    }
    Ok(())
}

/// Takes back approvals that wait for their quorum, on one request or on all. `voters` are user ids or addresses.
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
            described(&request_id, Some(cause)),
        );
        audit::record(transaction, actor, entry, now).await?;
    }
    Ok(())
}

/// Each is, or was last, linked to the same person of the directory, or has one of that person's addresses.
async fn are_one_person(
    transaction: &mut Transaction,
    user_id: &str,
    other_id: &str,
) -> Result<bool> {
    let people_of = |user_id: &str| {
        sql("SELECT person_id FROM users WHERE id = $1 AND person_id IS NOT NULL
             UNION SELECT p.id FROM users u JOIN current_people p ON p.link_key = lower(u.email) WHERE u.id = $1
             UNION SELECT p.id FROM users u JOIN aliases a ON a.address = lower(u.email)
                   JOIN current_people p ON p.id = a.person_id AND p.born = a.born WHERE u.id = $1")
        .bind(user_id)
    };
    let people: Vec<String> = people_of(user_id).values(&mut *transaction).await?;
    Ok(people_of(other_id)
        .values::<String>(transaction)
        .await?
        .iter()
        .any(|id| people.contains(id)))
}

/// False if this user has approved already, or another account with their address or of their person has.
async fn count_approval(
    transaction: &mut Transaction,
    request_id: &str,
    approver_id: &str,
    assent: &ApprovalVote<'_>,
    actor: &Actor,
    now: Timestamp,
) -> Result<bool> {
    let voters = sql("SELECT user_id FROM approvals WHERE request_id = $1").bind(request_id);
    for voter_id in voters.values::<String>(&mut *transaction).await? {
        if are_one_person(transaction, approver_id, &voter_id).await? {
            return Ok(false);
        }
    }
    let counted = sql("INSERT INTO approvals (request_id, user_id, email, approver, grant_millis, note, created_at)
         SELECT $1, $2, $3, $4, $5, $6, $7
         WHERE NOT EXISTS (SELECT 1 FROM approvals WHERE request_id = $1 AND (user_id = $2 OR email = $3))")
    .bind(request_id)
    .bind(approver_id)
    .bind(assent.email.map(str::to_ascii_lowercase))
    .bind(&actor.name)
    .bind(assent.length.map(|length| length.as_millis() as i64))
    .bind(assent.note)
    .bind(millis(now))
    .execute(&mut *transaction)
    .await?;
    Ok(counted == 1)
}
