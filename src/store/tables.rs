//! The way from a `Store` to each kind of thing that it stores.
//!
//! Each method returns a view that only borrows the store, and does no I/O. The view's own file
//! says what it stores.

use super::Store;
use super::audit::AuditStore;
use super::blocks::BlockStore;
use super::changes::ChangeStore;
use super::documents::DocumentStore;
use super::grants::GrantStore;
use super::jobs::JobStore;
use super::keys::KeyStore;
use super::outbox::OutboxStore;
use super::people::DirectoryStore;
use super::provisioned::ProvisionedStore;
use super::requests::RequestStore;
use super::rule_versions::RuleVersionStore;
use super::scim::ScimStore;
use super::sessions::SessionStore;
use super::tickets::TicketStore;
use super::users::UserStore;

impl Store {
    pub fn audit(&self) -> AuditStore<'_> {
        AuditStore { store: self }
    }

    pub fn blocks(&self) -> BlockStore<'_> {
        BlockStore { store: self }
    }

    pub fn changes(&self) -> ChangeStore<'_> {
        ChangeStore { store: self }
    }

    pub fn documents(&self) -> DocumentStore<'_> {
        DocumentStore { store: self }
    }

    pub fn grants(&self) -> GrantStore<'_> {
        GrantStore { store: self }
    }

    pub fn jobs(&self) -> JobStore<'_> {
        JobStore { store: self }
    }

    pub fn keys(&self) -> KeyStore<'_> {
        KeyStore { store: self }
    }

    pub fn outbox(&self) -> OutboxStore<'_> {
        OutboxStore { store: self }
    }

    pub fn directory(&self) -> DirectoryStore<'_> {
        DirectoryStore { store: self }
    }

    pub fn provisioned(&self) -> ProvisionedStore<'_> {
        ProvisionedStore { store: self }
    }

    pub fn requests(&self) -> RequestStore<'_> {
        RequestStore { store: self }
    }

    pub fn rule_versions(&self) -> RuleVersionStore<'_> {
        RuleVersionStore { store: self }
    }

    pub fn scim(&self) -> ScimStore<'_> {
        ScimStore { store: self }
    }

    pub fn sessions(&self) -> SessionStore<'_> {
        SessionStore { store: self }
    }

    pub fn tickets(&self) -> TicketStore<'_> {
        TicketStore { store: self }
    }

    pub fn users(&self) -> UserStore<'_> {
        UserStore { store: self }
    }
}
