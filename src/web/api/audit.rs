//! Implements the API's endpoint for the audit trail.
//!
//! The trail records sign-ins, denials and changes to access. `Call` authenticates the caller, and
//! `call.admin` checks the permission. The handler's doc comment is published in the OpenAPI
//! document.

use axum::Json;

use super::call::{ApiResult, Call};
use super::paging::{Listing, PageQuery};
use crate::admin::AuditQuery;
use crate::admin::views::AuditEntry;

/// List entries of the audit trail
///
/// An entry must match every filter that is given.
///
/// Needs the permission `audit.read`.
#[utoipa::path(
    get,
    path = "/audit",
    params(AuditQuery, PageQuery),
    responses((status = OK, body = Listing<AuditEntry>))
)]
pub async fn list_audit(call: Call) -> ApiResult<Listing<AuditEntry>> {
    let page = call.admin.audit(&call.query()?, &call.paging()?).await?;
    Ok(Json(page.into()))
}
