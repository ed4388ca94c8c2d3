//! Holds claims as plain JSON, and looks up their values by name or dotted path.
//!
//! A claim's *values* are text: one for a string, number or boolean, and one for each of those in
//! an array. The same type holds a *profile*, the fields that a source of the directory has for a
//! person. A comparison on a withheld claim is *in doubt*: it can keep someone out, but never lets
//! them in.

use std::borrow::Cow;
use std::cell::OnceCell;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::case::Case;

/// The source recorded in `_claim_names` for a withheld claim whose ids doorward has fetched, as it
/// does for groups from Entra ID.
pub const FETCHED_IDS: &str = "doorward:ids";
/// A claim with more values than this is searched through a set.
const MAX_VALUES_SCANNED: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Claims(pub Map<String, Value>);

/// How the letter case of a claim's name is treated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NameCase {
    Exact,
    /// Keys that differ only in letter case count as one claim, which has the values of them all.
    Any,
}

/// The result of looking up one claim.
#[derive(Debug, Default)]
pub struct Found<'a> {
    /// The key exists, whatever it holds.
    pub present: bool,
    /// The provider says that it left this claim out (OpenID Connect Core 5.6.2).
    pub withheld: bool,
    /// The values are ids that were fetched in place of a withheld claim, which itself might have
    /// held names.
    pub has_only_ids: bool,
    pub values: Vec<Cow<'a, str>>,
    /// A set of the values, built on first use, so that a thousand rules need not each scan 300
    /// groups.
    index: OnceCell<HashSet<Cow<'a, str>>>,
}

impl Found<'_> {
    /// Returns whether `value` is exactly one of the values.
    pub(super) fn has(&self, value: &str) -> bool {
        if self.values.len() <= MAX_VALUES_SCANNED {
            return self.values.iter().any(|own| own == value);
        }
        self.index
            .get_or_init(|| self.values.iter().cloned().collect())
            .contains(value)
    }
}

impl Claims {
    pub fn find(&self, name: &str) -> Found<'_> {
        self.find_by(name, NameCase::Exact)
    }

    /// Looks up a claim under every key that differs from `name` only in letter case.
    pub fn find_in_any_case(&self, name: &str) -> Found<'_> {
        self.find_by(name, NameCase::Any)
    }

    pub(super) fn find_by(&self, name: &str, name_case: NameCase) -> Found<'_> {
        let mut found = Found::default();
        found.present = find_in_object(&self.0, name, name_case, &mut found.values);
        let source = self.find_claim_source(name, name_case);
        found.has_only_ids = source.is_some_and(|source| source == FETCHED_IDS);
        found.withheld = source.is_some() && !found.has_only_ids;
        found
    }

    /// Looks up a claim by its exact name, or else ignoring letter case, spaces and underscores.
    /// This suits a directory profile, whose names are spreadsheet headings or LDAP attributes.
    pub fn find_loosely(&self, name: &str) -> Found<'_> {
        let exact = self.find(name);
        let alike = || self.0.keys().find(|key| is_same_name(key, name));
        if exact.present {
            exact
        } else {
            alike().map_or(exact, |key| self.find(key))
        }
    }

    /// Marks a claim as unreadable, which puts every comparison on it in doubt.
    /// It does so by listing the claim in `_claim_names`, as a provider does for one that it
    /// withholds.
    pub fn mark_unreadable(claims: &mut Map<String, Value>, name: &str) {
        if let Value::Object(names) = claims.entry("_claim_names").or_insert(Map::new().into()) {
            names.insert(name.into(), "unreadable".into());
        }
    }

    /// Returns the claim's first value, unless that is empty.
    pub fn first(&self, name: &str) -> Option<Cow<'_, str>> {
        self.find(name)
            .values
            .into_iter()
            .next()
            .filter(|value| !value.is_empty())
    }

    /// Returns a top-level claim only if it is a JSON string, as the protocol's own claims must be.
    pub fn string(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }

    /// Returns the entry of `_claim_names` for this claim, or for a claim that its path leads
    /// through.
    fn find_claim_source(&self, name: &str, name_case: NameCase) -> Option<&Value> {
        let sources = self.0.get("_claim_names")?.as_object()?;
        splits(name)
            .map(|(key, _)| key)
            .chain([name])
            .find_map(|key| members(sources, key, name_case).next())
    }
}

/// Returns whether `text` is a GUID, such as `0b1c2d3e-4f50-6172-8394-a5b6c7d8e9f0`.
pub(super) fn is_guid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text
            .bytes()
            .all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
}

