//! Everything that an administrator or an approver can see and do. The console (the web pages for
//! administrators), the API and the command line all call these functions, and each function checks
//! the caller's rights itself unless it says otherwise.
//!
//! An approver is a user whom a policy's `approvers` name. They may decide that policy's requests
//! for access, even with no other right.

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
    /// Decrypts what the store keeps encrypted, such as users' claims. This is `None` for a command
    /// that must work without the master secret.
    pub sealer: Option<Arc<Sealer>>,
    /// The caller, as the audit trail records them. The command line has no user id.
    pub actor: Actor,
    /// The caller's address. It shows that a request or an earlier approval is their own, even if
    /// it came from another account.
    pub email: Option<String>,
    pub rights: Rights,
    /// The time is read once, so that every step of an action sees the same instant.
    pub now: Timestamp,
}

impl Admin {
    /// Returns an `Admin` with every right, for the command line or for doorward itself. The audit
    /// trail records its actions under `name`.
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
