//! `doorward test` runs the configuration's `[[tests]]`, and reports the rules that none reached.

use std::collections::HashSet;

use jiff::Timestamp;
use serde_json::json;

use super::{Failure, Options, load, output, with_saved_rules};
use crate::admin::{Finding, Trial};
use crate::authz::Facts;
use crate::config::{Config, Purpose, TestCase};
use crate::policy::{Node, RequestFacts, Rule, State};

pub fn run(options: &Options) -> Result<(), Failure> {
    let config = with_saved_rules(load(&options.config, Purpose::Rules)?, options)?;
    let now = Timestamp::now();
    let mut reached = HashSet::new();
    let mut lines = Vec::new();
    let mut failures = Vec::new();
    for case in &config.tests {
        let request = RequestFacts {
            client_ip: case.client_ip,
            method: Some(case.method.as_deref().unwrap_or("GET")),
        };
        let claims = case.claims.clone();
        let at = case.at.unwrap_or(now);
        let finding = Trial {
            target: &case.target,
            claims,
            request,
            at,
            facts: Facts {
                directory: case.directory.as_ref(),
                ..Facts::default()
            },
            hides_directory: false,
        }
        .run();
        reached.extend(finding.trace.iter().flat_map(Node::applied_rules));
        if let Some(mismatch) = mismatch(case, &finding) {
            lines.push(format!(
                "FAILED {}\n{}\n",
                output::printable(&format!("{}: {mismatch}", case.name)),
                finding.text()
            ));
            failures.push(json!({"name": case.name, "mismatch": mismatch, "found": finding}));
        }
    }

    let unreached = unreached(&config, &reached);
    let failed = failures.len();
    let passed = config.tests.len() - failures.len();
    if options.json {
        output::report(
            options,
            "",
            &json!({"passed": passed, "failed": failed, "failures": failures, "unreached": unreached}),
        )?;
    } else {
        lines.extend(
            unreached
                .iter()
                .map(|rule| output::printable(&format!("No test reached {rule}."))),
        );
        lines.push(format!("{passed} passed, {failed} failed"));
        output::print(&lines.join("\n"))?;
    }
    if failed > 0 {
        Err(Failure::Operation(format!("{failed} of the tests failed")))
    } else {
        Ok(())
    }
}

/// Describes the first expectation of `case` that is not met, if there is one.
fn mismatch(case: &TestCase, finding: &Finding) -> Option<String> {
    let sorted = |mut names: Vec<String>| {
        names.sort();
        format!("{names:?}")
    };
    let checks = [
        (
            "outcome",
            Some(case.expect.as_str().into()),
            finding.outcome.into(),
        ),
        (
            "rule",
            case.rule.clone(),
            finding.rule.clone().unwrap_or_else(|| "otherwise".into()),
        ),
        (
            "role",
            case.role.clone(),
            finding.role.clone().unwrap_or_else(|| "(none)".into()),
        ),
        (
            "tenants",
            case.tenants.as_ref().map(|tenants| sorted(tenants.names())),
            sorted(finding.tenants.clone().unwrap_or_default()),
        ),
    ];
    checks
        .into_iter()
        .find_map(|(what, expected, found): (_, Option<String>, String)| {
            expected
                .filter(|expected| *expected != found)
                .map(|expected| format!("expected the {what} {expected}, but got {found}"))
        })
}

/// Lists the active rules that took effect in no test.
fn unreached(config: &Config, reached: &HashSet<usize>) -> Vec<String> {
    fn of<T>(rules: &[Rule<T>], holder: String, reached: &HashSet<usize>) -> Vec<String> {
        let missed = rules.iter().filter(|rule| {
            rule.schedule.state == State::Active
                && !reached.contains(&rule.id)
                && rule.id != usize::MAX
        });
        missed
            .map(|rule| format!("`{}` in {holder}", rule.label))
            .collect()
    }
    let policies = config
        .policies
        .iter()
        .map(|policy| of(&policy.rules, format!("policy {}", policy.name), reached));
    let rulesets = config
        .all_rulesets()
        .map(|ruleset| of(&ruleset.rules, format!("ruleset {}", ruleset.name), reached));
    let mappings = config.providers.iter().filter_map(|provider| {
        Some(of(
            &provider.mapping.roles.as_ref()?.rules,
            format!("the role mapping of {}", provider.name),
            reached,
        ))
    });
    policies.chain(rulesets).chain(mappings).flatten().collect()
}
