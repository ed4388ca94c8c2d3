//! Names the directory's jobs, and holds a run that would remove too many people.
//!
//! A sync reads people from a source, such as an HR file. An apply updates a resource, which is a
//! group in another system. A hold here has nothing to do with a policy's hold for approval.

use std::collections::BTreeSet;
use std::fmt;

use super::notes::abbreviate_list;
use crate::base::secret::Fingerprint;
use crate::config::directory::RemovalLimit;
use crate::store::job_of_source;

/// The sync of a source or the apply of a resource, with the name of that source or resource.
#[derive(Clone, Debug)]
pub enum Job {
    Sync(String),
    Apply(String),
}

/// The people whom a run would remove, and what decides whether that needs confirmation.
pub struct Removals<'a> {
    /// How messages name each person to be removed: by address, or else by id.
    pub labels: &'a BTreeSet<String>,
    /// The number of people before the run.
    pub total: usize,
    pub limit: RemovalLimit,
    /// A reason to distrust the run's input. It holds the run even if nobody would be removed.
    pub suspicion: Option<&'a str>,
}

/// A run that changes nothing until an administrator confirms it with `code`.
#[derive(Debug)]
pub struct Hold {
    pub code: String,
    /// The subcommand of `doorward` that takes the code.
    command: &'static str,
    labels: BTreeSet<String>,
    total: usize,
    reason: HoldReason,
}

#[derive(Debug)]
enum HoldReason {
    OverLimit(RemovalLimit),
    Suspect(String),
}

/// Returns the name of the job that applies the resource `name`.
pub fn job_of_resource(name: &str) -> String {
    format!("resources/{name}")
}

impl Job {
    /// Returns the name under which the job is locked and its result is stored.
    pub fn name(&self) -> String {
        match self {
            Self::Sync(source) => job_of_source(source),
            Self::Apply(resource) => job_of_resource(resource),
        }
    }

    /// Holds the job if its removals pass the limit or are suspect, unless `confirmed` has their
    /// code. The code is a hash of exactly these removals, so that it cannot confirm others that
    /// nobody saw. Returns `None` if the job may go ahead.
    pub fn find_hold(&self, removals: &Removals<'_>, confirmed: &[String]) -> Option<Hold> {
        let Removals {
            labels,
            total,
            limit,
            suspicion,
        } = *removals;
        let reason = match suspicion {
            Some(suspicion) => HoldReason::Suspect(suspicion.into()),
            None if limit.is_exceeded(labels.len(), total) => HoldReason::OverLimit(limit),
            None => return None,
        };
        let name = self.name();
        let parts: Vec<_> = [name.as_str(), suspicion.unwrap_or_default()]
            .into_iter()
            .chain(labels.iter().map(String::as_str))
            .collect();
        let code = Fingerprint::of_parts(&parts).short();
        if confirmed.contains(&code) {
            return None;
        }
        let command = match self {
            Self::Sync(_) => "directory sync",
            Self::Apply(_) => "resources apply",
        };
        Some(Hold {
            code,
            command,
            labels: labels.clone(),
            total,
            reason,
        })
    }
}

impl fmt::Display for Hold {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.labels.len() {
            0 => out.write_str("it would remove nobody")?,
            count => write!(
                out,
                "it would remove {count} of {} ({})",
                self.total.max(count),
                abbreviate_list(self.labels.iter().map(String::as_str))
            )?,
        }
        match &self.reason {
            HoldReason::Suspect(suspicion) => write!(out, "; {suspicion}")?,
            HoldReason::OverLimit(limit) => write!(
                out,
                "; that is more than its `removal_limit` of {}%",
                limit.percent
            )?,
        }
        write!(
            out,
            ". Nothing was changed. If this is right, run: doorward {} --confirm {}",
            self.command, self.code
        )
    }
}
