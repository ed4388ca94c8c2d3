//! What can be wrong with a SCIM request, and the error response for each (RFC 7644, 3.12).

use serde_json::{Value, json};

use super::filter::ParseError;
use crate::directory::person::TooDeep;
use crate::directory::remote::TooManyEntries;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("no {resource_type} has this id")]
    NotFound { resource_type: &'static str },
    #[error("another resource already has this `{attribute}`")]
    NotUnique { attribute: &'static str },
    /// The source, which is all that one SCIM client has pushed, has reached its limit of
    /// resources.
    #[error("the source is full: {0}")]
    SourceFull(TooManyEntries),
    #[error("the filter is wrong: {0}")]
    InvalidFilter(ParseError),
    #[error("a path is wrong: {0}")]
    InvalidPath(ParseError),
    #[error("a path is deeper than the limit of {limit}")]
    PathTooDeep { limit: usize },
    #[error("`Operations` must be a list, within the limit of {limit}")]
    InvalidOperations { limit: usize },
    #[error("`op` must be remove, or else add or replace with a `value`")]
    InvalidOp,
    #[error("`{attribute}` is required")]
    RemovesRequired { attribute: &'static str },
    #[error("a removal needs a `path`")]
    RemovalWithoutPath,
    #[error("no item matches the path's filter")]
    NoMatchingItem,
    #[error("this must be a JSON object")]
    NotAnObject,
    #[error("`{name:.100}` must be {expected}")]
    WrongType {
        name: String,
        expected: &'static str,
    },
    #[error("`{attribute}` is required, within the limit of {limit} bytes")]
    InvalidName {
        attribute: &'static str,
        limit: usize,
    },
    #[error(transparent)]
    TooDeep(#[from] TooDeep),
    #[error("an object has more than the limit of {limit} attributes")]
    TooManyAttributes { limit: usize },
    #[error("it writes more than the limit of {limit_kib} KiB into a list's items")]
    WriteTooLarge { limit_kib: usize },
    #[error("it would be larger than the limit of {limit_kib} KiB")]
    ResourceTooLarge { limit_kib: usize },
}

impl From<RequestError> for ErrorResponse {
    fn from(error: RequestError) -> Self {
        let (status, scim_type) = match &error {
            RequestError::NotFound { .. } => (404, None),
            RequestError::NotUnique { .. } => (409, Some("uniqueness")),
            RequestError::SourceFull(_) => (400, Some("tooMany")),
            RequestError::InvalidFilter(_) => (400, Some("invalidFilter")),
            RequestError::InvalidPath(_) | RequestError::PathTooDeep { .. } => {
                (400, Some("invalidPath"))
            }
            RequestError::InvalidOperations { .. } | RequestError::InvalidOp => {
                (400, Some("invalidSyntax"))
            }
            RequestError::RemovesRequired { .. } => (400, Some("mutability")),
            RequestError::RemovalWithoutPath | RequestError::NoMatchingItem => {
                (400, Some("noTarget"))
            }
            RequestError::NotAnObject
            | RequestError::WrongType { .. }
            | RequestError::InvalidName { .. }
            | RequestError::TooDeep(_) => (400, Some("invalidValue")),
            RequestError::TooManyAttributes { .. }
            | RequestError::WriteTooLarge { .. }
            | RequestError::ResourceTooLarge { .. } => (413, None),
        };
        Self {
            status,
            scim_type,
            detail: error.to_string(),
        }
    }
}

/// A SCIM error response.
#[derive(Debug)]
pub struct ErrorResponse {
    pub status: u16,
    scim_type: Option<&'static str>,
    pub detail: String,
}

impl ErrorResponse {
    pub fn new(status: u16, detail: impl Into<String>) -> Self {
        Self {
            status,
            scim_type: None,
            detail: detail.into(),
        }
    }

    /// Returns a 400 response with this `scimType`.
    pub fn bad(scim_type: &'static str, detail: impl Into<String>) -> Self {
        Self {
            scim_type: Some(scim_type),
            ..Self::new(400, detail)
        }
    }

    pub fn json(&self) -> Value {
        let schemas = ["urn:ietf:params:scim:api:messages:2.0:Error"];
        let mut json =
            json!({"schemas": schemas, "status": self.status.to_string(), "detail": self.detail});
        json.as_object_mut().into_iter().for_each(|members| {
            members.extend(self.scim_type.map(|name| ("scimType".into(), name.into())))
        });
        json
    }
}

impl From<StoreError> for ErrorResponse {
    fn from(error: StoreError) -> Self {
        tracing::error!(cause = error.to_string(), "a SCIM call failed");
        Self::new(503, "the store cannot be used; try again")
    }
}

impl From<tokio::task::JoinError> for ErrorResponse {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::new(500, error.to_string())
    }
}
