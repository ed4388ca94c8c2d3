//! `test`, `explain` and `import`.

use std::path::Path;

use serde_json::{Value, json};

use crate::harness::{Output, World, run};

async fn with_files(files: &[(&str, &str)], line: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    run(folder.path(), &line.split(' ').collect::<Vec<_>>()).await
}

const RULES: &str = r#"
[rulesets.sellers]
rules = [{ all = [{ claim = "division", equals = "Sales" }] }]

[policies.staff]
rules = [
  { name = "old", action = "approve", expires_at = 2020-01-01, all = [{ claim = "level", at_least = 3 }] },
  { name = "sellers", action = "approve", all = [{ ruleset = "sellers" }, { claim = "level", at_least = 3 }] },
  { name = "abroad", action = "reject", all = [{ claim = "country", not_equals = "FR" }] },
]
"#;

#[tokio::test]
async fn every_example_passes_its_tests_and_they_reach_every_rule() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/rules");
    let names: Vec<_> = folder
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap())
        .filter(|name| name.ends_with(".toml"))
        .collect();
    assert_eq!(names.len(), 5);
    for name in names {
        let report: Value = serde_json::from_str(
            &run(&folder, &["test", "--json", "--config", &name])
                .await
                .success(),
        )
        .unwrap();
        assert!(
            report["passed"].as_u64().unwrap() >= 2 && report["unreached"] == json!([]),
            "{name}: {report}"
        );
    }
}

#[tokio::test]
async fn explain_shows_each_value_each_doubt_and_each_near_miss() {
    let files = [
        ("doorward.toml", RULES),
        (
            "claims.json",
            "\u{feff}{\"division\": \"sales\", \"level\": 4, \"Country\": \"FR\"}",
        ),
    ];
    let expected = r#"policy staff: reject
├─ old (approve): skipped
│     (it has expired)
├─ sellers (approve): fails
│  └─ all of: fails
│     ├─ ruleset "sellers": fails
│     │  └─ rule 1: fails
│     │     └─ division equals "Sales": fails; saw ["sales"]
│     │           (near miss: "sales" differs only in letter case or surrounding space)
│     └─ level at_least 3: holds; saw ["4"]
└─ abroad (reject): in doubt
   │  (a rule that rejects or requires approval applies when it is in doubt)
   └─ not country equals "FR": in doubt
         (the claim is missing)
         (near miss: the claim "Country" differs only in letter case; see `claim_names`)
Outcome: reject, by abroad of policy staff
"#;
    let explain = "explain --policy staff --claims claims.json";
    assert_eq!(with_files(&files, explain).await.success(), expected);
    let earlier: Value = serde_json::from_str(
        &with_files(&files, &format!("{explain} --json --at 2019-12-31"))
            .await
            .success(),
    )
    .unwrap();
    assert_eq!(
        json!([
            earlier["outcome"],
            earlier["rule"],
            earlier["trace"][0]["what"]
        ]),
        json!(["approve", "old", "policy staff"])
    );
    with_files(&files, "explain --policy staf --claims claims.json")
        .await
        .assert_failure(2, "did you mean `staff`?");
    with_files(&files, "explain --policy staff --claims doorward.toml")
        .await
        .assert_failure(2, "one JSON object");
}

#[tokio::test]
async fn explain_knows_a_users_claims_and_grants() {
    let world = World::start().await;
    let explain = async |user: &str| {
        world
            .command(&format!("explain --route wiki --user {user}"))
            .await
            .success()
    };
    world.signed_in("unverified").await;
    assert!(explain("unverified").await.contains("`trust_email`"));
    world.signed_in("partner").await;
    assert!(
        explain("partner@partner.example")
            .await
            .contains("Outcome: require_approval, by partners")
    );
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    assert!(
        explain("partner@partner.example")
            .await
            .contains("has a grant for the policy staff.\nOutcome: approve")
    );
}

#[tokio::test]
async fn a_failing_test_prints_its_trace_and_unreached_rules_are_listed() {
    let with_test = |expectation: &str| {
        format!(
            "{RULES}[[tests]]\nname = 'one'\npolicy = 'staff'\nclaims = {{ country = 'DE' }}\n{expectation}"
        )
    };
    for (expectation, mismatch) in [
        ("expect = 'approve'", "the outcome approve, but got reject"),
        (
            "expect = 'reject'\nrule = 'old'",
            "the rule old, but got abroad",
        ),
    ] {
        let output = with_files(&[("doorward.toml", &with_test(expectation))], "test").await;
        output.assert_failure(1, "1 of the tests failed");
        assert!(
            output.stdout.contains(mismatch) && output.stdout.contains("saw [\"DE\"]"),
            "{output:?}"
        );
    }
    let passing = with_files(
        &[("doorward.toml", &with_test("expect = 'reject'"))],
        "test",
    )
    .await
    .success();
    let unreached = [
        "`old` in policy staff",
        "`sellers` in policy staff",
        "`rule 1` in ruleset sellers",
    ];
    assert_eq!(
        passing,
        format!(
            "{}1 passed, 0 failed\n",
            unreached
                .map(|rule| format!("No test reached {rule}.\n"))
                .concat()
        )
    );
}

