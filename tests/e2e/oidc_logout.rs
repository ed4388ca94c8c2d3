//! Signing out at an OpenID provider, and being signed out by it.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::harness::{AUTH, App, Provider, Signing, WIKI, World, changed};

fn parameters(url: &str) -> HashMap<String, String> {
    url::Url::parse(url)
        .unwrap()
        .query_pairs()
        .into_owned()
        .collect()
}

async fn with_logout_endpoint(changes: &str) -> World {
    let provider = Provider::start().await;
    provider.script().discovery_changes =
        json!({"end_session_endpoint": "https://idp.test/logout?p=1"});
    World::around(provider, App::start(false).await, changes).await
}

#[tokio::test]
async fn the_own_session_ends_first_and_the_last_stop_starts_no_sign_in() {
    let world = with_logout_endpoint("providers.corp.logout = true").await;
    for (query, last_stop) in [
        ("", "You are signed out"),
        ("?rd=/open/bye", "from the app"),
    ] {
        let mut browser = world.signed_in("engineer").await;
        let sent = parameters(
            &browser
                .submit(&format!("{WIKI}/.doorward/logout{query}"), "")
                .await
                .location(),
        );
        assert!(world.list("sessions").await.is_empty());
        assert!(
            world
                .provider
                .script()
                .secrets
                .contains(&sent["id_token_hint"])
        );
        assert_eq!(
            [
                &sent["p"],
                &sent["client_id"],
                &sent["post_logout_redirect_uri"]
            ],
            ["1", "doorward", &format!("{AUTH}/signed-out")]
        );
        browser
            .open(&format!("{AUTH}/signed-out?state={}", sent["state"]))
            .await
            .assert(200, last_stop);
    }
    world
        .browser("")
        .open(&format!("{AUTH}/signed-out"))
        .await
        .assert(200, "You are signed out");
    assert_eq!(world.provider.script().asked.len(), 2);
}

#[tokio::test]
async fn a_template_takes_the_endpoints_place_and_false_turns_it_off() {
    let template = "'https://idp.test/out?client_id={client_id}&logout_uri={return_url}'";
    let filled = "https://idp.test/out?client_id=doorward&logout_uri=https%3A%2F%2Fauth.test%2F.doorward%2Fsigned-out";
    for (setting, onward) in [
        (template, filled),
        ("false", "https://auth.test/.doorward/logout"),
    ] {
        let world = with_logout_endpoint(&format!("providers.corp.logout = {setting}")).await;
        assert_eq!(
            world
                .signed_in("engineer")
                .await
                .submit(&format!("{AUTH}/logout"), "")
                .await
                .location(),
            onward
        );
    }
}

#[tokio::test]
async fn by_default_nobody_is_sent_to_a_provider_that_would_show_an_error() {
    for (path, is_sent) in [("keys", true), ("refusing", false)] {
        let provider = Provider::start().await;
        provider.script().discovery_changes =
            json!({"end_session_endpoint": format!("{}/{path}", provider.issuer)});
        let world = World::around(provider, App::start(false).await, "").await;
        let onward = world
            .signed_in("engineer")
            .await
            .submit(&format!("{AUTH}/logout?rd={WIKI}/open"), "")
            .await
            .location();
        assert!(
            onward.starts_with(if is_sent {
                &world.provider.issuer
            } else {
                "https://wiki.test/open"
            }),
            "{onward}"
        );
    }
}

#[tokio::test]
async fn signing_out_on_a_host_with_no_cookie_ends_on_the_signed_out_page() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let form = browser.open("https://tracker.test/.doorward/logout").await;
    let onward = browser
        .submit(&form.assert(200, "Sign out?").url, "")
        .await
        .location();
    assert!(
        browser
            .open(&onward)
            .await
            .assert(200, "You are signed out")
            .link("Sign in again")
            .starts_with("https://tracker.test")
    );
}

