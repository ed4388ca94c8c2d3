//! `doorward test` runs the configuration's `[[tests]]`, and reports the rules that none reached.
//!
//! A test gives claims and a route, policy or provider, and says which outcome it expects. It
//! reaches a rule if that rule takes effect, and not if the rule is merely evaluated.

use std::collections::HashSet;

use jiff::Timestamp;
use serde_json::json;

use super::{Failure, Options, load_config, output, with_saved_rules};
use crate::admin::{Evaluation, Finding};
use crate::authz::Facts;
use crate::config::{Config, Purpose, TestCase};
use crate::policy::{Node, RequestFacts, Rule, State};

#[derive(Debug, thiserror::Error)]
#[error("{failed} of the tests failed")]
struct TestsFailed {
    failed: usize,
}

pub fn run(options: &Options) -> Result<(), Failure> {
    let config = with_saved_rules(load_config(&options.config, Purpose::Rules)?, options)?;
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
        let finding = Evaluation {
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
        if let Some(mismatch) = find_mismatch(case, &finding) {
            lines.push(format!(
                "FAILED {}\n{}\n",
                output::printable(&format!("{}: {mismatch}", case.name)),
                finding.render()
            ));
            failures.push(json!({"name": case.name, "mismatch": mismatch, "found": finding}));
        }
    }

    let unreached = list_unreached_rules(&config, &reached);
    let failed = failures.len();
    let passed = config.tests.len() - failures.len();
    if options.json {
        output::print_json(&json!({
            "passed": passed,
            "failed": failed,
            "failures": failures,
            "unreached": unreached,
        }))?;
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
        Err(TestsFailed { failed }.into())
    } else {
        Ok(())
    }
}

/// Describes the first expectation of `case` that is not met, if there is one.
fn find_mismatch(case: &TestCase, finding: &Finding) -> Option<String> {
    let sorted = |mut names: Vec<String>| {
        names.sort();
        format!("{names:?}")
    };
    let compare = |what: &str, expected: Option<&str>, found: &str| {
        let expected = expected.filter(|expected| *expected != found)?;
        Some(format!("expected the {what} {expected}, but got {found}"))
    };
    let rule = finding.rule.as_deref().unwrap_or("otherwise");
    let role = finding.role.as_deref().unwrap_or("(none)");
    let tenants = sorted(finding.tenants.clone().unwrap_or_default());
    let expected_tenants = case.tenants.as_ref().map(|tenants| sorted(tenants.names()));
    compare("outcome", Some(case.expect.as_str()), finding.outcome)
        .or_else(|| compare("rule", case.rule.as_deref(), rule))
        .or_else(|| compare("role", case.role.as_deref(), role))
        .or_else(|| compare("tenants", expected_tenants.as_deref(), &tenants))
}

/// Lists the active rules that took effect in no test. `reached` has the ids of those that did.
fn list_unreached_rules(config: &Config, reached: &HashSet<usize>) -> Vec<String> {
    fn unreached_among<T>(
        rules: &[Rule<T>],
        owner: String,
        reached: &HashSet<usize>,
    ) -> Vec<String> {
        // The id `usize::MAX` marks a rule that doorward implies for an attribute, and nobody
        // wrote.
        let missed = rules.iter().filter(|rule| {
            rule.schedule.state == State::Active
                && !reached.contains(&rule.id)
                && rule.id != usize::MAX
        });
        missed
            .map(|rule| format!("`{}` in {owner}", rule.label))
            .collect()
    }
    let policies = config
        .policies
        .iter()
        .map(|policy| unreached_among(&policy.rules, format!("policy {}", policy.name), reached));
    let rulesets = config.all_rulesets().map(|ruleset| {
        unreached_among(&ruleset.rules, format!("ruleset {}", ruleset.name), reached)
    });
    let mappings = config.providers.iter().filter_map(|provider| {
        Some(unreached_among(
            &provider.mapping.roles.as_ref()?.rules,
            format!("the role mapping of {}", provider.name),
            reached,
        ))
    });
    policies.chain(rulesets).chain(mappings).flatten().collect()
}
