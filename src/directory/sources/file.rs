//! Reads people from a CSV or JSON file.
//!
//! Each row becomes a profile, a map from column names to values, and goes to the `Collector`,
//! which validates it and builds the listing: the result of this read. A listing's `defect` always
//! makes the sync wait for an administrator's confirmation, and its `warning` does so if anyone
//! would be removed or return. Its notes are only shown.

use super::cells::ComparedFields;
use super::collector::{Collector, Entry};
use super::error::{EntryError, ListingDefect, SourceError};
use super::row::{BadRow, Row};
use super::{Profile, dates, json, numbers};
use crate::config::Stamp;
use crate::config::directory::PeopleFile;
use crate::config::sheet::words::labels_totals;
use crate::config::sheet::{Cell, Columns, Sheet, SheetError, error_at_line};
use crate::directory::remote::check_count;
use crate::policy::is_same_name;

const MAX_COLUMNS: usize = 500;

/// The positions of the columns that tell whose row it is, even if the row cannot be read.
#[derive(Clone, Copy)]
struct IdentifyingColumns {
    id: Option<usize>,
    email: Option<usize>,
}

/// `ended_in_line_end` says whether the file ended in a line break at the last successful sync.
pub fn read(
    file: &PeopleFile,
    ended_in_line_end: bool,
    collector: &mut Collector,
) -> Result<(), SourceError> {
    let invalid_file = |cause: SheetError| SourceError::InvalidFile {
        path: file.path.clone(),
        cause,
    };
    // The file's stamp is compared before and after, to catch an export that is still writing.
    let stamp = Stamp::of(&file.path);
    let sheet = Sheet::read(&file.path, file.encoding).map_err(invalid_file)?;
    if Stamp::of(&file.path) != stamp {
        return Err(SourceError::FileChanged {
            path: file.path.clone(),
        });
    }
    let text = sheet.text();
    let max_entries = collector.config.limits.people;
    let is_json = match file
        .path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
        .as_str()
    {
        "csv" | "tsv" => false,
        "json" | "jsonl" | "ndjson" => true,
        _ => text.trim_start().starts_with(['[', '{']),
    };
    // One row more than the limit is read, so that `check_count` can tell that it was passed.
    let mut rows = match is_json {
        _ if text.trim().is_empty() => Vec::new(),
        true => json::rows(text, max_entries + 1).map_err(invalid_file)?,
        false => table_rows(&sheet, collector, max_entries + 1).map_err(invalid_file)?,
    };
    check_count(rows.len(), max_entries)?;
    let fields = &collector.source.fields;
    let compared: Vec<_> = collector
        .config
        .directory
        .dated_claims
        .iter()
        .map(String::as_str)
        .collect();
    dates::normalize(
        &mut rows,
        file.dates,
        &compared,
        &[&fields.id, &fields.key, &fields.manager],
    )
    .map_err(invalid_file)?;
    dates::note_unread(&rows, &compared, &mut collector.listing.notes);

    let compared = ComparedFields::of(&collector.source, &collector.config);
    compared.normalize(&mut rows, file.decimal_mark, &mut collector.listing.notes);

    let listing = &mut collector.listing;
    if let Some(encoding) = sheet.guessed_encoding {
        listing.notes.add(|| {
            format!("it is not UTF-8, and was read as {encoding}; if that is wrong, set `encoding`")
        });
    }
    listing.ends_in_line_end = text.ends_with('\n');
    match (rows.last(), listing.ends_in_line_end) {
        (
            Some(Row {
                line,
                content: Err(BadRow { is_short: true, .. }),
            }),
            false,
        ) => {
            listing.defect = Some(ListingDefect::Truncated { line: *line });
        }
        // JSON needs no such check, since a document that is cut off does not parse.
        (Some(Row { line, .. }), false) if ended_in_line_end && !is_json => {
            listing.warning = Some(format!(
                "its last line, {line}, has lost its line end, so the file may be cut off"
            ));
        }
        _ => {}
    }
    for Row { line, content } in rows {
        let location = format!("line {line}");
        match content {
            Ok(profile) => collector.add(Entry::new(location, profile)),
            Err(BadRow { cause, names, .. }) => collector.reject(location, &cause, names),
        }
    }
    Ok(())
}

