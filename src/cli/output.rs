//! Prints a command's result as a table or as JSON.

use std::io::{self, Write};

use serde::Serialize;

use super::{Failure, Options};
pub use crate::base::quoting::printable;
use crate::store::Person;

/// A `Row` is one line of a table. With `--json` it is serialised instead.
pub trait Row: Serialize {
    const HEADINGS: &[&str];

    fn cells(&self) -> Vec<String>;
}

/// Prints `text` and a newline. A closed pipe, as after `| head`, is not an error.
pub fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints `sentence`, or `data` with `--json`.
pub fn report(options: &Options, sentence: &str, data: &impl Serialize) -> Result<(), Failure> {
    print(&if options.json {
        serde_json::to_string_pretty(data)?
    } else {
        printable(sentence)
    })
}

/// Prints `lines`, or `data` with `--json`.
pub fn lines(options: &Options, lines: Vec<String>, data: &impl Serialize) -> Result<(), Failure> {
    if options.json {
        report(options, "", data)
    } else {
        lines.iter().try_for_each(|line| print(&printable(line)))
    }
}

pub fn list<R: Row>(options: &Options, rows: &[R], when_empty: &str) -> Result<(), Failure> {
    if options.json || rows.is_empty() {
        return report(options, when_empty, &rows);
    }
    let mut lines: Vec<Vec<String>> = vec![
        R::HEADINGS
            .iter()
            .map(|heading| heading.to_string())
            .collect(),
    ];
    lines.extend(
        rows.iter()
            .map(|row| row.cells().iter().map(|cell| printable(cell)).collect()),
    );
    let width = |column| {
        lines
            .iter()
            .filter_map(|line| line.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..R::HEADINGS.len()).filter_map(width).collect();
    let padded = |line: &Vec<String>| {
        let pad = |(cell, width): (&String, &usize)| {
            format!("{cell}{}", " ".repeat(width + 2 - cell.chars().count()))
        };
        line.iter()
            .zip(&widths)
            .map(pad)
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    print(&lines.iter().map(padded).collect::<Vec<_>>().join("\n"))
}

/// Returns the user's e-mail address, or their subject if they have no verified address.
pub fn user(person: &Person) -> String {
    person
        .email
        .clone()
        .unwrap_or_else(|| format!("(no address) {}", person.subject))
}
