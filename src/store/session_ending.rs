//! Ends one session or service token, inside the transaction of whatever ends it.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::events::Event;
use super::sql::sql;
use super::{Result, Transaction, changes};

/// Deletes a session and records `event` in the audit trail. Does nothing if it is already gone.
pub(super) async fn end(
    transaction: &mut Transaction,
    id: &str,
    event: Event,
    cause: Option<&str>,
    actor: &Actor,
    now: Timestamp,
) -> Result<()> {
    let Some(user_id) = delete(transaction, id, now).await? else {
        return Ok(());
    };
    let kind = if event == Event::TokenRevoked {
        "token"
    } else {
        "session"
    };
    let detail = cause.map_or_else(
        || format!("{kind} {id}"),
        |cause| format!("{kind} {id}: {cause}"),
    );
    audit::record(
        transaction,
        actor,
        Entry::new(event, Some(&user_id), detail),
        now,
    )
    .await
}

/// Deletes a session and returns its user's id, or `None` if there was no such session.
/// Unlike `end`, it writes no audit entry. Every node is still told to drop the user from its
/// cache.
pub(super) async fn delete(
    transaction: &mut Transaction,
    id: &str,
    now: Timestamp,
) -> Result<Option<String>> {
    let owner: Option<String> = sql("DELETE FROM sessions WHERE id = $1 RETURNING user_id")
        .bind(id)
        .value(&mut *transaction)
        .await?;
    if let Some(user_id) = &owner {
        changes::record_user(transaction, user_id, now).await?;
    }
    Ok(owner)
}
