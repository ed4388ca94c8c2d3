//! Presets, a route's own headers, the provider's tokens, and CORS preflights.

use serde_json::json;

use crate::harness::{WIKI, World, eventually};

#[tokio::test]
async fn each_preset_sends_what_its_app_reads() {
    let mut world = World::start().await;
    world.provider.set_user(
        "odd",
        json!({"email": "odd@example.com", "name": "Zo\u{eb}", "groups": ["a,b", "c|d"]}),
    );
    let cookies = world.signed_in("odd").await.cookies;
    for (preset, expected) in [
        (
            "grafana",
            [
                ("x-webauth-user", "odd@example.com"),
                ("x-webauth-name", "Zo%C3%AB"),
                ("x-webauth-groups", "a%2Cb,c|d"),
            ],
        ),
        (
            "gitea",
            [
                ("x-webauth-user", "odd"),
                ("x-webauth-fullname", "Zo%C3%AB"),
                ("x-webauth-email", "odd@example.com"),
            ],
        ),
        (
            "jenkins",
            [
                ("x-forwarded-user", "odd@example.com"),
                ("x-forwarded-mail", "odd@example.com"),
                ("x-forwarded-groups", "a,b|c%7Cd"),
            ],
        ),
        (
            "remote",
            [
                ("remote-user", "odd@example.com"),
                ("remote-email", "odd@example.com"),
                ("remote-groups", "a%2Cb,c|d"),
            ],
        ),
    ] {
        world
            .restart(&format!("routes.wiki.preset = '{preset}'"))
            .await;
        let mut browser = world.browser("odd");
        browser.cookies = cookies.clone();
        let forged = expected.map(|(name, _)| name.replace('-', "_"));
        let forged: Vec<_> = forged
            .iter()
            .map(|name| (&**name, "forged"))
            .chain(expected.map(|(name, _)| (name, "forged")))
            .collect();
        for url in [WIKI, "https://wiki.test/open"] {
            browser.request("GET", url, &forged, "").await.assert_app();
        }
        let received = world.app.take();
        assert_eq!(
            expected.map(|(name, _)| (name, received[0].header(name).unwrap())),
            expected
        );
        assert!(!format!("{received:?}").contains("forged"), "{received:?}");
    }
}

#[tokio::test]
async fn any_claim_or_fixed_text_can_be_a_header_and_the_defaults_can_go() {
    let world = World::with(
        "[routes.wiki]
        default_headers = false
        headers.X-Unit = { claim = 'org.units', separator = ';', prefix = 'units=' }
        headers.X-Absent = { claim = 'nothing' }
        headers.X-Huge = { claim = 'huge' }
        headers.X-Key = { file = 'client-secret' }",
    )
    .await;
    let claims = json!({"email": "a@example.com", "org": {"units": ["r;d", "x\r\ny", 7]}, "huge": "h".repeat(8000)});
    world.provider.set_user("a", claims);
    world
        .signed_in("a")
        .await
        .request(
            "GET",
            WIKI,
            &[("x-absent", "forged"), ("x-key", "forged")],
            "",
        )
        .await
        .assert_app();
    let received = world.app.take_one();
    assert_eq!(
        [
            "x-unit",
            "x-absent",
            "x-huge",
            "x-doorward-omitted",
            "x-key",
            "x-forwarded-user"
        ]
        .map(|name| received.header(name)),
        [
            Some("units=r%3Bd;x%0D%0Ay;7"),
            None,
            None,
            Some("huge"),
            Some(crate::harness::CLIENT_SECRET),
            None
        ]
    );
}

#[tokio::test]
async fn the_access_token_goes_only_where_asked_for_and_is_renewed_before_it_ends() {
    let world = World::with(
        "routes.wiki.headers.Authorization = { from = 'access_token', prefix = 'Bearer ' }",
    )
    .await;
    world.provider.script().grant_changes = json!({"expires_in": 4});
    let mut browser = world.signed_in("engineer").await;
    let first = format!("Bearer {}", world.provider.script().secrets[1]);
    let renewed = eventually("the token is another", async || {
        let page = browser
            .request("GET", WIKI, &[("authorization", "Basic YTpi")], "")
            .await;
        assert_eq!(page.assert_app().header("set-cookie"), None);
        Some(
            world
                .app
                .take_one()
                .header("authorization")
                .unwrap()
                .to_owned(),
        )
        .filter(|token| *token != first)
    })
    .await;
    assert_eq!(
        renewed,
        format!("Bearer {}", world.provider.script().secrets[4])
    );
    browser.open("https://tracker.test/").await.assert_app();
    assert!(!format!("{:?}", world.app.take_one()).contains("access-"));
}

#[tokio::test]
async fn only_a_true_preflight_passes_and_with_no_identity_or_secret() {
    let world = World::with("[routes.wiki]\ncors_preflight = true\nheaders.X-Key = 'secret'").await;
    let asks = [
        ("origin", "https://tracker.test"),
        ("access-control-request-method", "PUT"),
    ];
    let mut stranger = world.browser("");
    for http2 in [false, true] {
        stranger.http2 = http2;
        for (method, url, headers, body) in [
            ("OPTIONS", WIKI, &asks[..1], ""),
            ("OPTIONS", WIKI, &asks[1..], ""),
            ("OPTIONS", WIKI, &asks, "body"),
            ("GET", WIKI, &asks, ""),
            ("OPTIONS", "https://tracker.test", &asks, ""),
        ] {
            assert_eq!(
                stranger.request(method, url, headers, body).await.status,
                401
            );
        }
    }
    world.app.assert_untouched();
    for mut browser in [world.signed_in("engineer").await, stranger] {
        browser
            .request("OPTIONS", WIKI, &asks, "")
            .await
            .assert_app();
        let received = world.app.take_one();
        assert_eq!(
            (
                received.header("x-forwarded-user"),
                received.header("x-key")
            ),
            (None, None)
        );
    }
}

#[tokio::test]
async fn verify_gives_a_routes_own_headers_and_empties_them_elsewhere() {
    let world = World::with(
        "server.trusted_proxies = ['127.0.0.1']
        routes.wiki = { upstream = '$REMOVE', preset = 'remote' }
        routes.open.upstream = '$REMOVE'",
    )
    .await;
    let mut browser = world.signed_in("engineer").await;
    for (path, user) in [("/", "engineer"), ("/open", "")] {
        let about = [
            ("x-forwarded-host", "wiki.test"),
            ("x-forwarded-method", "GET"),
            ("x-forwarded-uri", path),
            ("remote-user", "forged"),
        ];
        let answer = browser
            .request("GET", "https://wiki.test/.doorward/verify", &about, "")
            .await;
        assert_eq!(answer.assert(200, "").header("remote-user"), Some(user));
    }
}
