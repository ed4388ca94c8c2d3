//! `doorward directory` syncs the sources, shows their status, and forgets removed people.
//!
//! The directory is doorward's copy of the organization's list of people. A source is where they
//! come from: a file, LDAP, SCIM or Okta. A sync reads the sources, and updates the members of each
//! ruleset, which is a named set of people defined by rules.

use std::io::{self, Write};
use std::sync::Arc;

use super::output::{self, Row};
use super::{Failure, Options, with_admin};
use crate::admin::directory::views::SourceStatus;
use crate::config::Purpose;
use crate::directory::{Progress, SourceReport, Synced};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Read the sources now, and update the members of every ruleset
    ///
    /// A sync that would remove more people than `removal_limit` allows changes nothing, and prints
    /// a code for --confirm. Needs the master secret, and the secrets of the sources and resources.
    ///
    /// With --json, prints `sources` (a report on each), `people_changed`, `members_added`,
    /// `members_removed`, `signed_out` and `notes`.
    Sync {
        /// The name of one source to sync [default: all of them]
        source: Option<String>,
        /// Go ahead with a sync that stopped for confirmation, using the code that it printed
        #[arg(long, value_name = "CODE")]
        confirm: Vec<String>,
    },
    /// Show each source, and the result of its last sync
    ///
    /// With --json, each source has `name`, `type`, `primary`, `every`, `url`, `state` (ok, held,
    /// failed or never_run), `tried_at`, `succeeded_at`, `trouble` (the last error), `confirm` (the
    /// code of a run that waits for confirmation) and `report`.
    Status,
    /// Delete the record of a person who was removed from a source
    ///
    /// doorward keeps that record in order to lock them out. Delete it if they should be able to
    /// get in again, say as a partner. Needs the master secret.
    ///
    /// With --json, prints the person as they were: `id`, `email`, `name`, `state`, `manager_id`,
    /// `manager_email`, `user_id`, `identities` and `memberships`.
    Forget {
        /// The person's email address, or their id in the directory
        person: String,
    },
}

impl Row for SourceStatus {
    const HEADINGS: &[&str] = &["SOURCE", "TYPE", "STATE", "ACTIVE", "SYNCED", "ERROR"];

    fn cells(&self) -> Vec<String> {
        let run = &self.last_run;
        let active = self.report.as_ref().map(|report| report.active.to_string());
        let optional = [active, run.succeeded_at.clone(), run.error.clone()]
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
                // Progress goes to standard error to keep --json clean, and a failure to write it
                // must not stop the sync.
                let progress: Progress = Arc::new(|step| drop(writeln!(io::stderr(), "{step}")));
                let synced = admin.sync(source.as_deref(), confirm, &progress).await?;
                output::print_lines(options, describe(&synced), &synced)
            })
        }
        Command::Status => with_admin(options, Purpose::Store, async |admin| {
            output::print_table(
                options,
                &admin.sources().await?,
                "There is no source. Add a [sources.NAME] table.",
            )
        }),
        Command::Forget { person } => with_admin(options, Purpose::Users, async |admin| {
            output::report(
                options,
                &format!("Forgot {person}."),
                &admin.forget(&person).await?,
            )
        }),
    }
}

fn describe(synced: &Synced) -> Vec<String> {
    let Synced {
        sources,
        members_added,
        members_removed,
        signed_out,
        notes,
        ..
    } = synced;
    let note = |note: &String| format!("  note: {note}");
    let describe_source = |report: &'_ SourceReport| {
        [report.summary()]
            .into_iter()
            .chain(report.notes.iter().map(note))
            .collect::<Vec<_>>()
    };
    let mut lines: Vec<_> = sources.iter().flat_map(describe_source).collect();
    lines.push(format!(
        "memberships: {members_added} added, {members_removed} ended"
    ));
    lines.extend(notes.iter().map(note));
    lines.extend((*signed_out > 0).then(|| format!("users signed out: {signed_out}")));
    lines
}
