//! The reference on a denial page leads an administrator to what happened.

use std::fs;

use serde_json::Value;

use crate::harness::{WIKI, World, eventually};

/// Audit entries are written in batches, so the lookup is repeated until it succeeds.
async fn look_up(world: &World, reference: &str) -> Value {
    eventually("the reference is found", async || {
        let line = format!("explain --reference {reference} --json");
        serde_json::from_str(&world.command(&line).await.stdout).ok()
    })
    .await
}

#[tokio::test]
async fn a_reference_leads_to_its_denial_and_to_no_other() {
    let world = World::start().await;
    let mut browser = world.browser("seller");
    let first = browser.open(WIKI).await.reference();
    let second = browser.open(WIKI).await.reference();
    assert_ne!(first, second);
    world.browser("partner").open(WIKI).await;

    for reference in [&first, &second.to_uppercase()] {
        let report = look_up(&world, reference).await;
        let [entry] = report["entries"].as_array().unwrap().as_slice() else {
            panic!("{report}");
        };
        assert_eq!(entry["user"], "seller@example.com");
        assert_eq!(entry["route"], "wiki");
        assert_eq!(entry["rule"], "no-sales");
    }
    let line = format!("explain --reference {first}");
    let text = world.command(&line).await.success();
    assert!(text.contains("rejected by `no-sales`"), "{text}");
    let advice = text.split("now: doorward ").nth(1).unwrap();
    let trace = world.command(advice.lines().next().unwrap()).await;
    assert!(trace.success().contains("no-sales"));
}

#[tokio::test]
async fn the_reference_of_a_waiting_user_leads_to_their_request() {
    let world = World::start().await;
    let page = world.browser("partner").open(WIKI).await;
    let report = look_up(&world, &page.assert(403, "Approval pending").reference()).await;
    assert_eq!(report["request"]["id"], world.only_id("requests").await);
    assert_eq!(report["request"]["state"], "pending");
}

#[tokio::test]
async fn the_reference_of_a_refused_token_leads_to_the_cause() {
    let world = World::start().await;
    let token = [("authorization", "Bearer dwt_unknown")];
    let response = world
        .browser("seller")
        .request("GET", WIKI, &token, "")
        .await;
    let problem: Value = serde_json::from_str(&response.text).unwrap();
    let reference = problem["reference"].as_str().unwrap();
    let report = look_up(&world, reference).await;
    assert_eq!(report["entries"][0]["event"], "token_refused");
    world.doorward.logged(reference).await;
}

#[tokio::test]
async fn an_unknown_or_malformed_reference_is_explained() {
    let world = World::start().await;
    let unknown = world.command("explain --reference 0123456789ab").await;
    unknown.assert_failure(1, "no denial has the reference 0123456789ab");
    let short = world.command("explain --reference 0123").await;
    short.assert_failure(2, "a reference has 12 letters and digits");
    let mixed = world.command("explain --reference 0123456789ab --route wiki");
    mixed.await.assert_failure(2, "cannot be used with");
}

#[tokio::test]
async fn explain_needs_no_route_where_only_one_is_protected() {
    let world = World::start().await;
    world.browser("seller").open(WIKI).await;
    let line = "explain --user seller@example.com";
    let several = world.command(line).await;
    several.assert_failure(2, "one of --route, --policy and --provider");

    let config = world.path("doorward.toml");
    let mut document: toml::Table = fs::read_to_string(&config).unwrap().parse().unwrap();
    document["routes"].as_table_mut().unwrap().remove("tracker");
    fs::write(&config, document.to_string()).unwrap();
    let text = world.command(line).await.success();
    assert!(text.contains("Outcome: reject, by no-sales"), "{text}");
}
