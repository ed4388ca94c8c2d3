//! Helps tests pin the JSON form of values that are sealed or stored.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Asserts that `golden` parses as a `T`, and that the `T` serializes back to the same JSON.
/// Existing stores hold that form, so a failure calls for `#[serde(rename)]`, not for a new text.
#[track_caller]
pub fn assert_round_trip<T: Serialize + DeserializeOwned>(golden: &str) {
    let value: T = serde_json::from_str(golden).unwrap();
    let expected: Value = serde_json::from_str(golden).unwrap();
    assert_eq!(serde_json::to_value(value).unwrap(), expected);
}
