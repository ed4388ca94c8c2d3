//! Prints a command's result as a table or as JSON.

use std::io::{self, Write};

use serde::Serialize;

use super::{Failure, Options};
pub use crate::base::quoting::printable;
use crate::store::Account;

const COLUMN_GAP: usize = 2;

/// A `Row` is one line of a table. With `--json` it is serialised instead.
pub trait Row: Serialize {
    const HEADINGS: &[&str];

    /// Returns one cell for each heading, in the same order.
    fn cells(&self) -> Vec<String>;
}

/// Prints `text` and a newline. Unlike the other text forms here it escapes nothing, so pass what a
/// user or a server wrote through `printable`. A closed pipe, as after `| head`, is not an error.
pub fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

pub fn print_json(data: &impl Serialize) -> Result<(), Failure> {
    print(&serde_json::to_string_pretty(data)?)
}

/// Prints `sentence`, or `data` with `--json`.
pub fn report(options: &Options, sentence: &str, data: &impl Serialize) -> Result<(), Failure> {
    if options.json {
        print_json(data)
    } else {
        print(&printable(sentence))
    }
}

/// Prints `lines`, or `data` with `--json`.
pub fn print_lines(
    options: &Options,
    lines: Vec<String>,
    data: &impl Serialize,
) -> Result<(), Failure> {
    if options.json {
        print_json(data)
    } else {
        lines.iter().try_for_each(|line| print(&printable(line)))
    }
}

/// Prints `rows` in aligned columns, or as an array with `--json`. The sentence `when_empty` takes
/// the place of a table with no rows.
pub fn print_table<R: Row>(options: &Options, rows: &[R], when_empty: &str) -> Result<(), Failure> {
    if options.json || rows.is_empty() {
        return report(options, when_empty, &rows);
    }
    let headings = R::HEADINGS.iter().copied().map(String::from).collect();
    let mut lines: Vec<Vec<String>> = vec![headings];
    for row in rows {
        lines.push(row.cells().iter().map(|cell| printable(cell)).collect());
    }
    let mut widths = vec![0_usize; R::HEADINGS.len()];
    for line in &lines {
        for (width, cell) in widths.iter_mut().zip(line) {
            *width = cell.chars().count().max(*width);
        }
    }
    let aligned: Vec<_> = lines.iter().map(|line| align(line, &widths)).collect();
    print(&aligned.join("\n"))
}

fn align(cells: &[String], widths: &[usize]) -> String {
    let mut line = String::new();
    for (cell, width) in cells.iter().zip(widths) {
        line.push_str(cell);
        line.push_str(&" ".repeat(width + COLUMN_GAP - cell.chars().count()));
    }
    line.trim_end().to_owned()
}

/// Returns the user's e-mail address, or their subject if they have no verified address.
pub fn user_label(person: &Account) -> String {
    person
        .email
        .clone()
        .unwrap_or_else(|| format!("(no address) {}", person.subject))
}
