//! The queue, the decisions on it, and the grants that come of them.

use std::time::Duration;

use super::views::{self, Approver, Dossier, Grant, Request};
use super::{Admin, AdminError, Result};
use crate::approval::{self, ApprovalVote, VoteResult};
use crate::authn::login::Identity;
use crate::base::time::describe;
use crate::config::{Permission, SERVICE_TOKENS};
use crate::store::{GrantFilter, Page, Paging, RequestFilter, RequestRow, RequestState};

const MOST_AT_ONCE: usize = 200;
const OWN_REQUEST: &str = "nobody decides their own request";

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Approve,
    Reject,
    /// Puts a rejected request back in the queue.
    Reopen,
}

#[derive(Clone, Copy)]
pub struct Decision<'a> {
    pub verdict: Verdict,
    /// `None` means as long as the policy allows.
    pub length: Option<Duration>,
    pub note: Option<&'a str>,
}

impl Admin {
    /// The policies that a listing may cover. One `None` means all.
    fn visible<'a>(&'a self, wanted: Option<&'a str>) -> Result<Vec<Option<&'a str>>> {
        if self.rights.may(Permission::ReadRequests) || self.rights.queues.is_empty() {
            return self.need(Permission::ReadRequests).map(|()| vec![wanted]);
        }
        Ok(self
            .rights
            .queues
            .iter()
            .map(|policy| Some(policy.as_str()))
            .filter(|own| wanted.is_none() || *own == wanted)
            .collect())
    }

