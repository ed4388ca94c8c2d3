//! Tokens that must not start a session.

use serde_json::json;

use crate::harness::{App, Provider, Signing, WIKI, World};

async fn assert_refused(world: &World, cause: &str) {
    let mut browser = world.browser("engineer");
    let page = browser.open(WIKI).await;
    let line = world
        .doorward
        .logged(&page.assert(403, "Sign-in failed").reference())
        .await;
    assert!(line.contains(cause), "expected {cause:?} in {line}");
    assert_eq!(browser.session("auth.test"), None);
    world.app.assert_untouched();
}

#[tokio::test]
async fn only_a_published_asymmetric_key_counts() {
    let world = World::start().await;
    for (signing, cause) in [
        (Signing::Unsigned, "unsigned"),
        (Signing::HmacWithClientSecret, "no key"),
        (Signing::HmacWithPublicKey, "no key"),
        (Signing::WrongKey, "no key"),
        (Signing::OwnKeyInHeader, "no key"),
        (Signing::AsAccessToken, "at+jwt"),
    ] {
        world.provider.script().signing = signing;
        assert_refused(&world, cause).await;
    }
    world.provider.script().signing = Signing::Proper;
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_token_for_another_party_time_or_purpose_is_refused() {
    let world = World::start().await;
    let now = jiff::Timestamp::now().as_second();
    for (changes, cause) in [
        (json!({"iss": "https://elsewhere.test"}), "issuer is"),
        (
            json!({"iss": format!("{}/", world.provider.issuer)}),
            "issuer is",
        ),
        (json!({"iss": null}), "no usable `iss`"),
        (json!({"aud": "another"}), "audience"),
        (json!({"aud": null}), "no usable `aud`"),
        (json!({"aud": ["doorward", "another"]}), "other audiences"),
        (json!({"azp": "another"}), "another client"),
        (json!({"exp": now - 120}), "expired"),
        (json!({"exp": null}), "no usable `exp`"),
        (json!({"iat": now + 600}), "in the future"),
        (json!({"nbf": now + 600}), "in the future"),
        (json!({"sub": null}), "no usable `sub`"),
        (json!({"sub": ""}), "no usable `sub`"),
        (json!({"nonce": "another"}), "nonce"),
        (json!({"nonce": null}), "no usable `nonce`"),
        (json!({"events": {}}), "another purpose"),
    ] {
        world.provider.script().token_changes = changes;
        assert_refused(&world, cause).await;
    }
    for changes in [
        json!({"aud": ["doorward"]}),
        json!({"aud": ["doorward", "another"], "azp": "doorward"}),
        json!({"nbf": now + 20}),
    ] {
        world.provider.script().token_changes = changes;
        world.browser("engineer").open(WIKI).await.assert_app();
    }
}

#[tokio::test]
async fn userinfo_completes_a_thin_token_of_the_same_subject() {
    let mut world = World::start().await;
    world.provider.script().userinfo_changes = json!({"sub": "another"});
    assert_refused(&world, "another subject").await;

    world.provider.set_user("thin", json!({}));
    world.provider.script().userinfo_changes = json!({"email": "thin@example.com"});
    world.browser("thin").open(WIKI).await.assert_app();
    world.restart("providers.corp.userinfo = false").await;
    world
        .browser("thin")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
}

#[tokio::test]
async fn the_first_sign_in_after_a_key_rotation_works() {
    let world = World::start().await;
    world.signed_in("engineer").await;
    world.provider.script().key = 1;
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_key_of_one_tenant_signs_for_no_other() {
    let [own, other] = ["1", "2"].map(|digit| {
        [8, 4, 4, 4, 12]
            .map(|length| digit.repeat(length))
            .join("-")
    });
    let provider = Provider::start().await;
    provider.script().key_changes = json!({"issuer": format!("https://idp.test/{own}/v2.0")});
    let world = World::around(provider, App::start(false).await, "").await;
    for (tenant, status) in [(other, 403), (own, 200)] {
        world.provider.script().token_changes = json!({"tid": tenant});
        assert_eq!(world.browser("engineer").open(WIKI).await.status, status);
    }
}
