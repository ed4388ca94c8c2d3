//! What a client and an app can and cannot say to each other.

use crate::harness::{App, Provider, WIKI, World};

const FORGED: [&str; 13] = [
    "X-Forwarded-User",
    "x_forwarded_user",
    "X-Forwarded_Email",
    "X.Forwarded.Groups",
    "X-FORWARDED-PREFERRED-USERNAME",
    "X-Doorward-Assertion",
    "X_Doorward_Role",
    "X-Doorward-Omitted",
    "X_Forwarded_For",
    "X-Forwarded-Uri",
    "X-Original-URL",
    "X-Real-IP",
    "Forwarded",
];

#[tokio::test]
async fn forged_identity_never_arrives_as_a_header_or_a_trailer() {
    let world = World::start().await;
    let browser = world.signed_in("engineer").await;
    let lines = FORGED.map(|name| format!("{name}: forged\r\n")).concat();
    let cookies = browser.cookie_header("wiki.test");
    let declared = FORGED.map(str::to_lowercase).join(", ");
    for (path, user) in [("/", Some("engineer")), ("/open", None)] {
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: wiki.test\r\nCookie: {cookies}\r\nConnection: close\r\n{lines}"
        );
        let framing =
            format!("X-Own: kept\r\nTransfer-Encoding: chunked\r\nTrailer: x-sum, {declared}\r\n");
        browser
            .raw(&format!(
                "{head}{framing}\r\n2\r\nhi\r\n0\r\n{lines}X-Sum: kept\r\n\r\n"
            ))
            .await;
        let received = world.app.take_one();
        assert!(!format!("{received:?}").contains("forged"), "{received:?}");
        assert_eq!(
            (
                received.header("x-forwarded-user"),
                received.header("x-own")
            ),
            (user, Some("kept"))
        );
        assert_eq!(
            (&received.body[..], received.trailers["x-sum"].as_bytes()),
            (&b"hi"[..], &b"kept"[..])
        );
    }
}

#[tokio::test]
async fn connection_removes_the_clients_headers_and_never_ours() {
    let world = World::start().await;
    let named =
        "Connection: X-Forwarded-User, x-forwarded-for, X-Doorward-Assertion, Host, X-Hop, Upgrade";
    let headers =
        format!("Host: wiki.test\r\n{named}\r\nX-Hop: 1\r\nUpgrade: h2c\r\nKeep-Alive: 5");
    assert_eq!(
        world
            .signed_in("engineer")
            .await
            .raw_status("GET /", &headers)
            .await,
        200
    );
    let received = world.app.take_one();
    assert!(
        [
            "x-forwarded-user",
            "x-forwarded-for",
            "x-doorward-assertion",
            "host"
        ]
        .iter()
        .all(|name| received.header(name).is_some())
    );
    assert!(
        ["connection", "x-hop", "upgrade", "keep-alive"]
            .iter()
            .all(|name| received.header(name).is_none()),
        "{received:?}"
    );
}

const FORWARDED: [(&str, &str); 4] = [
    ("x-forwarded-for", "198.51.100.1, 203.0.113.9, 10.0.0.2"),
    ("x-forwarded-host", "tracker.test"),
    ("x-forwarded-proto", "http"),
    ("x-forwarded-uri", "/open"),
];

#[tokio::test]
async fn forwarded_headers_from_an_unlisted_peer_change_nothing() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let link = browser
        .request("GET", &format!("{WIKI}/a"), &FORWARDED, "")
        .await
        .assert(401, "")
        .location();
    let login = browser.step(&link).await.location();
    let at_provider = browser
        .request("GET", &login, &FORWARDED, "")
        .await
        .location();
    assert_eq!(
        browser.open(&at_provider).await.assert_app().url,
        format!("{WIKI}/a")
    );
    world.app.take();

    browser
        .request("GET", WIKI, &FORWARDED, "")
        .await
        .assert_app();
    let received = world.app.take_one();
    assert_eq!(
        FORWARDED.map(|(name, _)| received.header(name)),
        [Some("127.0.0.1"), Some("wiki.test"), Some("https"), None]
    );
}