#[tokio::test]
async fn imported_rules_decide_as_their_source_did() {
    let xml = r#"<access-rule class="satisfy-any">
  <rule class="match-all"><claim> group </claim><security-metadata>groups</security-metadata></rule>
  <rule class="literal"><claim>privilege</claim><literal>admin</literal></rule>
</access-rule>"#;
    let table = "Id;ProviderClaimKey;ProviderClaimValue;Condition;Regular Expression\r\n1;Role;Admin, Owner;Contains;\r\n2;email;;RegularExpression;@example\\.com$\r\n";
    let labels = "labels = { groups = ['a', 'b'] }\n";
    for (product, name, source, extra, admitted, denied) in [
        (
            "sintelix",
            "rule.xml",
            xml,
            labels,
            "{ group = ['b', 'a'] }",
            "{ group = 'a', privilege = 'read' }",
        ),
        (
            "interject",
            "rules.csv",
            table,
            "",
            "{ ROLE = 'Owner', email = 'a@example.com' }",
            "{ role = 'Own', email = 'a@example.com' }",
        ),
    ] {
        let import = format!("import {product} {name}");
        let case = |claims, expect| {
            format!(
                "[[tests]]\npolicy = 'imported'\n{extra}claims = {claims}\nexpect = '{expect}'\n"
            )
        };
        let config = [
            with_files(&[(name, source)], &import).await.success(),
            case(admitted, "approve"),
            case(denied, "reject"),
        ]
        .concat();
        assert_eq!(
            with_files(&[("doorward.toml", &config)], "test")
                .await
                .success(),
            "2 passed, 0 failed\n"
        );

        let unknown = source
            .replace("\"literal\"", "\"match-none\"")
            .replace("RegularExpression", "Resembles");
        let refused = with_files(&[(name, &unknown)], &import).await;
        refused.assert_failure(1, &format!("{name}:3"));
        assert_eq!(refused.stdout, "");
    }
}

#[tokio::test]
async fn explain_asks_for_what_would_change_its_answer() {
    let provider = |name: &str, more: &str| {
        format!(
            "providers.{name} = {{ type = 'oidc', issuer = 'https://id.test', client_id = 'a', client_secret = 'b'{more} }}\n"
        )
    };
    let rest = "routes.app = { policy = 'p', labels.l = ['x'] }
        policies.p.rules = [{ action = 'approve', all = [{ claim = 'email', shares_label = 'l' }] }]";
    let config = [
        provider("a", ""),
        provider("b", ", trust_email = false"),
        rest.into(),
    ]
    .concat();
    let explain = async |what: &str| {
        with_files(
            &[("doorward.toml", &config), ("c.json", r#"{"email": "x"}"#)],
            &format!("explain --claims c.json {what}"),
        )
        .await
    };
    explain("--route app")
        .await
        .assert_failure(2, "name the provider");
    explain("--policy p")
        .await
        .assert_failure(2, "--label l=VALUE");
    for (what, outcome) in [
        ("--route app --provider a", "approve"),
        ("--route app --provider b", "reject"),
        ("--policy p --label l=x", "approve"),
    ] {
        assert!(
            explain(what)
                .await
                .success()
                .contains(&format!("Outcome: {outcome}")),
            "{what}"
        );
    }
}

#[tokio::test]
async fn a_list_file_in_a_code_page_or_with_a_misfit_is_reported() {
    let world = World::start().await;
    let config = std::fs::read_to_string(world.path("doorward.toml")).unwrap();
    std::fs::write(
        world.path("other.toml"),
        format!("{config}\n[lists.a]\ntype = 'email'\nfile = 'a.txt'"),
    )
    .unwrap();
    for (content, code, says) in [
        (
            &b"soci\xe9t\xe9@example.com\n"[..],
            0,
            "was read as windows-1252",
        ),
        (b"\n", 0, "has no values"),
        (b"a@example.com\nb\n", 2, "a.txt:2: \"b\" does not fit"),
    ] {
        std::fs::write(world.path("a.txt"), content).unwrap();
        world
            .command("check --config other.toml")
            .await
            .assert_failure(code, says);
    }
}
