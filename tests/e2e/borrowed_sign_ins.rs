//! One person's browser is made to take a step of another's sign-in.

use crate::harness::{AUTH, WIKI, World};

const TRACKER: &str = "https://tracker.test";
const WORKER: [(&str, &str); 1] = [("service-worker", "script")];

#[tokio::test]
async fn a_callback_in_the_wrong_browser_is_spent_and_leaves_an_address_that_holds_nothing() {
    let world = World::start().await;
    for is_signed_in in [false, true] {
        let mut victim = if is_signed_in {
            world.signed_in("engineer").await
        } else {
            world.browser("engineer")
        };
        let mut stranger = world.browser("seller");
        let page = victim
            .open(&stranger.open_until(WIKI, "/authorize?").await)
            .await;
        assert_eq!(
            page.url,
            if is_signed_in {
                format!("{WIKI}/#")
            } else {
                format!("{AUTH}/sign-in/other-browser#")
            }
        );
        stranger
            .open(&victim.passed_through("/callback?"))
            .await
            .assert(400, "has expired");
        assert_eq!(stranger.session("auth.test"), None);
        if !is_signed_in {
            victim.open(&page.link("Sign in again")).await.assert_app();
        }
    }
}

#[tokio::test]
async fn a_code_is_spent_though_it_comes_under_another_state() {
    let world = World::start().await;
    let mut victim = world.browser("engineer");
    let mut stranger = world.browser("seller");
    let lure = stranger.open_until(WIKI, "/authorize?").await;
    let own_state = lure
        .split(['?', '&'])
        .find(|pair| pair.starts_with("state="))
        .unwrap();
    assert_eq!(
        victim
            .open(&lure.replace(own_state, "state=other"))
            .await
            .url,
        format!("{AUTH}/sign-in/expired#")
    );
    stranger
        .open(
            &victim
                .passed_through("/callback?")
                .replace("state=other", own_state),
        )
        .await
        .assert(400, "has expired");
    assert_eq!(world.provider.script().token_calls, 0);
}

#[tokio::test]
async fn a_flood_of_codes_neither_fills_the_store_nor_frees_a_spent_one() {
    let world = World::with("limits.pending_logins = 3").await;
    let mut victim = world.browser("engineer");
    let mut stranger = world.browser("seller");
    let lure = stranger.open_until(WIKI, "/authorize?").await;
    let own_state = lure
        .split(['?', '&'])
        .find(|pair| pair.starts_with("state="))
        .unwrap();
    victim.open(&lure.replace(own_state, "state=other")).await;
    for number in 0..10 {
        stranger
            .step(&format!("{AUTH}/oidc/corp/callback?code={number}"))
            .await;
    }
    assert!(world.sql("SELECT COUNT(*) FROM spent_codes").await <= Some(3));
    let borrowed = victim
        .passed_through("/callback?")
        .replace("state=other", own_state);
    stranger.open(&borrowed).await.assert(400, "has expired");
    world.browser("engineer").open(WIKI).await.assert_app();
}

#[tokio::test]
async fn an_answer_in_the_fragment_is_not_carried_on_to_the_next_page() {
    let world = World::start().await;
    for mut browser in [world.browser("engineer"), world.signed_in("engineer").await] {
        for query in ["", "?", "?code=other"] {
            assert!(
                browser
                    .step(&format!("{AUTH}/oidc/corp/callback{query}"))
                    .await
                    .location()
                    .ends_with('#')
            );
        }
    }
}

#[tokio::test]
async fn a_mark_of_an_unfinished_sign_in_cannot_plant_a_strangers_session() {
    let world = World::start().await;
    world.colleague("stranger", &[]).await;
    for mut victim in [world.browser("engineer"), world.signed_in("engineer").await] {
        let seen = victim.step(TRACKER).await.location();
        victim
            .open(
                &world
                    .browser("stranger")
                    .open_until(&seen, "/handoff?")
                    .await,
            )
            .await;
        victim.open(TRACKER).await.assert_app();
        assert!(
            world
                .app
                .take()
                .iter()
                .all(|request| request.header("x-forwarded-user") == Some("engineer"))
        );
    }
}

#[tokio::test]
async fn a_hand_off_code_that_is_read_on_its_way_gives_no_session() {
    let world = World::start().await;
    let mut victim = world.signed_in("engineer").await;
    let mut stranger = world.browser("seller");
    let lure = stranger.step(TRACKER).await.location();
    stranger
        .open(&victim.open_until(&lure, "/handoff?").await)
        .await
        .assert(400, "Sign-in failed");
    assert_eq!(stranger.session("tracker.test"), None);
    victim.open(TRACKER).await.assert_app();
}

#[tokio::test]
async fn a_service_worker_gets_no_scope_over_our_paths_unless_its_route_allows_it() {
    let world = World::with("routes.tracker.service_worker = true").await;
    let mut browser = world.signed_in("engineer").await;
    browser.open(TRACKER).await.assert_app();
    world.app.take();
    browser
        .request("GET", &format!("{WIKI}/sw.js"), &WORKER, "")
        .await
        .assert(403, "service_worker");
    world.app.assert_untouched();
    browser.fetch(&format!("{WIKI}/sw.js")).await.assert_app();
    browser
        .request("GET", &format!("{TRACKER}/sw.js"), &WORKER, "")
        .await
        .assert_app();

    let scopes = [
        (WIKI, "/", false),
        (WIKI, "../..", false),
        (WIKI, "/.door", false),
        (WIKI, "/.doorward/h", false),
    ];
    for (origin, scope, is_kept) in scopes
        .into_iter()
        .chain([(WIKI, "/open/", true), (TRACKER, "/", true)])
    {
        let url = format!("{origin}/open/static/sw.js?reply.service-worker-allowed={scope}");
        let page = browser.request("GET", &url, &WORKER, "").await;
        assert_eq!(
            page.assert_app().header("service-worker-allowed"),
            is_kept.then_some(scope),
            "{url}"
        );
    }
}
