//! `[oauth2_proxy]`: that product's endpoints, status codes and headers.

use serde_json::json;

use crate::harness::{Browser, Page, WIKI, World, eventually};

const ON: &str = "server.trusted_proxies = ['127.0.0.1']
    oauth2_proxy.provider = 'corp'
    oauth2_proxy.set_xauthrequest = true
    oauth2_proxy.whitelist_domains = '.friend.test'\n";
const AUTH: &str = "https://wiki.test/oauth2/auth";

async fn with(more: &str) -> World {
    World::with(&format!("{ON}{more}")).await
}

async fn signed_in(world: &World, user: &str) -> Browser {
    let mut browser = world.browser(user);
    assert_eq!(
        browser
            .open("https://wiki.test/oauth2/start?rd=/deep%3Fx=1")
            .await
            .url,
        format!("{WIKI}/deep?x=1")
    );
    world.app.take();
    browser
}

async fn get(browser: &mut Browser, url: &str, headers: &[(&str, &str)]) -> Page {
    browser.request("GET", url, headers, "").await
}

#[tokio::test]
async fn the_redirect_uri_stays_and_auth_answers_with_the_old_headers() {
    let world =
        with("oauth2_proxy.pass_access_token = true\noauth2_proxy.set_authorization_header = true")
            .await;
    assert_eq!(world.browser("").step(AUTH).await.status, 401);
    let mut engineer = signed_in(&world, "engineer").await;
    assert_eq!(
        world.provider.script().asked[0]["redirect_uri"],
        "https://auth.test/oauth2/callback"
    );
    let answer = engineer.fetch(AUTH).await;
    let secrets = world.provider.script().secrets.clone();
    assert_eq!((answer.status, &*answer.text), (202, ""));
    for (name, value) in [
        ("x-auth-request-user", "engineer"),
        ("x-auth-request-email", "engineer@example.com"),
        ("x-auth-request-groups", "engineering,admins"),
        ("x-auth-request-preferred-username", "engineer"),
        ("gap-auth", "engineer@example.com"),
        ("x-auth-request-access-token", &secrets[1]),
        ("authorization", &format!("Bearer {}", secrets[3])),
    ] {
        assert_eq!(answer.header(name), Some(value));
    }
    assert_eq!(
        (
            answer.header("cookie"),
            answer.header("x-doorward-assertion")
        ),
        (None, None)
    );
    assert_eq!(
        engineer
            .fetch("https://wiki.test/oauth2/userinfo")
            .await
            .json(),
        json!({"user": "engineer", "email": "engineer@example.com", "groups": ["engineering", "admins"], "preferredUsername": "engineer"})
    );
    assert_eq!(
        world
            .browser("")
            .fetch("https://wiki.test/oauth2/userinfo")
            .await
            .status,
        401
    );
    for path in ["/ping", "/ready", "/.doorward/healthz"] {
        assert_eq!(
            engineer
                .raw_status(&format!("GET {path}"), "Host: 192.0.2.1")
                .await,
            200
        );
    }
    for path in ["/oauth2/verify", "/oauth2/auth/", "/.doorward/auth"] {
        assert_eq!(engineer.fetch(&format!("{WIKI}{path}")).await.status, 404);
    }
    world.app.assert_untouched();
}

#[tokio::test]
async fn ready_says_no_while_doorward_drains() {
    let world = with("server.drain_delay = '1h'").await;
    let status = async |path: &str| {
        world
            .browser("")
            .fetch(&format!("{WIKI}{path}"))
            .await
            .status
    };
    assert_eq!(status("/ready").await, 200);
    world.doorward.terminate();
    eventually("it drains", async || {
        (status("/ready").await == 500).then_some(())
    })
    .await;
    assert_eq!(status("/ping").await, 200);
}

