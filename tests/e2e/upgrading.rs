//! A store in the first format opens whole, and `check` names the settings that an upgrade touches.

use serde_json::json;

use crate::harness::{WIKI, World, hr_with, keep_to_sqlite};

const FIRST_FORMAT: &str = include_str!("../../src/store/migrations/0001_initial.sql");
const KEPT_TABLES: [&str; 9] = [
    "keys",
    "users",
    "administrator",
    "tenants",
    "sessions",
    "cookies",
    "requests",
    "grants",
    "change_head",
];

/// Copies into a new store what the first format has columns for.
async fn rewrite_in_first_format(world: &World) {
    let current = world.path("data/doorward.db");
    let aside = world.path("aside.db");
    world
        .sql(&format!("VACUUM INTO '{}'", aside.display()))
        .await;
    for suffix in ["-wal", "-shm"] {
        let _ = std::fs::remove_file(format!("{}{suffix}", current.display()));
    }
    std::fs::write(&current, "").unwrap();
    let mut script = format!(
        "{FIRST_FORMAT} DELETE FROM change_head; CREATE TABLE migrations (version BIGINT PRIMARY KEY);
        INSERT INTO migrations VALUES (1); ATTACH '{}' AS aside;",
        aside.display()
    );
    let column = regex::Regex::new(r"(\w+) (?:TEXT|BIGINT)").unwrap();
    for table in KEPT_TABLES {
        let body = FIRST_FORMAT
            .split(&format!("CREATE TABLE {table} ("))
            .nth(1)
            .unwrap()
            .split(");")
            .next()
            .unwrap();
        let columns: Vec<_> = column
            .captures_iter(body)
            .map(|found| found[1].to_owned())
            .collect();
        script += &format!(
            "INSERT INTO main.{table} SELECT {} FROM aside.{table};",
            columns.join(", ")
        );
    }
    world.sql(&script).await;
    assert_eq!(
        world.sql("SELECT max(version) FROM migrations").await,
        Some(1)
    );
}

#[tokio::test]
async fn sessions_grants_and_requests_of_the_first_format_carry_on() {
    keep_to_sqlite();
    let mut world = World::start().await;
    let mut browsers = vec![world.signed_in("engineer").await];
    for name in ["granted", "declined", "waiting"] {
        browsers.push(world.partner(name).await);
    }
    world
        .command("requests approve granted@partner.example")
        .await
        .success();
    world
        .command("requests reject declined@partner.example")
        .await
        .success();
    world.doorward.kill();
    rewrite_in_first_format(&world).await;

    world.restart("").await;
    let answers = [
        (200, "from the app"),
        (200, "from the app"),
        (403, "was declined"),
        (403, "Approval pending"),
    ];
    for (browser, (status, says)) in browsers.iter_mut().zip(answers) {
        browser.doorward = world.doorward.address();
        browser.step(WIKI).await.assert(status, says);
    }
    // It was made on the understanding that it would wait.
    assert_eq!(world.list("requests").await[0]["lapses_at"], json!(null));
    world
        .command("requests approve waiting@partner.example")
        .await
        .success();
    browsers[3].fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn check_names_the_settings_that_can_now_refuse_someone() {
    let world = World::start().await;
    let touched = [
        "role",
        "method",
        "policies.staff.approval.quorum",
        "roles.support",
        "sources.hr",
        "resources.wiki",
    ];
    let named = async || {
        let report: serde_json::Value =
            serde_json::from_str(&world.command("check --json").await.success()).unwrap();
        let notes = report["upgrade_notes"].as_array().unwrap();
        notes
            .iter()
            .map(|note| note["setting"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let plain = named().await;
    assert!(plain.contains(&"session.recheck".into()), "{plain:?}");
    assert!(
        touched
            .iter()
            .all(|setting| !plain.contains(&setting.to_string())),
        "{plain:?}"
    );

    world.write_config(&hr_with(
        "roles.support.permissions = ['users.read', 'rules.read']
        providers.corp.roles = { fallback = 'support', rules = [] }
        resources.wiki = { type = 'scim', ruleset = 'sellers', group = 'wiki', url = 'https://scim.example', token = 'x' }
        [policies.staff]
        rules = [{ action = 'reject', all = [{ role = 'support' }, { method = 'DELETE' }] }]
        otherwise = 'require_approval'
        approval = { approvers = 'sellers', quorum = 2 }",
    ));
    let named = named().await;
    assert!(
        touched
            .iter()
            .all(|setting| named.contains(&setting.to_string())),
        "{named:?}"
    );
}
