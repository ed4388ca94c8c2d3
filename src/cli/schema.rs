//! `doorward schema` prints the configuration's JSON Schema.

use super::{Failure, output};
use crate::config::json_schema;

pub fn run() -> Result<(), Failure> {
    output::print(&serde_json::to_string_pretty(&json_schema())?)
}
