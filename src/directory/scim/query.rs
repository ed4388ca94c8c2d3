//! Reads a SCIM query: its filter, its paging, and the attributes to return.

use serde_json::Value;

use super::error::RequestError;
use super::filter::{Filter, Path, path};
use super::{MAX_RESULTS, member};

const DEFAULT_RESULTS: usize = 100;
/// Paths beyond this many in `attributes` or `excludedAttributes` are ignored.
const MAX_ATTRIBUTES: usize = 100;

pub struct Query {
    pub filter: Option<Filter>,
    /// The number of results to skip.
    pub skip: usize,
    /// The most results to return.
    pub count: usize,
    /// The paths in `attributes`. If there are none, every attribute is returned.
    only: Vec<Path>,
    /// The paths in `excludedAttributes`.
    except: Vec<Path>,
}

impl Query {
    /// Reads a query from a URL's parameters, or from the body of a search request.
    pub fn read(parameters: &Value) -> Result<Self, RequestError> {
        // A negative `count` means 0, and a `startIndex` below 1 means 1 (RFC 7644, 3.4.2.4).
        let number = |name: &str| {
            let read = |value: &Value| value.as_i64().or_else(|| value.as_str()?.parse().ok());
            let wrong_type = || RequestError::WrongType {
                name: name.into(),
                expected: "a whole number",
            };
            member(parameters, name)
                .map(|value| {
                    read(value)
                        .map(|number| number.max(0) as usize)
                        .ok_or_else(wrong_type)
                })
                .transpose()
        };
        let paths = |name| {
            let value = member(parameters, name);
            let texts = value
                .and_then(Value::as_array)
                .into_iter()
                .flatten()
                .chain(value)
                .filter_map(Value::as_str);
            let paths = texts
                .flat_map(|text| text.split(','))
                .map(|text| path(text.trim()));
            paths
                .filter(|path| !path.is_empty())
                .take(MAX_ATTRIBUTES)
                .collect()
        };
        let filter = member(parameters, "filter")
            .map(|text| Filter::parse(text.as_str().unwrap_or_default()))
            .transpose();
        Ok(Self {
            filter: filter.map_err(RequestError::InvalidFilter)?,
            skip: number("startIndex")?.unwrap_or(1).saturating_sub(1),
            count: number("count")?.unwrap_or(DEFAULT_RESULTS).min(MAX_RESULTS),
            only: paths("attributes"),
            except: paths("excludedAttributes"),
        })
    }

    /// Applies `attributes` and `excludedAttributes` to a resource. `schemas` and `id` always stay.
    pub fn project(&self, mut resource: Value) -> Value {
        let always = ["schemas", "id"].map(|name| {
            (
                name.to_owned(),
                resource.get(name).cloned().unwrap_or_default(),
            )
        });
        for (paths, selection) in [
            (&self.only, Selection::Keep),
            (&self.except, Selection::Drop),
        ] {
            if !paths.is_empty() {
                select_attributes(
                    &mut resource,
                    &paths.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                    selection,
                );
            }
        }
        resource
            .as_object_mut()
            .into_iter()
            .for_each(|members| members.extend(always.clone()));
        resource
    }
}

/// What becomes of the attributes that a list of paths names.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Selection {
    Keep,
    Drop,
}

fn select_attributes(value: &mut Value, paths: &[&[String]], selection: Selection) {
    match value {
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| select_attributes(item, paths, selection)),
        Value::Object(members) => members.retain(|name, value| {
            let named = paths
                .iter()
                .filter_map(|path| path.split_first())
                .filter(|(first, _)| first.eq_ignore_ascii_case(name));
            let below: Vec<_> = named.map(|(_, rest)| rest).collect();
            if below.is_empty() || below.iter().any(|rest| rest.is_empty()) {
                let is_named = !below.is_empty();
                return is_named == (selection == Selection::Keep);
            }
            select_attributes(value, &below, selection);
            true
        }),
        _ => {}
    }
}
