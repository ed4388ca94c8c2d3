//! `doorward rulesets` shows rulesets and attributes, and their members.

use super::output::{self, Row};
use super::{Failure, Options};
use crate::admin::Admin;
use crate::admin::directory::MemberQuery;
use crate::admin::directory::views::{Manifest, Member, MemberState};
use crate::directory::StagedChange;
use crate::store::Paging;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show each ruleset and attribute, with how many members it has
    List,
    /// Show the members of a ruleset or an attribute
    Members {
        /// Like `staff`, or `division/sales`
        name: String,
        /// Show too whom the staged rules would add, and mark whom they would remove
        #[arg(long)]
        staged: bool,
        /// Show former members too
        #[arg(long)]
        all: bool,
        /// Only those whom this rule qualified
        #[arg(long)]
        rule: Option<String>,
    },
}

impl Row for Manifest {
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
        let (state, since) = match self.change {
            Some(StagedChange::Added) => ("would be added", "-"),
            Some(StagedChange::Removed) => ("would be removed", self.created_at.as_str()),
            None => (self.state.as_str(), self.created_at.as_str()),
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
            output::list(options, &manifests, "There is no ruleset.")
        }
        Command::Members {
            name,
            staged,
            all,
            rule,
        } => {
            let mut members = admin.roster(&name, staged).await?;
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
            output::list(options, &members, "It has no members.")
        }
    }
}
