//! `doorward resources` lists the groups that are kept in step with rulesets, and plans or applies
//! changes to them.
//!
//! Such a group, in LDAP, SCIM, Okta or Google, is a resource. A ruleset is a named set of people,
//! defined by rules. A plan lists whom to add and remove, and an apply carries it out.

use super::output::{self, Row};
use super::{Failure, Options, with_admin};
use crate::admin::directory::views::ResourceStatus;
use crate::admin::{Admin, AdminError};
use crate::config::Purpose;
use crate::directory::Plan;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the resources, and the result of the last apply of each
    ///
    /// With --json, each resource has `name`, `type`, `group`, `ruleset`, `authoritative`, `every`,
    /// `state` (ok, held, failed or never_run), `tried_at`, `succeeded_at`, `trouble` (the last
    /// error), `confirm` (the code of a run that waits for confirmation) and `report`.
    List,
    /// Show who would be added to and removed from each group, without changing anything
    ///
    /// Needs the master secret, and the secrets of the sources and resources.
    ///
    /// With --json, each plan has `resource`, `group`, `add`, `remove`, `in_step` (how many members
    /// are already right), `others` (how many stay because doorward did not add them), `unmatched`
    /// (who cannot be added) and `confirm`.
    Plan {
        /// The name of one resource to plan [default: all of them]
        resource: Option<String>,
    },
    /// Add and remove members until each group matches its ruleset
    ///
    /// An apply that would remove more members than `removal_limit` allows changes nothing, and
    /// prints a code for --confirm. Needs the master secret, and the secrets of the sources and
    /// resources.
    ///
    /// With --json, prints what was done, with the fields of `doorward resources plan`.
    Apply {
        /// The name of one resource to apply [default: all of them]
        resource: Option<String>,
        /// Go ahead with removals over `removal_limit`, using the code that a plan or an apply
        /// printed
        #[arg(long, value_name = "CODE")]
        confirm: Vec<String>,
    },
}

const NO_RESOURCES: &str = "There is no resource. Add a [resources.NAME] table.";

impl Row for ResourceStatus {
    const HEADINGS: &[&str] = &["RESOURCE", "TYPE", "RULESET", "STATE", "APPLIED", "ERROR"];

    fn cells(&self) -> Vec<String> {
        let run = &self.last_run;
        let applied = run.succeeded_at.as_deref().unwrap_or("-");
        let error = run.error.as_deref().unwrap_or("-");
        [
            &self.name,
            self.r#type,
            &self.ruleset,
            run.state,
            applied,
            error,
        ]
        .map(String::from)
        .into()
    }
}

enum Action {
    Plan,
    /// Each code lets through one plan that would otherwise stop for confirmation.
    Apply {
        confirmation_codes: Vec<String>,
    },
}

/// The errors of the resources that failed. One that several share in a row is shown once.
#[derive(Debug, thiserror::Error)]
#[error("{}", join_distinct(.errors))]
struct ResourceErrors {
    errors: Vec<AdminError>,
}

fn join_distinct(errors: &[AdminError]) -> String {
    let mut messages: Vec<_> = errors.iter().map(AdminError::to_string).collect();
    messages.dedup();
    messages.join("\n")
}

pub fn run(command: Command, options: &Options) -> Result<(), Failure> {
    match command {
        Command::List => with_admin(options, Purpose::Store, async |admin| {
            output::print_table(options, &admin.resources().await?, NO_RESOURCES)
        }),
        Command::Plan { resource } => with_admin(options, Purpose::Directory, async |admin| {
            run_on_each(admin, resource, &Action::Plan, options).await
        }),
        Command::Apply { resource, confirm } => {
            let action = Action::Apply {
                confirmation_codes: confirm,
            };
            with_admin(options, Purpose::Directory, async |admin| {
                run_on_each(admin, resource, &action, options).await
            })
        }
    }
}

/// Plans or applies every resource, or `only` one. A failure does not stop the others.
async fn run_on_each(
    admin: &Admin,
    only: Option<String>,
    action: &Action,
    options: &Options,
) -> Result<(), Failure> {
    let resources = &admin.config.directory.resources;
    let names = match only {
        Some(name) => vec![name],
        None => resources.iter().map(|each| each.name.clone()).collect(),
    };
    let mut plans = Vec::new();
    let mut errors = Vec::new();
    for name in names {
        let result = match action {
            Action::Plan => admin.plan(&name).await,
            Action::Apply { confirmation_codes } => {
                admin.apply(&name, confirmation_codes.clone()).await
            }
        };
        match result {
            Ok(plan) => plans.push(plan),
            Err(error) => errors.push(error),
        }
    }
    let mut lines: Vec<_> = plans
        .iter()
        .flat_map(|plan| describe(plan, action))
        .collect();
    if plans.is_empty() && errors.is_empty() {
        lines.push(NO_RESOURCES.into());
    }
    output::print_lines(options, lines, &plans)?;
    if errors.is_empty() {
        Ok(())
    } else {
        Err(ResourceErrors { errors }.into())
    }
}

fn describe(plan: &Plan, action: &Action) -> Vec<String> {
    let Plan {
        resource,
        add,
        remove,
        in_step,
        others,
        unmatched,
        confirm,
        ..
    } = plan;
    let summary = if matches!(action, Action::Apply { .. }) {
        plan.summary()
    } else {
        format!(
            "{} to add, {} to remove, {in_step} in step",
            add.len(),
            remove.len()
        )
    };
    let mut lines = vec![format!("{resource}: {summary}")];
    for (sign, members) in [('+', add), ('-', remove)] {
        lines.extend(
            members
                .iter()
                .map(|member| format!("  {sign} {}", member.label())),
        );
    }
    lines.extend(unmatched.iter().map(|cause| format!("  note: {cause}")));
    lines.extend(
        (*others > 0).then(|| {
            format!("  note: members who stay because doorward did not add them: {others}")
        }),
    );
    lines.extend(confirm.iter().map(|code| {
        format!(
            "  This exceeds its `removal_limit`. To carry it out: doorward resources apply --confirm {code}"
        )
    }));
    lines
}
