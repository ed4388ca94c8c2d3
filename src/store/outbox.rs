//! The outbox of notifications that have yet to be sent. Each is written in the same transaction as
//! the change that it reports.
//!
//! A message reports either an event of a request for access, or an alert. It starts with no
//! *channel* (a way to deliver it, such as email or a webhook), and `fan_out` then replaces it with
//! a copy for each channel and recipient.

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

/// A notification that a sync of the directory from a source, or an update of a group in another
/// system (an "apply" of a "resource"), has failed or is waiting for confirmation.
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
    /// The request's id, and what happened to it.
    Request(&'a str, RequestEvent),
    Alert(Alert),
}

#[derive(Debug, sqlx_macros::FromRow)]
pub struct OutboxMessage {
    /// The message's id, which stays the same across delivery attempts.
    pub id: String,
    request_id: Option<String>,
    /// The request's new state, or an alert as JSON.
    #[sqlx(rename = "news")]
    encoded_payload: String,
    /// The email address to send to. Other channels have none.
    pub recipient: Option<String>,
    /// Delivery attempts so far, including the current one.
    pub attempts: i64,
    pub created_at: Millis,
}

impl OutboxMessage {
    /// Decodes what the message reports.
    pub fn payload(&self) -> Result<OutboxPayload<'_>> {
        let all = [
            RequestEvent::Requested,
            RequestEvent::Approved,
            RequestEvent::Rejected,
            RequestEvent::Lapsed,
        ];
        let payload = match &self.request_id {
            Some(id) => all
                .into_iter()
                .find(|event| event.state().as_str() == self.encoded_payload)
                .map(|event| OutboxPayload::Request(id, event)),
            None => serde_json::from_str(&self.encoded_payload)
                .ok()
                .map(OutboxPayload::Alert),
        };
        payload.ok_or(StoreError::Damaged("notification"))
    }
}

/// The notifications that have yet to be sent.
#[derive(Clone, Copy)]
pub struct OutboxStore<'s> {
    pub(super) store: &'s Store,
}

impl OutboxStore<'_> {
    /// Leases the earliest due message on `channel`, or if that is `None`, the earliest that has no
    /// channel yet. Unless it is removed first, it comes due again at `again_at`, so a crash loses
    /// nothing and no two processes send it at once.
    pub async fn lease_next(
        self,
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
        let Some::<String>(id) = due.value(&self.store.background_readers).await? else {
            return Ok(None);
        };
        let mut transaction = self.store.write().await?;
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
    /// Does nothing if another process has already done so.
    pub async fn fan_out(
        self,
        message: &OutboxMessage,
        copies: &[(&str, Option<String>)],
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        if remove(&mut transaction, message).await? {
            for (channel, recipient) in copies {
                add(
                    &mut transaction,
                    message.request_id.as_deref(),
                    &message.encoded_payload,
                    Some(channel),
                    recipient.as_deref(),
                    message.created_at,
                )
                .await?;
            }
        }
        transaction.commit().await
    }

    pub async fn count_unsent(self) -> Result<i64> {
        sql("SELECT COUNT(*) FROM outbox")
            .one_value(&self.store.background_readers)
            .await
    }

    pub async fn postpone(self, message: &OutboxMessage, until: Timestamp) -> Result<()> {
        let update = sql("UPDATE outbox SET due_at = $1 WHERE id = $2")
            .bind(millis(until))
            .bind(&message.id);
        self.store.write_one(update).await?;
        Ok(())
    }

    /// Removes a message that was delivered or abandoned. `failure` is the audit entry for an
    /// abandoned one.
    pub async fn remove(
        self,
        message: &OutboxMessage,
        failure: Option<Entry>,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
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
    event: RequestEvent,
    now: Timestamp,
) -> Result<()> {
    add(
        transaction,
        Some(request_id),
        event.state().as_str(),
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
    encoded_payload: &str,
    channel: Option<&str>,
    recipient: Option<&str>,
    at: Millis,
) -> Result<()> {
    sql(
        "INSERT INTO outbox (id, request_id, news, channel, recipient, attempts, created_at, due_at) VALUES ($1, $2, $3, $4, $5, 0, $6, $6)",
    )
    .bind(format!("{}{}", random_id(), random_id()))
    .bind(request_id)
    .bind(encoded_payload)
    .bind(channel)
    .bind(recipient)
    .bind(at)
    .execute(&mut *transaction)
    .await?;
    Ok(())
}

/// Returns false if the message was already gone.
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

#[cfg(test)]
mod tests {
    use super::*;

    fn stored(request_id: Option<&str>, encoded_payload: &str) -> OutboxMessage {
        OutboxMessage {
            id: "message".into(),
            request_id: request_id.map(String::from),
            encoded_payload: encoded_payload.into(),
            recipient: None,
            attempts: 0,
            created_at: Millis(0),
        }
    }

    #[test]
    fn the_stored_words_for_request_events_keep_their_meaning() {
        for (word, expected) in [
            ("pending", RequestEvent::Requested),
            ("approved", RequestEvent::Approved),
            ("rejected", RequestEvent::Rejected),
            ("lapsed", RequestEvent::Lapsed),
        ] {
            let message = stored(Some("request"), word);
            let Ok(OutboxPayload::Request("request", event)) = message.payload() else {
                panic!("{word} cannot be read");
            };
            assert_eq!(event, expected);
        }
        assert!(stored(Some("request"), "requested").payload().is_err());
    }

    #[test]
    fn a_stored_alert_keeps_its_field_names() {
        let golden = r#"{"kind":"sync.held","name":"hr","subject":"Sync held","detail":"Too many would leave."}"#;
        let message = stored(None, golden);
        let Ok(OutboxPayload::Alert(alert)) = message.payload() else {
            panic!("the alert cannot be read");
        };
        assert_eq!(serde_json::to_string(&alert).unwrap(), golden);
    }
}
