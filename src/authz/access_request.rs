//! Opens requests for approval, for users of whom a policy requires it.
//!
//! An approver decides such a request, and approving it gives the user a grant, which gets them
//! past that policy. A ruling is what one policy says of a user. A `request` of the type
//! `RequestFacts` is something else: it describes the HTTP request.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::access::Access;
use super::deny_decision::DenyReason;
use super::error::{AccessError, AdmissionError};
use super::session_cache::SignedIn;
use crate::approval::{self, AccessRequest, RemarkTooLong};
use crate::base::time::after;
use crate::config::Route;
use crate::policy::{RequestFacts, Ruling};
use crate::store::{ApprovalStatus, Queued, StoreError};

/// How long a user's having reached `[limits] requests_a_day` is cached before counting again.
const RECOUNT_AFTER: Duration = Duration::from_secs(60);

/// Why a request for access was not opened. Every message but that of `Failed` is shown to the
/// user.
#[derive(Debug, thiserror::Error)]
pub enum AccessRequestError {
    #[error("It is too soon to ask again.")]
    TooSoon,
    #[error("Say why you need access.")]
    ReasonRequired,
    #[error(transparent)]
    ReasonTooLong(#[from] RemarkTooLong),
    #[error(
        "You have made {limit} requests in 24 hours, which is the limit (`[limits] requests_a_day`). Try again tomorrow."
    )]
    TooManyRequests { limit: usize },
    #[error(transparent)]
    Failed(AccessError),
}

impl From<StoreError> for AccessRequestError {
    fn from(error: StoreError) -> Self {
        Self::Failed(error.into())
    }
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
        session: &SignedIn,
        route: &Route,
        ruling: &Ruling<'_>,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<ApprovalProgress, StoreError> {
        let policy = &ruling.policy.name;
        let approval = self.config.approvals.get(policy);
        let status = match self.approval_status(session, policy, now).await? {
            Some(status) => status,
            None if approval.is_some_and(|approval| approval.ask_reason) => {
                return Ok(ApprovalProgress::NotGranted {
                    reason: DenyReason::NotRequested,
                    // This keeps the denial out of the cache, since the user may send the form at
                    // any moment.
                    changes_at: now,
                });
            }
            None => {
                let access_request = AccessRequest {
                    user_id: &session.user_id,
                    policy,
                    route: &route.name,
                    rule: ruling.rule_name(),
                };
                match approval::queue_request(
                    &self.store,
                    &self.config,
                    access_request,
                    None,
                    None,
                    &session.actor(client),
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
                // Only a change in the store ends this, and that drops the cached decision.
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
    pub async fn request_access(
        &self,
        session: &SignedIn,
        route: &Arc<Route>,
        request: RequestFacts<'_>,
        reason: Option<&str>,
        now: Timestamp,
    ) -> Result<(), AccessRequestError> {
        let decision = match self.authorize(session, route, request, now).await {
            Err(AdmissionError::Denied { decision, .. }) => decision,
            Err(AdmissionError::Failed(error)) => return Err(AccessRequestError::Failed(error)),
            _ => return Ok(()),
        };
        // `replaces` is the id of the rejected request that the new one supersedes.
        let (replaces, policy) = match (&decision.reason, &decision.policy) {
            (DenyReason::NotRequested, Some(policy)) => (None, policy),
            (
                DenyReason::RequestRejected {
                    request, again_at, ..
                },
                Some(policy),
            ) if *again_at <= now => (Some(request.as_str()), policy),
            (DenyReason::RequestRejected { .. }, _) => {
                return Err(AccessRequestError::TooSoon);
            }
            _ => return Ok(()),
        };
        let reason = approval::remark("reason", reason)?;
        if reason.is_none()
            && self
                .config
                .approvals
                .get(policy)
                .is_some_and(|approval| approval.ask_reason)
        {
            return Err(AccessRequestError::ReasonRequired);
        }
        let access_request = AccessRequest {
            user_id: &session.user_id,
            policy,
            route: &route.name,
            rule: decision.rule.as_deref(),
        };
        match approval::queue_request(
            &self.store,
            &self.config,
            access_request,
            reason.as_deref(),
            replaces,
            &session.actor(request.client_ip),
            now,
        )
        .await?
        {
            Queued::TooMany => Err(AccessRequestError::TooManyRequests {
                limit: self.config.limits.requests_a_day,
            }),
            Queued::New(_) | Queued::Already(_) => Ok(()),
        }
    }
}
