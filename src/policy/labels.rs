//! Defines the labels of a route, which a rule can compare with a claim.
//!
//! Labels let one policy serve many routes. A rule names a label, such as `clearance`, and each
//! route gives its own values for it in the configuration.

use std::collections::BTreeMap;

/// Each label's values, by the label's name.
pub type Labels = BTreeMap<String, Vec<String>>;
