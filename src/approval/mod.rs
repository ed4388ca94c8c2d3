//! The approval queue: a held user's request, the approvers' votes, and the grant.
//!
//! A policy *holds* a user when it requires approval before it lets them in. That opens a
//! *request*, and an approved request makes a *grant*, which satisfies that policy's hold until it
//! expires or is revoked.

mod requesting;
mod voting;

pub use requesting::{
    AccessRequest, MAX_REMARK_CHARS, RemarkTooLong, lapses_at, queue_request, remark,
};
pub use voting::{ApprovalVote, VoteResult, approve, reject, reopen};
