//! Rewrites the cells that rules compare as numbers or truth values, and puts in doubt those that cannot be read.

use std::collections::BTreeMap;

use serde_json::Value;

use super::file::Row;
use super::numbers;
use crate::config::Config;
use crate::config::directory::PeopleSource;
use crate::config::sheet::words::{is_error, truth_value};
use crate::directory::Notes;
use crate::policy::{Bound, Claims, Comparison, Test, TextTest, is_same_name};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Number,
    Truth,
    /// Only a spreadsheet's error is unreadable there. Dates have been rewritten by now.
    Other,
}

impl Kind {
    fn of(comparison: &Comparison) -> Option<Self> {
        Some(match &comparison.test {
            Test::AtLeast(Bound::Instant(_)) | Test::LessThan(Bound::Instant(_)) | Test::Present | Test::Empty => {
                return None;
            }
            Test::AtLeast(_) | Test::LessThan(_) => Self::Number,
            Test::Text(TextTest::Equals, operand) if operand == "true" || operand == "false" => Self::Truth,
            _ => Self::Other,
        })
    }
}

/// The fields of one source that rules read, each with what they take it for.
pub struct ComparedFields(Vec<(String, Kind)>);

impl ComparedFields {
    pub fn of(source: &PeopleSource, config: &Config) -> Self {
        let comparisons = config.survey().into_iter().filter_map(|leaf| leaf.comparison());
        let of_rules = comparisons.filter(|comparison| comparison.may_read(&source.name));
        let of_rules = of_rules.filter_map(|comparison| Some((&comparison.claim, Kind::of(comparison)?)));
        let mut fields: Vec<(String, Kind)> = Vec::new();
        for (name, kind) in of_rules.chain(source.dimensions.iter().map(|(_, key)| (key, Kind::Other))) {
            match fields.iter_mut().find(|(known, _)| is_same_name(known, name)) {
                None => fields.push((name.clone(), kind)),
                Some((_, known)) if kind == Kind::Number || *known == Kind::Number => *known = Kind::Number,
                // A rule that compares `yes` as text must still find it.
                Some((_, known)) if *known != kind => *known = Kind::Other,
                Some(_) => {}
            }
        }
        let naming = [&source.fields.id, &source.fields.key, &source.fields.manager];
        fields.retain(|(name, _)| !naming.iter().any(|field| is_same_name(field, name)));
        Self(fields)
    }

    /// `usual_mark` is the decimal mark where no cell shows it.
    pub fn respell(&self, rows: &mut [Row], set_mark: Option<char>, usual_mark: Option<char>, notes: &mut Notes) {
        let mut kinds: BTreeMap<String, Option<Kind>> = BTreeMap::new();
        for column in rows.iter().flat_map(|row| &row.content).flat_map(|profile| profile.keys()) {
            if !kinds.contains_key(column) {
                let kind = self.0.iter().find(|(name, _)| is_same_name(name, column)).map(|(_, kind)| *kind);
                kinds.insert(column.clone(), kind);
            }
        }
        for (column, kind) in kinds.iter().filter_map(|(column, kind)| Some((column, (*kind)?))) {
            let mark = set_mark.or_else(|| (kind == Kind::Number).then(|| shown_mark(rows, column, usual_mark))?);
            let mut unread = Vec::new();
            for Row { line, content } in rows.iter_mut() {
                let Ok(profile) = content else { continue };
                let Some(Value::String(text)) = profile.get_mut(column).filter(|value| *value != "") else { continue };
                match read(text, kind, mark) {
                    Ok(None) => {}
                    Ok(Some(plain)) => *text = plain,
                    Err(fault) => {
                        unread.push((*line, text.clone(), fault));
                        Claims::mark_unreadable(profile, column);
                    }
                }
            }
            for (line, text, fault) in unread {
                notes.add(|| format!("line {line}: rules on `{column:.100}` are in doubt, as \"{text:.100}\" {fault}"));
            }
        }
    }
}

/// A column is written one way, so its cells that can be read one way only settle it, unless they disagree.
fn shown_mark(rows: &[Row], column: &str, usual_mark: Option<char>) -> Option<char> {
    let cells = || rows.iter().flat_map(|row| &row.content).filter_map(|profile| profile.get(column)?.as_str());
    let mut marks = cells().filter_map(|text| numbers::only_mark(&numbers::readings(text)));
    match marks.next() {
        Some(first) => marks.all(|mark| mark == first).then_some(first),
        None => usual_mark.filter(|_| !cells().any(|text| text.contains(','))),
    }
}

/// The plain spelling, if the cell needs one, or what is wrong with it.
fn read(text: &str, kind: Kind, mark: Option<char>) -> Result<Option<String>, &'static str> {
    match kind {
        _ if is_error(text) => Err("is a spreadsheet's error; mend the formula"),
        Kind::Other => Ok(None),
        Kind::Truth => truth_value(text).map(|truth| Some(truth.to_string())).ok_or("is neither true nor false"),
        Kind::Number => match (numbers::readings(text), mark) {
            ([None, None], _) => Err("is not a number"),
            ([Some(with_point), _], Some('.')) => Ok(Some(with_point)),
            ([_, Some(with_comma)], Some(',')) => Ok(Some(with_comma)),
            ([Some(one), Some(other)], _) if one != other => {
                Err("may have a decimal mark or a thousands separator; set the source's `decimal_mark`")
            }
            (_, Some(_)) => Err("does not have the decimal mark that `decimal_mark` names"),
            ([with_point, with_comma], None) => Ok(with_point.or(with_comma)),
        },
    }
}
