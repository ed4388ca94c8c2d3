//! The journey to the provider and back, and the hand-off between hosts.

use serde_json::json;

use crate::harness::{AUTH, Provider, WIKI, World, login_url};

const TRACKER: &str = "https://tracker.test/";

#[tokio::test]
async fn several_hosts_share_one_sign_in_but_no_cookie() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    browser.open(TRACKER).await.assert_app();
    assert_eq!(world.list("sessions").await.len(), 1);
    assert_eq!(world.provider.script().asked.len(), 1);

    for host in ["wiki.test", "auth.test"] {
        let cookie = format!("__Host-doorward={}", browser.session(host).unwrap());
        assert_eq!(
            world
                .browser("")
                .request("GET", TRACKER, &[("cookie", &cookie)], "")
                .await
                .status,
            401,
            "{host}"
        );
    }
}

#[tokio::test]
async fn an_app_may_share_the_public_host_and_the_prefix_may_move() {
    let world = World::with("server.prefix = '/sso/v1'\nroutes.tracker.host = '$REMOVE'").await;
    let mut browser = world.browser("engineer");
    browser
        .open("https://auth.test/.doorward/me")
        .await
        .assert_app();
    assert!(!browser.history.concat().contains("handoff"));
    assert_eq!(
        browser.fetch("https://auth.test/sso/v1/me").await.json()["sub"],
        "engineer"
    );
}

#[tokio::test]
async fn the_provider_is_asked_with_state_nonce_and_pkce() {
    let world = World::with("providers.corp.scopes = ['openid', 'email', 'groups']").await;
    world.signed_in("engineer").await;
    world.signed_in("engineer").await;
    let asked = world.provider.script().asked.clone();
    let fixed = [
        "response_type",
        "code_challenge_method",
        "scope",
        "redirect_uri",
    ]
    .map(|name| asked[0][name].as_str());
    assert_eq!(
        fixed,
        [
            "code",
            "S256",
            "openid email groups",
            "https://auth.test/.doorward/oidc/corp/callback"
        ]
    );
    for name in ["state", "nonce", "code_challenge"] {
        assert!(
            asked[0][name].len() == 43 && asked[0][name] != asked[1][name],
            "{name}"
        );
    }
}

#[tokio::test]
async fn only_a_configured_origin_is_returned_to() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for hostile in [
        "https://evil.test/",
        "//evil.test/",
        "/\\evil.test",
        "\\\\evil.test",
        "/\t/evil.test",
        "https://wiki.test.evil.test/",
        "https://evilwiki.test/",
        "https://wiki.test@evil.test/",
        "https://user@wiki.test/x",
        "https://wiki.test\\@evil.test/",
        "https://evil.test#@wiki.test/",
        "https://evil.test?://wiki.test/",
        "https://wiki.test:444/",
        "http://wiki.test/x",
        "https:evil.test",
        "javascript://wiki.test/%0Aalert(1)",
        "https://wiki.test/\r\nSet-Cookie: a=b",
        "",
    ] {
        assert_eq!(
            browser.step(&login_url(AUTH, hostile)).await.location(),
            format!("{AUTH}/me"),
            "{hostile:?}"
        );
        let sign_out = login_url(AUTH, hostile).replace("/login?", "/logout?");
        assert_eq!(
            world.browser("").submit(&sign_out, "").await.location(),
            format!("{AUTH}/logout"),
            "{hostile:?}"
        );
    }
    assert_eq!(
        browser
            .step(&login_url(AUTH, &format!("/{}", " ".repeat(6000))))
            .await
            .location(),
        format!("{AUTH}/me")
    );
    for (given, lands) in [
        (
            "https://TRACKER.test:443/a?b=//c",
            "https://tracker.test/a?b=//c",
        ),
        (WIKI, "https://wiki.test/"),
    ] {
        assert_eq!(
            browser.open(&login_url(AUTH, given)).await.assert_app().url,
            lands
        );
    }
    assert_eq!(
        browser
            .open(&login_url("https://wiki.test/.doorward", "/é x"))
            .await
            .url,
        "https://wiki.test/%C3%A9%20x"
    );
    assert_eq!(
        browser
            .submit(&format!("{AUTH}/logout?rd=https://wiki.test/open"), "")
            .await
            .location(),
        "https://wiki.test/open"
    );
}

#[tokio::test]
async fn a_callback_works_once_and_only_in_the_browser_that_began() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let mut with_own_login = world.browser("seller");
    with_own_login.open_until(WIKI, "/callback?").await;
    for mut other in [world.browser(""), with_own_login] {
        let callback = browser.open_until(WIKI, "/callback?").await;
        other.open(&callback).await.assert(400, "allow cookies");
        assert_eq!(other.session("auth.test"), None);
    }
    assert_eq!(world.provider.script().token_calls, 0);

    let callback = browser.open_until(WIKI, "/callback?").await;
    let mut before = browser.clone();
    browser.open(&callback).await.assert_app();
    before.open(&callback).await.assert(400, "Sign in again");
    assert_eq!(
        (
            before.session("auth.test"),
            world.provider.script().token_calls
        ),
        (None, 1)
    );
}

#[tokio::test]
async fn a_state_expires() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let callback = browser.open_until(WIKI, "/callback?").await;
    world
        .sql("UPDATE tickets SET expires_at = expires_at - 30 * 60 * 1000")
        .await;
    let page = browser.open(&callback).await;
    assert_eq!(world.provider.script().token_calls, 0);
    browser
        .open(&page.assert(400, "has expired").link("Sign in again"))
        .await
        .assert(200, "Your account");
}

