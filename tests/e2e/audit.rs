//! The audit trail.

use serde_json::{Value, json};

use crate::harness::{AUTH, CONSOLE, OWNER, Signing, WIKI, World, eventually, keep_to_sqlite};

#[tokio::test]
async fn it_tells_who_did_what_to_whom_and_from_where() {
    let world = World::with(OWNER).await;
    let mut partner = world.signed_in("partner").await;
    let (mut administrator, page) = world.at_console("engineer").await;
    administrator
        .decide(
            &page,
            &world.only_id("requests").await,
            "approve",
            &[("note", "Welcome")],
        )
        .await;
    world
        .command(&format!("grants revoke {}", world.only_id("grants").await))
        .await
        .success();
    partner
        .submit(&format!("{WIKI}/.doorward/logout"), "")
        .await;

    let trail = world
        .command("audit --user partner@partner.example --json")
        .await;
    let trail: Vec<Value> = serde_json::from_str(&trail.success()).unwrap();
    let events: Vec<_> = trail.iter().map(|entry| &entry["event"]).collect();
    assert_eq!(
        events,
        [
            "signed_in",
            "requested",
            "approved",
            "grant_revoked",
            "signed_out"
        ]
    );
    let facts =
        ["actor", "user", "client_ip", "route", "policy", "rule"].map(|name| &trail[2][name]);
    assert_eq!(
        facts,
        [
            "engineer@example.com",
            "partner@partner.example",
            "127.0.0.1",
            "wiki",
            "staff",
            "partners"
        ]
    );

    let filtered = administrator
        .open(&format!(
            "{CONSOLE}/audit?event=approved&route=wiki&user=&since=2020-01-01"
        ))
        .await;
    assert_eq!(
        filtered
            .assert(200, "Welcome")
            .text
            .matches("data-label=\"Event\"")
            .count(),
        1
    );
    assert_eq!(
        world.command("audit --until 2020-01-01").await.success(),
        ""
    );
    world
        .command("audit --event aproved")
        .await
        .assert_failure(1, "approved");
}

#[tokio::test]
async fn repeated_denials_and_failures_are_folded() {
    let world = World::start().await;
    let mut seller = world.signed_in("seller").await;
    for number in 0..99 {
        seller.fetch(&format!("{WIKI}/{number}")).await;
    }
    world.provider.script().signing = Signing::WrongKey;
    for _ in 0..3 {
        world.browser("engineer").open(&format!("{AUTH}/me")).await;
    }
    for (event, times, rule) in [
        ("denied", 100, json!("no-sales")),
        ("sign_in_failed", 3, Value::Null),
    ] {
        let total = |entries: &Vec<Value>| {
            entries
                .iter()
                .map(|entry| entry["count"].as_i64().unwrap())
                .sum::<i64>()
        };
        let entries = eventually(event, async || {
            Some(world.audit(event).await).filter(|all| total(all) == times)
        })
        .await;
        // Two if the hour has turned.
        assert!(
            entries.len() <= 2 && entries[0]["rule"] == rule,
            "{entries:?}"
        );
    }
}

#[tokio::test]
async fn a_change_that_cannot_be_recorded_is_not_made() {
    keep_to_sqlite();
    let world = World::with("policies.staff.managed = true").await;
    world.signed_in("partner").await;
    let session = world.only_id("sessions").await;
    world
        .sql("CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT RAISE(ABORT, 'no room'); END")
        .await;
    let changes = [
        "requests approve partner@partner.example",
        "rules restore policies/staff 0",
        &format!("sessions revoke {session}"),
    ];
    for change in changes {
        world.command(change).await.assert_failure(1, "no room");
    }
    assert_eq!(
        world
            .sql("SELECT (SELECT count(*) FROM grants) + (SELECT count(*) FROM rule_versions)")
            .await,
        Some(0)
    );
    world.sql("DROP TRIGGER full").await;
    for change in changes {
        world.command(change).await.success();
    }
}

#[tokio::test]
async fn the_csv_quotes_every_cell_and_defuses_formulas() {
    let world = World::start().await;
    let names = ["=1+1", "+1", "-1", "@SUM(1)", "plain, \"quoted\""];
    for name in names {
        world.provider.set_user(name, json!({}));
        world.signed_in(name).await;
    }
    let output = world
        .command("audit --event signed_in --format csv")
        .await
        .success();
    assert!(output.starts_with("\"id\",\"at\",\"event\",\"actor\","));
    let rows = csv::Reader::from_reader(output.as_bytes()).into_records();
    let actors: Vec<_> = rows.map(|row| row.unwrap()[3].to_owned()).collect();
    assert_eq!(actors, ["'=1+1", "'+1", "'-1", "'@SUM(1)", names[4]]);
}

#[tokio::test]
async fn entries_are_kept_for_the_retention_and_no_longer() {
    let mut world = World::start().await;
    for (user, days) in [("engineer", 31), ("partner", 29)] {
        world.signed_in(user).await;
        let age = format!(
            "created_at = created_at - {0}, last_at = last_at - {0}",
            days * 86_400_000_i64
        );
        world
            .sql(&format!(
                "UPDATE audit SET {age} WHERE actor LIKE '{user}%'"
            ))
            .await;
    }
    world.restart("audit.retention = '30d'").await;
    let left = eventually("the sweep", async || {
        Some(world.audit("signed_in").await).filter(|all| all.len() < 2)
    })
    .await;
    assert_eq!(left[0]["actor"], "partner@partner.example");
}
