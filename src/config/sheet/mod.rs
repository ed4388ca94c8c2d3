//! Reads values from a text or CSV file, allowing for the ways in which spreadsheets export them.
//!
//! Such a file is called a *sheet*. The files of `[lists]`, the directory's files of people and the
//! importers all read through here. Lines are counted from 1.

mod header;
mod reader;
pub mod words;

use std::path::Path;

use encoding_rs::Encoding;
use unicode_normalization::UnicodeNormalization;

pub use header::Columns;

use crate::base::text::{self, TextError};
use crate::policy::is_same_name;
use header::OtherColumns;
use reader::{Reader, trim};

#[derive(Debug)]
pub struct Sheet {
    /// The decoded text, in Unicode form NFC.
    text: String,
    /// The file's extension in lower case, or empty if it has none.
    extension: String,
    /// The name of the code page that was guessed, or `None` if there was no need to guess.
    pub guessed_encoding: Option<&'static str>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cell {
    /// The line of the file on which the cell begins.
    pub line: usize,
    pub text: String,
}

type Row = Vec<Cell>;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct SheetError {
    /// This is `None` if the error concerns no particular line.
    pub line: Option<usize>,
    pub message: String,
    /// Advice on how to correct the file.
    pub help: String,
}

impl SheetError {
    /// Formats the error as `FILE:LINE: message`.
    pub fn located_in(&self, path: &Path) -> String {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        format!("{}{line}: {}", path.display(), self.message)
    }
}

pub fn error_at_line(
    line: usize,
    message: impl Into<String>,
    help: impl Into<String>,
) -> SheetError {
    SheetError {
        line: Some(line),
        message: message.into(),
        help: help.into(),
    }
}

impl Sheet {
    /// Reads a sheet from a file. `encoding` applies only if the file is neither UTF-8 nor UTF-16.
    pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self, SheetError> {
        Self::decode(text::read_bytes(path), path, encoding)
    }

