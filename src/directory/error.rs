//! The ways in which a directory operation fails. Each message is written for an administrator.
//!
//! A job is a sync, which reads people from a source such as LDAP, or an apply, which updates a
//! resource: a group in another system. A job is held if it would remove too many people or its
//! input looks wrong, and then changes nothing until it is run again with a confirmation code.

use std::fmt;
use std::sync::Arc;

use tokio::task::JoinError;

use super::job::{Hold, Job};
use super::remote::RemoteError;
use super::sources::SourceError;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum DirectoryError {
    /// At least one of the jobs failed, or could not be recorded. Others may be merely held.
    #[error("{}", one_per_line(.0))]
    Failed(Vec<StoppedJob>),
    /// The jobs changed nothing, and wait for an administrator to confirm them.
    #[error("{}", one_per_line(.0))]
    Held(Vec<StoppedJob>),
    /// An apply is refused until the primary source has been synced once.
    #[error("the source {name} has never been synced; run `doorward directory sync`")]
    NeverSynced { name: String },
    #[error("the resource {name} cannot be read: {cause}")]
    ResourceUnreadable { name: String, cause: Box<JobError> },
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Task(#[from] JoinError),
}

fn one_per_line(jobs: &[StoppedJob]) -> String {
    let lines: Vec<_> = jobs.iter().map(ToString::to_string).collect();
    lines.join("\n")
}

/// A sync or an apply that failed or was held.
#[derive(Debug)]
pub struct StoppedJob {
    pub job: Job,
    pub cause: JobError,
    /// Why this result could not be recorded in the store, if it could not.
    pub recording_error: Option<StoreError>,
}

impl StoppedJob {
    pub fn is_held(&self) -> bool {
        self.cause.confirmation_code().is_some()
    }

    /// Names the job and its state, to follow "the": `sync of the source hr failed`.
    pub fn headline(&self) -> String {
        let state = if self.is_held() {
            "waits for confirmation"
        } else {
            "failed"
        };
        match &self.job {
            Job::Sync(name) => format!("sync of the source {name} {state}"),
            Job::Apply(name) => format!("apply of the resource {name} {state}"),
        }
    }
}

impl fmt::Display for StoppedJob {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the {}: {}", self.headline(), self.cause)?;
        match &self.recording_error {
            Some(error) => write!(out, "; and {error}"),
            None => Ok(()),
        }
    }
}

/// Why a job made none of its changes, or only some.
#[derive(Debug, thiserror::Error)]
pub enum JobError {
    #[error("{0}")]
    Held(Hold),
    #[error("{0}. Nothing was changed")]
    SourceUnreadable(SourceError),
    #[error(transparent)]
    TooManyValues(TooManyValues),
    /// Some of a group's members could not be added or removed. Only the first is named.
    #[error(
        "for {member:.100}, {cause}. {done} of {total} changes were made, and the next run tries the rest"
    )]
    PartlyApplied {
        member: String,
        cause: Box<MemberError>,
        done: usize,
        total: usize,
    },
    #[error(transparent)]
    Remote(#[from] RemoteError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl JobError {
    /// Returns the code that lets the job go ahead, or `None` if it failed and is not held.
    pub fn confirmation_code(&self) -> Option<&str> {
        match self {
            Self::Held(hold) => Some(&hold.code),
            _ => None,
        }
    }
}

/// Why one member could not be added to a group or removed from it.
#[derive(Debug, thiserror::Error)]
pub enum MemberError {
    #[error("the person is still a member after being removed")]
    StillMember,
    /// One listing checks all the removals, so they share its error.
    #[error("the group cannot be read back: {0}")]
    RemovalUnverified(Arc<RemoteError>),
    #[error(transparent)]
    Remote(#[from] RemoteError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "the dimension `{dimension}` has more than the limit of {limit} values; remove it from \
     `dimensions`, and compare it with `claim`"
)]
/// A dimension, which is a profile field by whose values people are grouped, has too many values.
pub struct TooManyValues {
    pub dimension: String,
    pub limit: usize,
}
