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

/// How far a user has come who needs approval under a policy.
pub(super) enum ApprovalProgress {
    /// `until` is `None` for a grant that lasts until it is revoked.
    Granted { until: Option<Timestamp> },
    NotGranted {
        reason: DenyReason,
        /// Time alone could change the reason then.
        changes_at: Timestamp,
    },
}

impl Access {
    /// Opens a request for a user who needs approval, unless they have a grant or a request
    /// already, or the policy wants them to give a reason first.
    pub(super) async fn open_request(
        &self,
        who: &SignedIn,
        route: &Route,
        hold: &Ruling<'_>,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<ApprovalProgress, StoreError> {
        let policy = &hold.policy.name;
        let approval = self.config.approvals.get(policy);
        let status = match self.approval_status(who, policy, now).await? {
            Some(status) => status,
            None if approval.is_some_and(|approval| approval.ask_reason) => {
                return Ok(ApprovalProgress::NotGranted {
                    reason: DenyReason::Unasked,
                    changes_at: now,
                });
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
                        return Ok(ApprovalProgress::NotGranted {
                            reason: DenyReason::TooManyRequests,
                            changes_at: after(now, RECOUNT_AFTER),
                        });
                    }
                }
            }
        };
        Ok(match status {
            ApprovalStatus::Granted { until } => ApprovalProgress::Granted { until },
            ApprovalStatus::Pending { request } => ApprovalProgress::NotGranted {
                reason: DenyReason::RequestPending(request),
                changes_at: Timestamp::MAX,
            },
            ApprovalStatus::Rejected { request, at, note } => {
                let again_at = approval.map_or(Timestamp::MAX, |approval| {
                    after(at, approval.ask_again_after)
                });
                ApprovalProgress::NotGranted {
                    reason: DenyReason::RequestRejected {
                        request,
                        note,
                        again_at,
                    },
                    changes_at: again_at.max(now),
                }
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