#[tokio::test]
async fn a_code_from_another_sign_in_is_refused() {
    let world = World::start().await;
    let stolen = world
        .browser("engineer")
        .open_until(WIKI, "/callback?")
        .await;
    let mut thief = world.browser("seller");
    let own = thief.open_until(WIKI, "/callback?").await;
    let injected = format!(
        "{}&{}",
        stolen.split_once('&').unwrap().0,
        own.split_once('&').unwrap().1
    );
    thief.open(&injected).await.assert(403, "Sign-in failed");
    assert!(world.list("sessions").await.is_empty());
}

#[tokio::test]
async fn a_hand_off_works_once_in_its_own_browser_on_its_own_host() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;

    let hand_off = browser.open_until(TRACKER, "/handoff?").await;
    let mut other = world.browser("seller");
    other.step(TRACKER).await;
    other.open(&hand_off).await.assert(400, "Sign-in failed");
    assert_eq!(other.session("tracker.test"), None);
    browser.open(&hand_off).await.assert_app();

    browser
        .cookies
        .retain(|(host, _), _| host != "tracker.test");
    let hand_off = browser.open_until(TRACKER, "/handoff?").await;
    let mut moved = world.browser("");
    let marks = browser
        .cookies
        .iter()
        .filter(|((host, _), _)| host == "tracker.test");
    moved.cookies.extend(
        marks.map(|((_, name), value)| (("wiki.test".into(), name.clone()), value.clone())),
    );
    moved
        .open(&hand_off.replace("tracker.test", "wiki.test"))
        .await
        .assert(400, "Sign-in failed");

    let hand_off = browser.open_until(TRACKER, "/handoff?").await;
    let mut replay = browser.clone();
    browser.open(&hand_off).await.assert_app();
    replay.step(&hand_off).await;
    assert_eq!(replay.session("tracker.test"), None);
}

#[tokio::test]
async fn a_link_with_a_strangers_mark_gives_the_stranger_nothing() {
    let world = World::start().await;
    let mut stranger = world.browser("seller");
    let lure = stranger.step(TRACKER).await.location();
    let page = world.signed_in("engineer").await.open(&lure).await;
    stranger.step(&page.assert(400, "Sign-in failed").url).await;
    assert_eq!(stranger.session("tracker.test"), None);
}

#[tokio::test]
async fn a_mark_that_was_seen_cannot_plant_a_strangers_session_afterwards() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let seen = browser.step(TRACKER).await.location();
    browser.open(&seen).await.assert_app();
    let planted = world.browser("seller").open_until(&seen, "/handoff?").await;
    browser.open(&planted).await.assert_app();
    assert_eq!(
        world.app.take().pop().unwrap().header("x-forwarded-user"),
        Some("engineer")
    );
}

async fn with_second_provider(more: &str) -> (World, Provider) {
    let second = Provider::start().await;
    let table = "[providers.other]\ntype = 'oidc'\nclient_id = 'doorward'\nclient_secret = { file = 'client-secret' }";
    (
        World::with(&format!("{more}\n{table}\nissuer = '{}'", second.issuer)).await,
        second,
    )
}

#[tokio::test]
async fn an_answer_from_another_provider_is_refused_before_any_token_call() {
    let (world, second) = with_second_provider("").await;
    let mut browser = world.browser("engineer");
    let at_corp = browser.open(WIKI).await.assert(200, "Choose").link("corp");

    let callback = browser.open_until(&at_corp, "/callback?").await;
    browser
        .open(&callback.replace("/corp/", "/other/"))
        .await
        .assert(400, "Sign-in failed");
    let callback = browser.open_until(&at_corp, "/callback?").await;
    browser
        .open(&format!("{callback}&iss={}", second.issuer))
        .await
        .assert(403, "Sign-in failed");
    assert_eq!(
        (
            world.provider.script().token_calls,
            second.script().token_calls
        ),
        (0, 0)
    );

    let callback = browser.open_until(&at_corp, "/callback?").await;
    browser
        .open(&format!("{callback}&iss={}", world.provider.issuer))
        .await
        .assert_app();
}

#[tokio::test]
async fn the_iss_parameter_is_required_where_it_is_advertised() {
    let mut world = World::start().await;
    world.provider.script().discovery_changes =
        json!({"authorization_response_iss_parameter_supported": true});
    world.restart("").await;
    let mut browser = world.browser("engineer");
    browser.open(WIKI).await.assert(403, "Sign-in failed");
    let callback = browser.open_until(WIKI, "/callback?").await;
    browser
        .open(&format!("{callback}&iss={}", world.provider.issuer))
        .await
        .assert_app();
}

#[tokio::test]
async fn a_route_takes_only_the_providers_that_it_names() {
    let (world, _second) = with_second_provider(
        "routes.wiki.providers = ['corp']\nroutes.tracker.providers = ['other']",
    )
    .await;
    let mut browser = world.signed_in("engineer").await;
    let denied = browser.open(TRACKER).await;
    denied.assert(403, "different sign-in service");
    world.app.assert_untouched();
    browser
        .open(&denied.link("Switch account"))
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-doorward-provider"),
        Some("other")
    );
}
