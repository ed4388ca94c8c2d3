//! `doorward lists` shows each named list, with its size and what uses it.

use serde::Serialize;

use super::output::{self, Row};
use super::{Failure, Options, load_config, with_saved_rules};
use crate::config::{NamedList, Purpose};

#[derive(Serialize)]
struct ListSummary {
    name: String,
    r#type: &'static str,
    size: usize,
    file: Option<String>,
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