#[tokio::test]
async fn allowed_parameters_only_narrow() {
    let world = with("").await;
    let mut engineer = signed_in(&world, "engineer").await;
    for (query, passes) in [
        ("allowed_groups=sales,admins", true),
        ("allowed_groups=sales&allowed_groups=admins", true),
        ("allowed_groups=Admins", false),
        ("allowed_groups=&allowed_emails=,", true),
        (
            "allowed_groups=admins&allowed_emails=other@example.com",
            false,
        ),
        ("allowed_emails=engineer%40example.com", true),
        ("allowed_email_domains=example.com", true),
        ("allowed_email_domains=ample.com", false),
    ] {
        let statuses = (
            engineer.fetch(&format!("{AUTH}?{query}")).await.status,
            engineer.fetch(&format!("{WIKI}/?{query}")).await.status,
        );
        assert_eq!(
            statuses,
            if passes { (202, 200) } else { (403, 403) },
            "{query}"
        );
    }
    assert_eq!(
        signed_in(&world, "seller")
            .await
            .fetch(&format!("{AUTH}?allowed_groups=sales"))
            .await
            .status,
        401
    );
}

#[tokio::test]
async fn a_request_that_an_allowed_parameter_refuses_is_logged_as_rejected() {
    let world = with("server.access_log = true").await;
    let mut engineer = signed_in(&world, "engineer").await;
    for url in [AUTH, "https://wiki.test/"] {
        for (group, outcome) in [("admins", "approve"), ("sales", "reject")] {
            let page = engineer
                .fetch(&format!("{url}?allowed_groups={group}"))
                .await;
            let id = page.header("x-request-id").unwrap();
            let line = world
                .doorward
                .logged(&format!("\"request_id\":\"{id}\""))
                .await;
            let line: serde_json::Value = serde_json::from_str(&line).unwrap();
            assert_eq!(line["outcome"], outcome, "{line}");
        }
    }
}

#[tokio::test]
async fn a_refused_or_held_user_gets_401_and_then_their_page_in_place_of_a_loop() {
    let world = with("").await;
    for (user, title) in [("seller", "Access denied"), ("partner", "Approval pending")] {
        let mut browser = signed_in(&world, user).await;
        assert_eq!(browser.fetch(AUTH).await.status, 401);
        for url in [
            "https://wiki.test/oauth2/sign_in",
            "https://auth.test/oauth2/start?rd=http://wiki.test/open",
        ] {
            browser.open(url).await.assert(403, title);
        }
    }
}

#[tokio::test]
async fn an_approval_between_auth_and_the_error_page_signs_nobody_out() {
    const SIGN_IN: &str = "https://wiki.test/oauth2/sign_in";
    let world = with("").await;
    let mut partner = signed_in(&world, "partner").await;
    assert_eq!(partner.fetch(AUTH).await.status, 401);
    world
        .command(&format!(
            "requests approve {}",
            world.only_id("requests").await
        ))
        .await
        .success();
    partner.fetch_until(AUTH, 202).await;
    for header in ["x-auth-request-redirect", "x-forwarded-uri"] {
        let page = get(&mut partner, SIGN_IN, &[(header, "/deep?x=1")]).await;
        assert_eq!(
            page.assert(200, "Access granted").link("Continue"),
            format!("{WIKI}/deep?x=1")
        );
        assert_eq!(partner.fetch(AUTH).await.status, 202);
    }

    // Asked for by its own address, the page still signs out.
    for target in ["/oauth2/sign_in", "/oauth2/sign_in?rd=/deep"] {
        let mut engineer = signed_in(&world, "engineer").await;
        let mut copy = engineer.clone();
        get(
            &mut engineer,
            &format!("{WIKI}{target}"),
            &[("x-auth-request-redirect", target)],
        )
        .await
        .assert(200, "Sign in");
        assert_eq!(copy.fetch(AUTH).await.status, 401);
    }
}

