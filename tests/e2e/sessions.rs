//! How sessions are shown, and every way in which they end.

use serde_json::json;

use crate::harness::{AUTH, WIKI, World};

#[tokio::test]
async fn me_says_who_is_signed_in() {
    let world = World::start().await;
    let me = format!("{WIKI}/.doorward/me");
    let mut browser = world.browser("engineer");
    assert_eq!(browser.fetch(&me).await.status, 401);
    browser.open(&me).await.assert(200, "engineer@example.com");
    let facts = browser.fetch(&me).await.json();
    assert_eq!(
        json!([facts["sub"], facts["provider"], facts["groups"]]),
        json!(["engineer", "corp", ["engineering", "admins"]])
    );
}

#[tokio::test]
async fn signing_out_ends_the_session_on_every_host_at_once() {
    let world = World::start().await;
    let mut elsewhere = world.signed_in("engineer").await;
    let mut browser = world.signed_in("engineer").await;
    browser.open("https://tracker.test/").await.assert_app();
    let mut replay = browser.clone();

    let sign_out = format!("{WIKI}/.doorward/logout");
    browser
        .open(&sign_out)
        .await
        .assert(200, "<form method=\"post\"");
    browser.fetch(WIKI).await.assert_app();
    let onward = browser.submit(&sign_out, "").await.location();
    browser
        .open(&onward)
        .await
        .assert(200, "You are signed out");
    assert_eq!(browser.session("wiki.test"), None);
    for url in [WIKI, "https://tracker.test/", &format!("{AUTH}/me")] {
        assert_eq!(replay.fetch(url).await.status, 401, "{url}");
    }
    elsewhere.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_host_that_has_had_no_hand_off_does_not_claim_to_have_signed_the_user_out() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let sign_out = "https://tracker.test/.doorward/logout";
    let after_post = browser.submit(sign_out, "").await.location();
    browser.open(&after_post).await.assert(200, "Sign out?");
    let page = browser.open(sign_out).await;
    browser.submit(&page.assert(200, "Sign out?").url, "").await;
    assert_eq!(browser.fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn another_site_cannot_sign_a_user_out() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for header in [
        ("origin", "https://tracker.test"),
        ("origin", "null"),
        ("sec-fetch-site", "same-site"),
    ] {
        browser
            .request("POST", &format!("{WIKI}/.doorward/logout"), &[header], "")
            .await
            .assert(403, "another site");
    }
    browser.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_cookie_from_before_a_sign_in_gives_nothing() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    for host in ["auth.test", "wiki.test"] {
        browser
            .cookies
            .insert((host.into(), "__Host-doorward".into()), "A".repeat(43));
    }
    let mut planter = browser.clone();
    browser.open(WIKI).await.assert_app();
    assert_eq!(planter.fetch(WIKI).await.status, 401);

    let mut earlier = browser.clone();
    browser
        .open(&format!("{AUTH}/login?switch=true"))
        .await
        .assert(200, "Your account");
    assert_eq!(
        (
            earlier.fetch(&format!("{AUTH}/me")).await.status,
            earlier.fetch(WIKI).await.status
        ),
        (401, 401)
    );
    browser.open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_session_ends_at_its_lifetime() {
    let world = World::with("session.lifetime = '3s'").await;
    let mut browser = world.browser("engineer");
    browser.open(WIKI).await.assert_app();
    browser.fetch_until(WIKI, 401).await;
    assert!(world.list("sessions").await.is_empty());
}

#[tokio::test]
async fn revoking_ends_one_session_or_all_of_a_users() {
    let world = World::start().await;
    let mut first = world.signed_in("engineer").await;
    let id = world.only_id("sessions").await;
    let mut second = world.signed_in("engineer").await;
    world
        .provider
        .set_user("engineer", json!({"email": "renamed@example.com"}));
    let mut third = world.signed_in("engineer").await;
    let mut bystander = world.signed_in("seller").await;

    world
        .command(&format!("sessions revoke {id}"))
        .await
        .success();
    first.fetch_until(WIKI, 401).await;
    second.fetch(WIKI).await.assert_app();
    assert_eq!(
        world
            .command("sessions revoke --user Engineer@example.com")
            .await
            .success(),
        "Ended 2 sessions.\n"
    );
    second.fetch_until(WIKI, 401).await;
    assert_eq!(
        (
            third.fetch(WIKI).await.status,
            bystander.fetch(WIKI).await.status
        ),
        (401, 403)
    );
    world
        .command("sessions revoke --user engineer@example.com")
        .await
        .assert_failure(1, "no open session");
}

#[tokio::test]
async fn open_sessions_are_held_to_the_current_configuration() {
    let mut world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for (changes, status) in [
        ("policies.staff.rules = []", 403),
        ("providers.corp.issuer = '$ISSUER/other'", 401),
        ("", 200),
    ] {
        world.restart(changes).await;
        browser.doorward = world.doorward.address();
        assert_eq!(browser.fetch(WIKI).await.status, status, "{changes}");
    }
}
