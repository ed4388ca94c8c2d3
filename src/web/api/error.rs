//! Defines what can be wrong with an API call's parameters or body.

use crate::base::time::DURATION_HELP;
use crate::web::failure::Failure;

#[derive(Debug, thiserror::Error)]
pub enum InputError {
    #[error("{}", .rejection.body_text())]
    Query {
        rejection: axum::extract::rejection::QueryRejection,
    },
    #[error("`after` is not the `next` of a page")]
    Cursor,
    #[error("`limit` must be from 1 to {max}")]
    Limit { max: usize },
    #[error("the body is not the JSON expected: {0}")]
    Body(#[source] serde_json::Error),
    #[error("in `for`, {DURATION_HELP}")]
    Duration,
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::Unprocessable(error.to_string())
    }
}
