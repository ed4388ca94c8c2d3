//! Spellings of a host, method or path that must not slip past a rule.

use crate::harness::{WIKI, World};

const HOST: &str = "Host: wiki.test";

#[tokio::test]
async fn no_spelling_under_a_public_prefix_reaches_a_protected_path() {
    let world = World::start().await;
    let browser = world.browser("");
    for target in [
        "/open/../secret",
        "/open/%2e%2e/secret",
        "/open/.%2E/secret",
        "/open//../secret",
        "/open/..%2Fsecret",
        "/open/%2e%2e%2fsecret",
        "/open/a%2F..%2F..%2Fsecret",
        "/open/..\\secret",
        "/open/..%5Csecret",
        "/open/..;/secret",
        "/open/..;x=1/secret",
        "/open/;x/..;/secret",
        "/open/%2e%2e%3b/secret",
        "/open/%252e%252e/secret",
        "/open/..%252Fsecret",
        "/open%2Fsecret",
        "/open;x/secret",
        "/opener",
        "/OPEN/a",
        "/secret?/open",
        "/secret?x=/../open",
        "https://wiki.test/open/../secret",
        "/%6Fpen/a",
    ] {
        assert_eq!(
            browser.raw_status(&format!("GET {target}"), HOST).await,
            401,
            "{target}"
        );
    }
    world.app.assert_untouched();
    for (target, forwarded) in [
        ("/open", "/open"),
        ("//open/./a//b/../c?d=//..", "/open/a/c?d=//.."),
        ("/open/%61%2Fb;c", "/open/%61%2Fb;c"),
    ] {
        assert_eq!(
            browser.raw_status(&format!("GET {target}"), HOST).await,
            200,
            "{target}"
        );
        assert_eq!(world.app.take_one().target, forwarded);
    }
}

#[tokio::test]
async fn every_reading_of_a_path_must_be_allowed() {
    let world = World::with(
        r#"routes.admin = { host = "wiki.test", path = "/admin", upstream = "$APP", policy = "admins" }
        policies.admins.rules = [{ action = "approve", all = [{ claim = "groups", equals = "admins" }] }]"#,
    )
    .await;
    world
        .provider
        .set_user("reader", serde_json::json!({"email": "reader@example.com"}));
    let reader = world.signed_in("reader").await;
    let admin = world.signed_in("engineer").await;
    for target in [
        "/admin",
        "/%61dmin/x",
        "/ADMIN/x",
        "/admin%2Fx",
        "/admin;v/x",
        "/admin\\x",
        "/x/..%2Fadmin",
        "/admin%2F..%2Fx",
        "/%2Fadmin",
        "/;/admin",
        "/\\x/admin/s",
        "/./\\x/admin/s",
        "/%2Fx/admin/s",
        "/x\\..\\admin\\\\..\\s",
        "/x%2F..%2Fadmin%2F%2F..%2Fs",
    ] {
        assert_eq!(
            reader.raw_status(&format!("GET {target}"), HOST).await,
            403,
            "{target}"
        );
        world.app.assert_untouched();
        assert_eq!(
            admin.raw_status(&format!("GET {target}"), HOST).await,
            200,
            "{target}"
        );
        assert_eq!(world.app.take_one().target, target.replace("/./", "/"));
    }
    let costly = format!("GET {}/..%2Fb;c", "/a".repeat(2000));
    assert_eq!(admin.raw_status(&costly, HOST).await, 400);
    for target in [
        "/administration",
        "/api/queues/%2F/admin",
        &"/a%20b%2Fc;v=1".repeat(30),
    ] {
        assert_eq!(
            reader.raw_status(&format!("GET {target}"), HOST).await,
            200,
            "{target}"
        );
    }
}

#[tokio::test]
async fn a_path_that_could_leave_every_route_is_refused() {
    let world = World::with("routes.wiki = '$REMOVE'").await;
    let browser = world.browser("");
    for (target, status) in [
        ("/open/..%2Fsecret", 404),
        ("/secret", 404),
        ("/open/a%2Fb", 200),
    ] {
        assert_eq!(
            browser.raw_status(&format!("GET {target}"), HOST).await,
            status,
            "{target}"
        );
    }
    assert_eq!(world.app.take_one().target, "/open/a%2Fb");
}

#[tokio::test]
async fn a_fragment_a_nul_or_no_path_is_a_bad_request() {
    let world = World::start().await;
    let browser = world.signed_in("engineer").await;
    for line in [
        "GET /secret#/../open",
        "GET /open#x",
        "GET /open?a#b",
        "GET /open/%00",
        "OPTIONS *",
    ] {
        assert_eq!(browser.raw_status(line, HOST).await, 400, "{line}");
    }
    world.app.assert_untouched();
    assert_eq!(
        browser
            .raw_status("GET /open/%23x", &format!("{HOST}\r\nReferer: {WIKI}/#x"))
            .await,
        200
    );
}

#[tokio::test]
async fn a_host_has_one_meaning_however_it_is_spelt() {
    let world = World::start().await;
    let stranger = world.browser("");
    let member = world.signed_in("engineer").await;
    for host in ["WIKI.Test", "wiki.test.", "wiki.test:443", "wiki.test.:9"] {
        let header = format!("Host: {host}");
        assert_eq!(
            (
                stranger.raw_status("GET /", &header).await,
                member.raw_status("GET /", &header).await
            ),
            (401, 200),
            "{host}"
        );
        assert_eq!(world.app.take_one().header("host"), Some("wiki.test"));
    }
    for (line, headers, status) in [
        ("GET /", "Host: unknown.test", 404),
        ("GET /", "Host: wiki.test..", 404),
        ("GET /.doorward/login", "Host: unknown.test", 404),
        ("GET /", "Accept: */*", 400),
        ("GET /", "Host: wiki.test\r\nHost: tracker.test", 400),
        ("GET /", "Host: user@wiki.test", 400),
        ("GET /", "Host: wiki.test/open", 400),
        ("GET https://tracker.test/", HOST, 400),
        ("get /", HOST, 400),
        ("Post /", HOST, 400),
        ("CONNECT wiki.test:443", HOST, 400),
    ] {
        assert_eq!(
            member.raw_status(line, headers).await,
            status,
            "{line} {headers}"
        );
    }
    let mut over_http2 = member.clone();
    over_http2.http2 = true;
    assert_eq!(
        over_http2
            .request("GET", WIKI, &[("host", "tracker.test")], "")
            .await
            .status,
        400
    );
    world.app.assert_untouched();
    assert_eq!(member.raw_status("PROPFIND /", HOST).await, 200);
    assert_eq!(
        stranger
            .raw_status("GET /.doorward/healthz", "Host: 127.0.0.1")
            .await,
        200
    );
}
