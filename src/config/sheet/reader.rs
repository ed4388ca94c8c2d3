//! Splits text into rows of trimmed cells, and rejects the malformed quotes that csv-core accepts.
//!
//! The text is CSV as spreadsheets export it. csv-core is used only to unquote one field at a time,
//! so that line numbers and the text as it was written are known here.

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::{Cell, SheetError, error_at_line};

pub const SEPARATORS: [u8; 4] = *b",;\t|";

/// An iterator over the non-empty rows of a text.
pub struct Reader<'a> {
    /// The text that has not been read yet.
    rest: &'a str,
    /// The line on which `rest` begins, counted from 1.
    line: usize,
    separator: u8,
    /// The separator declared by a leading `sep=` line, if there is one.
    pub declared: Option<u8>,
    parser: csv_core::Reader,
}

impl Clone for Reader<'_> {
    fn clone(&self) -> Self {
        self.with_separator(self.separator)
    }
}

impl<'a> Reader<'a> {
    /// Creates a reader that uses the declared separator, or else whichever of `SEPARATORS` comes
    /// first in the text outside quotes, or else a comma.
    pub fn new(text: &'a str) -> Self {
        let (first, after) = text.split_once('\n').unwrap_or((text, ""));
        let declared = declared_separator(first);
        let (rest, line) = if declared.is_some() {
            (after, 2)
        } else {
            (text, 1)
        };
        let seen = || {
            rest.split('"')
                .step_by(2)
                .flat_map(str::bytes)
                .find(|byte| SEPARATORS.contains(byte))
        };
        let separator = declared.or_else(seen).unwrap_or(b',');
        Self {
            rest,
            line,
            separator,
            declared,
            parser: parser(separator),
        }
    }

    /// Returns a reader at the same position that uses another separator.
    pub fn with_separator(&self, separator: u8) -> Self {
        Self {
            separator,
            parser: parser(separator),
            ..*self
        }
    }

    fn row(&mut self) -> Result<Vec<Cell>, SheetError> {
        let mut row = Vec::new();
        loop {
            let (cell, is_last) = self.cell()?;
            row.push(cell);
            if is_last {
                return Ok(row);
            }
        }
    }

    /// Reads one cell, and returns it with whether it is the last of its row.
    fn cell(&mut self) -> Result<(Cell, bool), SheetError> {
        let line = self.line;
        let separator = char::from(self.separator);
        let padded = self
            .rest
            .trim_start_matches(|c| is_padding(c) && c != separator && c != '\n');
        // Excel preserves leading zeros by writing a value as ="007".
        let start = padded
            .strip_prefix('=')
            .filter(|quoted| quoted.starts_with('"'))
            .unwrap_or(padded);
        // The parser would skip an empty line, which would make our line count wrong.
        let (text, length) = if start.starts_with('\n') {
            (String::new(), 1)
        } else {
            self.field(start)
        };
        let (raw, rest) = start.split_at_checked(length).unwrap_or((start, ""));
        self.rest = rest;
        self.line += raw.matches('\n').count();

        // A cell that opens with a quote must end with one, and have only doubled quotes inside.
        // Otherwise a stray quote would silently swallow the rows that follow it.
        let written = trim(raw.strip_suffix(separator).unwrap_or(raw));
        let inside = written.strip_prefix('"').map(|rest| rest.strip_suffix('"'));
        if inside.is_some_and(|inside| {
            inside.is_none_or(|inside| inside.replace("\"\"", "").contains('"'))
        }) {
            let help = "end the cell with a quote, and double any quote inside it";
            return Err(error_at_line(
                line,
                "a quote is not closed at the end of its cell",
                help,
            ));
        }
        // Excel's ="007" form may itself be inside a quoted field.
        let text = trim(&text);
        let text = text
            .strip_prefix("=\"")
            .and_then(|text| text.strip_suffix('"'))
            .unwrap_or(text);
        Ok((
            Cell {
                line,
                text: trim(text).into(),
            },
            !raw.ends_with(separator),
        ))
    }

    /// Returns the first field of `input`, and its length in bytes including the terminator.
    fn field(&mut self, input: &str) -> (String, usize) {
        let mut unread = input.as_bytes();
        let mut text = Vec::new();
        let mut piece = [0; 128];
        self.parser.reset();
        loop {
            let (result, read, written) = self.parser.read_field(unread, &mut piece);
            unread = unread.get(read..).unwrap_or_default();
            text.extend_from_slice(piece.get(..written).unwrap_or_default());
            if matches!(result, ReadFieldResult::Field { .. } | ReadFieldResult::End) {
                return (
                    String::from_utf8_lossy(&text).into(),
                    input.len() - unread.len(),
                );
            }
        }
    }
}

fn parser(separator: u8) -> csv_core::Reader {
    ReaderBuilder::new().delimiter(separator).build()
}

impl Iterator for Reader<'_> {
    type Item = Result<Vec<Cell>, SheetError>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            let rest = self.rest;
            let line = self.line;
            match self.row() {
                Ok(row) if !row.iter().any(Cell::is_filled) => {}
                Ok(row) => return Some(Ok(row)),
                Err(error) => {
                    // Resume at the next line, so that the search for the header can continue.
                    self.rest = rest.split_once('\n').map_or("", |(_, after)| after);
                    self.line = line + 1;
                    return Some(Err(error));
                }
            }
        }
        None
    }
}

/// Reads Excel's `sep=;` line. It may be quoted, or padded with further separators.
fn declared_separator(line: &str) -> Option<u8> {
    let (key, value) = line.trim_matches([' ', '"']).split_once('=')?;
    let separator = value.chars().next()?;
    let is_alone = value.chars().all(|c| c == separator || c == '"');
    (key.eq_ignore_ascii_case("sep") && is_alone && separator.is_ascii()).then_some(separator as u8)
}

/// Returns whether `c` is white space, a zero-width space or a byte order mark.
fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(is_padding)
}
