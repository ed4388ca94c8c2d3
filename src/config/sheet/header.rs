//! Finds a sheet's header row and separator, and the positions of the requested columns.
//!
//! A sheet is CSV-like text that a spreadsheet exported. Its separator is not known in advance, and
//! title rows may come above its header. Column names are compared without regard to letter case,
//! spaces and underscores.

use std::cmp::Reverse;

use super::reader::{Reader, SEPARATORS};
use super::{Cell, SheetError, error_at_line};

/// How many rows are searched for the header. A match further down would be a data value.
const MAX_HEADER_ROWS: usize = 50;

/// Returns the row that best matches a header with these column names, and a reader of the rows
/// after it. The row need not have all of the names, or any; `Columns::find` reports those that it
/// lacks.
pub(super) fn find<'t>(
    text: &'t str,
    is_tsv: bool,
    names: &[&str],
) -> Result<(Vec<Cell>, Reader<'t>), SheetError> {
    let start = Reader::new(text);
    let mut separators = start
        .declared
        .map_or(SEPARATORS.to_vec(), |separator| vec![separator]);
    // The first separator wins a tie, as in a one-column file, so tab goes first for TSV.
    separators.sort_by_key(|separator| !(is_tsv && *separator == b'\t'));
    let found = |row: &[Cell]| {
        names
            .iter()
            .filter(|name| row.iter().any(|cell| cell.is_named(name)))
            .count()
    };
    let width = |row: &[Cell]| row.iter().filter(|cell| cell.is_filled()).count();

    let mut candidates = Vec::new();
    let mut first_error = None;
    for &separator in &separators {
        let mut reader = start.with_separator(separator);
        let mut rows = Vec::new();
        for _ in 0..MAX_HEADER_ROWS {
            match reader.next() {
                Some(Ok(row)) => rows.push((row, reader.clone())),
                // An error is not fatal yet: a title row may contain anything, and this may be the
                // wrong separator.
                Some(Err(error)) => first_error = first_error.or(Some(error)),
                None => break,
            }
        }
        candidates.extend(rows);
    }
    // A one-cell title row may equal the name of a column in the real header just below it.
    let is_title = |row: &[Cell], body: &Reader<'_>| {
        let is_header = |next: Vec<Cell>| width(&next) > 1 && found(&next) > 0;
        width(row) == 1
            && separators
                .iter()
                .filter_map(|each| body.with_separator(*each).next()?.ok())
                .any(is_header)
    };
    // The best row has the most names. Ties go to a row that is not a title, then to the earliest,
    // then to the separator that gives the most cells.
    let best = candidates
        .into_iter()
        .min_by_key(|(row, body)| match found(row) {
            // If no name matches, the error should show the first row that is not a title.
            0 => (
                Reverse(0),
                width(row) == 1,
                line_of(row),
                Reverse(width(row)),
            ),
            count => (
                Reverse(count),
                is_title(row, body),
                line_of(row),
                Reverse(width(row)),
            ),
        });
    // If no row matches, a malformed quote may be hiding the header, so that is reported first.
    let broken_quote = || start.clone().take(MAX_HEADER_ROWS).find_map(Result::err);
    match best {
        Some((row, body)) if found(&row) > 0 => Ok((row, body)),
        Some(best) => broken_quote().map_or(Ok(best), Err),
        None => Err(first_error.unwrap_or_else(|| SheetError {
            line: None,
            message: "the file has no rows".into(),
            help: format!(
                "start it with a header that has {}",
                quote_names(names.iter().copied())
            ),
        })),
    }
}

/// What to do with a value in a column that was not requested.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OtherColumns {
    Ignore,
    Refuse,
}

/// The positions of the requested columns in a header.
pub struct Columns<'a> {
    /// The header's cells, without trailing empty ones.
    header: Vec<&'a str>,
    /// The index in a row of each requested column, in the order of the request.
    positions: Vec<usize>,
}

impl<'a> Columns<'a> {
    /// Locates `names` in the header, and fails unless each is there exactly once.
    pub fn find(header: &'a [Cell], names: &[&str]) -> Result<Self, SheetError> {
        let line = line_of(header);
        let mut positions = Vec::new();
        for name in names {
            let mut matching = header
                .iter()
                .enumerate()
                .filter(|(_, cell)| cell.is_named(name));
            let Some((position, _)) = matching.next() else {
                let columns = quote_names(
                    header
                        .iter()
                        .filter(|cell| cell.is_filled())
                        .map(|cell| cell.text.as_str()),
                );
                let message = format!("there is no column `{name}`: the header has {columns}");
                return Err(error_at_line(
                    line,
                    message,
                    "correct the name, or add that column",
                ));
            };
            if matching.next().is_some() {
                return Err(error_at_line(
                    line,
                    format!("several columns are named `{name}`"),
                    "rename all but one",
                ));
            }
            positions.push(position);
        }
        let width = header
            .iter()
            .rposition(Cell::is_filled)
            .map_or(0, |last| last + 1);
        Ok(Self {
            header: header
                .iter()
                .take(width)
                .map(|cell| cell.text.as_str())
                .collect(),
            positions,
        })
    }

    /// Returns the requested cells of a row, and fails if any other column has a value.
    pub fn pick_exactly(&self, row: &[Cell]) -> Result<Vec<Cell>, SheetError> {
        self.pick(row, OtherColumns::Refuse)
    }

    /// Returns the requested cells of a row. They come in the order of the request, and those that
    /// a short row lacks are blank. A value beyond the header's last column is always an error.
    pub(super) fn pick(&self, row: &[Cell], others: OtherColumns) -> Result<Vec<Cell>, SheetError> {
        for (position, cell) in row.iter().enumerate().filter(|(_, cell)| cell.is_filled()) {
            let Some(name) = self.header.get(position) else {
                let help = "quote or escape a value that has a separator in it, or name the column in the header";
                return Err(error_at_line(
                    cell.line,
                    "this row has more cells than the header",
                    help,
                ));
            };
            if others == OtherColumns::Refuse && !self.positions.contains(&position) {
                let message = format!("`{}` is in the unknown column `{name}`", cell.text);
                return Err(error_at_line(
                    cell.line,
                    message,
                    "remove that column if it does not matter",
                ));
            }
        }
        let blank = || Cell {
            line: line_of(row),
            text: String::new(),
        };
        Ok(self
            .positions
            .iter()
            .map(|position| row.get(*position).cloned().unwrap_or_else(blank))
            .collect())
    }
}

fn line_of(row: &[Cell]) -> usize {
    row.first().map_or(1, |cell| cell.line)
}

fn quote_names<'a>(names: impl Iterator<Item = &'a str>) -> String {
    names
        .map(|name| format!("`{name}`"))
        .collect::<Vec<_>>()
        .join(", ")
}
