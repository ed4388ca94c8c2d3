//! Lists requests for access, and approves, rejects and reopens them.
//!
//! A request is opened when a policy requires approval of a user. Each approval is a vote, and once
//! the votes reach the policy's quorum the user gets a grant, which lets them in. A caller's queues
//! are the policies whose `approvers` include them.

use std::time::Duration;

use super::views::{self, Approver, Dossier, Request};
use super::{Admin, AdminError, Conflict, Forbidden, Invalid, NotFound, Result};
use crate::approval::{self, ApprovalVote, VoteResult};
use crate::authn::login::Identity;

use crate::config::{Permission, SERVICE_TOKENS};
use crate::store::{Page, Paging, RequestFilter, RequestRow, RequestState};

const MAX_DECISIONS_AT_ONCE: usize = 200;

/// What to do with a request: `approve` or `reject` a pending one, or `reopen` a rejected one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Approve,
    Reject,
    /// Puts a rejected request back in the queue.
    Reopen,
}

/// An approver's answer to a request. It is unrelated to the decision on an HTTP request.
#[derive(Clone, Copy)]
pub struct Decision<'a> {
    pub verdict: Verdict,
    /// How long a grant lasts. `None` means as long as the policy allows.
    pub length: Option<Duration>,
    pub note: Option<&'a str>,
}