    /// Decodes an uploaded file. The extension of `name` is a hint for the separator.
    pub fn of_upload(
        bytes: Vec<u8>,
        name: &str,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self, SheetError> {
        Self::decode(Ok(bytes), Path::new(name), encoding)
    }

    fn decode(
        bytes: Result<Vec<u8>, TextError>,
        path: &Path,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self, SheetError> {
        let (text, guessed_encoding) = bytes
            .and_then(|bytes| text::decode_legacy(&bytes, encoding))
            .map_err(|error| {
                let line = match &error {
                    TextError::Undecodable { line, .. } => Some(*line),
                    _ => None,
                };
                SheetError {
                    line,
                    message: error.to_string(),
                    help: error.help().into(),
                }
            })?;
        // Normalise to NFC: macOS may save a letter and its accent as separate code points, whereas
        // providers send the composed form.
        let text = if text.is_ascii() {
            text
        } else {
            text.nfc().collect()
        };
        let extension = path
            .extension()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        Ok(Self {
            text,
            extension,
            guessed_encoding,
        })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Returns the non-empty, trimmed values of one column. Without `name`, the file must have a
    /// single column and no header.
    pub fn column(&self, name: Option<&str>) -> Result<Vec<Cell>, SheetError> {
        let mut values = Vec::new();
        match name {
            Some(name) => self.each_row(&[name], OtherColumns::Ignore, |row| values.extend(row))?,
            // A plain text file has no quoting, so each whole line is a value, commas included.
            None if matches!(self.extension.as_str(), "" | "txt") => {
                values.extend(self.text.lines().zip(1..).map(|(text, line)| Cell {
                    line,
                    text: trim(text).into(),
                }));
            }
            None => {
                for row in Reader::new(&self.text) {
                    let mut filled = row?.into_iter().filter(Cell::is_filled);
                    values.extend(filled.next());
                    if let Some(second) = filled.next() {
                        let help = "say which to read with `column = \"NAME\"`, or quote a value that has a separator";
                        return Err(error_at_line(
                            second.line,
                            "this row has several columns",
                            help,
                        ));
                    }
                }
            }
        }
        values.retain(Cell::is_filled);
        Ok(values)
    }

    /// Returns the rows below the header that has all of `names`, with the cells in that order. A
    /// value in any other column is an error.
    pub fn whole_rows(&self, names: &[&str]) -> Result<Vec<Vec<Cell>>, SheetError> {
        let mut rows = Vec::new();
        self.each_row(names, OtherColumns::Refuse, |row| rows.push(row))?;
        Ok(rows)
    }

    /// Returns the header and the rows below it, with all their cells. The header is the row, among
    /// the first few, that has the most of `names`; some of them may be missing from it.
    pub fn table(
        &self,
        names: &[&str],
    ) -> Result<(Row, impl Iterator<Item = Result<Row, SheetError>> + use<'_>), SheetError> {
        header::find(&self.text, self.extension == "tsv", names)
    }

    fn each_row(
        &self,
        names: &[&str],
        others: OtherColumns,
        mut take: impl FnMut(Vec<Cell>),
    ) -> Result<(), SheetError> {
        let (header, body) = self.table(names)?;
        let columns = Columns::find(&header, names)?;
        for row in body {
            take(columns.pick(&row?, others)?);
        }
        Ok(())
    }
}

impl Cell {
    pub fn is_filled(&self) -> bool {
        !self.text.is_empty()
    }

    /// Returns whether this header cell is `name`, ignoring letter case, spaces and underscores.
    pub fn is_named(&self, name: &str) -> bool {
        is_same_name(&self.text, trim(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sheet(extension: &str, text: &str) -> Sheet {
        Sheet {
            text: text.into(),
            extension: extension.into(),
            guessed_encoding: None,
        }
    }

    fn shown(cells: &[Cell]) -> String {
        cells
            .iter()
            .map(|cell| format!("{}:{}", cell.line, cell.text))
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn column(extension: &str, text: &str, name: Option<&str>) -> String {
        match sheet(extension, text).column(name) {
            Ok(cells) => shown(&cells),
            Err(error) => format!("line {}: {error}", error.line.unwrap()),
        }
    }

    #[test]
    fn a_named_column_is_found_however_it_was_saved() {
        for (text, expected) in [
            ("Id,Team\n1,a\n\n2,\n3,b", "2:a 5:b"),
            (
                "Our teams, 2027;;\n;;\nId;\u{a0}TEAM ;\n1; \"a;b\" ;\n",
                "4:a;b",
            ),
            ("sep=:\nId:Team\n1:a,b\n", "3:a,b"),
            (
                "\"Id\"\t\"Team\"\n\t=\"007\"\n\t\"=\"\"008\"\"\"\n",
                "2:007 3:008",
            ),
            ("Note|Team\n\"x\ny\"|a\n|\"b \"\"c\"\"\"\n", "3:a 4:b \"c\""),
            ("Team\nId;Team\n1;a\n", "3:a"),
            ("Team\na\nteam\n", "2:a 3:team"),
        ] {
            assert_eq!(column("csv", text, Some("team")), expected);
        }
    }

    #[test]
    fn a_malformed_table_is_refused_with_its_line() {
        for (text, expected) in [
            (
                "Title\nId;Name\n1;a\n",
                "line 2: there is no column `Team`: the header has `Id`, `Name`",
            ),
            ("Team,team\n", "line 1: several columns are named `Team`"),
            (
                "Team\na\n\"b\nc\n",
                "line 3: a quote is not closed at the end of its cell",
            ),
            (
                "Team\n\"a\n\"b\"\n",
                "line 2: a quote is not closed at the end of its cell",
            ),
            (
                "Id,Team,\n1,a,b\n",
                "line 2: this row has more cells than the header",
            ),
        ] {
            assert_eq!(column("csv", text, Some("Team")), expected);
        }
    }

    #[test]
    fn a_name_ignores_spaces_and_a_detached_accent_joins_its_letter() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("list.csv");
        std::fs::write(&path, "Cost centre\nE\u{301}tudes\n").unwrap();
        assert_eq!(
            shown(
                &Sheet::read(&path, None)
                    .unwrap()
                    .column(Some("CostCentre"))
                    .unwrap()
            ),
            "2:Études"
        );
    }

    #[test]
    fn without_a_name_each_line_is_one_value() {
        assert_eq!(column("txt", " a,b \n\n\"c\"\n", None), "1:a,b 3:\"c\"");
        assert_eq!(column("csv", "\"a,b\",,\n\nc,\n", None), "1:a,b 3:c");
        assert_eq!(
            column("csv", "a\nb;c\n", None),
            "line 2: this row has several columns"
        );
    }

    #[test]
    fn rows_come_in_the_order_asked_for() {
        let sheet = sheet("csv", "A,B,C\n1,2,3\n4\n");
        let rows: Vec<_> = sheet
            .whole_rows(&["c", "a", "b"])
            .unwrap()
            .iter()
            .map(|row| shown(row))
            .collect();
        assert_eq!(rows, ["2:3 2:1 2:2", "3: 3:4 3:"]);
        assert_eq!(
            sheet.whole_rows(&["c", "a"]).unwrap_err().message,
            "`2` is in the unknown column `B`"
        );
    }
}
