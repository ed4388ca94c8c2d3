//! Everything that an administrator or an approver can see and do. The console, the API and the
//! command line all call these functions, and each function checks the caller's rights itself.

mod approvers;
mod audit;
mod blocks;
pub mod directory;
mod error;
mod evaluation;
mod explain;
mod grants;
mod known_users;
mod preview;
mod references;
mod requests;
pub mod rules;
mod sessions;
mod subjects;
mod token_owners;
mod users;
pub mod views;

use std::sync::Arc;

use jiff::Timestamp;

pub use audit::AuditQuery;
pub use error::{AdminError, Conflict, Forbidden, Invalid, NotFound};
pub use evaluation::{Evaluation, Finding};
pub use preview::{Change, Comparison, Preview};
pub use references::ReferenceReport;
pub use requests::{Decision, Verdict};
pub use token_owners::TokenOwner;

use crate::authz::Rights;
use crate::config::{Config, Permission};
use crate::keys::Sealer;
use crate::store::{Actor, Store};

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
    pub fn with_all_rights(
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

    fn require(&self, permission: Permission) -> Result<()> {
        if self.rights.may(permission) {
            return Ok(());
        }
        Err(Forbidden::MissingPermission { permission }.into())
    }

    fn sealer(&self) -> Result<&Arc<Sealer>> {
        self.sealer
            .as_ref()
            .ok_or_else(|| Invalid::NoMasterSecret.into())
    }
}
