//! Reads the rows of a JSON file, which is an array of objects, an object that wraps such an array,
//! or one object per line.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::error::EntryError;
use super::row::{BadRow, Row};
use crate::config::sheet::{SheetError, error_at_line};

/// Returns the first `max_entries` rows, each of which describes a person. An item that is not an
/// object becomes a bad row, and does not fail the file.
pub fn rows(text: &str, max_entries: usize) -> Result<Vec<Row>, SheetError> {
    let invalid = |error: serde_json::Error| match error.is_eof() {
        true => error_at_line(
            error.line(),
            "the JSON ends too soon, so the file looks cut off",
            "export it again",
        ),
        false => error_at_line(
            error.line(),
            format!("this is not valid JSON: {error}"),
            "export it again",
        ),
    };
    let lines = || {
        text.lines()
            .zip(1..)
            .filter(|(line, _)| !line.trim().is_empty())
    };
    let begins_with_row = lines()
        .next()
        .is_some_and(|(line, _)| row(0, line).content.is_ok());
    let array = match serde_json::from_str::<&RawValue>(text) {
        Ok(whole) if whole.get().starts_with('[') => Some(whole),
        Ok(whole) => wrapped_array(whole)?,
        Err(_) if begins_with_row => None,
        Err(error) => return Err(invalid(error)),
    };
    let Some(array) = array else {
        if !begins_with_row {
            return Err(error_at_line(
                1,
                "the JSON holds no list of people",
                "write an array with an object for each",
            ));
        }
        return Ok(lines()
            .take(max_entries)
            .map(|(text, line)| row(line, text))
            .collect());
    };
    let items: Vec<&RawValue> = serde_json::from_str(array.get()).map_err(invalid)?;
    let mut line = 1;
    let mut counted = 0;
    let located = |item: &RawValue| {
        // A `RawValue` borrows from `text`, so its address gives its offset, and so its line.
        let start = item.get().as_ptr().addr() - text.as_ptr().addr();
        line += text
            .get(counted..start)
            .unwrap_or_default()
            .matches('\n')
            .count();
        counted = start;
        row(line, item.get())
    };
    Ok(items.into_iter().take(max_entries).map(located).collect())
}

/// Returns the member of the object `whole` that lists the people: an array of objects, or failing
/// that an empty array. Returns `None` if it has neither.
fn wrapped_array(whole: &RawValue) -> Result<Option<&RawValue>, SheetError> {
    let members: BTreeMap<String, &RawValue> =
        serde_json::from_str(whole.get()).unwrap_or_default();
    let starts = |value: &RawValue, with| {
        value
            .get()
            .strip_prefix('[')
            .is_some_and(|rest| rest.trim_start().starts_with(with))
    };
    let mut lists = members.iter().filter(|(_, value)| starts(value, '{'));
    // An export may have a second array that describes its columns, so a known name is preferred.
    let is_people = |(name, _): &(&String, &&RawValue)| {
        ["people", "users", "employees", "data"].contains(&name.to_lowercase().as_str())
    };
    match (lists.clone().find(is_people), lists.next(), lists.next()) {
        (Some((_, list)), ..) | (None, Some((_, list)), None) => Ok(Some(list)),
        (None, Some((one, _)), Some((other, _))) => Err(error_at_line(
            1,
            format!("both `{one:.100}` and `{other:.100}` could be the people"),
            "name their list `people`",
        )),
        _ => Ok(members.values().copied().find(|value| starts(value, ']'))),
    }
}

fn row(line: usize, json: &str) -> Row {
    let bad = |error: serde_json::Error| BadRow {
        cause: EntryError::NotAnObject,
        names: Vec::new(),
        is_short: error.is_eof(),
    };
    Row {
        line,
        content: serde_json::from_str(json).map_err(bad),
    }
}