impl Admin {
    /// Returns the policies whose requests and grants the caller may list, narrowed to `wanted`. A
    /// single `None` stands for all policies. It fails if the caller has neither the permission to
    /// read requests nor a queue.
    pub(super) fn visible_policies<'a>(
        &'a self,
        wanted: Option<&'a str>,
    ) -> Result<Vec<Option<&'a str>>> {
        if self.rights.may(Permission::ReadRequests) || self.rights.queues.is_empty() {
            return self
                .require(Permission::ReadRequests)
                .map(|()| vec![wanted]);
        }
        Ok(self
            .rights
            .queues
            .iter()
            .map(|policy| Some(policy.as_str()))
            .filter(|own| wanted.is_none() || *own == wanted)
            .collect())
    }

    /// Lists the requests that match `wanted`, among those that the caller may see.
    pub async fn requests(
        &self,
        wanted: RequestFilter<'_>,
        paging: &Paging,
    ) -> Result<Page<Request>> {
        let mut pages = Vec::new();
        for policy in self.visible_policies(wanted.policy)? {
            // The store indexes a policy's requests by state, so each state is a query of its own.
            let states: Vec<_> = if policy.is_some() && wanted.state.is_none() {
                RequestState::ALL.map(Some).into()
            } else {
                vec![wanted.state]
            };
            for state in states {
                pages.push(
                    self.store
                        .requests()
                        .list(
                            RequestFilter {
                                policy,
                                state,
                                ..wanted
                            },
                            paging,
                        )
                        .await?,
                );
            }
        }
        Ok(paging
            .merge(pages)
            .map(|row| Request::new(row, &self.config)))
    }

    /// Counts the pending requests that the caller can see, and stops counting at `most`.
    pub async fn count_waiting(&self, most: usize) -> Result<usize> {
        let mut count = 0;
        for policy in self.visible_policies(None)? {
            count += self
                .store
                .requests()
                .count_pending(policy, most - count)
                .await?;
        }
        Ok(count)
    }

    /// Finds a request. One that the caller may not see is reported as missing.
    async fn find_visible_request(&self, id: &str) -> Result<Option<RequestRow>> {
        let visible = self.visible_policies(None)?;
        Ok(self.store.requests().get(id).await?.filter(|row| {
            visible
                .iter()
                .any(|policy| policy.is_none_or(|name| name == row.policy))
        }))
    }

    /// Returns one request, with its user's claims and the approvals so far.
    pub async fn dossier(&self, id: &str) -> Result<Dossier> {
        let request = self.load_request(id).await?;
        self.dossiers(vec![request])
            .await?
            .pop()
            .ok_or_else(|| request_not_found(id))
    }

    /// Adds the claims and the approvals to each request. It checks no rights, so pass only what
    /// `requests` has returned.
    pub async fn dossiers(&self, requests: Vec<Request>) -> Result<Vec<Dossier>> {
        let ids: Vec<_> = requests
            .iter()
            .map(|request| request.user_id.as_str())
            .collect();
        let users = self
            .load_known_users(self.store.users().find_by_ids(&ids).await?)
            .await?;
        let mut dossiers = Vec::new();
        for request in requests {
            let identity = users
                .iter()
                .find(|user| user.row.id == request.user_id)
                .and_then(|user| Identity::of_user(&self.config, &user.row.person, &user.claims));
            let votes = if request.approvals > 0 {
                self.store.requests().votes(&request.id).await?
            } else {
                Vec::new()
            };
            dossiers.push(Dossier {
                claims: identity
                    .map(|identity| identity.claims().clone())
                    .unwrap_or_default(),
                approved_by: votes
                    .into_iter()
                    .map(|row| Approver {
                        name: row.approver,
                        note: row.note,
                        at: views::time(row.created_at),
                    })
                    .collect(),
                request,
            });
        }
        Ok(dossiers)
    }

    /// Resolves a request's id, or its user's address, to the id. An address is accepted only if it
    /// matches exactly one request that the verdict applies to.
    pub async fn find_request_id(&self, id_or_email: &str, verdict: Verdict) -> Result<String> {
        if self.find_visible_request(id_or_email).await?.is_some() {
            return Ok(id_or_email.into());
        }
        let state = verdict.required_state();
        let filter = RequestFilter {
            state: Some(state),
            ..RequestFilter::default()
        };
        let mut requests = self.requests(filter, &Paging::ALL).await?.rows;
        requests.retain(|request| !request.superseded && request.person.has_email(id_or_email));
        let ids: Vec<_> = requests.into_iter().map(|request| request.id).collect();
        match ids.as_slice() {
            [] => Err(NotFound::RequestInState {
                state,
                wanted: id_or_email.into(),
            }
            .into()),
            [only] => Ok(only.clone()),
            _ => Err(Invalid::AmbiguousRequest {
                address: id_or_email.into(),
                ids,
            }
            .into()),
        }
    }

    /// Returns why the caller may not decide this request, or `None` if they may.
    pub fn find_reason_to_refuse(&self, request: &Request) -> Option<Forbidden> {
        let is_own = self.actor.user_id.as_ref() == Some(&request.user_id)
            || self
                .email
                .as_ref()
                .is_some_and(|email| request.person.has_email(email));
        match self.rights.may_decide(&request.policy) {
            false => Some(Forbidden::MissingPermission {
                permission: Permission::DecideRequests,
            }),
            true if is_own => Some(Forbidden::OwnRequest),
            true => None,
        }
    }

    async fn load_request(&self, id: &str) -> Result<Request> {
        let row = self
            .find_visible_request(id)
            .await?
            .ok_or_else(|| request_not_found(id))?;
        Ok(Request::new(row, &self.config))
    }

    /// Applies the decision, and returns the request as it is afterwards. It is still pending after
    /// an approval that does not complete the quorum.
    pub async fn decide(&self, id: &str, decision: Decision<'_>) -> Result<Request> {
        let Decision {
            verdict,
            length,
            note,
        } = decision;
        let request = self.load_request(id).await?;
        if let Some(objection) = self.find_reason_to_refuse(&request) {
            return Err(objection.into());
        }
        // This cleans the note and checks its length. The first argument names it in the error.
        let note = approval::remark("note", note).map_err(Invalid::Remark)?;
        let store = &self.store;
        let actor = &self.actor;
        let now = self.now;
        let note = note.as_deref();
        let decided = match verdict {
            Verdict::Approve => {
                let length = self.grant_length(&request, length)?;
                let void_votes = &self.find_void_votes(&request).await?;
                let vote = ApprovalVote {
                    length,
                    note,
                    email: self.email.as_deref(),
                    quorum: request.quorum,
                    void_votes,
                };
                approval::approve(store, id, &vote, actor, now).await?
            }
            Verdict::Reject => approval::reject(store, id, note, actor, now).await?,
            Verdict::Reopen => {
                approval::reopen(
                    store,
                    id,
                    note,
                    approval::lapses_at(&self.config, &request.policy, now),
                    actor,
                    now,
                )
                .await?
            }
        };
        let request = self.load_request(id).await?;
        let expected = verdict.required_state();
        let id = id.to_owned();
        let conflict = match decided {
            VoteResult::Done => return Ok(request),
            VoteResult::OwnRequest => return Err(Forbidden::OwnRequest.into()),
            VoteResult::Blocked => Conflict::Blocked { id },
            VoteResult::AlreadyCounted => Conflict::AlreadyApproved { id },
            // `TooLate` does not say why, so the cause is worked out from the request's state now.
            VoteResult::TooLate if request.state != expected => Conflict::WrongRequestState {
                id,
                found: request.state,
                expected,
            },
            VoteResult::TooLate if verdict == Verdict::Reopen => Conflict::RequestSuperseded { id },
            VoteResult::TooLate => Conflict::RequestLapsed { id },
        };
        Err(conflict.into())
    }

    /// Returns the ids of the users who approved this request, but whose latest claims and the
    /// current rules would not let them do so.
    async fn find_void_votes(&self, request: &Request) -> Result<Vec<String>> {
        // An approval from the command line, which has no user id, grants without counting votes.
        if request.approvals == 0 || self.actor.user_id.is_none() {
            return Ok(Vec::new());
        }
        let votes = self.store.requests().votes(&request.id).await?;
        let ids: Vec<_> = votes.iter().map(|vote| vote.user_id.as_str()).collect();
        let voters = self
            .load_known_users(self.store.users().find_by_ids(&ids).await?)
            .await?;
        let mut void = Vec::new();
        for (voter, subject) in voters
            .iter()
            .zip(self.load_subjects(&voters, &self.config).await?)
        {
            let may_decide = subject.is_some_and(|subject| {
                subject
                    .rights(&self.config, self.now)
                    .may_decide(&request.policy)
            });
            // A service token is stored as a session, so a token's user with no open session has no
            // token left.
            let is_revoked_token = voter.row.person.provider == SERVICE_TOKENS
                && self
                    .store
                    .sessions()
                    .list(Some(&voter.row.id), &Paging::first(1), self.now)
                    .await?
                    .rows
                    .is_empty();
            if !may_decide || is_revoked_token {
                void.push(voter.row.id.clone());
            }
        }
        Ok(void)
    }

    /// Decides each request separately, so that one that fails does not stop the others. The
    /// results are in the order of `ids`. A failure of the store does stop it, and the decisions
    /// made until then stand.
    pub async fn decide_each(
        &self,
        ids: &[impl AsRef<str>],
        decision: Decision<'_>,
    ) -> Result<Vec<Result<Request>>> {
        // A caller who may see no requests is refused once, and not once for each id.
        self.visible_policies(None)?;
        if ids.len() > MAX_DECISIONS_AT_ONCE {
            return Err(Invalid::TooManyRequests {
                limit: MAX_DECISIONS_AT_ONCE,
            }
            .into());
        }
        approval::remark("note", decision.note).map_err(Invalid::Remark)?;
        let mut results = Vec::new();
        for id in ids {
            match self.decide(id.as_ref(), decision).await {
                Err(error @ AdminError::Store(_)) => return Err(error),
                result => results.push(result),
            }
        }
        Ok(results)
    }

    /// Returns how long the grant lasts, or `None` if it lasts until it is revoked. An approver can
    /// only shorten the policy's limit, while the command line, which has no user, can set any
    /// length.
    fn grant_length(&self, request: &Request, asked: Option<Duration>) -> Result<Option<Duration>> {
        let Request { id, policy, .. } = request;
        let Some(approval) = self.config.approvals.get(policy) else {
            return Err(Invalid::PolicyRemoved {
                id: id.clone(),
                policy: policy.clone(),
            }
            .into());
        };
        match (asked, approval.grant_for) {
            (Some(asked), Some(limit)) if asked > limit && self.actor.user_id.is_some() => {
                Err(Invalid::GrantTooLong {
                    policy: policy.clone(),
                    limit,
                }
                .into())
            }
            (asked, limit) => Ok(asked.or(limit)),
        }
    }
}

impl Verdict {
    fn required_state(self) -> RequestState {
        if self == Self::Reopen {
            RequestState::Rejected
        } else {
            RequestState::Pending
        }
    }
}

fn request_not_found(id: &str) -> AdminError {
    NotFound::Request { id: id.into() }.into()
}
