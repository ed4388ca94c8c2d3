//! The requester's side of the approval queue: one request for each held user and policy.

use jiff::Timestamp;

use crate::base::time::after;
use crate::config::Config;
use crate::store::{Actor, NewRequest, Queued, Store, StoreError};

pub const LONGEST_REMARK: usize = 1000;

pub struct Hold<'a> {
    pub user_id: &'a str,
    pub policy: &'a str,
    pub route: &'a str,
    /// This is `None` if the policy's catch-all held the user.
    pub rule: Option<&'a str>,
}

/// Returns a reason or a note as it is kept: trimmed, and with `\n` as its only control character.
pub fn remark(what: &str, text: Option<&str>) -> Result<Option<String>, String> {
    let text = text
        .unwrap_or_default()
        .replace("\r\n", "\n")
        .replace(|letter: char| letter.is_control() && letter != '\n', " ");
    match text.trim() {
        "" => Ok(None),
        text => match text.chars().count() {
            ..=LONGEST_REMARK => Ok(Some(text.into())),
            length => Err(format!(
                "The {what} has {length} characters, and the limit is {LONGEST_REMARK}. Shorten it."
            )),
        },
    }
}

/// Queues a request. `replaces` is the user's rejected request, if they may ask again.
pub async fn ask(
    store: &Store,
    config: &Config,
    hold: Hold<'_>,
    reason: Option<&str>,
    replaces: Option<&str>,
    actor: &Actor,
    now: Timestamp,
) -> Result<Queued, StoreError> {
    let Hold {
        user_id,
        policy,
        route,
        rule,
    } = hold;
    let lapses_at = lapses_at(config, policy, now);
    let most_a_day = config.limits.requests_a_day;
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
                most_a_day,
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

pub fn lapses_at(config: &Config, policy: &str, now: Timestamp) -> Timestamp {
    config
        .approvals
        .get(policy)
        .map_or(now, |approval| after(now, approval.lapse_after))
}
