//! Normalises the cells that rules compare as numbers or booleans, and marks those that cannot be
//! read, so that conditions on them are in doubt.
//!
//! The cells are those of a source, here a CSV or JSON file of people, and a row's cells make a
//! person's profile. A condition in doubt holds only in a rule that keeps people out, so an
//! unreadable cell never lets anyone in. A sync is one run that reads the file into the directory.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, json};

use super::error::CellError;
use super::numbers;
use super::row::Row;
use crate::config::Config;
use crate::config::directory::{Directory, Feed, PeopleSource};
use crate::config::sheet::words::{is_error, truth_value};
use crate::directory::notes::Notes;
use crate::directory::person::Record;
use crate::policy::{Bound, Claims, Comparison, Test, TextTest, is_same_name};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Number,
    Boolean,
    /// Any text is readable except a spreadsheet's error. Dates have already been normalised.
    Other,
}

impl Kind {
    /// Returns `None` for a comparison with a date or a test for presence, which asks nothing of
    /// the cells here.
    fn of(comparison: &Comparison) -> Option<Self> {
        Some(match &comparison.test {
            Test::AtLeast(Bound::Instant(_))
            | Test::LessThan(Bound::Instant(_))
            | Test::Present
            | Test::Empty => {
                return None;
            }
            Test::AtLeast(_) | Test::LessThan(_) => Self::Number,
            Test::Text(TextTest::Equals, operand) if operand == "true" || operand == "false" => {
                Self::Boolean
            }
            _ => Self::Other,
        })
    }
}

/// The fields of one source that rules read, each with the kind of value that the rules expect.
pub struct ComparedFields(Vec<(String, Kind)>);

impl ComparedFields {
    /// Collects the fields that rules compare, and those of the source's dimensions, by whose
    /// values people are grouped.
    pub fn of(source: &PeopleSource, config: &Config) -> Self {
        let comparisons = config
            .leaf_conditions()
            .into_iter()
            .filter_map(|leaf| leaf.comparison());
        let of_rules = comparisons.filter(|comparison| comparison.may_read(&source.name));
        let of_rules =
            of_rules.filter_map(|comparison| Some((&comparison.claim, Kind::of(comparison)?)));
        let mut fields: Vec<(String, Kind)> = Vec::new();
        for (name, kind) in
            of_rules.chain(source.dimensions.iter().map(|(_, key)| (key, Kind::Other)))
        {
            match fields
                .iter_mut()
                .find(|(known, _)| is_same_name(known, name))
            {
                None => fields.push((name.clone(), kind)),
                Some((_, known)) if kind == Kind::Number || *known == Kind::Number => {
                    *known = Kind::Number
                }
                // A rule that compares `yes` as text must still find it.
                Some((_, known)) if *known != kind => *known = Kind::Other,
                Some(_) => {}
            }
        }
        // These fields are matched as text, so an id such as `1.000` must not be rewritten.
        let identifying = [
            &source.fields.id,
            &source.fields.key,
            &source.fields.manager,
        ];
        fields.retain(|(name, _)| !identifying.iter().any(|field| is_same_name(field, name)));
        Self(fields)
    }

    /// Rewrites the cells in place. `configured_mark` is the source's `decimal_mark`, if it has
    /// one.
    pub fn normalize(&self, rows: &mut [Row], configured_mark: Option<char>, notes: &mut Notes) {
        let mut kinds: BTreeMap<String, Option<Kind>> = BTreeMap::new();
        for column in rows
            .iter()
            .flat_map(|row| &row.content)
            .flat_map(|profile| profile.keys())
        {
            if !kinds.contains_key(column) {
                let kind = self
                    .0
                    .iter()
                    .find(|(name, _)| is_same_name(name, column))
                    .map(|(_, kind)| *kind);
                kinds.insert(column.clone(), kind);
            }
        }
        for (column, kind) in &kinds {
            let Some(kind) = *kind else {
                mark_for_later_rules(rows, column, configured_mark);
                continue;
            };
            let mark = configured_mark
                .or_else(|| (kind == Kind::Number).then(|| infer_decimal_mark(rows, column))?);
            let mut unread = Vec::new();
            for Row { line, content } in rows.iter_mut() {
                let Ok(profile) = content else { continue };
                let Some(Value::String(text)) =
                    profile.get_mut(column).filter(|value| *value != "")
                else {
                    continue;
                };
                match normalize_cell(text, kind, mark) {
                    Ok(None) => {}
                    Ok(Some(plain)) => *text = plain,
                    Err(error) => {
                        unread.push((*line, text.clone(), error));
                        Claims::mark_unreadable(profile, column);
                    }
                }
            }
            for (line, text, error) in unread {
                notes.add(|| format!("line {line}: rules on `{column:.100}` are in doubt, as \"{text:.100}\" {error}"));
            }
        }
    }
}

