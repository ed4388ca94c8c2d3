//! Finds what happened under the reference that a user reads from a denial or an error page.
//!
//! A reference is a short code. It begins like the id of the audit entry, or of the request for
//! access, that tells more, and the rest of it is random.

use serde::Serialize;

use super::views::{AuditEntry, Request};
use super::{Admin, NotFound, Result};
use crate::audit::Reference;
use crate::config::Permission;

#[derive(Serialize)]
pub struct ReferenceReport {
    pub reference: String,
    /// There are several if different rules denied the user on this route within the same hour.
    pub entries: Vec<AuditEntry>,
    /// This is the user's request for access, if it was pending when they were denied.
    pub request: Option<Request>,
}

impl Admin {
    /// Fails with `NotFound` if the reference leads to no audit entry and no request. That is so
    /// for the reference of an error that was only logged.
    pub async fn find_reference(&self, reference: &Reference) -> Result<ReferenceReport> {
        self.require(Permission::ReadAudit)?;
        let prefix = reference.id_prefix();
        let entries = self.store.audit().find_by_id_prefix(prefix).await?;
        let request = self.store.requests().find_by_id_prefix(prefix).await?;
        let reference = reference.to_string();
        if entries.is_empty() && request.is_none() {
            return Err(NotFound::Reference { reference }.into());
        }
        Ok(ReferenceReport {
            reference,
            entries: entries.into_iter().map(AuditEntry::from).collect(),
            request: request.map(|row| Request::new(row, &self.config)),
        })
    }
}
