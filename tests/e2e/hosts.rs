//! Wildcard hosts, certificates by name, plain HTTP, HSTS and stripped prefixes.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use tokio::net::TcpStream;

use crate::harness::{AUTH, Line, WIKI, World, login_url};

const WILDCARD: &str = "tls.more = [{ cert = 'other.pem', key = 'other.key' }]
    routes.any = { host = '*.apps.test', upstream = '$APP', policy = 'staff' }
    routes.named = { host = 'named.apps.test', path = '/only', upstream = '$APP', public = true }\n";

fn audience(assertion: &str) -> String {
    let claims = URL_SAFE_NO_PAD
        .decode(assertion.split('.').nth(1).unwrap())
        .unwrap();
    serde_json::from_slice::<serde_json::Value>(&claims).unwrap()["aud"]
        .as_str()
        .unwrap()
        .into()
}

#[tokio::test]
async fn each_name_below_a_wildcard_is_a_site_of_its_own_with_the_certificate_that_covers_it() {
    let world = World::with(WILDCARD).await;
    let mut browser = world.signed_in("engineer").await;
    let token = format!(
        "Bearer {}",
        world
            .command("tokens create job --claim email=job@example.com")
            .await
            .success()
            .trim()
    );
    for host in ["one.apps.test", "two.apps.test"] {
        let url = format!("https://{host}/deep?x=1");
        assert_eq!(browser.open(&url).await.assert_app().url, url);
        world
            .browser("")
            .request("GET", &url, &[("authorization", &token)], "")
            .await
            .assert_app();
        for received in world.app.take() {
            assert_eq!(received.header("host"), Some(host));
            assert_eq!(
                audience(received.header("x-doorward-assertion").unwrap()),
                format!("https://{host}")
            );
        }
    }
    let borrowed = browser.cookie_header("one.apps.test");
    assert_eq!(
        world
            .browser("")
            .request(
                "GET",
                "https://two.apps.test/",
                &[("cookie", &borrowed)],
                ""
            )
            .await
            .status,
        401
    );
    for host in [
        "apps.test",
        "a.b.apps.test",
        "xapps.test",
        "named.apps.test",
        ".apps.test",
    ] {
        assert_eq!(
            browser.raw_status("GET /", &format!("Host: {host}")).await,
            404,
            "{host}"
        );
    }
    browser
        .fetch("https://named.apps.test/only")
        .await
        .assert_app();
    assert_eq!(
        browser
            .open(&login_url(AUTH, "https://a.b.apps.test/"))
            .await
            .url,
        format!("{AUTH}/me")
    );
    assert!(
        !browser
            .fetch(&format!("{AUTH}/me"))
            .await
            .text
            .contains('*')
    );
    assert!(
        world
            .command("doctor")
            .await
            .success()
            .contains("it covers every host")
    );
}

#[tokio::test]
async fn plain_http_is_only_redirected_and_https_carries_hsts() {
    let world =
        World::with("server.http_listen = '127.0.0.1:0'\nserver.hsts = { max_age = '1d', include_subdomains = true }")
            .await;
    let logged = world.doorward.logged("redirecting plain HTTP").await;
    let address = regex::Regex::new(r"127\.0\.0\.1:\d+")
        .unwrap()
        .find(&logged)
        .unwrap()
        .as_str()
        .to_owned();
    let ask = async |host: &str| {
        let mut line = Line(Box::new(TcpStream::connect(&address).await.unwrap()));
        line.say(&format!(
            "POST /open/a%2Fb?c HTTP/1.1\r\nHost: {host}\r\n\r\n"
        ))
        .await
        .head()
        .await
    };
    let moved = ask("WIKI.test:80").await;
    assert!(
        moved.starts_with("HTTP/1.1 308")
            && moved.contains("location: https://wiki.test/open/a%2Fb?c\r"),
        "{moved}"
    );
    assert!(!moved.contains("strict-transport"));
    assert!(ask("elsewhere.test").await.starts_with("HTTP/1.1 404"));
    world.app.assert_untouched();
    for path in [
        "/open?reply.strict-transport-security=max-age=0",
        "/",
        "/.doorward/healthz",
    ] {
        let page = world.browser("").fetch(&format!("{WIKI}{path}")).await;
        assert_eq!(
            page.header("strict-transport-security"),
            Some("max-age=86400; includeSubDomains")
        );
    }
}

#[tokio::test]
async fn a_stripped_prefix_is_named_to_the_app_and_opens_no_way_round_a_route() {
    let world = World::with(
        "routes.wiki = { public = true, policy = '$REMOVE' }
        routes.open.strip_prefix = true
        routes.inner = { host = 'wiki.test', path = '/open/admin', upstream = '$APP', policy = 'staff' }",
    )
    .await;
    let browser = world.browser("");
    for (asked, seen) in [
        ("/open", "/"),
        ("/open?q", "/?q"),
        ("/open/a%2Fb/?q=/open", "/a%2Fb/?q=/open"),
        ("/%6Fpen/x", "/x"),
        ("/open//x", "/x"),
    ] {
        assert_eq!(
            browser
                .raw_status(
                    &format!("GET {asked}"),
                    "Host: wiki.test\r\nX-Forwarded-Prefix: /forged"
                )
                .await,
            200
        );
        let received = world.app.take_one();
        assert_eq!(
            (&*received.target, received.header("x-forwarded-prefix")),
            (seen, Some("/open"))
        );
    }
    for asked in ["/open/..;/admin", "/open/..%2Fadmin", "/open/%2Fhost/admin"] {
        assert_eq!(
            browser
                .raw_status(&format!("GET {asked}"), "Host: wiki.test")
                .await,
            401,
            "{asked}"
        );
    }
    world.app.assert_untouched();
}
