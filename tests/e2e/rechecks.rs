//! A change at the provider reaches open sessions.

use std::time::Duration;

use serde_json::json;

use crate::harness::{AUTH, Browser, WIKI, World, eventually};

/// Makes every session due, and has the server read them again.
async fn make_due(world: &World) {
    world
        .sql("UPDATE sessions SET checked_at = checked_at - 3600000")
        .await;
    world.forget_cached().await;
}

async fn groups(browser: &mut Browser) -> serde_json::Value {
    browser.fetch(&format!("{AUTH}/me")).await.json()["groups"].clone()
}

#[tokio::test]
async fn a_change_of_groups_ends_access_with_no_new_sign_in_or_cookie() {
    let world = World::with("session.recheck = '1s'").await;
    let mut browser = world.signed_in("engineer").await;
    let cookies = browser.cookies.clone();
    world.provider.set_user(
        "engineer",
        json!({"email": "moved@example.com", "groups": ["sales"]}),
    );
    browser.fetch_until(WIKI, 403).await;
    assert_eq!(world.list("users").await[0]["email"], "moved@example.com");
    world.provider.set_user(
        "engineer",
        json!({"email": "engineer@example.com", "groups": ["engineering"]}),
    );
    browser.fetch_until(WIKI, 200).await;
    assert_eq!(
        (browser.cookies, world.provider.script().asked.len()),
        (cookies, 1)
    );
}

#[tokio::test]
async fn fifty_requests_cause_one_refresh_which_ends_even_if_its_client_leaves() {
    let world = World::start().await;
    let browser = world.signed_in("engineer").await;
    let gate = world.provider.hold_tokens().await;
    make_due(&world).await;
    let start =
        |mut browser: Browser| tokio::spawn(async move { browser.fetch(WIKI).await.status });
    let leaver = start(browser.clone());
    eventually("the refresh is under way", async || {
        (world.provider.script().token_calls == 2).then_some(())
    })
    .await;
    leaver.abort();
    let requests: Vec<_> = (0..50).map(|_| start(browser.clone())).collect();
    drop(gate);
    for request in requests {
        assert_eq!(request.await.unwrap(), 200);
    }
    assert_eq!(world.provider.script().token_calls, 2);

    // The rotated token was kept.
    make_due(&world).await;
    assert_eq!(
        (
            start(browser).await.unwrap(),
            world.provider.script().token_calls
        ),
        (200, 3)
    );
}

#[tokio::test]
async fn a_bare_refresh_answer_keeps_the_session_and_its_groups() {
    let world = World::start().await;
    world.provider.script().userinfo_changes = json!({"department": "research"});
    let mut browser = world.signed_in("engineer").await;
    world.provider.script().refresh_changes = json!({"id_token": null, "refresh_token": null});
    for _ in 0..2 {
        make_due(&world).await;
        assert_eq!(groups(&mut browser).await, json!(["engineering", "admins"]));
    }
    assert_eq!(world.provider.script().token_calls, 3);

    // What userinfo has once supplied, it can take away, although the old ID token has it too.
    for (userinfo, expected) in [
        (json!({"groups": ["new"]}), json!(["new"])),
        (json!({}), json!([])),
    ] {
        world.provider.script().userinfo_changes = userinfo;
        make_due(&world).await;
        assert_eq!(groups(&mut browser).await, expected);
    }
}

#[tokio::test]
async fn a_withdrawn_grant_or_another_subject_ends_the_session() {
    let world = World::start().await;
    let mut leaver = world.signed_in("seller").await;
    let mut changeling = world.signed_in("engineer").await;
    world.provider.script().users.remove("seller");
    world.provider.script().token_changes = json!({"sub": "someone-else"});
    make_due(&world).await;
    assert_eq!(
        (
            leaver.fetch(WIKI).await.status,
            changeling.fetch(WIKI).await.status
        ),
        (401, 401)
    );
    world.doorward.logged("invalid_grant").await;
    world.doorward.logged("for another user").await;
    assert!(world.list("sessions").await.is_empty());
}