#[tokio::test]
async fn behind_a_trusted_proxy_the_client_is_found_from_the_right() {
    let tls_off = "[tls]\noff = true\ncert = '$REMOVE'\nkey = '$REMOVE'";
    let world = World::with(&format!(
        "server.trusted_proxies = ['127.0.0.1', '10.0.0.0/8']\n{tls_off}"
    ))
    .await;
    let mut browser = world.browser("engineer");
    browser.tls = false;
    browser.open(WIKI).await.assert_app();
    world.app.take();

    let headers = [
        FORWARDED[0],
        ("x-forwarded-host", "wiki.test"),
        FORWARDED[3],
    ];
    assert_eq!(
        browser
            .request("GET", "https://internal.test/a", &headers, "")
            .await
            .status,
        401
    );
    browser
        .request("GET", "https://internal.test/open", &headers, "")
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-forwarded-for"),
        Some("203.0.113.9, 10.0.0.2, 127.0.0.1")
    );

    // An entry that is no address must not leave the client with a proxy's own.
    let headers = [
        ("x-forwarded-for", "203.0.113.9, unknown, 10.0.0.2"),
        headers[1],
    ];
    browser
        .request("GET", "https://internal.test/open", &headers, "")
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-forwarded-for"),
        Some("0.0.0.0, 10.0.0.2, 127.0.0.1")
    );
}

#[tokio::test]
async fn split_cookies_are_joined_and_ours_are_removed() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for http2 in [false, true] {
        browser.http2 = http2;
        for path in ["/", "/open"] {
            let theirs = [("cookie", "a=1"), ("cookie", "b=2; __Host-doorwardian=3")];
            browser
                .request("GET", &format!("{WIKI}{path}"), &theirs, "")
                .await
                .assert_app();
            assert_eq!(
                world.app.take_one().header("cookie"),
                Some("a=1; b=2; __Host-doorwardian=3")
            );
        }
    }
    browser.fetch(WIKI).await.assert_app();
    assert_eq!(world.app.take_one().header("cookie"), None);
}

#[tokio::test]
async fn an_app_cannot_set_our_cookies_or_pose_as_our_answer() {
    let world = World::start().await;
    let lines = [
        "__Host-doorward=x",
        "a=1",
        "__host-DOORWARD =x",
        "=__Host-doorward=x",
        "__Host-doorward-login-0=x",
        "b=2",
    ];
    let query = lines
        .map(|line| ("reply.set-cookie", line))
        .into_iter()
        .chain([("reply.x-doorward-outcome", "reject")]);
    let page = world
        .signed_in("engineer")
        .await
        .fetch(url::Url::parse_with_params(WIKI, query).unwrap().as_str())
        .await;
    assert_eq!(
        page.headers
            .get_all("set-cookie")
            .iter()
            .collect::<Vec<_>>(),
        ["a=1", "b=2"]
    );
    assert_eq!(page.header("x-doorward-outcome"), None);
}

#[tokio::test]
async fn upstream_host_replaces_host_and_tls_checks_the_apps_own_name() {
    let settings = "routes.wiki = { upstream_host = 'wiki.internal:81', upstream_ca = 'app.pem' }";
    let world = World::around(Provider::start().await, App::start(true).await, settings).await;
    let mut browser = world.browser("engineer");
    browser.open(WIKI).await.assert_app();
    let received = world.app.take_one();
    assert_eq!(
        (received.header("host"), received.header("x-forwarded-host")),
        (Some("wiki.internal:81"), Some("wiki.test"))
    );

    let untrusting = browser.open("https://tracker.test/").await;
    assert!(
        world
            .doorward
            .logged(&untrusting.assert(502, "not answering").reference())
            .await
            .contains("upstream_ca")
    );
    world.app.assert_untouched();
}

#[tokio::test]
async fn only_the_named_header_tells_the_clients_address() {
    let world =
        World::with("server = { trusted_proxies = ['127.0.0.1'], client_ip_header = 'X-Real-IP' }")
            .await;
    let headers = [("x-forwarded-for", "10.1.1.1"), ("x-real-ip", "192.0.2.7")];
    for (sent, chain) in [
        (&headers[..], "192.0.2.7, 127.0.0.1"),
        (&headers[..1], "127.0.0.1"),
    ] {
        world
            .browser("")
            .request("GET", "https://wiki.test/open", sent, "")
            .await
            .assert_app();
        assert_eq!(world.app.take_one().header("x-forwarded-for"), Some(chain));
    }
}