/// Compares two names, ignoring letter case, spaces and underscores.
pub fn is_same_name(one: &str, other: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        text.chars()
            .filter(|letter| !matches!(letter, ' ' | '_'))
            .flat_map(char::to_lowercase)
    }
    letters(one).eq(letters(other))
}

/// Yields the object's value for `key`, or with `NameCase::Any` its value for each spelling of it.
fn members<'a>(
    object: &'a Map<String, Value>,
    key: &str,
    name_case: NameCase,
) -> impl Iterator<Item = &'a Value> + use<'a> {
    let folded = (name_case == NameCase::Any).then(|| Case::IgnoreUnicode.fold(key).into_owned());
    let alike = folded.map(|folded| {
        object
            .iter()
            .filter(move |(name, _)| Case::IgnoreUnicode.fold(name) == folded)
    });
    object
        .get(key)
        .filter(|_| name_case == NameCase::Exact)
        .into_iter()
        .chain(alike.into_iter().flatten().map(|(_, value)| value))
}

/// Yields each way to split a path at a dot, longest key first.
fn splits(path: &str) -> impl Iterator<Item = (&str, &str)> {
    path.rmatch_indices('.')
        .filter_map(|(at, _)| Some((path.get(..at)?, path.get(at + 1..)?)))
}

/// Adds the values at `path` to `values`, and returns whether the path exists. A key may itself
/// contain dots, so the whole path is tried as a key first, and then each split until one exists.
fn find_in_object<'a>(
    object: &'a Map<String, Value>,
    path: &str,
    name_case: NameCase,
    values: &mut Vec<Cow<'a, str>>,
) -> bool {
    let mut present = false;
    for member in members(object, path, name_case) {
        present = true;
        match member {
            Value::Array(items) => values.extend(items.iter().filter_map(scalar)),
            value => values.extend(scalar(value)),
        }
    }
    present
        || splits(path).any(|(key, rest)| {
            find_below(
                &mut members(object, key, name_case),
                rest,
                name_case,
                values,
            )
        })
}

/// Like `find_in_object`, in each object of `within`, including those inside arrays.
fn find_below<'a>(
    within: &mut dyn Iterator<Item = &'a Value>,
    path: &str,
    name_case: NameCase,
    values: &mut Vec<Cow<'a, str>>,
) -> bool {
    let mut present = false;
    for value in within {
        present |= match value {
            Value::Object(object) => find_in_object(object, path, name_case, values),
            Value::Array(items) => find_below(&mut items.iter(), path, name_case, values),
            _ => false,
        };
    }
    present
}

fn scalar(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(Cow::Borrowed(text)),
        Value::Number(_) | Value::Bool(_) => Some(Cow::Owned(value.to_string())),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn values(claims: Value, name: &str) -> Vec<String> {
        let claims: Claims = serde_json::from_value(claims).unwrap();
        claims
            .find(name)
            .values
            .into_iter()
            .map(Cow::into_owned)
            .collect()
    }

    #[test]
    fn claims_keep_their_stored_form() {
        let golden = r#"{"sub":"ann","groups":["a"],"_claim_names":{"groups":"doorward:ids"}}"#;
        let claims: Claims = serde_json::from_str(golden).unwrap();
        assert!(claims.find("groups").has_only_ids);
        assert_eq!(serde_json::to_string(&claims).unwrap(), golden);
    }

    #[test]
    fn scalars_and_their_arrays_have_values() {
        assert_eq!(values(json!({"a": "x"}), "a"), ["x"]);
        assert_eq!(
            values(json!({"a": [42, true, "x", null, {}, ["y"]]}), "a"),
            ["42", "true", "x"]
        );
        for missing in [
            json!({}),
            json!({"a": null}),
            json!({"a": []}),
            json!({"a": {"b": 1}}),
        ] {
            assert!(values(missing, "a").is_empty());
        }
    }

    #[test]
    fn the_longest_key_is_tried_first_at_each_level() {
        assert_eq!(values(json!({"a.b": 1, "a": {"b": 2}}), "a.b"), ["1"]);
        assert_eq!(
            values(json!({"a.b": {"c": 1}, "a": {"b.c": 2}}), "a.b.c"),
            ["1"]
        );
        assert_eq!(
            values(json!({"a.b": {"x": 1}, "a": {"b.c": 2}}), "a.b.c"),
            ["2"]
        );
    }

    #[test]
    fn a_path_crosses_arrays() {
        let claims = json!({"roles": [{"name": "a"}, {"id": 1}, {"name": ["b", "c"]}]});
        assert_eq!(values(claims, "roles.name"), ["a", "b", "c"]);
    }
}
