//! Exit codes and messages of the command line.

use serde_json::Value;

use crate::harness::{Process, WIKI, World, keep_to_sqlite, run};

#[tokio::test]
async fn check_and_serve_name_the_file_the_line_and_the_cure() {
    let world = World::start().await;
    assert!(
        world
            .command("check")
            .await
            .success()
            .contains("https://auth.test/.doorward/oidc/corp/callback")
    );

    let good = std::fs::read_to_string(world.path("doorward.toml")).unwrap();
    std::fs::write(
        world.path("typo.toml"),
        good.replace("threads =", "thread ="),
    )
    .unwrap();
    let line = good
        .lines()
        .position(|line| line.starts_with("threads"))
        .unwrap()
        + 1;
    for command in ["check", "serve", "requests list"] {
        let output = world
            .command(&format!("{command} --config typo.toml"))
            .await;
        output.assert_failure(
            2,
            &format!("typo.toml:{line}:1: error: unknown key `thread` in [server]"),
        );
        output.assert_failure(2, "did you mean `threads`?");
    }
    let report: Value = serde_json::from_str(
        &world
            .command("check --json --config typo.toml")
            .await
            .stdout,
    )
    .unwrap();
    assert_eq!(
        (&report["valid"], &report["diagnostics"][0]["line"]),
        (&false.into(), &line.into())
    );
    world
        .command("check --config absent.toml")
        .await
        .assert_failure(2, "absent.toml: error: cannot read");
}

#[tokio::test]
async fn check_says_that_it_has_not_read_the_rules_saved_in_postgresql() {
    keep_to_sqlite();
    let world = World::start().await;
    let postgres = format!(
        "server = {{ store = 'postgres://127.0.0.1/unused', secret = '{}' }}\n",
        "s".repeat(32)
    );
    let managed = "policies.staff.managed = true";
    for (changes, is_unchecked) in [
        (postgres.clone() + managed, true),
        (postgres, false),
        (managed.into(), false),
    ] {
        world.write_config(&changes);
        assert_eq!(
            world
                .command("check")
                .await
                .success()
                .contains("saved rules: not checked"),
            is_unchecked
        );
        let report: Value =
            serde_json::from_str(&world.command("check --json").await.success()).unwrap();
        assert_eq!(report["unchecked"][0] == "saved_rules", is_unchecked);
    }
}

#[tokio::test]
async fn files_are_found_from_the_configuration_and_read_as_windows_saves_them() {
    keep_to_sqlite();
    let mut world = World::start().await;
    world.doorward.kill();
    for name in ["doorward.toml", "site.pem", "site.key", "client-secret"] {
        let text = format!(
            "\u{feff}{}",
            std::fs::read_to_string(world.path(name))
                .unwrap()
                .replace('\n', "\r\n")
        );
        std::fs::write(
            world.path(name),
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        )
        .unwrap();
    }
    world.doorward = Process::start(
        &world.path("data"),
        &["serve", "--json", "--config", "../doorward.toml"],
    )
    .await;
    world.browser("engineer").open(WIKI).await.assert_app();
    let entry: Value = serde_json::from_str(&world.doorward.logged("signed in").await).unwrap();
    assert_eq!(entry["email"], "engineer@example.com");
}

#[tokio::test]
async fn store_commands_need_neither_a_server_nor_its_secrets() {
    let mut world = World::start().await;
    let mut browser = world.signed_in("partner").await;
    world.doorward.kill();
    std::fs::rename(world.path("client-secret"), world.path("elsewhere")).unwrap();
    world
        .command("check")
        .await
        .assert_failure(2, "cannot read");
    world
        .command("requests approve partner@partner.example")
        .await
        .success();

    world
        .restart("providers.corp.client_secret.file = 'elsewhere'")
        .await;
    browser.doorward = world.doorward.address();
    browser.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_wrong_call_exits_with_2_and_a_failed_operation_with_1() {
    let world = World::start().await;
    world
        .command("requests approve x --for 8")
        .await
        .assert_failure(2, "with its unit");
    world
        .command("sessions revoke")
        .await
        .assert_failure(2, "--user");
    world
        .command("requests reject nothing")
        .await
        .assert_failure(1, "no pending request");
    assert_eq!(world.command("grants list").await.success(), "No grants.\n");

    let taken = std::fs::read_to_string(world.path("doorward.toml"))
        .unwrap()
        .replace("127.0.0.1:0", &world.doorward.address().to_string());
    std::fs::write(world.path("taken.toml"), taken).unwrap();
    world
        .command("serve --config taken.toml")
        .await
        .assert_failure(1, "choose another port");
}

#[tokio::test]
async fn a_store_opens_only_with_its_own_secret_and_a_known_format() {
    keep_to_sqlite();
    let mut world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    world.doorward.kill();
    std::fs::rename(world.path("data/secret.key"), world.path("moved")).unwrap();
    world
        .command("serve")
        .await
        .assert_failure(1, "master secret is not the one");
    std::fs::write(world.path("data/secret.key"), "x".repeat(43)).unwrap();
    world
        .command("serve")
        .await
        .assert_failure(1, "master secret is not the one");

    world.restart("server.secret.file = 'moved'").await;
    browser.doorward = world.doorward.address();
    browser.fetch(WIKI).await.assert_app();
    world.sql("INSERT INTO migrations VALUES (999)").await;
    world
        .command("sessions list")
        .await
        .assert_failure(1, "format 999");
}

#[tokio::test]
async fn commands_that_start_together_all_find_the_new_store_migrated() {
    keep_to_sqlite();
    let mut world = World::start().await;
    world.doorward.kill();
    std::fs::remove_dir_all(world.path("data")).unwrap();
    let mut commands = tokio::task::JoinSet::new();
    for _ in 0..6 {
        let folder = world.path("");
        commands.spawn(async move { run(&folder, &["sessions", "list"]).await });
    }
    for output in commands.join_all().await {
        assert_eq!(output.success(), "No sessions.\n");
    }
}
