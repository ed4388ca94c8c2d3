//! Creates, finds and lists requests for access.
//!
//! A user makes a *request* when a policy requires approval for them. Approvers vote on it, and an
//! approved request makes a *grant*, which lets the user in under that policy. A request that is
//! closed with no decision has *lapsed*. A rejected one stands until a new request *supersedes* it.

use jiff::{SignedDuration, Timestamp};

use super::audit::{self, Actor, Entry};
use super::connections::Executor;
use super::events::Event;
use super::outbox::{self, RequestEvent};
use super::paging::{Cursor, Listed, Page, Paging};
use super::sql::{Query, decode_from_word, prefix_end, sql};
use super::{Account, Millis, Result, Store, changes, millis};
use crate::base::secret::random_id;

const A_DAY: SignedDuration = SignedDuration::from_hours(24);

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum RequestState {
    Pending,
    Approved,
    Rejected,
    Lapsed,
}

impl RequestState {
    pub const ALL: [Self; 4] = [Self::Pending, Self::Approved, Self::Rejected, Self::Lapsed];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Rejected => "rejected",
            Self::Lapsed => "lapsed",
        }
    }
}

decode_from_word!(RequestState);

pub struct NewRequest<'a> {
    pub user_id: &'a str,
    pub policy: &'a str,
    /// The route on which the user asked. A grant is for the policy, on every route that uses it.
    pub route: &'a str,
    /// The rule that required approval, or `None` if the policy's `otherwise` did.
    pub rule: Option<&'a str>,
    pub reason: Option<&'a str>,
    pub lapses_at: Timestamp,
    /// The id of the rejected request that this one supersedes.
    pub replaces: Option<&'a str>,
    /// The most requests that this user may make in 24 hours, under all policies together.
    pub max_per_day: usize,
}

/// A user's status under a policy that requires approval for them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ApprovalStatus {
    Granted {
        /// `None` means that the grant lasts until it is revoked.
        until: Option<Timestamp>,
    },
    Pending {
        request: String,
    },
    Rejected {
        request: String,
        at: Timestamp,
        note: Option<String>,
    },
}

/// The outcome of queueing a request.
#[derive(Debug, PartialEq, Eq)]
pub enum Queued {
    /// A request with this id was created.
    New(String),
    /// The user already has a grant, or a pending or rejected request, for this policy.
    Already(ApprovalStatus),
    /// The user has reached the limit on requests in 24 hours.
    TooMany,
}

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct RequestRow {
    pub id: String,
    pub user_id: String,
    /// How the provider identifies and describes the requester.
    #[sqlx(flatten)]
    pub person: Account,
    pub policy: String,
    pub route: String,
    pub rule: Option<String>,
    pub state: RequestState,
    /// The reason that the requester gave.
    pub reason: Option<String>,
    /// The note of whoever decided.
    pub note: Option<String>,
    /// The number of votes for the request.
    pub approvals: i64,
    pub created_at: Millis,
    pub lapses_at: Option<Millis>,
    pub decided_at: Option<Millis>,
    pub decided_by: Option<String>,
    pub superseded_at: Option<Millis>,
    pub grant_expires_at: Option<Millis>,
    /// This is set only if the grant was ended before it expired.
    pub grant_revoked_at: Option<Millis>,
}

impl Listed for RequestRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.id)
    }
}

#[derive(Clone, Copy, Default)]
pub struct RequestFilter<'a> {
    pub state: Option<RequestState>,
    pub policy: Option<&'a str>,
    pub user_id: Option<&'a str>,
}

fn requests() -> Query {
    sql(
        "SELECT r.*, u.email, u.name, u.provider, u.issuer, u.subject,
                (SELECT COUNT(*) FROM approvals WHERE request_id = r.id) AS approvals,
                (SELECT expires_at FROM grants WHERE request_id = r.id) AS grant_expires_at,
                (SELECT revoked_at FROM grants WHERE request_id = r.id
                 AND (expires_at IS NULL OR revoked_at < expires_at)) AS grant_revoked_at
         FROM requests r JOIN users u ON u.id = r.user_id WHERE TRUE",
    )
}

/// The requests for access, and the votes on them.
#[derive(Clone, Copy)]
pub struct RequestStore<'s> {
    pub(super) store: &'s Store,
}

