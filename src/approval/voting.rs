//! The approver's side of the approval queue: whose vote counts, and when the votes make a grant.
//!
//! A *request* is a user's plea to pass a policy that requires approval, and a *grant* is the
//! permission that results. The *quorum* is how many different people must approve. An `Actor` with
//! no `user_id` is the command line.

use std::time::Duration;

use jiff::Timestamp;

use crate::base::time::{after, rfc3339};
use crate::store::{Actor, LockedRequest, NewGrant, NewVote, Store, StoreError};

pub struct ApprovalVote<'a> {
    /// The approver allows a grant of this length, or with `None` one that lasts until revoked.
    pub length: Option<Duration>,
    pub note: Option<&'a str>,
    /// This is the approver's address, by which two accounts count as one voter.
    pub email: Option<&'a str>,
    /// The quorum does not bind the command line, which is no user.
    pub quorum: usize,
    /// These are the ids of users who approved earlier, but whom the rules would no longer let
    /// decide this request. Their votes are withdrawn before this one is counted.
    pub void_votes: &'a [String],
}

/// Nothing is changed unless the result is `Done`.
#[derive(Debug, PartialEq, Eq)]
pub enum VoteResult {
    /// The step was recorded. After an approval, the request may still be short of its quorum.
    Done,
    /// The request is not in the state that the step needs.
    TooLate,
    /// This person has approved already, with this account or another.
    AlreadyCounted,
    /// The directory has the approver and the requester as one person.
    OwnRequest,
    /// The requester or the approver is blocked.
    Blocked,
}

/// Counts an approval. The one that completes the quorum makes the grant, for the shortest length
/// that any approver gave.
pub async fn approve(
    store: &Store,
    request_id: &str,
    vote: &ApprovalVote<'_>,
    actor: &Actor,
    now: Timestamp,
) -> Result<VoteResult, StoreError> {
    let Some(mut request) = store.requests().lock(request_id, actor, now).await? else {
        return Ok(VoteResult::TooLate);
    };
    let requester_id = request.requester_id().to_owned();
    for user_id in actor.user_id.iter().chain([&requester_id]) {
        if request.is_blocked(user_id).await? {
            return Ok(VoteResult::Blocked);
        }
    }
    // The command line's approval makes the grant at once, without a vote.
    let Some(approver_id) = &actor.user_id else {
        let grant = NewGrant {
            expires_at: vote.length.map(|length| after(now, length)),
            approvers: actor.name.clone(),
            note: vote.note.map(String::from),
        };
        return make_grant(request, &grant, vote).await;
    };
    if request.are_one_person(approver_id, &requester_id).await? {
        return Ok(VoteResult::OwnRequest);
    }
    request
        .withdraw_votes(vote.void_votes, "they may no longer decide it")
        .await?;
    if !count_vote(&mut request, approver_id, vote).await? {
        return Ok(VoteResult::AlreadyCounted);
    }

    let votes = request.votes().await?;
    if votes.len() < vote.quorum {
        request.keep_pending(vote.note).await?;
        return Ok(VoteResult::Done);
    }
    let shortest = votes.iter().filter_map(|vote| vote.length()).min();
    let approvers: Vec<_> = votes.iter().map(|vote| vote.approver.as_str()).collect();
    let notes: Vec<_> = votes
        .iter()
        .filter_map(|vote| vote.note.as_deref())
        .collect();
    let grant = NewGrant {
        expires_at: shortest.map(|length| after(now, length)),
        approvers: approvers.join(", "),
        note: (!notes.is_empty()).then(|| notes.join("\n")),
    };
    make_grant(request, &grant, vote).await
}

/// One rejection decides, whatever the quorum.
pub async fn reject(
    store: &Store,
    request_id: &str,
    note: Option<&str>,
    actor: &Actor,
    now: Timestamp,
) -> Result<VoteResult, StoreError> {
    let Some(request) = store.requests().lock(request_id, actor, now).await? else {
        return Ok(VoteResult::TooLate);
    };
    request.reject(note).await?;
    Ok(VoteResult::Done)
}

/// Makes a rejected request pending again, until `lapses_at`. Its votes so far are forgotten.
pub async fn reopen(
    store: &Store,
    request_id: &str,
    note: Option<&str>,
    lapses_at: Timestamp,
    actor: &Actor,
    now: Timestamp,
) -> Result<VoteResult, StoreError> {
    if store
        .requests()
        .reopen(request_id, note, lapses_at, actor, now)
        .await?
    {
        Ok(VoteResult::Done)
    } else {
        Ok(VoteResult::TooLate)
    }
}

/// Returns false if this person has approved already, with this account or another.
async fn count_vote(
    request: &mut LockedRequest<'_>,
    approver_id: &str,
    vote: &ApprovalVote<'_>,
) -> Result<bool, StoreError> {
    for earlier in request.votes().await? {
        if request
            .are_one_person(approver_id, &earlier.user_id)
            .await?
        {
            return Ok(false);
        }
    }
    let new_vote = NewVote {
        user_id: approver_id,
        email: vote.email,
        length: vote.length,
        note: vote.note,
    };
    request.add_vote(&new_vote).await
}

async fn make_grant(
    request: LockedRequest<'_>,
    grant: &NewGrant,
    last_vote: &ApprovalVote<'_>,
) -> Result<VoteResult, StoreError> {
    let end = grant.expires_at.map_or("revoked".into(), rfc3339);
    let remark = match last_vote.note {
        Some(note) => format!("granted until {end}; {note}"),
        None => format!("granted until {end}"),
    };
    request.grant(grant, &remark).await?;
    Ok(VoteResult::Done)
}
