//! `doorward directory` syncs the sources, shows their status, and forgets removed people.

use std::io::{self, Write};
use std::sync::Arc;

use super::output::{self, Row};
use super::{Failure, Options, with_admin};
use crate::admin::directory::views::SourceStatus;
use crate::config::Purpose;
use crate::directory::{Progress, SourceReport, Synced};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Read the sources, and bring every manifest up to date
    Sync {
        /// Only this one
        source: Option<String>,
        /// Let through the removals that a held sync has shown with this code
        #[arg(long, value_name = "CODE")]
        confirm: Vec<String>,
    },
    /// Show each source, and how its last sync went
    Status,
    /// Drop what is kept of someone whom a source has removed, so that they are no longer turned away
    Forget {
        /// Their address, or their id in the directory
        person: String,
    },
}

impl Row for SourceStatus {
    const HEADINGS: &[&str] = &["SOURCE", "TYPE", "STATE", "ACTIVE", "SYNCED", "TROUBLE"];

    fn cells(&self) -> Vec<String> {
        let run = &self.last_run;
        let active = self.report.as_ref().map(|report| report.active.to_string());
        let optional = [active, run.succeeded_at.clone(), run.trouble.clone()]
            .map(|cell| cell.unwrap_or("-".into()));
        [&self.name, self.r#type, run.state]
            .map(String::from)
            .into_iter()
            .chain(optional)
            .collect()
    }
}

pub fn run(command: Command, options: &Options) -> Result<(), Failure> {
    match command {
        Command::Sync { source, confirm } => {
            with_admin(options, Purpose::Directory, async |admin| {
                let progress: Progress = Arc::new(|step| drop(writeln!(io::stderr(), "{step}")));
                let synced = admin.sync(source.as_deref(), confirm, &progress).await?;
                output::lines(options, describe(&synced), &synced)
            })
        }
        Command::Status => with_admin(options, Purpose::Store, async |admin| {
            output::list(
                options,
                &admin.sources().await?,
                "There is no source. Add a [sources.NAME] table.",
            )
        }),
        Command::Forget { person } => with_admin(options, Purpose::Users, async |admin| {
            output::report(
                options,
                &format!("Forgot {}.", person),
                &admin.forget(&person).await?,
            )
        }),
    }
}

fn describe(
    Synced {
        sources,
        members_added,
        members_removed,
        signed_out,
        notes,
        ..
    }: &Synced,
) -> Vec<String> {
    let note = |note: &String| format!("  note: {note}");
    let of_source = |report: &'_ SourceReport| {
        [report.summary()]
            .into_iter()
            .chain(report.notes.iter().map(note))
            .collect::<Vec<_>>()
    };
    let mut lines: Vec<_> = sources.iter().flat_map(of_source).collect();
    lines.push(format!(
        "memberships: {members_added} added, {members_removed} ended"
    ));
    lines.extend(notes.iter().map(note));
    lines.extend((*signed_out > 0).then(|| format!("users signed out: {signed_out}")));
    lines
}
