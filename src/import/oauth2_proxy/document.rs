//! Builds a TOML document in the order of the calls, and quotes its string values.
//!
//! `text`, `texts` and `flag` write nothing for `None`, an empty list or `false`, which leaves
//! doorward's default in force. Keys and table names are not quoted or checked.

use crate::import::render::quoted;

#[derive(Default)]
pub struct Document(pub String);

impl Document {
    /// Starts a table. A `name` in brackets of its own starts an entry of an array of tables.
    pub fn table(&mut self, name: &str) {
        self.0 += &format!("\n[{name}]\n");
    }

    /// Writes a key whose `value` is already TOML, and so is not quoted.
    pub fn raw(&mut self, key: &str, value: impl AsRef<str>) {
        self.0 += &format!("{key} = {}\n", value.as_ref());
    }

    pub fn text(&mut self, key: &str, value: Option<impl AsRef<str>>) {
        if let Some(value) = value {
            self.raw(key, quoted(value.as_ref()));
        }
    }

    pub fn texts(&mut self, key: &str, values: &[String]) {
        if !values.is_empty() {
            self.raw(key, array(values));
        }
    }

    pub fn flag(&mut self, key: &str, is_on: bool) {
        if is_on {
            self.raw(key, "true");
        }
    }
}

pub fn array(values: &[String]) -> String {
    format!(
        "[{}]",
        values
            .iter()
            .map(|value| quoted(value))
            .collect::<Vec<_>>()
            .join(", ")
    )
}
