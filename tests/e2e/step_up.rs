//! Routes that want a recent or a stronger sign-in.

use serde_json::json;

use crate::harness::{WIKI, World};

const VAULT: &str = "https://wiki.test/vault";

async fn with_vault(demand: &str) -> World {
    World::with(&format!(
        "routes.vault = {{ host = 'wiki.test', path = '/vault', upstream = '$APP', policy = 'staff', {demand} }}"
    ))
    .await
}

#[tokio::test]
async fn a_stronger_sign_in_is_asked_for_once_and_what_comes_back_is_checked() {
    let world = with_vault("acr = ['gold', 'silver']").await;
    let mut browser = world.signed_in("engineer").await;
    assert_eq!(browser.fetch(VAULT).await.status, 401);
    world.provider.script().userinfo_changes = json!({"acr": "gold"});
    let page = browser.open(VAULT).await;
    assert!(
        world
            .doorward
            .logged(&page.assert(403, "A stronger sign-in is needed").reference())
            .await
            .contains("`acr` is missing")
    );
    assert_eq!(
        world.provider.script().asked[1]["acr_values"],
        "gold silver"
    );
    world.app.assert_untouched();
    browser.fetch(WIKI).await.assert_app();

    world.provider.script().token_changes = json!({"acr": "silver"});
    assert_eq!(browser.open(VAULT).await.assert_app().url, VAULT);
    browser.open(VAULT).await.assert_app();
    assert_eq!(world.provider.script().asked.len(), 3);
}

#[tokio::test]
async fn another_reading_of_the_path_steps_up_too() {
    let world = with_vault("acr = 'gold'").await;
    let mut browser = world.signed_in("engineer").await;
    browser
        .open(&format!("{WIKI}/VAULT"))
        .await
        .assert(403, "A stronger sign-in is needed");
    world.provider.script().token_changes = json!({"acr": "gold"});
    browser.open(&format!("{WIKI}/VAULT")).await.assert_app();
}

#[tokio::test]
async fn a_sign_in_grows_too_old_and_a_refresh_does_not_make_it_younger() {
    let world = with_vault("max_age = '10m'").await;
    let signed_in_ago = |seconds: i64| {
        // The provider's clock is behind, which must not count against the user.
        let theirs = jiff::Timestamp::now().as_second() - 50;
        world.provider.script().token_changes =
            json!({"iat": theirs, "auth_time": theirs - seconds});
    };
    let mut browser = world.browser("engineer");
    browser.open(VAULT).await.assert(403, "more recent");
    assert_eq!(world.provider.script().asked[0]["max_age"], "600");
    signed_in_ago(610);
    browser.open(VAULT).await.assert(403, "more recent");
    signed_in_ago(570);
    browser.open(VAULT).await.assert_app();

    signed_in_ago(0);
    world
        .sql("UPDATE sessions SET authenticated_at = authenticated_at - 60000, checked_at = 0")
        .await;
    world.forget_cached().await;
    assert_eq!(
        (
            browser.fetch(VAULT).await.status,
            browser.fetch(WIKI).await.status
        ),
        (401, 200)
    );
    browser
        .submit(VAULT, "x")
        .await
        .assert(401, "Nothing was submitted");
    browser.open(VAULT).await.assert_app();
}

#[tokio::test]
async fn a_remembered_verdict_ends_with_the_age() {
    let world = with_vault("max_age = '3s'").await;
    let now = jiff::Timestamp::now().as_second();
    world.provider.script().token_changes = json!({"iat": now, "auth_time": now});
    let mut browser = world.browser("engineer");
    browser.open(VAULT).await.assert_app();
    browser.fetch_until(VAULT, 401).await;
}
