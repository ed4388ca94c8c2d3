//! doorward's SCIM 2.0 server. It stores the users and groups that a client pushes, and a sync then
//! reads them.
//!
//! A sync is the separate run that copies people from their sources into the directory, so a push
//! takes effect only after it.

mod collection;
mod error;
mod filter;
mod patch;
mod query;
mod schema;

use serde_json::{Map, Value, json};

pub use collection::Collection;
pub use error::ErrorResponse;
pub use query::Query;
pub use schema::{ENTERPRISE, GROUP, KINDS, Kind, USER, resource_types, schemas, service_provider};

use crate::keys::{Sealer, kinds};
use crate::store::{ScimRow, StoreError};

pub const MEDIA_TYPE: &str = "application/scim+json";
pub const PATCH: &str = "urn:ietf:params:scim:api:messages:2.0:PatchOp";
/// The most resources on one page of a listing.
const MAX_RESULTS: usize = 1000;

/// A resource's stored attributes, without `schemas`, `id` and `meta`.
type Content = Map<String, Value>;

/// Looks up a member of a JSON object. SCIM attribute names are case-insensitive.
fn member<'v>(object: &'v Value, name: &str) -> Option<&'v Value> {
    object
        .as_object()?
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}

/// Decrypts a stored resource.
pub fn open(row: &ScimRow, sealer: &Sealer) -> Result<Content, StoreError> {
    sealer.open(kinds::SCIM_RESOURCE, &row.sealed_content)
}

/// Wraps one page. `total` counts all matches, and `skip` those before this page.
pub fn list_response(resources: Vec<Value>, total: usize, skip: usize) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total, "startIndex": skip + 1, "itemsPerPage": resources.len(), "Resources": resources,
    })
}