impl RequestStore<'_> {
    /// Returns the user's status under a policy, or `None` if they have no grant in force and no
    /// pending or rejected request that still applies.
    pub async fn approval_status(
        self,
        user_id: &str,
        policy: &str,
        now: Timestamp,
    ) -> Result<Option<ApprovalStatus>> {
        approval_status((&self.store.readers).into(), user_id, policy, now).await
    }

    /// Creates a pending request and queues its notification. Unless the result is `Queued::New`,
    /// nothing is changed, and `new.replaces` is not superseded.
    pub async fn queue(
        self,
        new: &NewRequest<'_>,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<Queued> {
        let mut transaction = self.store.write().await?;
        sql("UPDATE requests SET superseded_at = $1 WHERE id = $2 AND state = 'rejected' AND superseded_at IS NULL")
            .bind(millis(now))
            .bind(new.replaces)
            .execute(&mut transaction)
            .await?;
        if let Some(standing) =
            approval_status((&mut transaction).into(), new.user_id, new.policy, now).await?
        {
            return Ok(Queued::Already(standing));
        }
        let today: i64 =
            sql("SELECT COUNT(*) FROM requests WHERE user_id = $1 AND created_at > $2")
                .bind(new.user_id)
                .bind(millis(now.checked_sub(A_DAY).unwrap_or(Timestamp::MIN)))
                .one_value(&mut transaction)
                .await?;
        if today >= new.max_per_day as i64 {
            return Ok(Queued::TooMany);
        }
        let id = random_id();
        sql("INSERT INTO requests (id, user_id, policy, route, rule, state, created_at, reason, lapses_at)
             VALUES ($1, $2, $3, $4, $5, 'pending', $6, $7, $8)")
        .bind(&id)
        .bind(new.user_id)
        .bind(new.policy)
        .bind(new.route)
        .bind(new.rule)
        .bind(millis(now))
        .bind(new.reason)
        .bind(millis(new.lapses_at))
        .execute(&mut transaction)
        .await?;
        let route = Some(new.route.into());
        let policy = Some(new.policy.into());
        let rule = new.rule.map(String::from);
        let entry = Entry {
            route,
            policy,
            rule,
            ..Entry::new(
                Event::Requested,
                Some(new.user_id),
                audit_detail(&id, new.reason),
            )
        };
        audit::record(&mut transaction, actor, entry, now).await?;
        outbox::announce(&mut transaction, &id, RequestEvent::Requested, now).await?;
        changes::record_user(&mut transaction, new.user_id, now).await?;
        transaction.commit().await?;
        Ok(Queued::New(id))
    }

    pub async fn get(self, id: &str) -> Result<Option<RequestRow>> {
        let mut query = requests();
        query.filter("r.id", Some(id));
        query.row(&self.store.readers).await
    }

    /// Returns a request whose id begins with `prefix`. If several do, it returns any one of them.
    pub async fn find_by_id_prefix(self, prefix: &str) -> Result<Option<RequestRow>> {
        let id: Option<String> = sql("SELECT id FROM requests WHERE id >= $1 AND id < $2 LIMIT 1")
            .bind(prefix)
            .bind(prefix_end(prefix))
            .value(&self.store.background_readers)
            .await?;
        match id {
            Some(id) => self.get(&id).await,
            None => Ok(None),
        }
    }

    pub async fn list(
        self,
        filter: RequestFilter<'_>,
        paging: &Paging,
    ) -> Result<Page<RequestRow>> {
        let mut query = requests();
        // The user is the most selective filter. Wrapping the other columns in expressions keeps
        // the planner off their indexes.
        let [state, policy] = if filter.user_id.is_some() {
            ["r.state || ''", "r.policy || ''"]
        } else {
            ["r.state", "r.policy"]
        };
        for (column, value) in [
            (state, filter.state.map(RequestState::as_str)),
            (policy, filter.policy),
            ("r.user_id", filter.user_id),
        ] {
            query.filter(column, value);
        }
        self.store
            .page(query, ["r.created_at", "r.id"], paging)
            .await
    }

    /// Returns each policy that has pending requests, with their number.
    pub async fn pending_by_policy(self) -> Result<Vec<(String, i64)>> {
        sql("SELECT policy, COUNT(*) FROM requests WHERE state = 'pending' GROUP BY policy")
            .rows(&self.store.background_readers)
            .await
    }

    /// Counts pending requests, stopping at `limit`.
    pub async fn count_pending(self, policy: Option<&str>, limit: usize) -> Result<usize> {
        let mut query = sql("SELECT COUNT(*) FROM (SELECT 1 FROM requests WHERE state = 'pending'");
        query.filter("policy", policy);
        query
            .push(" LIMIT ")
            .push_bind(limit as i64)
            .push(") AS waiting");
        Ok(query
            .one_value::<i64>(&self.store.background_readers)
            .await? as usize)
    }
}

/// Formats a request's id and an optional remark as the detail of an audit entry.
pub(super) fn audit_detail(request_id: &str, remark: Option<&str>) -> String {
    remark.map_or_else(
        || format!("request {request_id}"),
        |remark| format!("request {request_id}: {remark}"),
    )
}

/// Reads grants and requests in one statement, so that it never sees a half-applied approval.
async fn approval_status(
    executor: Executor<'_>,
    user_id: &str,
    policy: &str,
    now: Timestamp,
) -> Result<Option<ApprovalStatus>> {
    // `ORDER BY state` is alphabetical, which puts a grant ('approved') before a request. The third
    // column is a grant's expiry, or the time of a rejection.
    let row: Option<(RequestState, String, Option<Millis>, Option<String>)> =
        sql("SELECT 'approved' AS state, request_id, expires_at, NULL FROM grants
         WHERE user_id = $1 AND policy = $2 AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > $3)
         UNION ALL SELECT state, id, decided_at, note FROM requests
         WHERE user_id = $1 AND policy = $2 AND state IN ('pending', 'rejected') AND superseded_at IS NULL
         ORDER BY state LIMIT 1")
        .bind(user_id)
        .bind(policy)
        .bind(millis(now))
        .row(executor)
        .await?;
    Ok(row.map(
        |(state, request, time, note)| match (state, time.map(Millis::instant)) {
            (RequestState::Approved, until) => ApprovalStatus::Granted { until },
            (RequestState::Pending, _) => ApprovalStatus::Pending { request },
            (_, at) => ApprovalStatus::Rejected {
                request,
                at: at.unwrap_or(now),
                note,
            },
        },
    ))
}
