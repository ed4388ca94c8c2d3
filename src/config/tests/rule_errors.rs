//! The errors in rules: wrong conditions, wrong references and exceeded limits.

use super::{VALID, load, only_error, with_condition};

#[test]
fn each_wrong_rule_gives_its_help() {
    for (condition, help) in [
        ("", "add one"),
        ("{ any = [] }", "add one"),
        ("{ claim = 'a' }", "write it like"),
        ("{ equals = 'a' }", "add claim ="),
        ("{ claim = 'a', equal = 'b' }", "did you mean `equals`?"),
        (
            "{ claim = 'a', equals = 'b', contains = 'c' }",
            "its own { }",
        ),
        (
            "{ claim = 'a', not = { claim = 'b', present = true } }",
            "its own { }",
        ),
        ("{ claim = 'a', equals = ['b'] }", "`any_of`"),
        ("{ claim = 'a', contains = '' }", "give it a value"),
        ("{ claim = 'a', matches = 'a)|(b' }", "correct it"),
        ("{ claim = 'a', matches = '(a{999}){999}' }", "correct it"),
        ("{ claim = 'a', any_of = 'teams' }", "define [lists.teams]"),
        (
            "{ claim = 'a', email_domain = '@example.com' }",
            "like \"example.com\"",
        ),
        ("{ claim = 'a', email_domain = [] }", "add one"),
        ("{ claim = 'a', at_least = '3' }", "without quotes"),
        ("{ claim = 'a', at_least = nan }", "without quotes"),
        ("{ claim = 'a', at_least = 09:00:00 }", "without quotes"),
    ] {
        let report = only_error(&with_condition(condition));
        assert!(
            report.starts_with("doorward.toml:16:") && report.contains(help),
            "{condition}:\n{report}"
        );
    }
    let rules = |first, second| {
        let rule = |extra| {
            format!(
                "[[policies.staff.rules]]\naction = 'approve'\nall = [{{ claim = 'a', present = true }}]\n{extra}\n"
            )
        };
        format!("{VALID}{}{}", rule(first), rule(second))
    };
    assert!(
        only_error(&rules("priority = 1", "priority = 1"))
            .contains("23:12: error: priority 1 is already taken by `rule 1`")
    );
    assert!(
        only_error(&rules("priority = 1", "")).contains("20:1: error: this rule has no `priority`")
    );
    assert!(only_error(&rules("", "any = []")).contains("not both"));
    assert!(load(&rules("priority = 1", "priority = -1")).is_ok());
}

#[test]
fn each_wrong_reference_gives_its_line_and_its_help() {
    let ruleset = |name: &str, condition: &str| {
        format!("\n[rulesets.{name}]\nrules = [{{ all = [{condition}] }}]")
    };
    let uses_a = with_condition("{ ruleset = 'a' }");
    let in_provider =
        |text: String, line: &str| text.replace("[routes", &format!("{line}\n[routes"));
    let mapping = |rule: &str| in_provider(VALID.into(), &format!("roles.rules = [{rule}]"));
    for (text, line, help) in [
        (
            with_condition("{ ruleset = 'salse' }") + &ruleset("sales", "{ user = 'a' }"),
            16,
            "did you mean `sales`?",
        ),
        (
            uses_a.clone()
                + &ruleset("a", "{ ruleset = 'b' }")
                + &ruleset("b", "{ ruleset = 'a' }"),
            20,
            "a → b → a",
        ),
        (
            uses_a.clone() + &ruleset("a", "{ method = 'GET' }"),
            18,
            "route's policy",
        ),
        (
            uses_a.clone() + &ruleset("a", "{ claim = 'c', shares_label = 'l' }"),
            18,
            "route's policy",
        ),
        (
            in_provider(
                uses_a.clone() + &ruleset("a", "{ role = 'editor' }"),
                "policy = 'staff'",
            ),
            11,
            "route's policy",
        ),
        (
            with_condition("{ role = 'editer' }"),
            16,
            "did you mean `editor`?",
        ),
        (
            with_condition("{ provider = 'crop' }"),
            16,
            "did you mean `corp`?",
        ),
        (with_condition("{ method = ['get'] }"), 16, "in capitals"),
        (
            with_condition("{ client_ip = 'a' }") + "\n[lists]\na.values = []",
            16,
            "type = \"ip\"",
        ),
        (
            with_condition("{ claim = 'c', holds_label = 'l' }"),
            14,
            "add labels",
        ),
        (
            mapping("{ role = 'administrator', all = [{ user = 'a' }] }"),
            11,
            "[admin] owner",
        ),
        (
            mapping("{ role = 'viewer', all = [{ tenant = 'a' }] }"),
            11,
            "the claim itself",
        ),
        (
            with_condition("{ user = 'a' }").replace(
                "action",
                "starts_at = 2027-01-02, expires_at = 2027-01-01, action",
            ),
            16,
            "later than",
        ),
        (
            format!("{VALID}[admin]\nowner = 'first'"),
            17,
            "first_admitted",
        ),
        (
            format!("{VALID}[[tests]]\nroute = 'wika'\nclaims = {{}}\nexpect = 'reject'"),
            17,
            "did you mean `wiki`?",
        ),
    ] {
        let report = only_error(&text);
        assert!(
            report.starts_with(&format!("doorward.toml:{line}:")) && report.contains(help),
            "{text}\n{report}"
        );
    }
    let chain = |length: usize| {
        let links: String = (1..length)
            .map(|n| ruleset(&format!("r{n}"), &format!("{{ ruleset = 'r{}' }}", n + 1)))
            .collect();
        with_condition("{ ruleset = 'r1' }")
            + &links
            + &ruleset(&format!("r{length}"), "{ user = 'a' }")
    };
    assert!(load(&chain(32)).is_ok());
    assert!(only_error(&chain(33)).contains("`[limits] depth`"));
    assert!(load(&chain(3000)).is_err());
}

#[test]
fn limits_hold_at_their_value_and_not_past_it() {
    let leaf = "{ claim = 'a', present = true }";
    let nested = |depth| {
        with_condition(
            &(1..depth).fold(leaf.to_owned(), |inner, _| format!("{{ any = [{inner}] }}")),
        )
    };
    let wide = |count| with_condition(&vec![leaf; count].join(","));
    let long = |count| {
        format!(
            "{VALID}rules = [{}]",
            vec![format!("{{ action = 'reject', all = [{leaf}] }}"); count].join(",")
        )
    };
    for (within, past, setting) in [
        (nested(32), nested(33), "depth"),
        (wide(1000), wide(1001), "conditions"),
        (long(10_000), long(10_001), "rules"),
    ] {
        assert!(load(&within).is_ok(), "{setting}");
        let report = only_error(&past);
        assert!(
            report.contains(&format!("`[limits] {setting}`")) && report.len() < 500,
            "{report}"
        );
    }
    assert!(only_error(&nested(5000)).contains("doorward.toml:16:"));
}
