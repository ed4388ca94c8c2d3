//! doorward's SCIM 2.0 server. It stores the users and groups that a client pushes, and a sync then
//! reads them.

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
const MAX_RESULTS: usize = 1000;

type Content = Map<String, Value>;

/// Looks up a member of a JSON object. SCIM attribute names are case-insensitive.
fn member<'v>(object: &'v Value, name: &str) -> Option<&'v Value> {
    object
        .as_object()?
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}

pub fn open(row: &ScimRow, sealer: &Sealer) -> Result<Content, StoreError> {
    sealer.open(kinds::SCIM_RESOURCE, &row.sealed_content)
}

pub fn list_response(resources: Vec<Value>, total: usize, skip: usize) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total, "startIndex": skip + 1, "itemsPerPage": resources.len(), "Resources": resources,
    })
}
