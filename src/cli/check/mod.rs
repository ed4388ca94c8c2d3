//! `doorward check` validates the configuration without contacting any server.

mod upgrade_notes;

use std::io::{self, Write};

use serde_json::{Value, json};

use super::{Failure, Options, output, with_saved_rules};
use crate::authn::login::addresses;
use crate::config::directory::Feed;
use crate::config::{Config, Diagnostic, Diagnostics, Purpose};

pub fn run(options: &Options) -> Result<(), Failure> {
    let (config, warnings) = match Config::load(&options.config, Purpose::Serve) {
        Ok(loaded) => loaded,
        Err(diagnostics) => {
            if options.json {
                output::report(options, "", &as_json(false, &diagnostics.0, &[], &[]))?;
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
    let notes = upgrade_notes::of(&config);
    if options.json {
        let unchecked = Vec::from_iter(skips_saved_rules.then_some("saved_rules"));
        return output::report(options, "", &as_json(true, &warnings, &unchecked, &notes));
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
    let pushed_to = config
        .directory
        .sources
        .iter()
        .filter(|source| matches!(source.feed, Feed::Scim(_)));
    lines.extend(pushed_to.map(|source| {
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
        lines.push("After an upgrade from store format 5, these settings may refuse someone who got in before:".into());
        lines.extend(
            notes
                .iter()
                .map(|note| format!("  {}: {}", note.setting, note.message)),
        );
    }
    output::print(&lines.join("\n"))
}

fn as_json(
    valid: bool,
    diagnostics: &[Diagnostic],
    unchecked: &[&str],
    notes: &[upgrade_notes::Note],
) -> Value {
    let describe = |found: &Diagnostic| {
        let line = found.excerpt.as_ref().map(|excerpt| excerpt.line);
        json!({"severity": found.severity.as_str(), "file": found.file, "line": line, "message": found.message, "help": found.cure})
    };
    let mut report = json!({"valid": valid, "diagnostics": diagnostics.iter().map(describe).collect::<Vec<_>>(), "unchecked": unchecked});
    if let (Value::Object(fields), false) = (&mut report, notes.is_empty()) {
        fields.insert("upgrade_notes".into(), json!(notes));
    }
    report
}