/// Reads up to `max_entries` rows of a CSV file, without repeated headers and rows of totals.
fn table_rows(
    sheet: &Sheet,
    collector: &mut Collector,
    max_entries: usize,
) -> Result<Vec<Row>, SheetError> {
    let named = collector.named_fields();
    let named: Vec<_> = named.iter().map(String::as_str).collect();
    let (mut header, body) = sheet.table(&named)?;
    // This fails if a required column is missing. The positions are not needed.
    Columns::find(&header, &named)?;
    header.truncate(
        header
            .iter()
            .rposition(Cell::is_filled)
            .map_or(0, |last| last + 1),
    );
    if let Some(cell) = header.get(MAX_COLUMNS) {
        return Err(error_at_line(
            cell.line,
            format!("there are more than the limit of {MAX_COLUMNS} columns"),
            "export fewer columns",
        ));
    }
    let mut names: Vec<Option<&str>> = Vec::new();
    for cell in &header {
        let is_repeat = names
            .iter()
            .flatten()
            .any(|name| is_same_name(name, &cell.text));
        if is_repeat {
            collector.listing.notes.add(|| {
                format!(
                    "several columns are named `{:.100}`, and only the first is read",
                    cell.text
                )
            });
        }
        names.push((cell.is_filled() && !is_repeat).then_some(&cell.text));
    }
    collector.listing.columns = header.iter().map(|cell| cell.text.clone()).collect();
    let state = header.iter().find(|cell| {
        ["status", "active", "employment status"]
            .iter()
            .any(|name| cell.is_named(name))
    });
    if let (Some(Cell { text, .. }), None) = (state, &collector.source.fields.state) {
        collector.listing.notes.add(|| {
            format!("everyone counts as active; if `{text}` says who has left, add state = {text:?} to `fields`")
        });
    }
    let fields = &collector.source.fields;
    let position_of = |field: &str| header.iter().position(|cell| cell.is_named(field));
    let identifying = IdentifyingColumns {
        id: position_of(&fields.id),
        email: position_of(&fields.email),
    };
    let row = |cells: Result<Vec<Cell>, SheetError>| match cells {
        Ok(cells) => Row {
            line: cells.first().map_or(0, |cell| cell.line),
            content: profile(cells, &names, identifying),
        },
        Err(error) => Row {
            line: error.line.unwrap_or(0),
            content: Err(BadRow {
                cause: EntryError::InvalidRow { cause: error },
                names: Vec::new(),
                is_short: true,
            }),
        },
    };
    // A report of several pages repeats its header on each.
    let is_header = |cells: &Vec<Cell>| {
        cells.len() >= header.len()
            && cells
                .iter()
                .zip(&header)
                .all(|(one, other)| one.text == other.text)
    };
    Ok(body
        .filter(|cells| {
            !cells
                .as_ref()
                .is_ok_and(|cells| is_header(cells) || is_totals(cells, identifying.id))
        })
        .map(row)
        .take(max_entries)
        .collect())
}

/// Whether this is a row of totals: it has no address, and either its first cell says `Total` or
/// the like, or it has no id and holds only numbers.
fn is_totals(cells: &[Cell], id_column: Option<usize>) -> bool {
    let is_number = |cell: &Cell| numbers::interpretations(&cell.text) != [None, None];
    let has_id = id_column
        .and_then(|position| cells.get(position))
        .is_some_and(Cell::is_filled);
    let mut filled = cells
        .iter()
        .enumerate()
        .filter(|(_, cell)| cell.is_filled());
    let Some((position, first)) = filled
        .next()
        .filter(|_| !cells.iter().any(|cell| cell.text.contains('@')))
    else {
        return false;
    };
    let has_only_numbers = filled.all(|(_, cell)| is_number(cell));
    match labels_totals(&first.text) {
        true => !has_id || Some(position) == id_column || has_only_numbers,
        false => !has_id && is_number(first) && has_only_numbers,
    }
}

/// Builds a profile from a row's cells. `names` has each column's name, or `None` for a column that
/// is ignored.
fn profile(
    cells: Vec<Cell>,
    names: &[Option<&str>],
    identifying: IdentifyingColumns,
) -> Result<Profile, BadRow> {
    let is_short = cells.len() < names.len();
    if is_short || cells.iter().skip(names.len()).any(Cell::is_filled) {
        let found = cells.len();
        let expected = names.len();
        let cause = if is_short {
            EntryError::TooFewCells { found, expected }
        } else {
            EntryError::TooManyCells { found, expected }
        };
        let is_name = |(position, _): &(usize, Cell)| {
            [identifying.id, identifying.email].contains(&Some(*position))
        };
        return Err(BadRow {
            cause,
            names: cells
                .into_iter()
                .enumerate()
                .filter(is_name)
                .map(|(_, cell)| cell.text)
                .collect(),
            is_short,
        });
    }
    let filled = names.iter().zip(cells).filter(|(_, cell)| cell.is_filled());
    Ok(filled
        .filter_map(|(name, cell)| Some(((*name)?.into(), cell.text.into())))
        .collect())
}
