//! The rule language, from TOML to ruling.

use serde_json::{Value, json};

use super::{VALID, load};
use crate::policy::{Action, EvaluationContext};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Is {
    Yes,
    No,
    Doubt,
}
use Is::{Doubt, No, Yes};

fn judge(policy: &str, claims: &Value) -> (Action, String) {
    let lists = "[lists]\nteams.values = ['data', 'Ops']\nleavers = { type = 'email', values = ['Gone@example.com'] }
        firms = { type = 'siret', values = ['73282932000074'] }";
    let (config, _) = load(&format!("{VALID}{policy}\n{lists}")).unwrap();
    let claims = serde_json::from_value(claims.clone()).unwrap();
    let context = EvaluationContext {
        provider: Some("corp"),
        ..EvaluationContext::new(&claims, jiff::Timestamp::UNIX_EPOCH)
    };
    let ruling = config.routes[0]
        .gate(&config.providers[0])
        .judge(context)
        .outcome(|_| false)
        .1
        .unwrap();
    (
        ruling.action,
        ruling.rule_name().unwrap_or("otherwise").into(),
    )
}

/// A condition in doubt is one that holds in a rule that stops, but not in one that approves.
fn evaluate(condition: &str, claims: &Value) -> Is {
    let rule =
        |name, action| format!("{{ name = '{name}', action = '{action}', all = [{condition}] }}");
    match judge(
        &format!(
            "rules = [{}, {}]",
            rule("yes", "approve"),
            rule("doubt", "require_approval")
        ),
        claims,
    )
    .1
    .as_str()
    {
        "yes" => Yes,
        "doubt" => Doubt,
        _ => No,
    }
}

#[track_caller]
fn check(claim: &str, cases: &[(&str, Value, Is)]) {
    for (operator, value, expected) in cases {
        let found = evaluate(
            &format!("{{ claim = '{claim}', {operator} }}"),
            &json!({claim: value}),
        );
        assert_eq!(found, *expected, "{operator} on {value}");
    }
}

#[test]
fn text_operators_look_at_every_value() {
    check(
        "c",
        &[
            ("equals = 'a'", json!(["b", "a"]), Yes),
            ("equals = 'a'", json!("A"), No),
            (
                "equals = 'STRASSE', ignore_case = true",
                json!("Straße"),
                Yes,
            ),
            ("equals = true", json!("true"), Yes),
            ("equals = '42'", json!(42), Yes),
            ("starts_with = 'VP'", json!("VP Sales"), Yes),
            ("starts_with = 'VP'", json!("SVP"), No),
            ("ends_with = 'VP'", json!("SVP"), Yes),
            ("contains = 'ic'", json!("Vice"), Yes),
            ("not_contains = 'ic'", json!(["a", "Vice"]), No),
            ("not_equals = 'a'", json!(["b", "c"]), Yes),
        ],
    );
}

#[test]
fn a_pattern_matches_the_whole_value() {
    check(
        "c",
        &[
            ("matches = 'ops|admin'", json!("admin"), Yes),
            (
                "matches = 'ops|admin'",
                json!(["ops-x", "x-admin", "admin\n"]),
                No,
            ),
            ("matches = '(?m)admin$'", json!("admin\nx"), No),
            ("matches = 'a|ab'", json!("ab"), Yes),
            ("matches = 'é+', ignore_case = true", json!("É"), Yes),
            ("matches = '(a+)+b'", json!("a".repeat(5000)), No),
        ],
    );
}

#[test]
fn an_address_ignores_ascii_case_and_its_domain_is_compared_whole() {
    check(
        "email",
        &[
            ("email_domain = 'example.com'", json!("Jo@Example.COM"), Yes),
            (
                "email_domain = ['a.test', 'Example.com']",
                json!("jo@example.com"),
                Yes,
            ),
            (
                "email_domain = 'example.com'",
                json!([
                    "jo@notexample.com",
                    "jo@sub.example.com",
                    "jo@example.com.test"
                ]),
                No,
            ),
            (
                "email_domain = 'example.com'",
                json!([
                    "jo@evil.test@example.com",
                    "jo@example.com@evil.test",
                    "example.com"
                ]),
                No,
            ),
            (
                "email_domain = 'kiss.test', ignore_case = true",
                json!("a@\u{212a}iß.test"),
                No,
            ),
            ("equals = 'Kim@example.com'", json!("kIM@example.com"), Yes),
            (
                "equals = 'kim@example.com'",
                json!("\u{212a}im@example.com"),
                No,
            ),
            ("matches = 'kim@.*'", json!("KIM@example.com"), Yes),
            ("matches = 'kim@.*'", json!("\u{212a}im@example.com"), No),
            (
                "any_of = ['Kim@example.com']",
                json!("kIM@example.com"),
                Yes,
            ),
        ],
    );
}