fn logout_token(world: &World, changes: Value) -> String {
    let events = json!({"http://schemas.openid.net/event/backchannel-logout": {}});
    world.provider.token(&changed(
        json!({"aud": "doorward", "jti": fastrand::u64(..).to_string(), "events": events}),
        &changes,
    ))
}

async fn post(world: &World, token: &str) -> u16 {
    world
        .browser("")
        .request(
            "POST",
            &format!("{AUTH}/oidc/corp/backchannel-logout"),
            &[],
            &format!("logout_token={token}"),
        )
        .await
        .status
}

#[tokio::test]
async fn a_logout_token_ends_the_session_or_the_subject_that_it_names_once() {
    let world = World::start().await;
    let mut browsers = Vec::new();
    for (user, sid) in [
        ("engineer", "one"),
        ("engineer", "two"),
        ("engineer", "three"),
        ("seller", "four"),
    ] {
        world.provider.script().token_changes = json!({"sid": sid});
        browsers.push(world.signed_in(user).await);
    }
    let whole_subject = logout_token(&world, json!({"sub": "engineer"}));
    for (token, expected) in [
        (
            logout_token(&world, json!({"sub": "seller", "sid": "one"})),
            [200, 200, 200, 403],
        ),
        (
            logout_token(&world, json!({"sid": "one"})),
            [401, 200, 200, 403],
        ),
        (
            logout_token(&world, json!({"sub": "engineer", "sid": "two"})),
            [401, 401, 200, 403],
        ),
        (whole_subject.clone(), [401, 401, 401, 403]),
    ] {
        assert_eq!(post(&world, &token).await, 200);
        for (browser, status) in browsers.iter_mut().zip(expected) {
            assert_eq!(browser.fetch(WIKI).await.status, status);
        }
    }
    let mut later = world.signed_in("engineer").await;
    assert_eq!(
        (
            post(&world, &whole_subject).await,
            later.fetch(WIKI).await.status
        ),
        (400, 200)
    );
}

#[tokio::test]
async fn a_logout_that_overtakes_its_sign_in_still_counts() {
    let world = World::start().await;
    world.provider.script().token_changes = json!({"sid": "one", "auth_time": null});
    for (named, status) in [
        (json!({"sid": "other"}), 200),
        (json!({"sid": "one"}), 400),
        (json!({"sub": "engineer"}), 400),
    ] {
        let mut browser = world.browser("engineer");
        let callback = browser.open_until(WIKI, "/callback").await;
        assert_eq!(post(&world, &logout_token(&world, named)).await, 200);
        assert_eq!(browser.open(&callback).await.status, status);
    }
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_strangers_token_does_not_use_up_the_fetch_that_a_sign_in_needs() {
    let world = World::start().await;
    world.signed_in("engineer").await;
    world.provider.script().signing = Signing::WrongKey;
    assert_eq!(
        post(&world, &logout_token(&world, json!({"sub": "engineer"}))).await,
        400
    );
    world.provider.script().signing = Signing::Proper;
    world.provider.script().key = 1;
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_token_that_is_not_a_logout_token_for_us_ends_nothing() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let token =
        |changes: Value| logout_token(&world, changed(json!({"sub": "engineer"}), &changes));
    let id_token = world.provider.script().secrets.last().unwrap().clone();
    world.provider.script().signing = Signing::WrongKey;
    let forged = token(json!({}));
    world.provider.script().signing = Signing::Proper;
    let altered = [
        json!({"aud": "other"}),
        json!({"iss": "https://other.test"}),
        json!({"exp": 1}),
        json!({"nonce": "n"}),
        json!({"events": {}}),
        json!({"jti": ""}),
        json!({"sub": ""}),
    ];
    for refused in altered.map(token).iter().chain([&id_token, &forged]) {
        assert_eq!(post(&world, refused).await, 400);
    }
    browser.fetch(WIKI).await.assert_app();
    assert_eq!(
        (
            post(&world, &token(json!({}))).await,
            browser.fetch(WIKI).await.status
        ),
        (200, 401)
    );
}
