//! `doorward rulesets` shows rulesets and attributes, and their members.
//!
//! A ruleset is a named set of people, defined by rules. An attribute is the set of people who
//! share a value in the directory. A `RulesetSummary` has the counts of either's members. A staged rule
//! is written but has no effect yet.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::directory::views::{Member, MemberState, RulesetSummary};
use crate::admin::directory::{MemberQuery, StagedRules};
use crate::directory::StagedChange;
use crate::store::Paging;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the rulesets and attributes, with how many members each has
    ///
    /// Expiring members no longer qualify, but stay until a grace period ends. Needs the master
    /// secret.
    ///
    /// With --json, each has `name`, `grace`, `active`, `expiring` and `rules`.
    List,
    /// List the members of a ruleset or an attribute
    ///
    /// Needs the master secret.
    ///
    /// With --json, each member has `ruleset`, `person_id`, `email`, `state` (active, expiring or
    /// removed), `rule`, `created_at`, `expires_at`, `deleted_at` and, where a staged rule would
    /// add or remove them, `change`.
    Members {
        /// A ruleset such as `staff`, or an attribute such as `division/sales`
        name: String,
        /// Also show who would be added or removed if the rules marked `state = "staged"` were
        /// active
        #[arg(long)]
        staged: bool,
        /// Also show former members
        #[arg(long)]
        all: bool,
        /// Show only the members who qualified through the rule with this name
        #[arg(long)]
        rule: Option<String>,
    },
}

impl Row for RulesetSummary {
    const HEADINGS: &[&str] = &["NAME", "ACTIVE", "EXPIRING", "GRACE"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.name.clone(),
            self.active.to_string(),
            self.expiring.to_string(),
            self.grace.clone().unwrap_or("-".into()),
        ]
    }
}

impl Row for Member {
    const HEADINGS: &[&str] = &["PERSON", "STATE", "RULE", "SINCE", "UNTIL"];

    fn cells(&self) -> Vec<String> {
        let state = match self.change {
            Some(StagedChange::Added) => "would be added",
            Some(StagedChange::Removed) => "would be removed",
            None => self.state.as_str(),
        };
        let since = match self.change {
            Some(StagedChange::Added) => "-",
            _ => self.created_at.as_str(),
        };
        let until = self
            .deleted_at
            .as_deref()
            .or(self.expires_at.as_deref())
            .unwrap_or("-");
        [
            self.email.as_ref().unwrap_or(&self.person_id),
            state,
            &self.rule,
            since,
            until,
        ]
        .map(String::from)
        .into()
    }
}

pub async fn run(command: Command, admin: &Admin, options: &Options) -> Result<(), Failure> {
    match command {
        Command::List => {
            let mut manifests = admin.manifests().await?;
            manifests.extend(
                admin
                    .attributes(None)
                    .await?
                    .into_iter()
                    .map(|attribute| attribute.manifest),
            );
            output::print_table(options, &manifests, "There is no ruleset.")
        }
        Command::Members {
            name,
            staged,
            all,
            rule,
        } => {
            let staged_rules = if staged {
                StagedRules::Compared
            } else {
                StagedRules::Ignored
            };
            let mut members = admin.compute_members(&name, staged_rules).await?;
            // The computed list has no one whose removal is already stored.
            if all {
                let former = MemberQuery {
                    rule: None,
                    state: Some(MemberState::Removed),
                };
                members.extend(admin.members(&name, &former, &Paging::ALL).await?.rows);
            }
            members.retain(|member| {
                (all || member.state != MemberState::Removed)
                    && rule.as_ref().is_none_or(|rule| member.rule == *rule)
            });
            output::print_table(options, &members, "It has no members.")
        }
    }
}
