//! Rules whose result changes while a session is open, or from one request to the next.

use jiff::{SignedDuration, Timestamp};

use crate::harness::{WIKI, World};

const ANYONE: &str = "{ claim = 'sub', present = true }";

#[tokio::test]
async fn a_dated_rule_starts_and_expires_on_an_open_session() {
    let mut world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let [start, end] = [3, 6].map(|seconds| Timestamp::now() + SignedDuration::from_secs(seconds));
    world.restart(&format!("policies.staff.rules = [{{ action = 'approve', starts_at = {start}, expires_at = {end}, all = [{ANYONE}] }}]")).await;
    browser.doorward = world.doorward.address();
    browser.fetch_until(WIKI, 200).await;
    assert!(Timestamp::now() >= start);
    browser.fetch_until(WIKI, 403).await;
    assert!(Timestamp::now() >= end);
}

#[tokio::test]
async fn conditions_on_the_request_are_judged_every_time() {
    let world = World::with(
        "server.trusted_proxies = ['127.0.0.1']
        policies.staff.rules = [{ action = 'approve', any = [{ method = 'GET' }, { client_ip = ['192.0.2.0/24'] }] }]",
    )
    .await;
    let mut browser = world.signed_in("engineer").await;
    for (method, from, status) in [
        ("GET", "198.51.100.1", 200),
        ("POST", "198.51.100.1", 403),
        ("POST", "192.0.2.1", 200),
    ]
    .repeat(2)
    {
        assert_eq!(
            browser
                .request(method, WIKI, &[("x-forwarded-for", from)], "")
                .await
                .status,
            status,
            "{method} {from}"
        );
    }
}

#[tokio::test]
async fn a_changed_list_file_is_picked_up_and_a_broken_one_is_not() {
    let mut world = World::start().await;
    let file = world.path("staff.csv");
    std::fs::write(&file, "Email\nengineer@example.com\n").unwrap();
    world
        .restart(
            "lists.staff = { type = 'email', file = 'staff.csv', column = 'email' }
            policies.staff.rules = [{ action = 'approve', all = [{ claim = 'email', in_list = 'staff' }] }]",
        )
        .await;
    let mut engineer = world.signed_in("engineer").await;
    let mut seller = world.signed_in("seller").await;
    assert_eq!(
        (
            engineer.fetch(WIKI).await.status,
            seller.fetch(WIKI).await.status
        ),
        (200, 403)
    );

    std::fs::write(
        &file,
        "\u{feff}Staff list;\r\nName;Email\r\nx; Seller@example.com \r\n",
    )
    .unwrap();
    seller.fetch_until(WIKI, 200).await;
    engineer.fetch_until(WIKI, 403).await;
    let lists: serde_json::Value =
        serde_json::from_str(&world.command("lists --json").await.success()).unwrap();
    assert_eq!(
        (&lists[0]["size"], &lists[0]["used_by"][0]),
        (&1.into(), &"policy staff".into())
    );

    for (broken, logged) in [
        ("Email\nengineer@example.com\nnonsense\n", "staff.csv:3"),
        ("Email\n", "has no values"),
    ] {
        std::fs::write(&file, broken).unwrap();
        assert!(
            world
                .doorward
                .logged(logged)
                .await
                .contains("last good list")
        );
        assert_eq!(
            (
                engineer.fetch(WIKI).await.status,
                seller.fetch(WIKI).await.status
            ),
            (403, 200)
        );
    }
}

#[tokio::test]
async fn a_staged_rule_decides_nothing_and_is_logged_counted_and_previewed() {
    let world = World::with(&format!(
        "routes.tracker = '$REMOVE'
        policies.staff.rules = [
          {{ name = 'new', state = 'staged', action = 'approve', all = [{{ claim = 'groups', equals = 'sales' }}] }},
          {{ state = 'staged', action = 'reject', all = [{{ claim = 'groups', equals = 'admins' }}] }},
          {{ action = 'reject', all = [{{ claim = 'groups', equals = 'sales' }}] }},
          {{ action = 'approve', all = [{ANYONE}] }},
        ]"
    ))
    .await;
    for (user, status) in [("seller", 403), ("partner", 200), ("engineer", 200)] {
        assert_eq!(world.signed_in(user).await.fetch(WIKI).await.status, status);
    }
    assert!(
        world
            .doorward
            .logged("count=1")
            .await
            .contains("would_be=\"approve\" by=\"`new` in policy `staff`\"")
    );
    assert!(world.doorward.logged("count=2").await.contains("engineer"));

    let preview = async |arguments: &str| {
        let found: serde_json::Value = serde_json::from_str(
            &world
                .command(&format!("preview --json{arguments}"))
                .await
                .success(),
        )
        .unwrap();
        ["gain", "lose"].map(|side| {
            found[side]
                .as_array()
                .unwrap()
                .iter()
                .map(|row| row["subject"].as_str().unwrap())
                .collect::<Vec<_>>()
                .join(",")
        })
    };
    assert_eq!(preview("").await, ["seller", "engineer"]);
    assert_eq!(preview(" --against doorward.toml").await, ["", ""]);
    let stricter = std::fs::read_to_string(world.path("doorward.toml"))
        .unwrap()
        .replace("present = true", "present = false");
    std::fs::write(world.path("other.toml"), stricter).unwrap();
    assert_eq!(
        preview(" --against other.toml").await,
        ["", "partner,engineer"]
    );
}

#[tokio::test]
async fn a_staged_hold_is_logged_for_a_user_who_is_in_by_a_grant() {
    let world = World::with(&format!(
        "providers.corp.policy = 'door'
        policies.door.otherwise = 'require_approval'
        policies.staff.rules = [
          {{ state = 'staged', action = 'require_approval', any = [{{ client_ip = ['127.0.0.1'] }}] }},
          {{ action = 'approve', all = [{ANYONE}] }},
        ]"
    ))
    .await;
    let mut browser = world.signed_in("engineer").await;
    world
        .command("requests approve engineer@example.com")
        .await
        .success();
    browser.fetch_until(WIKI, 200).await;
    assert!(
        world
            .doorward
            .logged("a staged rule")
            .await
            .contains("outcome=\"approve\" would_be=\"require_approval\"")
    );
    assert!(world.list("requests").await.is_empty());

    assert!(
        world
            .command("preview")
            .await
            .stderr
            .contains("give --client-ip")
    );
    assert!(
        world
            .command("preview --client-ip 127.0.0.1")
            .await
            .success()
            .contains("lose    engineer@example.com")
    );
}
