//! What browsers do: many tabs, scripts, forms, the back button and caches.

use crate::harness::{AUTH, WIKI, World};

#[tokio::test]
async fn twenty_tabs_opened_at_once_finish_in_any_order_as_one_session() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let mut callbacks = Vec::new();
    for tab in 0..20 {
        // Each sets out before any other has received a cookie.
        let mut early = world.browser("engineer");
        callbacks.push((
            tab,
            early
                .open_until(&format!("{WIKI}/{tab}"), "/callback?")
                .await,
        ));
        browser.cookies.extend(
            early
                .cookies
                .into_iter()
                .filter(|((host, _), _)| host.ends_with(".test")),
        );
    }
    assert!(browser.cookie_header("auth.test").len() < 2048);
    fastrand::Rng::with_seed(1).shuffle(&mut callbacks);
    let before_any_session = browser.clone();
    for (tab, callback) in callbacks {
        let mut this_tab = if tab % 2 == 0 {
            before_any_session.clone()
        } else {
            browser.clone()
        };
        assert_eq!(
            this_tab.open(&callback).await.assert_app().url,
            format!("{WIKI}/{tab}")
        );
        browser.cookies.extend(this_tab.cookies);
    }
    assert_eq!(world.list("sessions").await.len(), 1);
}

#[tokio::test]
async fn abandoned_sign_ins_grow_neither_the_cookies_nor_the_store() {
    let world = World::with("limits.pending_logins = 10").await;
    let mut settled = world.signed_in("engineer").await;
    let mut browser = world.browser("engineer");
    for _ in 0..500 {
        browser.open_until(WIKI, "/authorize?").await;
    }
    assert!(
        browser.cookie_header("auth.test").len() < 100
            && browser.cookie_header("wiki.test").len() < 100
    );
    assert!(
        world
            .sql("SELECT COUNT(*) FROM tickets WHERE purpose = 'sign-in'")
            .await
            .unwrap()
            <= 10
    );
    browser.open(WIKI).await.assert_app();
    settled.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn only_navigations_are_redirected() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let scripted: [&[_]; 3] = [
        &[],
        &[("accept", "application/json")],
        &[("sec-fetch-mode", "cors"), ("accept", "text/html")],
    ];
    let mut login_url = String::new();
    for headers in scripted {
        let answer = browser
            .request("GET", &format!("{WIKI}/api?q=1"), headers, "")
            .await;
        assert_eq!(
            (answer.status, answer.header("content-type")),
            (401, Some("application/problem+json"))
        );
        login_url = answer.location();
        assert_eq!(answer.json()["login_url"], login_url);
    }
    assert_eq!(browser.fetch(&login_url).await.status, 401);
    assert!(browser.cookies.is_empty());
    assert_eq!(world.sql("SELECT COUNT(*) FROM tickets").await, Some(0));

    assert_eq!(
        browser
            .request("GET", WIKI, &[("accept", "text/html")], "")
            .await
            .status,
        302
    );
    assert_eq!(
        browser.open(&login_url).await.assert_app().url,
        format!("{WIKI}/api?q=1")
    );
}

#[tokio::test]
async fn the_path_and_query_come_back_byte_for_byte() {
    let world = World::start().await;
    let long = format!("/long?q={}", "%2f".repeat(5000));
    for target in [
        "/a%2Fb/%c3%a9;v=1?q=a+b%20c&q=%26&'x'={y}|\\&&=",
        "/empty?",
        "/open-not/%7Euser",
        &long,
    ] {
        world
            .browser("engineer")
            .open(&format!("{WIKI}{target}"))
            .await
            .assert_app();
        assert_eq!(world.app.take_one().target, target);
    }
    world
        .browser("engineer")
        .open(&format!("{WIKI}/{}", "x".repeat(17_000)))
        .await
        .assert(414, "limit of 16384");
}

#[tokio::test]
async fn keep_fragment_adds_a_page_that_also_works_without_scripts() {
    let world = World::with("session.keep_fragment = true").await;
    let mut browser = world.browser("engineer");
    let page = browser.open(&format!("{WIKI}/doc")).await;
    assert_eq!(
        page.find(r#"content="0; url=([^"]*)""#),
        page.link("Continue")
    );
    assert_eq!(
        browser
            .open(&format!("{}%23part", page.link("Continue")))
            .await
            .assert_app()
            .url,
        format!("{WIKI}/doc#part")
    );
}

#[tokio::test]
async fn a_browser_that_keeps_no_cookies_is_told_so_and_does_not_loop() {
    let world = World::start().await;
    for cookieless_host in ["auth.test", "wiki.test"] {
        let mut browser = world.browser("engineer");
        let callback = browser.open_until(WIKI, "/callback?").await;
        browser
            .cookies
            .retain(|(host, _), _| host != cookieless_host);
        browser.open(&callback).await.assert(400, "allow cookies");
    }
}

#[tokio::test]
async fn the_back_button_redeems_nothing_and_leads_to_the_app() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let callback = browser
        .open_until(&format!("{WIKI}/page"), "/callback?")
        .await;
    let hand_off = browser.open_until(&callback, "/handoff?").await;
    for url in [&hand_off, &hand_off, &callback] {
        assert_eq!(
            browser
                .open(url)
                .await
                .assert_app()
                .url
                .trim_end_matches('#'),
            format!("{WIKI}/page")
        );
    }
    browser
        .open(&format!("{AUTH}/oidc/corp/callback?state=long-gone&code=x"))
        .await
        .assert(200, "Your account");
    assert_eq!(world.provider.script().token_calls, 1);
}

#[tokio::test]
async fn a_form_sent_without_a_session_is_neither_stored_nor_replayed() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let page = browser.submit(&format!("{WIKI}/save"), "text=draft").await;
    browser
        .open(&page.assert(401, "Nothing was submitted").link("Sign in"))
        .await
        .assert(200, "Your account");
    world.app.assert_untouched();
    browser
        .submit(&format!("{WIKI}/save"), "text=draft")
        .await
        .assert_app();
    assert_eq!(world.app.take_one().body, "text=draft");
}

#[tokio::test]
async fn our_answers_are_never_cached_and_protected_ones_are_private() {
    let world = World::start().await;
    let mut browser = world.browser("seller");
    let mut page = browser.step(WIKI).await;
    loop {
        assert!(
            page.url.starts_with("http:") || page.header("cache-control") == Some("no-store"),
            "{page:?}"
        );
        if page.status == 403 {
            break;
        }
        page = browser.step(&page.location()).await;
    }
    let mut browser = world.signed_in("engineer").await;
    assert_eq!(
        browser.fetch(WIKI).await.header("cache-control"),
        Some("private, no-cache")
    );
    assert_eq!(
        browser
            .fetch(&format!("{WIKI}/?reply.cache-control=max-age=9"))
            .await
            .header("cache-control"),
        Some("max-age=9")
    );
}

#[tokio::test]
async fn shared_caches_are_told_not_to_keep_a_protected_answer_whatever_the_app_says() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for (path, is_told) in [("/", true), ("/open", false)] {
        let page = browser
            .fetch(&format!(
                "{WIKI}{path}?reply.cache-control=public,max-age=9"
            ))
            .await;
        let told = ["cdn-cache-control", "surrogate-control", "x-accel-expires"]
            .map(|name| page.header(name).is_some());
        assert_eq!(
            (page.header("cache-control"), told),
            (Some("public,max-age=9"), [is_told; 3])
        );
    }
}
