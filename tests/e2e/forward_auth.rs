//! `verify`, called as a proxy in front calls it.

use crate::harness::{Browser, Page, WIKI, World};

const BEHIND: &str = "server.trusted_proxies = ['127.0.0.1']
    routes.wiki.upstream = '$REMOVE'
    routes.open.upstream = '$REMOVE'\n";
const VERIFY: &str = "https://wiki.test/.doorward/verify";
const NAVIGATION: (&str, &str) = ("sec-fetch-mode", "navigate");

fn about(target: &str) -> Vec<(&str, &str)> {
    vec![
        ("x-forwarded-host", "wiki.test"),
        ("x-forwarded-method", "GET"),
        ("x-forwarded-uri", target),
    ]
}

async fn verify(browser: &mut Browser, query: &str, target: &str, more: &[(&str, &str)]) -> Page {
    browser
        .request(
            "GET",
            &format!("{VERIFY}{query}"),
            &[&about(target), more].concat(),
            "",
        )
        .await
}

async fn signed_in(world: &World, user: &str) -> Browser {
    let mut browser = world.browser(user);
    let link = verify(&mut browser, "", "/deep?x=1", &[NAVIGATION])
        .await
        .assert(401, "")
        .location();
    assert_eq!(browser.open(&link).await.url, format!("{WIKI}/deep?x=1"));
    browser
}

#[tokio::test]
async fn it_gives_all_three_outcomes_and_every_header_to_copy() {
    let world = World::with(BEHIND).await;
    let mut engineer = signed_in(&world, "engineer").await;
    let more = [
        ("cookie", "theme=dark"),
        ("x-doorward-role", "forged"),
        ("authorization", "Basic YTpi"),
    ];
    let names = [
        "x-forwarded-email",
        "x-doorward-role",
        "x-doorward-token",
        "cookie",
        "authorization",
    ];
    for (target, email) in [("/", "engineer@example.com"), ("/open/page", "")] {
        let answer = verify(&mut engineer, "", target, &more).await;
        assert_eq!(
            names.map(|name| answer.assert(200, "").header(name).unwrap()),
            [email, "", "", "theme=dark", "Basic YTpi"]
        );
    }
    for (user, outcome, title) in [
        ("seller", "reject", "Access denied"),
        ("partner", "require_approval", "Approval pending"),
    ] {
        let page = verify(&mut signed_in(&world, user).await, "", "/", &[NAVIGATION]).await;
        assert_eq!(
            page.assert(403, title).header("x-doorward-outcome"),
            Some(outcome)
        );
        assert_eq!(page.header("x-forwarded-email"), None);
    }
    let token = world
        .command("tokens create job --claim email=job@example.com")
        .await
        .success();
    let answer = verify(
        &mut world.browser(""),
        "",
        "/",
        &[("authorization", &format!("Bearer {}", token.trim()))],
    )
    .await;
    assert_eq!(answer.assert(200, "").header("authorization"), Some(""));
    assert_eq!(engineer.fetch(WIKI).await.status, 502);
    world.app.assert_untouched();
}

#[tokio::test]
async fn only_a_navigation_is_redirected_and_only_on_request() {
    let mut world = World::with(BEHIND).await;
    let mut stranger = world.browser("");
    for (query, headers, status) in [
        ("?redirect=true", &[NAVIGATION][..], 302),
        ("?redirect=true&path=/x?redirect=false", &[NAVIGATION], 302),
        ("?path=/x&redirect=true", &[NAVIGATION], 401),
        ("?redirect=true", &[], 401),
    ] {
        let answer = verify(&mut stranger, query, "/", headers).await;
        assert!(
            answer.status == status && answer.location().starts_with("http"),
            "{query}: {answer:?}"
        );
    }
    world
        .restart(&format!("{BEHIND}session.keep_fragment = true"))
        .await;
    verify(&mut world.browser(""), "?redirect=true", "/", &[NAVIGATION])
        .await
        .assert(401, "<script");
}