#[tokio::test]
async fn a_visitor_cannot_claim_a_path_a_method_or_a_host() {
    let only_reads = "policies.reads.rules = [{ action = 'approve', all = [{ method = ['GET'] }] }]\nroutes.tracker.policy = 'reads'\nroutes.blog = { host = 'blog.test', public = true }";
    let mut world = with(only_reads).await;
    let mut engineer = signed_in(&world, "engineer").await;
    assert_eq!(
        get(
            &mut world.browser(""),
            AUTH,
            &[("x-forwarded-uri", "/open")]
        )
        .await
        .status,
        401
    );
    engineer
        .open("https://tracker.test/oauth2/login")
        .await
        .assert_app();
    let tracker = "https://tracker.test/oauth2/auth";
    let cookie = engineer.cookie_header("wiki.test");
    assert_eq!(
        get(&mut engineer, tracker, &[("x-forwarded-method", "GET")])
            .await
            .status,
        401
    );
    let as_wiki = [("x-forwarded-host", "wiki.test"), ("cookie", &cookie)];
    assert_eq!(
        get(&mut world.browser(""), tracker, &as_wiki).await.status,
        401
    );
    assert_eq!(
        get(
            &mut world.browser(""),
            "https://auth.test/oauth2/auth",
            &as_wiki
        )
        .await
        .status,
        202
    );

    assert_eq!(
        world
            .browser("")
            .raw_status("GET /oauth2/auth", "Host: blog.test")
            .await,
        404
    );

    world
        .restart(&format!("{ON}oauth2_proxy.uri_header = 'X-Original-URL'"))
        .await;
    for (url, status) in [
        ("https://wiki.test/x", 202),
        ("https://tracker.test/x", 401),
        ("https://other.test/x", 404),
    ] {
        let headers = [("x-original-url", url), ("cookie", &cookie)];
        assert_eq!(
            get(
                &mut world.browser(""),
                "https://auth.test/oauth2/auth",
                &headers
            )
            .await
            .status,
            status,
            "{url}"
        );
    }
    let borrowed = [("x-forwarded-host", "wiki.test"), ("cookie", &cookie)];
    assert_eq!(
        get(&mut world.browser(""), tracker, &borrowed).await.status,
        401
    );

    world
        .restart(&format!("{ON}oauth2_proxy.uri_header = 'X-Forwarded-Uri'"))
        .await;
    let open = get(
        &mut world.browser(""),
        AUTH,
        &[("x-forwarded-uri", "/open")],
    )
    .await;
    assert_eq!(open.assert(202, "").header("x-auth-request-user"), Some(""));
    for (path, status) in [
        ("/open/x", 202),
        ("/open/../x", 401),
        ("/open/..%2Fx", 401),
        ("open", 401),
        ("/ping", 401),
        ("/oauth2/x", 404),
    ] {
        assert_eq!(
            get(&mut world.browser(""), AUTH, &[("x-forwarded-uri", path)])
                .await
                .status,
            status,
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_signed_out_visitor_gets_a_page_a_redirect_or_json() {
    let mut world = with("oauth2_proxy.api_routes = '^/api/'").await;
    let mut browser = world.browser("engineer");
    assert_eq!(
        get(
            &mut browser,
            WIKI,
            &[("accept", "text/plain, application/json")]
        )
        .await
        .json()["status"],
        401
    );
    assert_eq!(
        browser.step("https://wiki.test/api/x").await.json()["status"],
        401
    );
    let link = browser
        .step("https://wiki.test/deep")
        .await
        .assert(403, "Sign in")
        .link("corp");
    assert_eq!(
        browser.open(&link).await.assert_app().url,
        "https://wiki.test/deep"
    );
    let mut copy = browser.clone();
    browser
        .step("https://wiki.test/oauth2/sign_in")
        .await
        .assert(200, "Sign in");
    assert_eq!(
        (browser.session("wiki.test"), copy.fetch(AUTH).await.status),
        (None, 401)
    );

    let behind = "routes.wiki.upstream = '$REMOVE'\noauth2_proxy.static_status = 202\noauth2_proxy.skip_provider_button = true";
    world.restart(&format!("{ON}{behind}")).await;
    let mut browser = world.browser("engineer");
    let asked = [("x-forwarded-uri", "/open/deep")];
    let link = get(&mut browser, WIKI, &asked)
        .await
        .assert(302, "")
        .location();
    assert_eq!(browser.open(&link).await.url, "https://wiki.test/open/deep");
    assert_eq!(
        get(&mut browser, WIKI, &asked)
            .await
            .assert(202, "")
            .header("x-auth-request-user"),
        Some("engineer")
    );
    for (path, status) in [("/ping", 200), ("/admin/../ping", 404)] {
        assert_eq!(
            world
                .browser("")
                .raw_status(&format!("GET {path}"), "Host: wiki.test")
                .await,
            status
        );
    }
}

#[tokio::test]
async fn the_first_valid_destination_counts_and_sign_out_fills_in_the_id_token() {
    let world = with("").await;
    let mut browser = signed_in(&world, "engineer").await;
    let onward = browser
        .open_until(
            "https://wiki.test/oauth2/start?rd=https:%2F%2Fa.friend.test/x",
            "//a.friend.test",
        )
        .await;
    assert_eq!(onward, "https://a.friend.test/x");
    let mut copy = browser.clone();
    let out =
        browser.step("https://tracker.test/oauth2/sign_out?rd=https://id.friend.test/end%3Fhint=%7Bid_token%7D").await;
    let end = browser.step(&out.location()).await.location();
    assert_eq!(
        end,
        format!(
            "https://id.friend.test/end?hint={}",
            world.provider.script().secrets[3]
        )
    );
    assert_eq!(copy.fetch(AUTH).await.status, 401);
    let own = signed_in(&world, "engineer")
        .await
        .step("https://wiki.test/oauth2/sign_out?rd=/open%3Ft=%7Bid_token%7D")
        .await;
    assert_eq!(own.location(), "https://wiki.test/open?t=");
    for bad in [
        "//evil.test",
        "/%5Cevil.test",
        "https://evil.test",
        "https://xfriend.test",
        "https://a.friend.test:8443",
        "https://a.friend.test@evil.test",
        "javascript:1",
    ] {
        let url = format!("https://auth.test/oauth2/sign_out?rd={bad}");
        let answer = get(
            &mut browser,
            &url,
            &[("x-auth-request-redirect", "https://wiki.test/next")],
        )
        .await;
        assert_eq!(
            answer.assert(302, "").location(),
            "https://wiki.test/next",
            "{bad}"
        );
    }
}

#[tokio::test]
async fn the_callback_fails_with_the_old_statuses() {
    let world = with("").await;
    let mut browser = world.browser("engineer");
    let callback = browser
        .open_until("https://auth.test/oauth2/start", "/oauth2/callback?")
        .await;
    assert_eq!(world.browser("").open(&callback).await.status, 403);
    let callback = browser
        .open_until("https://auth.test/oauth2/start", "/oauth2/callback?")
        .await;
    let unknown = browser
        .step("https://auth.test/oauth2/callback?state=x&code=y")
        .await;
    assert_eq!(
        (unknown.status, unknown.header("refresh")),
        (
            500,
            Some("0; url=https://auth.test/oauth2/sign-in/expired#")
        )
    );
    assert_eq!(
        browser
            .step("https://auth.test/oauth2/callback?error=access_denied")
            .await
            .status,
        403
    );
    assert_eq!(
        browser
            .step(&callback.replace("code=", "code=wrong"))
            .await
            .status,
        500
    );
    browser
        .open("https://auth.test/oauth2/start")
        .await
        .assert(200, "engineer@example.com");
}

#[tokio::test]
async fn none_of_it_is_there_unless_asked_for() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for path in ["/oauth2/auth", "/ping", "/?allowed_groups=none"] {
        browser.fetch(&format!("{WIKI}{path}")).await.assert_app();
    }
    assert_eq!(
        browser
            .fetch("https://wiki.test/.doorward/auth")
            .await
            .status,
        404
    );
}
