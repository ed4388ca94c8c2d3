//! `doorward check` validates the configuration without contacting any server.
//!
//! Saved rules are edits that were made in the console. They are kept in the store, and take the
//! place of the parts that the file marks as managed.

mod upgrade_notes;

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use super::{Failure, Options, output, with_saved_rules};
use crate::authn::login::addresses;
use crate::config::directory::Feed;
use crate::config::{Config, Diagnostic, Diagnostics, Purpose};

#[derive(Serialize)]
struct JsonReport {
    valid: bool,
    diagnostics: Vec<Value>,
    /// These parts of the configuration could not be checked without contacting a server.
    unchecked: Vec<&'static str>,
    /// These settings may refuse someone whom an earlier release let in.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    upgrade_notes: Vec<upgrade_notes::Note>,
}

pub fn run(options: &Options) -> Result<(), Failure> {
    let (config, warnings) = match Config::load(&options.config, Purpose::Serve) {
        Ok(loaded) => loaded,
        Err(diagnostics) => {
            if options.json {
                output::print_json(&JsonReport {
                    valid: false,
                    diagnostics: describe_all(&diagnostics.0),
                    unchecked: Vec::new(),
                    upgrade_notes: Vec::new(),
                })?;
            }
            return Err(Failure::Configuration(diagnostics));
        }
    };
    // This command contacts no server, so it skips saved rules that are kept in PostgreSQL.
    let config = if config.server.postgres.is_some() {
        config.into()
    } else {
        with_saved_rules(config, options)?
    };
    let skips_saved_rules = config.server.postgres.is_some() && config.file.has_managed_parts();
    let notes = upgrade_notes::list(&config);
    if options.json {
        let unchecked = Vec::from_iter(skips_saved_rules.then_some("saved_rules"));
        return output::print_json(&JsonReport {
            valid: true,
            diagnostics: describe_all(&warnings),
            unchecked,
            upgrade_notes: notes,
        });
    }
    write!(io::stderr(), "{}", Diagnostics(warnings))?;
    let mut lines = vec![format!("{} is valid.", options.config.display())];
    lines.extend(
        config
            .routes
            .iter()
            .map(|route| format!("  route {}: {}", route.name, route.url())),
    );
    for provider in &config.providers {
        lines.extend(
            addresses(&config, provider)
                .iter()
                .map(|(what, url)| format!("  provider {}: {what} {url}", provider.name)),
        );
    }
    let scim_sources = config
        .directory
        .sources
        .iter()
        .filter(|source| matches!(source.feed, Feed::Scim(_)));
    lines.extend(scim_sources.map(|source| {
        format!(
            "  source {}: SCIM base URL {}",
            source.name,
            config.scim_url(&source.name)
        )
    }));
    lines.push(match config.has_console() {
        true => format!("  console: {}", config.public_url("admin")),
        false => "  console: off, since an app is on the host of `public_url`; see `[admin] shared_origin`".into(),
    });
    if skips_saved_rules {
        lines.push(
            "  saved rules: not checked, since they are in PostgreSQL; `doorward test` reads them"
                .into(),
        );
    }
    if !notes.is_empty() {
        lines.push("A new installation can ignore the lines below. They are for someone who upgrades from an earlier release (store format 5), and name the settings that may now refuse a user who got in before. The manual's page \"Upgrade doorward\" has more.".into());
        lines.extend(
            notes
                .iter()
                .map(|note| format!("  {}: {}", note.setting, note.message)),
        );
    }
    output::print(&lines.join("\n"))
}

fn describe_all(diagnostics: &[Diagnostic]) -> Vec<Value> {
    let describe = |diagnostic: &Diagnostic| {
        json!({
            "severity": diagnostic.severity.as_str(),
            "file": diagnostic.file,
            "line": diagnostic.excerpt.as_ref().map(|excerpt| excerpt.line),
            "message": diagnostic.message,
            "help": diagnostic.help,
        })
    };
    diagnostics.iter().map(describe).collect()
}