#[tokio::test]
async fn a_request_that_is_not_plainly_described_never_passes() {
    let mut world = World::with(BEHIND).await;
    let mut engineer = signed_in(&world, "engineer").await;
    let good = about("/");
    for index in 0..good.len() {
        let mut missing = good.clone();
        let mut twice = good.clone();
        twice.push(missing.remove(index));
        for headers in [missing, twice] {
            assert_eq!(
                engineer.request("GET", VERIFY, &headers, "").await.status,
                403,
                "{headers:?}"
            );
        }
    }
    let long = format!("/{}", "x".repeat(16 << 10));
    let targets = [
        "",
        "*",
        "x",
        "https://wiki.test/",
        "/a#b",
        "/a b",
        "/%00",
        "/.doorward/healthz",
        &long,
    ]
    .map(|target| (2, target));
    for (index, value) in [
        (0, "other.test"),
        (0, "tracker.test, wiki.test"),
        (1, "get"),
        (1, ""),
    ]
    .into_iter()
    .chain(targets)
    {
        let mut headers = good.clone();
        headers[index].1 = value;
        assert_eq!(
            engineer.request("GET", VERIFY, &headers, "").await.status,
            403,
            "{value}"
        );
    }
    let forwarded = [("x-forwarded-host", "tracker.test"), good[1], good[2]];
    assert_eq!(
        engineer.request("GET", VERIFY, &forwarded, "").await.status,
        500
    );
    for spelling in [
        "/.doorward//verify",
        "/.doorward/./verify",
        "/.doorward/%76erify",
        "/.doorward/verify/",
    ] {
        assert_eq!(
            engineer
                .request("GET", &format!("{WIKI}{spelling}"), &good, "")
                .await
                .status,
            404,
            "{spelling}"
        );
    }
    for (origin, status) in [("https://tracker.test", 403), (WIKI, 200)] {
        assert_eq!(
            verify(
                &mut engineer,
                "",
                "/",
                &[("sec-websocket-key", "x"), ("origin", origin)]
            )
            .await
            .status,
            status
        );
    }

    world
        .restart(&BEHIND.replace("127.0.0.1", "192.0.2.1"))
        .await;
    engineer.doorward = world.doorward.address();
    verify(&mut engineer, "", "/", &[])
        .await
        .assert(403, "cannot be checked");
    world.doorward.logged("trusted_proxies").await;
}

#[tokio::test]
async fn a_path_must_pass_both_as_written_and_as_tidied() {
    let world = World::with(BEHIND).await;
    let mut stranger = world.browser("");
    let mut engineer = signed_in(&world, "engineer").await;
    for target in [
        "/open/../secret",
        "/secret/../open",
        "/secret/%2e%2e/open",
        "//open/x",
        "/./open",
        "/open/..;/secret",
    ] {
        assert_eq!(
            verify(&mut stranger, "", target, &[]).await.status,
            401,
            "{target}"
        );
        assert_eq!(
            stranger.fetch(&format!("{WIKI}{target}")).await.status,
            401,
            "{target}"
        );
        assert_eq!(
            verify(&mut engineer, "", target, &[]).await.status,
            200,
            "{target}"
        );
    }
    assert_eq!(
        verify(&mut stranger, "", "/open//x/./y", &[]).await.status,
        200
    );
}

#[tokio::test]
async fn a_public_route_below_a_protected_one_is_reached_only_by_its_plain_path() {
    let nested = "routes.wiki.path = '/admin'
        routes.open.path = '/admin/pub'
        routes.root = { host = 'wiki.test', public = true }";
    let world = World::with(&format!("{BEHIND}{nested}")).await;
    let mut stranger = world.browser("");
    for target in [
        "/admin//pub/x",
        "/Admin//pub/x",
        "/%61dmin//pub/x",
        "/admin/%70ub/x",
    ] {
        assert_eq!(
            verify(&mut stranger, "", target, &[]).await.status,
            401,
            "{target}"
        );
    }
    for target in ["/admin/pub/x", "/admin/pub/%78//y", "/other//x"] {
        assert_eq!(
            verify(&mut stranger, "", target, &[]).await.status,
            200,
            "{target}"
        );
    }
}

#[tokio::test]
async fn a_route_may_lack_an_upstream_only_behind_a_trusted_proxy() {
    let world = World::with(BEHIND).await;
    assert!(
        world
            .command("doctor")
            .await
            .stdout
            .contains("forward-auth")
    );
    world.write_config("routes.wiki.upstream = '$REMOVE'");
    world
        .command("check")
        .await
        .assert_failure(2, "trusted_proxies");
    world.write_config(&format!(
        "{BEHIND}routes.wiki.upstream_host = 'wiki.internal'"
    ));
    world
        .command("check")
        .await
        .assert_failure(2, "no effect without `upstream`");
}
