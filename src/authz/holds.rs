//! Opens requests for approval, for users whom a policy holds.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::access::Access;
use super::denial::Denial;
use super::refusal::DenyReason;
use super::session_cache::SignedIn;
use crate::approval::{self, Hold};
use crate::base::time::after;
use crate::config::Route;
use crate::policy::{RequestFacts, Ruling};
use crate::store::{ApprovalStatus, Queued, StoreError};

/// How long "too many requests" is remembered.
const RECOUNT_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum AskError {
    /// The text is shown to the user.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Failed(String),
}

impl From<StoreError> for AskError {
    fn from(error: StoreError) -> Self {
        Self::Failed(error.to_string())
    }
}

pub fn too_many_requests(most: usize) -> String {
    format!(
        "You have made {most} requests in 24 hours, which is the limit (`[limits] requests_a_day`). Try again tomorrow."
    )
}

impl Access {
    /// Opens a request for a held user, unless they have one or the policy wants a reason first.
    /// Returns why they are still kept out, or `None` if they have a grant by now, and the instant
    /// at which time alone could change that.
    pub(super) async fn open_request(
        &self,
        who: &SignedIn,
        route: &Route,
        hold: &Ruling<'_>,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<(Option<DenyReason>, Timestamp), StoreError> {
        let policy = &hold.policy.name;
        let approval = self.config.approvals.get(policy);
        let status = match self.approval_status(who, policy, now).await? {
            Some(status) => status,
            None if approval.is_some_and(|approval| approval.ask_reason) => {
                return Ok((Some(DenyReason::Unasked), now));
            }
            None => {
                let hold = Hold {
                    user_id: &who.user_id,
                    policy,
                    route: &route.name,
                    rule: hold.rule_name(),
                };
                match approval::ask(
                    &self.store,
                    &self.config,
                    hold,
                    None,
                    None,
                    &who.actor(client),
                    now,
                )
                .await?
                {
                    Queued::New(request) => ApprovalStatus::Pending { request },
                    Queued::Already(status) => status,
                    Queued::TooMany => {
                        return Ok((Some(DenyReason::TooManyRequests), after(now, RECOUNT_AFTER)));
                    }
                }
            }
        };
        Ok(match status {
            ApprovalStatus::Granted { until } => (None, until.unwrap_or(Timestamp::MAX)),
            ApprovalStatus::Pending { request } => {
                (Some(DenyReason::RequestPending(request)), Timestamp::MAX)
            }
            ApprovalStatus::Rejected { request, at, note } => {
                let again_at = approval.map_or(Timestamp::MAX, |approval| {
                    after(at, approval.ask_again_after)
                });
                (
                    Some(DenyReason::RequestRejected {
                        request,
                        note,
                        again_at,
                    }),
                    again_at.max(now),
                )
            }
        })
    }

    /// Opens the request that a user sends by the form, with a reason or after a rejection. It does
    /// nothing for a user who has nothing to ask for.
    pub async fn ask(
        &self,
        who: &SignedIn,
        route: &Arc<Route>,
        request: RequestFacts<'_>,
        reason: Option<&str>,
        now: Timestamp,
    ) -> Result<(), AskError> {
        let refusal = match self.allow(who, route, request, now).await {
            Err(Denial::Refused { refusal, .. }) => refusal,
            Err(Denial::Failed(error)) => return Err(AskError::Failed(error.to_string())),
            _ => return Ok(()),
        };
        let (replaces, policy) = match (&refusal.deny_reason, &refusal.policy) {
            (DenyReason::Unasked, Some(policy)) => (None, policy),
            (
                DenyReason::RequestRejected {
                    request, again_at, ..
                },
                Some(policy),
            ) if *again_at <= now => (Some(request.as_str()), policy),
            (DenyReason::RequestRejected { .. }, _) => {
                return Err(AskError::Refused("It is too soon to ask again.".into()));
            }
            _ => return Ok(()),
        };
        let reason = approval::remark("reason", reason).map_err(AskError::Refused)?;
        if reason.is_none()
            && self
                .config
                .approvals
                .get(policy)
                .is_some_and(|approval| approval.ask_reason)
        {
            return Err(AskError::Refused("Say why you need access.".into()));
        }
        let hold = Hold {
            user_id: &who.user_id,
            policy,
            route: &route.name,
            rule: refusal.rule.as_deref(),
        };
        match approval::ask(
            &self.store,
            &self.config,
            hold,
            reason.as_deref(),
            replaces,
            &who.actor(request.client_ip),
            now,
        )
        .await?
        {
            Queued::TooMany => Err(AskError::Refused(too_many_requests(
                self.config.limits.requests_a_day,
            ))),
            Queued::New(_) | Queued::Already(_) => Ok(()),
        }
    }
}
