//! The outbox of notifications that have yet to be sent. Each is written in the same transaction as
//! the change that it reports.

use jiff::{SignedDuration, Timestamp};

use super::audit::{self, Actor, Entry};
use super::sql::sql;
use super::{Millis, RequestState, Result, Store, StoreError, Transaction, millis};
use crate::base::secret::random_id;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestEvent {
    Requested,
    Approved,
    Rejected,
    Lapsed,
}

impl RequestEvent {
    /// Returns the state that the request is in after this event.
    pub fn state(self) -> RequestState {
        match self {
            Self::Requested => RequestState::Pending,
            Self::Approved => RequestState::Approved,
            Self::Rejected => RequestState::Rejected,
            Self::Lapsed => RequestState::Lapsed,
        }
    }
}

/// A notification that a sync or an apply has stopped.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Alert {
    /// The type of alert, such as `sync.held`.
    pub kind: String,
    /// The name of the source or resource.
    pub name: String,
    pub subject: String,
    pub detail: String,
}

pub enum OutboxPayload<'a> {
    Request(&'a str, RequestEvent),
    Alert(Alert),
}

#[derive(Debug, sqlx_macros::FromRow)]
pub struct OutboxMessage {
    /// The message's id, which stays the same across delivery attempts.
    pub id: String,
    request_id: Option<String>,
    /// The request's new state, or an alert as JSON.
    news: String,
    pub recipient: Option<String>,
    /// Delivery attempts so far, including the current one.
    pub attempts: i64,
    pub created_at: Millis,
}

impl OutboxMessage {
    /// Decodes what the message reports.
    pub fn matter(&self) -> Result<OutboxPayload<'_>> {
        let all = [
            RequestEvent::Requested,
            RequestEvent::Approved,
            RequestEvent::Rejected,
            RequestEvent::Lapsed,
        ];
        let matter = match &self.request_id {
            Some(id) => all
                .into_iter()
                .find(|news| news.state().as_str() == self.news)
                .map(|news| OutboxPayload::Request(id, news)),
            None => serde_json::from_str(&self.news)
                .ok()
                .map(OutboxPayload::Alert),
        };
        matter.ok_or(StoreError::Damaged("notification"))
    }
}

impl Store {
    /// Leases the earliest due message on `channel`, or if that is `None`, the earliest that has no
    /// channel yet. Unless it is removed first, it comes due again at `again_at`, so a crash loses
    /// nothing and no two processes send it at once.
    pub async fn take_message(
        &self,
        channel: Option<&str>,
        now: Timestamp,
        again_at: Timestamp,
    ) -> Result<Option<OutboxMessage>> {
        let due = match channel {
            Some(channel) => sql("SELECT id FROM outbox WHERE due_at <= $1 AND channel = $2 ORDER BY due_at LIMIT 1")
                .bind(millis(now))
                .bind(channel),
            None => sql("SELECT id FROM outbox WHERE due_at <= $1 AND channel IS NULL ORDER BY due_at LIMIT 1")
                .bind(millis(now)),
        };
        let Some::<String>(id) = due.value(&self.browsers).await? else {
            return Ok(None);
        };
        let mut transaction = self.write().await?;
        let message =
            sql("UPDATE outbox SET due_at = $1, attempts = attempts + 1 WHERE id = $2 AND due_at <= $3 RETURNING *")
                .bind(millis(again_at))
                .bind(id)
                .bind(millis(now))
                .row(&mut transaction)
                .await?;
        transaction.commit().await?;
        Ok(message)
    }

    /// Replaces a message that has no channel yet with a copy for each channel and recipient.
    pub async fn address_news(
        &self,
        news: &OutboxMessage,
        copies: &[(&str, Option<String>)],
    ) -> Result<()> {
        let mut transaction = self.write().await?;
        if remove(&mut transaction, news).await? {
            for (channel, recipient) in copies {
                add(
                    &mut transaction,
                    news.request_id.as_deref(),
                    &news.news,
                    Some(channel),
                    recipient.as_deref(),
                    news.created_at,
                )
                .await?;
            }
        }
        transaction.commit().await
    }

    pub async fn count_unsent_messages(&self) -> Result<i64> {
        sql("SELECT COUNT(*) FROM outbox")
            .one_value(&self.browsers)
            .await
    }

    pub async fn postpone_message(&self, message: &OutboxMessage, until: Timestamp) -> Result<()> {
        sql("UPDATE outbox SET due_at = $1 WHERE id = $2")
            .bind(millis(until))
            .bind(&message.id)
            .execute(&self.writer)
            .await?;
        Ok(())
    }

    /// Removes a message that was delivered or abandoned. `failure` is the audit entry for an
    /// abandoned one.
    pub async fn settle_message(
        &self,
        message: &OutboxMessage,
        failure: Option<Entry>,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.write().await?;
        if let (true, Some(entry)) = (remove(&mut transaction, message).await?, failure) {
            audit::record(&mut transaction, &Actor::named("doorward"), entry, now).await?;
        }
        transaction.commit().await
    }
}

/// Queues a notification about a request.
pub(super) async fn announce(
    transaction: &mut Transaction,
    request_id: &str,
    news: RequestEvent,
    now: Timestamp,
) -> Result<()> {
    add(
        transaction,
        Some(request_id),
        news.state().as_str(),
        None,
        None,
        millis(now),
    )
    .await
}

/// Queues an alert.
pub(super) async fn raise(
    transaction: &mut Transaction,
    alert: &Alert,
    now: Timestamp,
) -> Result<()> {
    add(
        transaction,
        None,
        &serde_json::json!(alert).to_string(),
        None,
        None,
        millis(now),
    )
    .await
}

async fn add(
    transaction: &mut Transaction,
    request_id: Option<&str>,
    news: &str,
    channel: Option<&str>,
    recipient: Option<&str>,
    at: Millis,
) -> Result<()> {
    sql(
        "INSERT INTO outbox (id, request_id, news, channel, recipient, attempts, created_at, due_at) VALUES ($1, $2, $3, $4, $5, 0, $6, $6)",
    )
    .bind(format!("{}{}", random_id(), random_id()))
    .bind(request_id)
    .bind(news)
    .bind(channel)
    .bind(recipient)
    .bind(at)
    .execute(&mut *transaction)
    .await?;
    Ok(())
}

async fn remove(transaction: &mut Transaction, message: &OutboxMessage) -> Result<bool> {
    Ok(sql("DELETE FROM outbox WHERE id = $1")
        .bind(&message.id)
        .execute(&mut *transaction)
        .await?
        == 1)
}

/// Deletes messages that have been due for 30 days. Nothing else sends or abandons a message whose
/// channel was removed from the configuration.
pub(super) async fn sweep(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    let oldest = now
        .checked_sub(SignedDuration::from_hours(30 * 24))
        .unwrap_or(Timestamp::MIN);
    sql("DELETE FROM outbox WHERE channel IS NOT NULL AND due_at < $1")
        .bind(millis(oldest))
        .execute(transaction)
        .await
        .map(drop)
}
