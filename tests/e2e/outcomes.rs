//! Approved and rejected, and how the provider's policy and the route's combine.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

use crate::harness::{AUTH, WIKI, World};

/// The claims of an assertion that a published key verifies, checked without our JWT library.
pub async fn verified_assertion(world: &World, token: &str) -> Value {
    let keys = world
        .browser("")
        .fetch(&format!("{AUTH}/jwks.json"))
        .await
        .json();
    let parts: Vec<_> = token
        .split('.')
        .map(|part| BASE64.decode(part).unwrap())
        .collect();
    let header: Value = serde_json::from_slice(&parts[0]).unwrap();
    assert_eq!(header["alg"], "ES256");
    let key = keys["keys"]
        .as_array()
        .unwrap()
        .iter()
        .find(|key| key["kid"] == header["kid"])
        .unwrap();
    assert_eq!((&key["crv"], key.get("d")), (&json!("P-256"), None));
    let coordinate = |name| BASE64.decode(key[name].as_str().unwrap()).unwrap();
    let point = [vec![4], coordinate("x"), coordinate("y")].concat();
    let message = token.rsplit_once('.').unwrap().0;
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point)
        .verify(message.as_bytes(), &parts[2])
        .unwrap();
    serde_json::from_slice(&parts[1]).unwrap()
}

#[tokio::test]
async fn an_approved_user_reaches_the_app_with_their_headers_over_both_protocols() {
    let world = World::start().await;
    for http2 in [false, true] {
        let mut browser = world.browser("engineer");
        browser.http2 = http2;
        browser.open(&format!("{WIKI}/page?x=1")).await.assert_app();
        let received = world.app.take_one();
        assert_eq!(received.target, "/page?x=1");
        for (name, value) in [
            ("host", "wiki.test"),
            ("x-forwarded-user", "engineer"),
            ("x-forwarded-email", "engineer@example.com"),
            ("x-forwarded-preferred-username", "engineer"),
            ("x-forwarded-groups", "engineering,admins"),
            ("x-doorward-name", "Test engineer"),
            ("x-doorward-provider", "corp"),
            ("x-forwarded-for", "127.0.0.1"),
            ("x-forwarded-proto", "https"),
            ("x-forwarded-host", "wiki.test"),
        ] {
            assert_eq!(received.header(name), Some(value), "{name}");
        }
    }
}

#[tokio::test]
async fn the_assertion_is_signed_short_lived_and_for_one_route() {
    let world = World::with("[routes.tracker]\npath = '/bugs'").await;
    let mut browser = world.browser("engineer");
    for (url, audience) in [
        (WIKI, WIKI),
        ("https://tracker.test/bugs/1", "https://tracker.test/bugs"),
    ] {
        browser.open(url).await.assert_app();
        let claims = verified_assertion(
            &world,
            world.app.take_one().header("x-doorward-assertion").unwrap(),
        )
        .await;
        let expected = json!({
            "iss": "https://auth.test", "aud": audience, "purpose": "identity-assertion", "sub": "engineer",
            "email": "engineer@example.com", "groups": ["engineering", "admins"], "exp": claims["iat"].as_i64().unwrap() + 300,
        });
        for (name, value) in expected.as_object().unwrap() {
            assert_eq!(claims[name], *value, "{name}");
        }
    }
}

#[tokio::test]
async fn a_rejected_user_is_told_who_they_are_and_the_log_says_why() {
    let world = World::start().await;
    let mut browser = world.browser("seller");
    let page = browser.open(WIKI).await;
    page.assert(403, "Access denied")
        .assert(403, "seller@example.com");
    assert_eq!(page.header("x-doorward-outcome"), Some("reject"));
    assert!(!page.text.contains("no-sales"), "the page names a rule");
    let line = world.doorward.logged(&page.reference()).await;
    assert!(
        line.contains("rejected by `no-sales` in policy `staff`")
            && line.contains("seller@example.com"),
        "{line}"
    );

    let answer = browser.fetch(WIKI).await;
    assert_eq!(
        (answer.status, answer.header("content-type")),
        (403, Some("application/problem+json"))
    );
    assert_eq!(
        (
            answer.header("x-doorward-outcome"),
            &answer.json()["outcome"]
        ),
        (Some("reject"), &json!("reject"))
    );
    world.app.assert_untouched();
    assert!(world.list("requests").await.is_empty());
}

#[tokio::test]
async fn switching_account_makes_the_provider_ask_and_ends_the_old_session() {
    let world = World::start().await;
    let mut browser = world.browser("seller");
    let denied = browser.open(&format!("{WIKI}/page")).await;
    let mut before = browser.clone();
    browser.user = "engineer".into();
    assert_eq!(
        browser
            .open(&denied.link("Switch account"))
            .await
            .assert_app()
            .url,
        format!("{WIKI}/page")
    );
    assert_eq!(
        world.provider.script().asked.last().unwrap()["prompt"],
        "login"
    );
    assert_eq!(before.fetch(WIKI).await.status, 401);
    let sign_ins = world.audit("signed_in").await;
    let names_the_old_session =
        |entry: &serde_json::Value| entry["detail"].as_str().unwrap().contains(", in place of ");
    assert!(sign_ins.iter().any(names_the_old_session), "{sign_ins:?}");
}

#[tokio::test]
async fn the_providers_policy_and_the_routes_must_both_approve() {
    let world = World::with(
        r#"providers.corp.policy = "door"
        [policies.door]
        otherwise = "require_approval"
        rules = [
          { action = "reject", all = [{ claim = "groups", equals = "banned" }] },
          { action = "approve", all = [{ claim = "groups", equals = "admins" }] },
        ]"#,
    )
    .await;
    world.provider.set_user(
        "banned",
        json!({"email": "banned@example.com", "groups": ["banned"]}),
    );
    world
        .browser("banned")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
    // Held at the door but rejected by the route, so an approval would not help.
    world
        .browser("seller")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
    assert!(world.list("requests").await.is_empty());

    let mut partner = world.signed_in("partner").await;
    for policy in ["door", "staff"] {
        let waiting = crate::harness::eventually("the request is queued", async || {
            partner.fetch(WIKI).await.assert(403, "require_approval");
            world.list("requests").await.pop()
        });
        assert_eq!(waiting.await["policy"], policy);
        world
            .command("requests approve partner@partner.example")
            .await
            .success();
    }
    world.app.assert_untouched();
    partner.fetch_until(WIKI, 200).await;
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_public_route_needs_no_session_and_gets_no_identity() {
    let world = World::start().await;
    for mut browser in [world.browser(""), world.signed_in("engineer").await] {
        assert_eq!(
            browser
                .open(&format!("{WIKI}/open/a"))
                .await
                .assert_app()
                .header("cache-control"),
            None
        );
        assert_eq!(world.app.take_one().header("x-forwarded-user"), None);
    }
}
