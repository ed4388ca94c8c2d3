//! Reads people from a CSV or JSON file.

use super::cells::ComparedFields;
use super::collector::{Collector, Entry};
use super::{Profile, dates, json, numbers};
use crate::config::Stamp;
use crate::config::directory::PeopleFile;
use crate::config::sheet::words::labels_totals;
use crate::config::sheet::{Cell, Columns, Sheet, SheetError, fault};
use crate::directory::remote::check_count;
use crate::policy::is_same_name;

const MOST_COLUMNS: usize = 500;

pub struct Row {
    pub line: usize,
    pub content: Result<Profile, BadRow>,
}

pub struct BadRow {
    pub cause: String,
    /// Values that may be the row's id or address.
    pub names: Vec<String>,
    /// Whether the row could be a good one that was cut off.
    pub is_short: bool,
}

pub fn read(
    file: &PeopleFile,
    ended_in_line_end: bool,
    collector: &mut Collector,
) -> Result<(), String> {
    let explain = |error: SheetError| format!("{}; {}", error.located_in(&file.path), error.cure);
    let stamp = Stamp::of(&file.path);
    let sheet = Sheet::read(&file.path, file.encoding).map_err(explain)?;
    if Stamp::of(&file.path) != stamp {
        return Err(format!(
            "{} changed while it was read; have the export write another name, and rename it",
            file.path.display()
        ));
    }
    let text = sheet.text();
    let most = collector.config.limits.people;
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
    let mut rows = match is_json {
        _ if text.trim().is_empty() => Vec::new(),
        true => json::rows(text, most + 1).map_err(explain)?,
        false => table_rows(&sheet, collector, most + 1).map_err(explain)?,
    };
    check_count(rows.len(), most)?;
    let fields = &collector.source.fields;
    let compared: Vec<_> = collector
        .config
        .directory
        .dated_claims
        .iter()
        .map(String::as_str)
        .collect();
    dates::respell(
        &mut rows,
        file.dates,
        &compared,
        &[&fields.id, &fields.key, &fields.manager],
    )
    .map_err(explain)?;
    dates::note_unread(&rows, &compared, &mut collector.listing.notes);

    let compared = ComparedFields::of(&collector.source, &collector.config);
    compared.respell(&mut rows, file.decimal_mark, &mut collector.listing.notes);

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
            listing.fault = Some(format!(
                "the file ends in the middle of line {line}, so it looks cut off"
            ));
        }
        // JSON needs no such check, since a document that is cut off does not parse.
        (Some(Row { line, .. }), false) if ended_in_line_end && !is_json => {
            listing.doubt = Some(format!(
                "its last line, {line}, has lost its line end, so the file may be cut off"
            ));
        }
        _ => {}
    }
    for Row { line, content } in rows {
        let place = format!("line {line}");
        match content {
            Ok(profile) => collector.take(Entry::new(place, profile)),
            Err(BadRow { cause, names, .. }) => collector.refuse(place, &cause, names),
        }
    }
    Ok(())
}

fn table_rows(
    sheet: &Sheet,
    collector: &mut Collector,
    most: usize,
) -> Result<Vec<Row>, SheetError> {
    let named = collector.named_fields();
    let named: Vec<_> = named.iter().map(String::as_str).collect();
    let (mut header, body) = sheet.table(&named)?;
    Columns::find(&header, &named)?;
    header.truncate(
        header
            .iter()
            .rposition(Cell::is_filled)
            .map_or(0, |last| last + 1),
    );
    if let Some(cell) = header.get(MOST_COLUMNS) {
        return Err(fault(
            cell.line,
            format!("there are more than the limit of {MOST_COLUMNS} columns"),
            "export fewer",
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
    let naming = [&fields.id, &fields.email]
        .map(|field| header.iter().position(|cell| cell.is_named(field)));
    let row = |cells: Result<Vec<Cell>, SheetError>| match cells {
        Ok(cells) => Row {
            line: cells.first().map_or(0, |cell| cell.line),
            content: profile(cells, &names, naming),
        },
        Err(error) => Row {
            line: error.line.unwrap_or(0),
            content: Err(BadRow {
                cause: format!("{error}; {}", error.cure),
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
                .is_ok_and(|cells| is_header(cells) || is_totals(cells, naming))
        })
        .map(row)
        .take(most)
        .collect())
}

/// Whether this is a row of totals: it has no address, and either its first cell says `Total` or
/// the like, or it has no id and holds only numbers.
fn is_totals(cells: &[Cell], [id, _]: [Option<usize>; 2]) -> bool {
    let is_number = |cell: &Cell| numbers::readings(&cell.text) != [None, None];
    let has_id = id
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
        true => !has_id || Some(position) == id || has_only_numbers,
        false => !has_id && is_number(first) && has_only_numbers,
    }
}

/// Builds a profile from a row's cells. `naming` holds the positions of the id and address columns.
fn profile(
    cells: Vec<Cell>,
    names: &[Option<&str>],
    naming: [Option<usize>; 2],
) -> Result<Profile, BadRow> {
    let is_short = cells.len() < names.len();
    if is_short || cells.iter().skip(names.len()).any(Cell::is_filled) {
        let cure = if is_short {
            "keep the separators of empty cells"
        } else {
            "quote a value that has a separator in it"
        };
        let cause = format!(
            "it has {} cells where the header has {}; {cure}",
            cells.len(),
            names.len()
        );
        let is_name = |(position, _): &(usize, Cell)| naming.contains(&Some(*position));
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