#[tokio::test]
async fn a_session_outlasts_a_failing_provider_for_a_bounded_time() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let failing = async || world.sql("SELECT COUNT(failing_since) FROM sessions").await == Some(1);
    world.provider.line.set_down(true);
    make_due(&world).await;
    browser.fetch(WIKI).await.assert_app();
    assert!(failing().await);

    world.provider.line.set_down(false);
    make_due(&world).await;
    browser.fetch(WIKI).await.assert_app();
    eventually("a retry works", async || (!failing().await).then_some(())).await;

    world.provider.line.set_down(true);
    world
        .sql("UPDATE sessions SET failing_since = checked_at - 3600000")
        .await;
    make_due(&world).await;
    assert_eq!(browser.fetch(WIKI).await.status, 401);
    world.doorward.logged("recheck_grace").await;
}

#[tokio::test]
async fn with_no_refresh_token_userinfo_is_asked_while_the_access_token_lasts() {
    let world = World::start().await;
    world.provider.script().grant_changes = json!({"refresh_token": null});
    let mut lasting = world.signed_in("engineer").await;
    world.provider.script().grant_changes = json!({"refresh_token": null, "expires_in": 0});
    let mut expired = world.signed_in("engineer").await;

    world.provider.script().userinfo_changes = json!({"groups": ["sales"]});
    make_due(&world).await;
    assert_eq!(
        (
            lasting.fetch(WIKI).await.status,
            expired.fetch(WIKI).await.status
        ),
        (403, 200)
    );
    world.provider.script().users.remove("engineer");
    make_due(&world).await;
    assert_eq!(
        (
            lasting.fetch(WIKI).await.status,
            expired.fetch(WIKI).await.status
        ),
        (401, 200)
    );
}

#[tokio::test]
async fn another_processs_lease_is_respected_until_it_runs_out() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let soon = jiff::Timestamp::now() + Duration::from_secs(1);
    world
        .sql(&format!(
            "UPDATE sessions SET leased_until = {}",
            soon.as_millisecond()
        ))
        .await;
    make_due(&world).await;
    browser.fetch(WIKI).await.assert_app();
    assert!(world.sql("SELECT checked_at FROM sessions").await >= Some(soon.as_millisecond()));
}

#[tokio::test]
async fn a_refusal_of_the_refresh_token_ends_the_session_in_any_form_and_an_outage_does_not() {
    let world = World::start().await;
    let refusals = [
        (401, r#"{"error":"token_inactive"}"#),
        (400, r#"{"error":"unauthorized_client"}"#),
        (403, r#"{"error":"invalid_grant"}"#),
        (200, r#"{"error":"bad_refresh_token"}"#),
        (200, "error=bad_refresh_token"),
        (200, r#"{"active":false}"#),
        (500, r#"{"error":"invalid_request"}"#),
        (400, r#"{"error":{"code":"revoked"}}"#),
        (500, r#"{"error":"invalid_grant"}"#),
        (401, ""),
        (403, "<h1>Forbidden</h1>"),
    ];
    let outages = [
        (401, r#"{"error":"invalid_client"}"#),
        (400, r#"{"error":"temporarily_unavailable"}"#),
        (429, r#"{"error":"busy"}"#),
        (503, ""),
        (404, "<h1>No such page</h1>"),
        (200, "<h1>Back soon</h1>"),
    ];
    let expecting = |status: u16| move |answer: (u16, &'static str)| (answer, status);
    for ((status, body), expected) in refusals
        .into_iter()
        .map(expecting(401))
        .chain(outages.map(expecting(200)))
    {
        let mut browser = world.signed_in("engineer").await;
        world
            .provider
            .script()
            .refresh_answers
            .insert("engineer".into(), (status, body.into()));
        make_due(&world).await;
        assert_eq!(
            browser.fetch(WIKI).await.status,
            expected,
            "{status} {body}"
        );
    }
}

#[tokio::test]
async fn a_page_in_place_of_userinfo_ends_the_session_and_nobody_is_advised_to_do_without() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    world.provider.script().userinfo_page = Some("<h1>Sign-in is prohibited</h1>".into());
    make_due(&world).await;
    assert_eq!(browser.fetch(WIKI).await.status, 401);
    browser.open(WIKI).await.assert(403, "Sign-in failed");
    assert!(!world.doorward.log().contains("userinfo = false"));
}
