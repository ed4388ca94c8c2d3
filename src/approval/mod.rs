//! The approval queue: a held user's request, the approvers' votes, and the grant.

mod asking;
mod deciding;

pub use asking::{Hold, LONGEST_REMARK, ask, lapses_at, remark};
pub use deciding::{ApprovalVote, VoteResult, approve, reject, reopen};
