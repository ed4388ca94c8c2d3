//! Where a held user stands, and their requests.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::credentials::counts_on;
use super::{Access, Denial, DenyReason, SignedIn};
use crate::approval::{self, Hold};
use crate::base::time::after;
use crate::config::Route;
use crate::policy::{Outcome, RequestFacts, Ruling};
use crate::store::{ApprovalStatus, Queued, StoreError};

/// How long "too many requests" is remembered.
const RECOUNT_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum AskError {
    /// In words for the user.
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
    /// `None` if a grant is in force. Also says until when time alone leaves that so. It queues a
    /// request if there is none and the policy asks for no reason.
    pub(super) async fn ground_of_hold(
        &self,
        who: &SignedIn,
        route: &Route,
        hold: &Ruling<'_>,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<(Option<DenyReason>, Timestamp), StoreError> {
        let policy = &hold.policy.name;
        let approval = self.config.approvals.get(policy);
        let standing = match self.standing(who, policy, now).await? {
            Some(standing) => standing,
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
                    (&self.store, &self.config),
                    hold,
                    None,
                    None,
                    &who.actor(client),
                    now,
                )
                .await?
                {
                    Queued::New(request) => ApprovalStatus::Pending { request },
                    Queued::Already(standing) => standing,
                    Queued::TooMany => {
                        return Ok((Some(DenyReason::TooManyRequests), after(now, RECOUNT_AFTER)));
                    }
                }
            }
        };
        Ok(match standing {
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

    /// Remembered until the user's next change, or the end of their grant. Not while they might ask:
    /// the page after their form comes faster than the feed from another node.
    pub(super) async fn standing(
        &self,
        who: &SignedIn,
        policy: &String,
        now: Timestamp,
    ) -> Result<Option<ApprovalStatus>, StoreError> {
        if let Some(standing) = who.holder.standings.get(policy, now) {
            return Ok(Some(standing));
        }
        let standing = self.store.standing(&who.user_id, policy, now).await?;
        let (standing, ends) = match standing {
            Some(granted @ ApprovalStatus::Granted { until }) => (granted, until),
            Some(pending @ ApprovalStatus::Pending { .. }) => (pending, None),
            None | Some(ApprovalStatus::Rejected { .. }) => return Ok(standing),
        };
        who.holder.standings.put(
            policy.clone(),
            now..ends.unwrap_or(Timestamp::MAX),
            standing.clone(),
        );
        Ok(Some(standing))
    }

    /// A request by the user's own hand: with a reason, or after a rejection. It does nothing for
    /// someone who has none to make.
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
            (&self.store, &self.config),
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

    /// What a visit would come to, with no request queued.
    pub async fn outlook(
        &self,
        who: &SignedIn,
        route: &Route,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<Outcome, StoreError> {
        let provider = who.holder.caller.identity.provider();
        if !route.accepts_provider(&provider.name) || counts_on(who, route).is_err() {
            return Ok(Outcome::Reject);
        }
        Ok(self
            .outcome(
                who,
                &route.gate(provider).judge(who.holder.context(request, now)),
                now,
            )
            .await?
            .0)
    }
}
