//! Defines the labels of a route, which a rule can compare with a claim.

use std::collections::BTreeMap;

/// Each label's values, by the label's name.
pub type Labels = BTreeMap<String, Vec<String>>;
