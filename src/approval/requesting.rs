//! The requester's side of the approval queue: one request for each held user and policy.
//!
//! A user is *held* when a policy requires approval before it lets them in. Their request then
//! waits for the approvers' votes, and *lapses* if it is not decided in time. A *remark* is free
//! text: the requester's reason, or an approver's note.

use jiff::Timestamp;

use crate::base::time::after;
use crate::config::Config;
use crate::store::{Actor, NewRequest, Queued, Store, StoreError};

pub const MAX_REMARK_CHARS: usize = 1000;

/// A reason or a note is over the length limit.
#[derive(Debug, thiserror::Error)]
#[error("The {field} has {length} characters, and the limit is {MAX_REMARK_CHARS}. Shorten it.")]
pub struct RemarkTooLong {
    field: &'static str,
    length: usize,
}

/// Who asks for approval, and which policy, route and rule require it.
pub struct AccessRequest<'a> {
    pub user_id: &'a str,
    pub policy: &'a str,
    pub route: &'a str,
    /// This is `None` if the policy's catch-all held the user.
    pub rule: Option<&'a str>,
}

/// Returns a reason or a note as it is kept: trimmed, and with `\n` as its only control character.
/// Blank text gives `None`. `field` names the text in the error message.
pub fn remark(field: &'static str, text: Option<&str>) -> Result<Option<String>, RemarkTooLong> {
    let text = text
        .unwrap_or_default()
        .replace("\r\n", "\n")
        .replace(|letter: char| letter.is_control() && letter != '\n', " ");
    match text.trim() {
        "" => Ok(None),
        text => match text.chars().count() {
            ..=MAX_REMARK_CHARS => Ok(Some(text.into())),
            length => Err(RemarkTooLong { field, length }),
        },
    }
}

/// Queues a request. `replaces` is the user's rejected request, if they may ask again.
pub async fn queue_request(
    store: &Store,
    config: &Config,
    access_request: AccessRequest<'_>,
    reason: Option<&str>,
    replaces: Option<&str>,
    actor: &Actor,
    now: Timestamp,
) -> Result<Queued, StoreError> {
    let AccessRequest {
        user_id,
        policy,
        route,
        rule,
    } = access_request;
    let lapses_at = lapses_at(config, policy, now);
    let max_per_day = config.limits.requests_a_day;
    let queued = store
        .requests()
        .queue(
            &NewRequest {
                user_id,
                policy,
                route,
                rule,
                reason,
                lapses_at,
                replaces,
                max_per_day,
            },
            actor,
            now,
        )
        .await?;
    if let Queued::New(request) = &queued {
        tracing::info!(request, policy, route, "a request waits for approval");
    }
    Ok(queued)
}

/// Returns when a request that is made or reopened at `now` lapses. That is at once if the policy
/// is no longer configured.
pub fn lapses_at(config: &Config, policy: &str, now: Timestamp) -> Timestamp {
    config
        .approvals
        .get(policy)
        .map_or(now, |approval| after(now, approval.lapse_after))
}
