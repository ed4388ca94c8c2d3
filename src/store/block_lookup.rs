//! Finds the blocks in force on someone, for the writes that must not happen to a blocked user.
//!
//! A *block* keeps someone out whatever the rules say. It names an address, and is attached to the
//! ids of the users and the directory's people whom it has matched (`holder_id` in `blocked_ids`).

use jiff::Timestamp;

use super::connections::Executor;
use super::sql::{Query, sql};
use super::{Result, millis};

/// Appends to a query on `blocks` the `WHERE` clause for the unexpired blocks on any of `names`,
/// which are user ids, person ids and lower-case addresses.
pub(super) fn in_force_on(mut query: Query, names: &[String], now: Timestamp) -> Query {
    query
        .push(" WHERE (expires_at IS NULL OR expires_at > ")
        .push_bind(millis(now));
    query.push(") AND (email IN ").push_list(names);
    query
        .push(" OR id IN (SELECT block_id FROM blocked_ids WHERE holder_id IN ")
        .push_list(names)
        .push("))");
    query
}

/// Whether a block is in force on the user. A node's cache can lag behind the store, so any write
/// whose effect would outlast a block checks this under the write lock.
/// It sees only the blocks that are already attached to the user's id.
pub(super) async fn is_blocked(
    executor: impl Into<Executor<'_>>,
    user_id: &str,
    now: Timestamp,
) -> Result<bool> {
    sql(
        "SELECT EXISTS (SELECT 1 FROM blocked_ids u JOIN blocks b ON b.id = u.block_id
                        WHERE u.holder_id = $1 AND (b.expires_at IS NULL OR b.expires_at > $2))",
    )
    .bind(user_id)
    .bind(millis(now))
    .one_value(executor)
    .await
}
