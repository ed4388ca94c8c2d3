//! Everything that an administrator or an approver can see and do. The console, the API and the
//! command line all call these functions, and each function checks the caller's rights itself.

mod blocks;
pub mod directory;
mod known;
mod people;
mod preview;
mod requests;
pub mod rules;
mod subjects;
mod trail;
mod trial;
pub mod views;

use std::sync::Arc;

use jiff::Timestamp;
use tokio::task::JoinError;

pub use known::KnownUser;
pub use preview::{Change, Comparison, Preview};
pub use requests::{Decision, Verdict};
pub use trail::TrailQuery;
pub use trial::{Finding, Trial};

use crate::authz::Rights;
use crate::base::blocking::run_blocking;
use crate::config::{Config, Permission};
use crate::keys::Sealer;
use crate::managed::SavedRulesError;
use crate::store::{Actor, Store, StoreError};

/// The failure of an administrative action. Each message is safe to show to the caller.
#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    /// Someone else made a conflicting change first, or a directory run is held for confirmation.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A worker thread panicked. The panic's message is for the log, and not for the caller.
    #[error("doorward failed at this; its log has the cause")]
    Worker(#[from] JoinError),
}

impl From<SavedRulesError> for AdminError {
    fn from(error: SavedRulesError) -> Self {
        match error {
            SavedRulesError::Unfit(message) => Self::Invalid(message),
            SavedRulesError::Store(error) => Self::Store(error),
            SavedRulesError::Worker(error) => Self::Worker(error),
        }
    }
}

type Result<T> = std::result::Result<T, AdminError>;

/// A caller and their rights. Every administrative action is a method of this type.
pub struct Admin {
    pub store: Store,
    pub config: Arc<Config>,
    /// This is `None` for a command that must work without the master secret.
    pub sealer: Option<Arc<Sealer>>,
    pub actor: Actor,
    pub email: Option<String>,
    pub rights: Rights,
    pub now: Timestamp,
}

impl Admin {
    /// Returns an `Admin` with every right, for the command line or for doorward itself.
    pub fn unbounded(
        name: &str,
        store: Store,
        config: Arc<Config>,
        sealer: Option<Arc<Sealer>>,
        now: Timestamp,
    ) -> Self {
        Self {
            store,
            config,
            sealer,
            actor: Actor::named(name),
            email: None,
            rights: Rights::all(),
            now,
        }
    }

    fn need(&self, permission: Permission) -> Result<()> {
        if self.rights.may(permission) {
            return Ok(());
        }
        Err(AdminError::Forbidden(format!(
            "this needs the permission {}",
            permission.name()
        )))
    }

    fn sealer(&self) -> Result<&Arc<Sealer>> {
        self.sealer
            .as_ref()
            .ok_or_else(|| AdminError::Invalid("this needs the master secret".into()))
    }
}
