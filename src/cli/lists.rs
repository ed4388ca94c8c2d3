//! `doorward lists` shows each named list, with its size and what uses it.
//!
//! A named list is a set of values, such as addresses, that rules refer to by its name.

use serde::Serialize;

use super::output::{self, Row};
use super::{Failure, Options, load_config, with_saved_rules};
use crate::config::{NamedList, Purpose};

#[derive(Serialize)]
struct ListSummary {
    name: String,
    /// The kind of value that the list holds.
    r#type: &'static str,
    size: usize,
    /// The file that the values are read from, if the list has one of its own.
    file: Option<String>,
    /// The policies, rulesets and mappings that refer to the list.
    used_by: Vec<String>,
}

impl From<&NamedList> for ListSummary {
    fn from(named: &NamedList) -> Self {
        let r#type = named.type_name();
        let size = named.list.load().size();
        let file = named
            .file
            .as_ref()
            .map(|file| file.path.display().to_string());
        Self {
            name: named.name.clone(),
            r#type,
            size,
            file,
            used_by: named.users.iter().cloned().collect(),
        }
    }
}

impl Row for ListSummary {
    const HEADINGS: &[&str] = &["NAME", "TYPE", "SIZE", "FILE", "USED BY"];

    fn cells(&self) -> Vec<String> {
        [
            &self.name,
            self.r#type,
            &self.size.to_string(),
            self.file.as_deref().unwrap_or("-"),
            &self.used_by.join(", "),
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(options: &Options) -> Result<(), Failure> {
    let config = with_saved_rules(load_config(&options.config, Purpose::Rules)?, options)?;
    output::print_table(
        options,
        &config
            .lists
            .iter()
            .map(ListSummary::from)
            .collect::<Vec<_>>(),
        "No lists.",
    )
}
