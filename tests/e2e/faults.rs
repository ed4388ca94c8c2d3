//! Things that go down, and a server that is stopped or killed.

use axum::body::Body;
use bytes::Bytes;
use http_body_util::BodyExt;
use http_body_util::channel::Channel;

use crate::harness::{AUTH, App, Provider, WIKI, World, eventually, keep_to_sqlite};

#[tokio::test]
async fn an_app_that_is_down_gives_502_until_it_is_back() {
    // Bound but not listening: connections are refused, and nothing else can take the port.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let world = World::with(&format!(
        "routes.tracker.upstream = 'http://{}'",
        closed.local_addr().unwrap()
    ))
    .await;
    let mut browser = world.signed_in("engineer").await;
    let page = browser.open("https://tracker.test/").await;
    assert!(
        world
            .doorward
            .logged(&page.assert(502, "not answering").reference())
            .await
            .contains("cannot connect")
    );
    assert!(!page.text.contains("127.0.0.1"));

    world.app.line.set_down(true);
    assert_eq!(browser.fetch(WIKI).await.json()["status"], 502);
    world.app.line.set_down(false);
    browser.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_provider_that_is_down_gives_503_and_the_rest_goes_on() {
    let provider = Provider::start().await;
    provider.line.set_down(true);
    let world = World::around(provider, App::start(false).await, "").await;
    let mut browser = world.browser("engineer");
    browser
        .open(WIKI)
        .await
        .assert(503, "Sign-in is unavailable");
    browser.open(&format!("{WIKI}/open")).await.assert_app();

    world.provider.line.set_down(false);
    eventually("it recovers", async || {
        (browser.open(WIKI).await.status == 200).then_some(())
    })
    .await;

    let mut late = world.browser("engineer");
    let callback = late.open_until(WIKI, "/callback?").await;
    world.provider.line.set_down(true);
    late.open(&callback)
        .await
        .assert(503, "Sign-in is unavailable");
    browser.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_provider_that_does_not_match_the_configuration_is_named_in_the_log() {
    let mut world = World::start().await;
    for (changes, cause) in [
        (
            serde_json::json!({"issuer": "https://elsewhere.test"}),
            "set `issuer` to that",
        ),
        (
            serde_json::json!({"token_endpoint": "http://elsewhere.test/token"}),
            "not HTTPS",
        ),
        (
            serde_json::json!({"jwks_uri": null}),
            "missing field `jwks_uri`",
        ),
        (
            serde_json::json!({"padding": "x".repeat(2 << 20)}),
            "more than the limit",
        ),
    ] {
        world.provider.script().discovery_changes = changes;
        world.restart("").await;
        let page = world.browser("engineer").open(WIKI).await;
        assert!(
            world
                .doorward
                .logged(&page.assert(503, "unavailable").reference())
                .await
                .contains(cause),
            "{cause}"
        );
    }
    world.provider.script().discovery_changes = serde_json::Value::Null;
    world.restart("providers.corp.issuer = '$ISSUER/'").await;
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_failing_store_is_outlasted_for_max_stale_and_then_admits_nobody() {
    let break_store = "ALTER TABLE change_head RENAME TO broken";
    let patient = World::start().await;
    let mut browser = patient.signed_in("engineer").await;
    patient.sql(break_store).await;
    patient.doorward.logged("cannot follow the store").await;
    browser.fetch(WIKI).await.assert_app();

    let world = World::with("session.max_stale = '2s'").await;
    let mut browser = world.signed_in("engineer").await;
    world.sql(break_store).await;
    browser.fetch_until(WIKI, 503).await;
    world.app.take();
    browser.open(WIKI).await.assert(503, "cannot be checked");
    assert_eq!(browser.fetch(&format!("{AUTH}/readyz")).await.status, 503);
    world.app.assert_untouched();

    world.sql("ALTER TABLE broken RENAME TO change_head").await;
    browser.fetch_until(WIKI, 200).await;
    assert_eq!(browser.fetch(&format!("{AUTH}/readyz")).await.status, 200);
}

#[tokio::test]
async fn a_store_that_is_deleted_counts_as_failing() {
    keep_to_sqlite();
    let world = World::with("session.max_stale = '2s'").await;
    let mut browser = world.signed_in("engineer").await;
    std::fs::remove_dir_all(world.path("data")).unwrap();
    browser.fetch_until(WIKI, 503).await;
    world.doorward.logged("removed or replaced").await;
}

#[tokio::test]
async fn an_error_while_deciding_admits_nobody() {
    let world = World::start().await;
    world.sql("ALTER TABLE grants RENAME TO broken").await;
    world
        .browser("partner")
        .open(WIKI)
        .await
        .assert(503, "cannot be checked");
    world.app.assert_untouched();
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn sessions_requests_grants_keys_and_sign_ins_under_way_outlive_kill_9() {
    let mut world = World::start().await;
    world.provider.set_user(
        "second",
        serde_json::json!({"email": "second@partner.example"}),
    );
    let mut browsers = [
        world.signed_in("engineer").await,
        world.signed_in("partner").await,
        world.signed_in("second").await,
    ];
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    let mut midway = world.browser("engineer");
    let callback = midway.open_until(WIKI, "/callback?").await;
    let keys = midway.fetch(&format!("{AUTH}/jwks.json")).await.text;
    let waiting = world.only_id("requests").await;

    world.restart("").await;
    for (browser, status) in browsers.iter_mut().zip([200, 200, 403]) {
        browser.doorward = world.doorward.address();
        assert_eq!(browser.fetch(WIKI).await.status, status);
    }
    midway.doorward = world.doorward.address();
    midway.open(&callback).await.assert_app();
    assert_eq!(midway.fetch(&format!("{AUTH}/jwks.json")).await.text, keys);
    assert_eq!(world.only_id("requests").await, waiting);
}

#[tokio::test]
async fn sigterm_lets_a_request_finish_and_exits_with_0() {
    let mut world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let _idle = browser.connect("wiki.test").await;
    let (mut upload, body) = Channel::<Bytes>::new(1);
    let download = browser
        .send("POST", &format!("{WIKI}/mirror"), &[], Body::new(body))
        .await
        .into_body();
    world.doorward.terminate();
    world.doorward.logged("stopping").await;
    upload.send_data("last words".into()).await.unwrap();
    drop(upload);
    assert_eq!(download.collect().await.unwrap().to_bytes(), "last words");
    assert_eq!(world.doorward.exit_code().await, Some(0));
    world.doorward.logged("stopped").await;
    assert!(!world.doorward.log().contains("are closed"));
}