    pub async fn requests(
        &self,
        wanted: RequestFilter<'_>,
        paging: &Paging,
    ) -> Result<Page<Request>> {
        let mut pages = Vec::new();
        for policy in self.visible(wanted.policy)? {
            // A policy's requests are indexed by state.
            let each_state = policy.is_some() && wanted.state.is_none();
            for state in if each_state {
                RequestState::ALL.map(Some).into()
            } else {
                vec![wanted.state]
            } {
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

    /// Counted up to `most`.
    pub async fn count_waiting(&self, most: usize) -> Result<usize> {
        let mut count = 0;
        for policy in self.visible(None)? {
            count += self
                .store
                .requests()
                .count_pending(policy, most - count)
                .await?;
        }
        Ok(count)
    }

    /// Another queue's request is as good as none.
    async fn visible_request(&self, id: &str) -> Result<Option<RequestRow>> {
        let visible = self.visible(None)?;
        Ok(self.store.requests().get(id).await?.filter(|row| {
            visible
                .iter()
                .any(|policy| policy.is_none_or(|name| name == row.policy))
        }))
    }

    pub async fn dossier(&self, id: &str) -> Result<Dossier> {
        let row = self
            .visible_request(id)
            .await?
            .ok_or_else(|| no_request(id))?;
        self.dossiers(vec![Request::new(row, &self.config)])
            .await?
            .pop()
            .ok_or_else(|| no_request(id))
    }

    /// For requests that `requests` has given.
    pub async fn dossiers(&self, requests: Vec<Request>) -> Result<Vec<Dossier>> {
        let ids: Vec<_> = requests
            .iter()
            .map(|request| request.user_id.as_str())
            .collect();
        let users = self
            .open_users(self.store.users().find_by_ids(&ids).await?)
            .await?;
        let mut dossiers = Vec::new();
        for request in requests {
            let identity = users
                .iter()
                .find(|user| user.row.id == request.user_id)
                .and_then(|user| Identity::of_user(&self.config, &user.row.person, &user.claims));
            let given = if request.approvals > 0 {
                self.store.requests().votes(&request.id).await?
            } else {
                Vec::new()
            };
            dossiers.push(Dossier {
                claims: identity
                    .map(|identity| identity.claims().clone())
                    .unwrap_or_default(),
                approved_by: given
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

    /// An address counts only where it names exactly one request that the verdict applies to.
    pub async fn request_named(&self, id_or_email: &str, verdict: Verdict) -> Result<String> {
        if self.visible_request(id_or_email).await?.is_some() {
            return Ok(id_or_email.into());
        }
        let state = verdict.applies_to();
        let mut requests = self
            .requests(
                RequestFilter {
                    state: Some(state),
                    ..RequestFilter::default()
                },
                &Paging::ALL,
            )
            .await?
            .rows;
        requests.retain(|request| !request.superseded && request.person.has_email(id_or_email));
        match requests
            .into_iter()
            .map(|request| request.id)
            .collect::<Vec<_>>()
            .as_slice()
        {
            [] => Err(AdminError::NotFound(format!(
                "no {} request has the id or address {id_or_email:?}",
                state.as_str()
            ))),
            [only] => Ok(only.clone()),
            ids => Err(AdminError::Invalid(format!(
                "{id_or_email:?} has several requests ({}); name one by its id",
                ids.join(", ")
            ))),
        }
    }

    /// Why the caller cannot decide this request, if they cannot.
    pub fn objection_to(&self, request: &Request) -> Option<&'static str> {
        let is_own = self.actor.user_id.as_ref() == Some(&request.user_id)
            || self
                .email
                .as_ref()
                .is_some_and(|email| request.person.has_email(email));
        match self.rights.may_decide(&request.policy) {
            false => Some("this needs the permission requests.decide"),
            true if is_own => Some(OWN_REQUEST),
            true => None,
        }
    }

    pub async fn decide(
        &self,
        id: &str,
        Decision {
            verdict,
            length,
            note,
        }: Decision<'_>,
    ) -> Result<Request> {
        let current = async || {
            Ok::<_, AdminError>(Request::new(
                self.visible_request(id)
                    .await?
                    .ok_or_else(|| no_request(id))?,
                &self.config,
            ))
        };
        let request = current().await?;
        if let Some(objection) = self.objection_to(&request) {
            return Err(AdminError::Forbidden(objection.into()));
        }
        let note = approval::remark("note", note).map_err(AdminError::Invalid)?;
        let store = &self.store;
        let actor = &self.actor;
        let now = self.now;
        let note = note.as_deref();
        let decided = match verdict {
            Verdict::Approve => {
                let length = self.grant_length(&request, length)?;
                let void_votes = &self.void_votes(&request).await?;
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
        let request = current().await?;
        let wanted = verdict.applies_to();
        Err(AdminError::Conflict(match decided {
            VoteResult::Done => return Ok(request),
            VoteResult::OwnRequest => return Err(AdminError::Forbidden(OWN_REQUEST.into())),
            VoteResult::Blocked => {
                format!("request {id} cannot be approved while its user, or you, are blocked")
            }
            VoteResult::AlreadyCounted => {
                format!("you have approved request {id} already; it needs someone else")
            }
            VoteResult::TooLate if request.state != wanted => {
                format!(
                    "request {id} is {}, not {}",
                    request.state.as_str(),
                    wanted.as_str()
                )
            }
            VoteResult::TooLate if verdict == Verdict::Reopen => {
                format!("the user has asked again since request {id}")
            }
            VoteResult::TooLate => format!("request {id} has lapsed"),
        }))
    }

    /// The users who have approved this request, and by their latest claims and the present rules could not now.
    async fn void_votes(&self, request: &Request) -> Result<Vec<String>> {
        if request.approvals == 0 || self.actor.user_id.is_none() {
            return Ok(Vec::new());
        }
        let votes = self.store.requests().votes(&request.id).await?;
        let ids: Vec<_> = votes.iter().map(|vote| vote.user_id.as_str()).collect();
        let voters = self
            .open_users(self.store.users().find_by_ids(&ids).await?)
            .await?;
        let mut void = Vec::new();
        for (voter, subject) in voters
            .iter()
            .zip(self.subjects(&voters, &self.config).await?)
        {
            let may_decide = subject.is_some_and(|subject| {
                subject
                    .rights(&self.config, self.now)
                    .may_decide(&request.policy)
            });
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

    /// Each by itself, so that one which someone else has just decided spoils no other.
    pub async fn decide_each(
        &self,
        ids: &[impl AsRef<str>],
        decision: Decision<'_>,
    ) -> Result<Vec<Result<Request>>> {
        self.visible(None)?;
        if ids.len() > MOST_AT_ONCE {
            return Err(AdminError::Invalid(format!(
                "at most {MOST_AT_ONCE} requests can be decided at once"
            )));
        }
        approval::remark("note", decision.note).map_err(AdminError::Invalid)?;
        let mut results = Vec::new();
        for id in ids {
            match self.decide(id.as_ref(), decision).await {
                Err(error @ AdminError::Store(_)) => return Err(error),
                result => results.push(result),
            }
        }
        Ok(results)
    }

    /// An approver can only shorten the policy's term. The command line, which is no user, can set any.
    fn grant_length(&self, request: &Request, asked: Option<Duration>) -> Result<Option<Duration>> {
        let Request { id, policy, .. } = request;
        let gone = || {
            format!(
                "request {id} is for the policy `{policy}`, which the configuration no longer has; reject it instead"
            )
        };
        match (
            asked,
            self.config
                .approvals
                .get(policy)
                .ok_or_else(|| AdminError::Invalid(gone()))?
                .grant_for,
        ) {
            (Some(asked), Some(term)) if asked > term && self.actor.user_id.is_some() => {
                Err(AdminError::Invalid(format!(
                    "the policy `{policy}` grants for at most {}",
                    describe(term)
                )))
            }
            (asked, term) => Ok(asked.or(term)),
        }
    }

    pub async fn grants(&self, wanted: GrantFilter<'_>, paging: &Paging) -> Result<Page<Grant>> {
        let is_of_visible_user =
            wanted.user_id.or(wanted.id).is_some() && self.rights.may(Permission::ReadUsers);
        let mut pages = Vec::new();
        for policy in if is_of_visible_user {
            vec![wanted.policy]
        } else {
            self.visible(wanted.policy)?
        } {
            pages.push(
                self.store
                    .grants()
                    .list(GrantFilter { policy, ..wanted }, paging, self.now)
                    .await?,
            );
        }
        Ok(paging.merge(pages).map(Grant::from))
    }

    pub fn may_revoke(&self, grant: &Grant) -> bool {
        self.rights.may_decide(&grant.policy) || self.rights.may(Permission::ManageUsers)
    }

    /// It puts the user back on hold.
    pub async fn revoke_grant(&self, id: &str) -> Result<Grant> {
        let found = self
            .grants(
                GrantFilter {
                    id: Some(id),
                    ..GrantFilter::default()
                },
                &Paging::first(1),
            )
            .await?
            .rows
            .pop();
        match found {
            Some(grant) if !self.may_revoke(&grant) => Err(AdminError::Forbidden(
                "this needs the permission requests.decide".into(),
            )),
            Some(grant)
                if self
                    .store
                    .grants()
                    .revoke(id, &self.actor, self.now)
                    .await? =>
            {
                Ok(grant)
            }
            _ => Err(AdminError::NotFound(format!(
                "no grant in force has the id {id:?}"
            ))),
        }
    }
}

impl Verdict {
    fn applies_to(self) -> RequestState {
        if self == Self::Reopen {
            RequestState::Rejected
        } else {
            RequestState::Pending
        }
    }
}

fn no_request(id: &str) -> AdminError {
    AdminError::NotFound(format!("your queue has no request {id:?}"))
}
