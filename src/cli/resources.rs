//! `doorward resources` lists the groups that are kept in step with rulesets, and plans or applies
//! changes to them.

use super::output::{self, Row};
use super::{Failure, Options, with_admin};
use crate::admin::directory::views::ResourceStatus;
use crate::admin::{Admin, AdminError};
use crate::config::Purpose;
use crate::directory::Plan;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show each resource, and how its last apply went
    List,
    /// Show whom an apply would add to each group, and remove from it
    Plan {
        /// Only this one
        resource: Option<String>,
    },
    /// Bring each group into step with its ruleset
    Apply {
        /// Only this one
        resource: Option<String>,
        /// Let through the removals that a plan or a held apply has shown with this code
        #[arg(long, value_name = "CODE")]
        confirm: Vec<String>,
    },
}

const NONE: &str = "There is no resource. Add a [resources.NAME] table.";

impl Row for ResourceStatus {
    const HEADINGS: &[&str] = &["RESOURCE", "TYPE", "RULESET", "STATE", "APPLIED", "TROUBLE"];

    fn cells(&self) -> Vec<String> {
        let run = &self.last_run;
        let [applied, trouble] =
            [&run.succeeded_at, &run.trouble].map(|cell| cell.as_deref().unwrap_or("-"));
        [
            &self.name,
            self.r#type,
            &self.ruleset,
            run.state,
            applied,
            trouble,
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(command: Command, options: &Options) -> Result<(), Failure> {
    let (only, confirmed) = match command {
        Command::List => {
            return with_admin(options, Purpose::Store, async |admin| {
                output::list(options, &admin.resources().await?, NONE)
            });
        }
        Command::Plan { resource } => (resource, None),
        Command::Apply { resource, confirm } => (resource, Some(confirm)),
    };
    with_admin(options, Purpose::Directory, async |admin| {
        each(admin, only, confirmed, options).await
    })
}

/// Plans or applies every resource, or `only` one. A failure does not stop the others. `confirmed`
/// holds the confirmation codes of an apply, and is `None` for a plan.
async fn each(
    admin: &Admin,
    only: Option<String>,
    confirmed: Option<Vec<String>>,
    options: &Options,
) -> Result<(), Failure> {
    let all = || {
        admin
            .config
            .directory
            .resources
            .iter()
            .map(|resource| resource.name.clone())
            .collect()
    };
    let mut plans = Vec::new();
    let mut faults = Vec::new();
    for name in only.map_or_else(all, |name| vec![name]) {
        let result = match &confirmed {
            Some(codes) => admin.apply(&name, codes.clone()).await,
            None => admin.plan(&name).await,
        };
        match result {
            Ok(plan) => plans.push(plan),
            Err(error) => faults.push(error.to_string()),
        }
    }
    let mut lines: Vec<_> = plans
        .iter()
        .flat_map(|plan| describe(plan, confirmed.is_some()))
        .collect();
    lines.extend((plans.is_empty() && faults.is_empty()).then(|| NONE.into()));
    output::lines(options, lines, &plans)?;
    faults.dedup();
    if faults.is_empty() {
        Ok(())
    } else {
        Err(AdminError::Invalid(faults.join("\n")).into())
    }
}

fn describe(plan: &Plan, is_done: bool) -> Vec<String> {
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
    let summary = if is_done {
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
        format!("  This passes its `removal_limit`. To carry it out: doorward resources apply --confirm {code}")
    }));
    lines
}
