//! The approval queue: a held user's request, the approvers' votes, and the grant.

mod requesting;
mod voting;

pub use requesting::{
    AccessRequest, MAX_REMARK_CHARS, RemarkTooLong, lapses_at, queue_request, remark,
};
pub use voting::{ApprovalVote, VoteResult, approve, reject, reopen};
