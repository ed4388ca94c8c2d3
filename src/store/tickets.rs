//! Stores single-use values: sign-in tickets, spent authorization codes, and providers' signed
//! messages that have been seen.
//!
//! A *ticket* carries state from one step of a sign-in or sign-out to the next. It is kept under
//! the hash of a secret, with encrypted ("sealed") content. Its *purpose* names the step, so that
//! it cannot be used for another.

use jiff::Timestamp;

use super::sql::sql;
use super::{Millis, Result, Store, Transaction, millis};
use crate::base::secret::Fingerprint;

/// The single-use values of sign-ins.
#[derive(Clone, Copy)]
pub struct TicketStore<'s> {
    pub(super) store: &'s Store,
}

impl TicketStore<'_> {
    /// Adds a ticket, keeping at most `limit` for this purpose. The oldest are evicted, so that a
    /// flood of abandoned sign-ins cannot shut out new ones. Returns true if an unspent, unexpired
    /// ticket was evicted.
    pub async fn add(
        self,
        ticket: Fingerprint,
        purpose: &str,
        sealed_content: &str,
        expires_at: Timestamp,
        limit: usize,
        now: Timestamp,
    ) -> Result<bool> {
        let mut transaction = self.store.write().await?;
        let dropped: Vec<bool> = sql("DELETE FROM tickets WHERE purpose = $1 AND expires_at <=
             (SELECT expires_at FROM tickets WHERE purpose = $1 ORDER BY expires_at DESC LIMIT 1 OFFSET $2)
             RETURNING spent_at IS NULL AND expires_at > $3")
        .bind(purpose)
        .bind(limit.saturating_sub(1) as i64)
        .bind(millis(now))
        .values(&mut transaction)
        .await?;
        sql("INSERT INTO tickets (ticket_hash, purpose, sealed_content, expires_at) VALUES ($1, $2, $3, $4)")
            .bind(ticket.to_string())
            .bind(purpose)
            .bind(sealed_content)
            .bind(millis(expires_at))
            .execute(&mut transaction)
            .await?;
        transaction.commit().await.map(|()| dropped.contains(&true))
    }

    /// Returns the sealed content of an unexpired ticket, whether or not it is spent.
    pub async fn get(
        self,
        ticket: Fingerprint,
        purpose: &str,
        now: Timestamp,
    ) -> Result<Option<String>> {
        sql("SELECT sealed_content FROM tickets WHERE ticket_hash = $1 AND purpose = $2 AND expires_at > $3")
            .bind(ticket.to_string())
            .bind(purpose)
            .bind(millis(now))
            .value(&self.store.readers)
            .await
    }

    /// Records a signed message against replay. Returns true only for the first caller.
    pub async fn record_message(self, message: Fingerprint, expires_at: Timestamp) -> Result<bool> {
        let mut transaction = self.store.write().await?;
        let is_new = record_message(&mut transaction, message, expires_at).await?;
        transaction.commit().await?;
        Ok(is_new)
    }

    /// Records authorization codes as spent, keeping at most `limit`. A code can be redeemed only
    /// with a ticket that is older than it, so when the oldest codes are evicted, the tickets of
    /// `purpose` that expire no later than they do are deleted too.
    pub async fn spend_codes(
        self,
        codes: &[Fingerprint],
        purpose: &str,
        expires_at: Timestamp,
        limit: usize,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        for code in codes {
            let query = sql(
                "INSERT INTO spent_codes (code_hash, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING",
            );
            query
                .bind(code.to_string())
                .bind(millis(expires_at))
                .execute(&mut transaction)
                .await?;
        }
        let newest_dropped =
            sql("SELECT expires_at FROM spent_codes ORDER BY expires_at DESC LIMIT 1 OFFSET $1");
        if let Some(until) = newest_dropped
            .bind(limit as i64)
            .value::<Millis>(&mut transaction)
            .await?
        {
            sql("DELETE FROM spent_codes WHERE expires_at <= $1")
                .bind(until)
                .execute(&mut transaction)
                .await?;
            let tickets = sql("DELETE FROM tickets WHERE purpose = $1 AND expires_at <= $2");
            tickets
                .bind(purpose)
                .bind(until)
                .execute(&mut transaction)
                .await?;
        }
        transaction.commit().await
    }

    pub async fn is_any_code_spent(self, codes: &[Fingerprint]) -> Result<bool> {
        let mut query = sql("SELECT EXISTS (SELECT 1 FROM spent_codes WHERE code_hash IN ");
        query
            .push_list(&codes.iter().map(Fingerprint::to_string).collect::<Vec<_>>())
            .push(")");
        query.one_value(&self.store.readers).await
    }

    /// Marks a ticket as spent. Returns true only for the first caller.
    pub async fn spend(self, ticket: Fingerprint, now: Timestamp) -> Result<bool> {
        let update =
            sql("UPDATE tickets SET spent_at = $1 WHERE ticket_hash = $2 AND spent_at IS NULL")
                .bind(millis(now))
                .bind(ticket.to_string());
        Ok(self.store.write_one(update).await? == 1)
    }
}

/// Returns false if the message has been recorded before.
pub(super) async fn record_message(
    transaction: &mut Transaction,
    message: Fingerprint,
    expires_at: Timestamp,
) -> Result<bool> {
    let noted = sql("INSERT INTO seen_messages (message_hash, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING")
        .bind(message.to_string())
        .bind(millis(expires_at))
        .execute(&mut *transaction)
        .await?;
    Ok(noted == 1)
}

pub(super) async fn sweep(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    sql("DELETE FROM tickets WHERE expires_at <= $1")
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
    sql("DELETE FROM spent_codes WHERE expires_at <= $1")
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
    sql("DELETE FROM seen_messages WHERE expires_at <= $1")
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
    Ok(())
}