/// Infers a column's decimal mark from its unambiguous cells, since a column has one format.
/// Returns `None` if there are none, or they disagree.
fn infer_decimal_mark(rows: &[Row], column: &str) -> Option<char> {
    let cells = rows
        .iter()
        .flat_map(|row| &row.content)
        .filter_map(|profile| profile.get(column)?.as_str());
    let mut marks =
        cells.filter_map(|text| numbers::unambiguous_mark(&numbers::interpretations(text)));
    let first = marks.next()?;
    marks.all(|mark| mark == first).then_some(first)
}

/// Marks errors and ambiguous numbers as unreadable in a column that no rule reads yet. A rule that
/// is added before the next sync must not misread an error, or take `45.000` for 45.
fn mark_for_later_rules(rows: &mut [Row], column: &str, configured_mark: Option<char>) {
    for profile in rows.iter_mut().flat_map(|row| &mut row.content) {
        let is_misread = |text: &str| {
            let has_three_decimals = text
                .rsplit_once('.')
                .is_some_and(|(_, decimals)| decimals.len() == 3);
            has_three_decimals
                && configured_mark != Some('.')
                && matches!(numbers::interpretations(text), [Some(one), Some(other)] if one != other)
        };
        if profile
            .get(column)
            .and_then(Value::as_str)
            .is_some_and(|text| is_error(text) || is_misread(text))
        {
            Claims::mark_unreadable(profile, column);
        }
    }
}

/// Returns the profile as rules read it. A sync leaves `TRUE` or `yes` unchanged if rules also read
/// the column as text, or did not read it at all. Here such a cell gets both its own spelling and
/// `true` or `false`.
pub fn with_normalized_booleans(record: &Record, settings: &Directory) -> Arc<Claims> {
    let mut profile = Arc::clone(&record.profile);
    let is_of_file = || {
        settings
            .source(&record.source)
            .is_some_and(|source| matches!(source.feed, Feed::File(_)))
    };
    if settings.boolean_claims.is_empty() || !is_of_file() {
        return profile;
    }
    for (column, text) in record
        .profile
        .0
        .iter()
        .filter_map(|(column, value)| Some((column, value.as_str()?)))
    {
        if settings
            .boolean_claims
            .iter()
            .any(|name| is_same_name(name, column))
            && let Some(plain) = truth_value(text)
                .map(|truth| truth.to_string())
                .filter(|plain| plain != text)
        {
            Arc::make_mut(&mut profile)
                .0
                .insert(column.clone(), json!([text, plain]));
        }
    }
    profile
}

/// Returns the cell's normalised text, or `None` if it is to stay as it is. `mark` is the column's
/// decimal mark, if that is known.
fn normalize_cell(text: &str, kind: Kind, mark: Option<char>) -> Result<Option<String>, CellError> {
    match kind {
        _ if is_error(text) => Err(CellError::FormulaFailed),
        Kind::Other => Ok(None),
        Kind::Boolean => truth_value(text)
            .map(|truth| Some(truth.to_string()))
            .ok_or(CellError::NotBoolean),
        Kind::Number => match (numbers::interpretations(text), mark) {
            ([None, None], _) => Err(CellError::NotNumber),
            ([Some(with_point), _], Some('.')) => Ok(Some(with_point)),
            ([_, Some(with_comma)], Some(',')) => Ok(Some(with_comma)),
            ([Some(one), Some(other)], _) if one != other => Err(CellError::AmbiguousNumber),
            (_, Some(_)) => Err(CellError::WrongDecimalMark),
            ([with_point, with_comma], None) => Ok(with_point.or(with_comma)),
        },
    }
}
