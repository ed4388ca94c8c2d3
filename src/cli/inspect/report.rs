//! Holds and prints what `doorward inspect` found in a document.

use serde_json::Value;

use crate::cli::output::{self, printable};
use crate::cli::{Failure, Options};

pub struct Report {
    /// Each line of the text form has a label and a value.
    pub lines: Vec<(&'static str, String)>,
    /// This is printed in place of `lines` with `--json`, and need not have all that they have.
    pub json: Value,
}

impl Report {
    pub fn print(&self, options: &Options) -> Result<(), Failure> {
        if options.json {
            return output::print_json(&self.json);
        }
        let lines: Vec<_> = self
            .lines
            .iter()
            .map(|(label, value)| printable(&format!("{label:<16}{value}")))
            .collect();
        output::print(&lines.join("\n"))
    }
}
