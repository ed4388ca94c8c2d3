//! Requests for access, and the grants that approval makes of them.

use jiff::Timestamp;
use sqlx::SqliteConnection;

use super::{Millis, Person, Result, Store, Transaction, changes, millis};
use crate::secret::random_id;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum RequestState {
    Pending,
    Approved,
    Rejected,
}

impl RequestState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Rejected => "rejected",
        }
    }
}

impl TryFrom<String> for RequestState {
    type Error = String;

    fn try_from(word: String) -> std::result::Result<Self, String> {
        let state = [Self::Pending, Self::Approved, Self::Rejected].into_iter().find(|state| state.as_str() == word);
        state.ok_or_else(|| format!("{word:?} is not a request's state"))
    }
}

pub struct NewRequest<'a> {
    pub user_id: &'a str,
    pub policy: &'a str,
    pub route: &'a str,
    /// `None` for the catch-all.
    pub rule: Option<&'a str>,
}

/// Where a user stands with a policy that requires approval of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Standing {
    Granted { until: Option<Timestamp> },
    Pending { request: String },
    Rejected { request: String },
}

#[derive(Debug, sqlx::FromRow)]
pub struct RequestRow {
    pub id: String,
    #[sqlx(flatten)]
    pub person: Person,
    pub policy: String,
    pub route: String,
    pub rule: Option<String>,
    #[sqlx(try_from = "String")]
    pub state: RequestState,
    pub created_at: Millis,
    pub decided_at: Option<Millis>,
}

#[derive(Debug, sqlx::FromRow)]
pub struct GrantRow {
    pub id: String,
    pub user_id: String,
    #[sqlx(flatten)]
    pub person: Person,
    pub policy: String,
    pub created_at: Millis,
    pub expires_at: Option<Millis>,
}

macro_rules! requests {
    ($rest:literal) => {
        concat!(
            "SELECT r.id, r.policy, r.route, r.rule, r.state, r.created_at, r.decided_at,
                    u.email, u.name, u.provider, u.issuer, u.subject
             FROM requests r JOIN users u ON u.id = r.user_id ",
            $rest,
            " ORDER BY r.created_at, r.id"
        )
    };
}

impl Store {
    /// `None` if the user has neither a grant nor a request that stands.
    pub async fn standing(&self, user_id: &str, policy: &str, now: Timestamp) -> Result<Option<Standing>> {
        standing(&mut *self.readers.acquire().await?, user_id, policy, now).await
    }

    /// Queues the request unless the user has a standing by now. The flag says that it was queued.
    pub async fn queue_request(&self, new: &NewRequest<'_>, now: Timestamp) -> Result<(Standing, bool)> {
        let mut transaction = self.write().await?;
        if let Some(standing) = standing(&mut transaction, new.user_id, new.policy, now).await? {
            return Ok((standing, false));
        }
        let id = random_id();
        sqlx::query(
            "INSERT INTO requests (id, user_id, policy, route, rule, state, created_at) VALUES ($1, $2, $3, $4, $5, 'pending', $6)",
        )
        .bind(&id)
        .bind(new.user_id)
        .bind(new.policy)
        .bind(new.route)
        .bind(new.rule)
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        Ok((Standing::Pending { request: id }, true))
    }

    pub async fn request(&self, id: &str) -> Result<Option<RequestRow>> {
        Ok(sqlx::query_as(requests!("WHERE r.id = $1")).bind(id).fetch_optional(&self.readers).await?)
    }

    /// Oldest first. `None` lists every state.
    pub async fn requests(&self, state: Option<RequestState>) -> Result<Vec<RequestRow>> {
        let query = match state {
            Some(state) => sqlx::query_as(requests!("WHERE r.state = $1")).bind(state.as_str()),
            None => sqlx::query_as(requests!("")),
        };
        Ok(query.fetch_all(&self.readers).await?)
    }

    /// Moves a request between states, and makes its grant if `to` is approved. False, with
    /// nothing changed, if the request is not in the state `from`.
    pub async fn move_request(
        &self,
        id: &str,
        (from, to): (RequestState, RequestState),
        grant_expires_at: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<bool> {
        let mut transaction = self.write().await?;
        let owner = sqlx::query_scalar(
            "UPDATE requests SET state = $1, decided_at = $2 WHERE id = $3 AND state = $4 RETURNING user_id",
        )
        .bind(to.as_str())
        .bind((to != RequestState::Pending).then(|| millis(now)))
        .bind(id)
        .bind(from.as_str())
        .fetch_optional(&mut *transaction)
        .await?;
        if owner.is_some() && to == RequestState::Approved {
            sqlx::query(
                "INSERT INTO grants (id, request_id, user_id, policy, created_at, expires_at)
                 SELECT $1, id, user_id, policy, $2, $3 FROM requests WHERE id = $4",
            )
            .bind(random_id())
            .bind(millis(now))
            .bind(grant_expires_at.map(millis))
            .bind(id)
            .execute(&mut *transaction)
            .await?;
        }
        announce(transaction, owner, now).await
    }

    /// Those in force, oldest first.
    pub async fn grants(&self, now: Timestamp) -> Result<Vec<GrantRow>> {
        Ok(sqlx::query_as(
            "SELECT g.id, g.user_id, g.policy, g.created_at, g.expires_at,
                    u.email, u.name, u.provider, u.issuer, u.subject
             FROM grants g JOIN users u ON u.id = g.user_id
             WHERE g.revoked_at IS NULL AND (g.expires_at IS NULL OR g.expires_at > $1) ORDER BY g.created_at, g.id",
        )
        .bind(millis(now))
        .fetch_all(&self.readers)
        .await?)
    }

    /// False if there is no such grant, or it is revoked already.
    pub async fn revoke_grant(&self, id: &str, now: Timestamp) -> Result<bool> {
        let mut transaction = self.write().await?;
        let owner = sqlx::query_scalar(
            "UPDATE grants SET revoked_at = $1 WHERE id = $2 AND revoked_at IS NULL RETURNING user_id",
        )
        .bind(millis(now))
        .bind(id)
        .fetch_optional(&mut *transaction)
        .await?;
        announce(transaction, owner, now).await
    }
}

/// Commits a change to `owner`'s row together with its entry in the feed. False if no row changed.
async fn announce(mut transaction: Transaction, owner: Option<String>, now: Timestamp) -> Result<bool> {
    let Some(user_id) = owner else {
        return Ok(false);
    };
    changes::record_user(&mut transaction, &user_id, now).await?;
    transaction.commit().await?;
    Ok(true)
}

/// One statement, so that it never sees half of an approval.
async fn standing(
    connection: &mut SqliteConnection,
    user_id: &str,
    policy: &str,
    now: Timestamp,
) -> Result<Option<Standing>> {
    let row: Option<(String, String, Option<Millis>)> = sqlx::query_as(
        "SELECT 'approved' AS state, request_id, expires_at FROM grants
         WHERE user_id = $1 AND policy = $2 AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > $3)
         UNION ALL SELECT state, id, NULL FROM requests
         WHERE user_id = $1 AND policy = $2 AND state IN ('pending', 'rejected') ORDER BY state LIMIT 1",
    )
    .bind(user_id)
    .bind(policy)
    .bind(millis(now))
    .fetch_optional(connection)
    .await?;
    Ok(row.map(|(state, request, until)| match RequestState::try_from(state) {
        Ok(RequestState::Approved) => Standing::Granted { until: until.map(Millis::instant) },
        Ok(RequestState::Pending) => Standing::Pending { request },
        Ok(RequestState::Rejected) | Err(_) => Standing::Rejected { request },
    }))
}