#[test]
fn lists_are_named_or_given_in_place() {
    check(
        "c",
        &[
            ("any_of = 'teams'", json!(["x", "data"]), Yes),
            ("any_of = 'teams'", json!("ops"), No),
            ("any_of = 'teams', ignore_case = true", json!("ops"), Yes),
            ("in_list = 'leavers'", json!("gone@EXAMPLE.com"), Yes),
            ("in_list = 'firms'", json!("732 829 320 00074"), Yes),
            ("in_list = ['a']", json!(["a"]), Yes),
            ("in_list = ['a']", json!(["a", "b"]), Doubt),
            ("not_in_list = ['a']", json!(["a", "b"]), Doubt),
            ("in_list = ['a']", json!(["b", "c"]), No),
            ("not_in_list = ['a']", json!(["b", "c"]), Yes),
        ],
    );
}

#[test]
fn bounds_read_values_as_their_own_kind() {
    check(
        "c",
        &[
            ("at_least = 10", json!(10), Yes),
            ("less_than = 10", json!(10), No),
            ("less_than = 10", json!(["x", "9.5"]), Yes),
            ("less_than = 10", json!("100"), No),
            ("at_least = 1_000.5", json!(1001), Yes),
            ("at_least = 0x10", json!(["inf", "NaN", 15]), Doubt),
            (
                "at_least = 9007199254740993",
                json!(9_007_199_254_740_992_i64),
                No,
            ),
            ("at_least = 2023-01-01", json!("2023-01-01"), Yes),
            (
                "at_least = 2023-01-01",
                json!("2023-01-01T00:30:00+01:00"),
                No,
            ),
            ("less_than = 2023-01-01T12:00:00Z", json!("2023-01-01"), Yes),
        ],
    );
    assert_eq!(
        evaluate(
            "{ not = { claim = 'c', at_least = 1 } }",
            &json!({"c": "soon"})
        ),
        Doubt
    );
}

#[test]
fn presence_and_emptiness_are_not_in_doubt_on_a_missing_claim() {
    check(
        "c",
        &[
            ("present = true", json!(null), Yes),
            ("present = false", json!([]), No),
            ("empty = true", json!(["", ""]), Yes),
            ("empty = true", json!({"a": 1}), Yes),
            ("empty = false", json!(["", "a"]), Yes),
        ],
    );
    for (operator, expected) in [
        ("present = true", No),
        ("present = false", Yes),
        ("empty = true", Yes),
        ("empty = false", No),
    ] {
        assert_eq!(
            evaluate(&format!("{{ claim = 'c', {operator} }}"), &json!({})),
            expected,
            "{operator}"
        );
    }
}

#[test]
fn every_comparison_on_a_withheld_claim_is_in_doubt() {
    for operator in [
        "equals = 'a'",
        "not_equals = 'a'",
        "empty = true",
        "present = false",
    ] {
        let condition = format!("{{ claim = 'groups', {operator} }}");
        assert_eq!(
            evaluate(
                &condition,
                &json!({"_claim_names": {"groups": "src1"}, "groups": ["a"]})
            ),
            Doubt,
            "{operator}"
        );
    }
}

#[test]
fn the_lowest_priority_that_holds_decides_and_otherwise_the_catch_all() {
    let rule = |name, extra, action| {
        format!(
            "{{ name = '{name}', {extra} action = '{action}', any = [{{ claim = '{name}', present = true }}] }}"
        )
    };
    let by_priority = format!(
        "rules = [{}, {}]",
        rule("a", "priority = 10,", "approve"),
        rule("b", "priority = 9,", "reject")
    );
    let by_place = format!(
        "otherwise = 'require_approval'\nrules = [{}, {}]",
        rule("a", "", "approve"),
        rule("b", "", "reject")
    );
    let both = json!({"a": 1, "b": 1});
    assert_eq!(judge(&by_priority, &both), (Action::Reject, "b".into()));
    assert_eq!(judge(&by_place, &both), (Action::Approve, "a".into()));
    assert_eq!(
        judge(&by_priority, &json!({})),
        (Action::Reject, "otherwise".into())
    );
    assert_eq!(
        judge(&by_place, &json!({})),
        (Action::RequireApproval, "otherwise".into())
    );
}

#[test]
fn facts_are_judged_and_an_unknown_one_is_like_a_missing_claim() {
    let claims = json!({"sub": "other@example.com", "email": "one@example.com"});
    for (condition, expected) in [
        ("{ user = 'One@example.com' }", Yes),
        ("{ user = 'other@example.com' }", No),
        ("{ provider = 'corp' }", Yes),
        ("{ not = { provider = 'corp' } }", No),
        ("{ role = 'editor' }", No),
        ("{ not = { tenant = 'acme' } }", Doubt),
        ("{ not = { client_ip = ['10.0.0.0/8'] } }", Doubt),
    ] {
        assert_eq!(evaluate(condition, &claims), expected, "{condition}");
    }
    assert_eq!(evaluate("{ user = 'id-1' }", &json!({"sub": "id-1"})), Yes);
}

#[test]
fn names_that_ignore_case_pool_their_values_at_every_level() {
    let policy = "claim_names = 'ignore_case'\nrules = [{ action = 'approve', all = [{ claim = 'A.b', equals = 'x' }] }]";
    assert_eq!(
        judge(policy, &json!({"A": {"b": "y"}, "a": {"B": "x"}})).0,
        Action::Approve
    );
    assert_eq!(judge(policy, &json!({"a": {"b": "X"}})).0, Action::Reject);
}
