//! WebSockets and long bodies, and their end when access ends.

use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http_body_util::BodyExt;
use http_body_util::channel::{Channel, Sender};
use hyper::body::Incoming;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{
    App, Browser, OWNER, PEOPLE, Provider, RawUpstream, Socket, UPGRADE, WIKI, World,
};

/// A tunnel, and a body each way over each version of HTTP.
struct Streams {
    socket: Socket,
    bodies: Vec<(Sender<Bytes>, Incoming)>,
}

impl Streams {
    async fn open(browser: &Browser) -> Self {
        let mut bodies = Vec::new();
        for http2 in [false, true] {
            let (mut sender, body) = Channel::<Bytes>::new(1);
            sender.send_data("first".into()).await.unwrap();
            let response = Browser {
                http2,
                ..browser.clone()
            }
            .send("POST", &format!("{WIKI}/mirror"), &[], Body::new(body))
            .await;
            let mut answer = response.into_body();
            assert_eq!(
                answer.frame().await.unwrap().unwrap().into_data().unwrap(),
                "first"
            );
            bodies.push((sender, answer));
        }
        Self {
            socket: Socket::open(browser).await,
            bodies,
        }
    }

    async fn assert_open(&mut self) {
        assert_eq!(self.socket.exchange("still.", ".").await, "still.");
        for (sender, answer) in &mut self.bodies {
            sender.send_data("more".into()).await.unwrap();
            assert_eq!(
                answer.frame().await.unwrap().unwrap().into_data().unwrap(),
                "more"
            );
        }
    }

    /// With nothing sent, so that it is doorward that acts. A body must not seem complete.
    async fn assert_cut(mut self) {
        let cut = async {
            assert!(self.socket.0.read_u8().await.is_err());
            for (_, answer) in &mut self.bodies {
                assert!(answer.frame().await.unwrap().is_err());
            }
        };
        tokio::time::timeout(Duration::from_secs(30), cut)
            .await
            .expect("a stream stayed open");
    }
}

#[tokio::test]
async fn streams_end_when_the_directory_moves_or_removes_their_user() {
    let world = World::with_people("").await;
    for (from, to) in [("Sales", "Legal"), ("Sales,active", "Sales,inactive")] {
        world.sync(PEOPLE).await;
        let mut seller = world.signed_in("seller").await;
        seller.fetch_until(WIKI, 200).await;
        let mut streams = Streams::open(&seller).await;
        world.sync(&PEOPLE.replace("Board", "Legal")).await;
        streams.assert_open().await;
        world.sync(&PEOPLE.replace(from, to)).await;
        streams.assert_cut().await;
    }
}

#[tokio::test]
async fn streams_follow_their_route_through_a_reload() {
    let world = World::start().await;
    let mut streams = Streams::open(&world.signed_in("engineer").await).await;
    // It comes last now, and another has its place.
    let renamed = "routes.wiki = '$REMOVE'\npolicies.nobody.rules = []\nroutes.open = { public = '$REMOVE', policy = 'nobody' }\n\
        routes.renamed = { host = 'wiki.test', upstream = '$APP', policy = 'staff' }";
    world.reload(renamed).await;
    streams.assert_open().await;
    world.reload(&renamed.replace("'staff'", "'nobody'")).await;
    streams.assert_cut().await;
}

#[tokio::test]
async fn a_websocket_reaches_an_app_over_tls_with_identity_headers() {
    let world = World::around(
        Provider::start().await,
        App::start(true).await,
        "routes.wiki.upstream_ca = 'app.pem'",
    )
    .await;
    let mut socket = Socket::open(&world.signed_in("engineer").await).await;
    let large = "x".repeat(40_000) + ".";
    assert_eq!(socket.exchange(&large, ".").await, large);
    let seen = world.app.take_one();
    assert_eq!(
        ["upgrade", "x-forwarded-email", "cookie"].map(|name| seen.header(name)),
        [Some("websocket"), Some("engineer@example.com"), None]
    );
}

#[tokio::test]
async fn an_upgrade_needs_access_and_no_foreign_origin() {
    let world = World::start().await;
    let engineer = world.signed_in("engineer").await;
    let seller = world.signed_in("seller").await;
    let stranger = world.browser("");
    let status = async |browser, path, origin: &str| {
        Socket::ask(browser, path, &format!("{UPGRADE}{origin}"))
            .await
            .1[9..12]
            .to_owned()
    };
    assert_eq!(
        [
            status(&stranger, "/socket", "").await,
            status(&seller, "/socket", "").await
        ],
        ["401", "403"]
    );
    for origin in [
        "https://tracker.test",
        "http://wiki.test",
        "https://wiki.test:8443",
        "null",
    ] {
        assert_eq!(
            status(&engineer, "/socket", &format!("Origin: {origin}\r\n")).await,
            "403",
            "{origin}"
        );
    }
    world.app.assert_untouched();
    assert_eq!(
        status(&engineer, "/socket", "Origin: https://wiki.test\r\n").await,
        "101"
    );
    assert_eq!(
        status(
            &stranger,
            "/open/socket",
            "Origin: https://tracker.test\r\n"
        )
        .await,
        "101"
    );
}

#[tokio::test]
async fn no_tunnel_opens_unless_both_sides_agreed_on_a_websocket() {
    let world = World::start().await;
    let stranger = world.browser("");
    let (mut declined, head) = Socket::ask(&stranger, "/open/page", UPGRADE).await;
    assert!(head.starts_with("HTTP/1.1 200"));
    let next = declined
        .exchange("GET /private HTTP/1.1\r\nHost: wiki.test\r\n\r\n", "\r\n")
        .await;
    assert!(next.starts_with("from the appHTTP/1.1 401"), "{next}");
    world.app.take_one();

    let (_, head) = Socket::ask(
        &stranger,
        "/open/socket",
        "Connection: Upgrade\r\nUpgrade: h2c\r\n",
    )
    .await;
    assert!(head.starts_with("HTTP/1.1 502"), "{head}");
    assert_eq!(world.app.take_one().header("upgrade"), None);
}

#[tokio::test]
async fn revoking_signing_out_and_a_rule_change_cut_that_users_streams_only() {
    let world = World::with("policies.staff.managed = true").await;
    world.colleague("bystander", &[]).await;
    let mut bystander = Streams::open(&world.signed_in("bystander").await).await;

    let mut partner = world.signed_in("partner").await;
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    partner.fetch_until(WIKI, 200).await;
    let streams = Streams::open(&partner).await;
    world
        .command(&format!("grants revoke {}", world.only_id("grants").await))
        .await
        .success();
    streams.assert_cut().await;
    assert!(
        world.list("requests").await.is_empty(),
        "a stream asked for access"
    );

    let mut engineer = world.signed_in("engineer").await;
    let streams = Streams::open(&engineer).await;
    engineer
        .submit(&format!("{WIKI}/.doorward/logout"), "")
        .await;
    streams.assert_cut().await;

    let streams = Streams::open(&world.signed_in("engineer").await).await;
    let session = world
        .list("sessions")
        .await
        .into_iter()
        .find(|session| session["subject"] == "engineer")
        .unwrap();
    world
        .command(&format!(
            "sessions revoke {}",
            session["id"].as_str().unwrap()
        ))
        .await
        .success();
    streams.assert_cut().await;

    let streams = Streams::open(&world.signed_in("engineer").await).await;
    let policy = world
        .command("rules export policies/staff")
        .await
        .success()
        .replace("\"sales\"", "\"engineering\"");
    std::fs::write(world.path("edit.toml"), policy).unwrap();
    world
        .command("rules save policies/staff edit.toml")
        .await
        .success();
    streams.assert_cut().await;

    world.forget_cached().await;
    bystander.assert_open().await;
}

#[tokio::test]
async fn the_end_of_a_grant_or_a_session_cuts_streams() {
    let mut world = World::start().await;
    let mut partner = world.signed_in("partner").await;
    world
        .command("requests approve partner@partner.example --for 4s")
        .await
        .success();
    partner.fetch_until(WIKI, 200).await;
    Streams::open(&partner).await.assert_cut().await;

    world.restart("session.lifetime = '4s'").await;
    Streams::open(&world.signed_in("engineer").await)
        .await
        .assert_cut()
        .await;
}

#[tokio::test]
async fn a_small_body_that_is_held_back_does_not_outlast_its_session() {
    let world = World::with(OWNER).await;
    world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    for (host, path) in [
        ("wiki.test", "/write"),
        ("auth.test", "/.doorward/admin/requests"),
    ] {
        let (mut browser, page) = world.at_console("engineer").await;
        browser.open(WIKI).await.assert_app();
        world.app.take();
        let body = format!("id={id}&verdict=approve&token={}", page.field("token"));
        let cookies = browser.cookie_header(host);
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: {host}\r\nOrigin: https://{host}\r\nCookie: {cookies}\r\n\
             Expect: 100-continue\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        let mut parked = Socket(browser.connect(host).await);
        assert!(
            parked
                .exchange(&head, "\r\n\r\n")
                .await
                .starts_with("HTTP/1.1 100")
        );
        browser
            .submit(&format!("{WIKI}/.doorward/logout"), "")
            .await;
        // The proxy answers without waiting for it.
        let rest = if host == "wiki.test" { "" } else { &body };
        assert_eq!(
            parked.exchange(rest, "\r\n").await,
            "HTTP/1.1 403 Forbidden\r\n"
        );
        world.app.assert_untouched();
    }
    assert!(world.list("grants").await.is_empty());
}

#[tokio::test]
async fn a_reload_that_protects_a_path_closes_the_streams_on_it() {
    let nobody = "policies.nobody.rules = []\n";
    let below = |path| {
        format!(
            "routes.below = {{ host = 'wiki.test', path = '{path}', upstream = '$APP', policy = 'nobody' }}"
        )
    };
    let no_longer_public = "routes.open = { public = '$REMOVE', policy = 'nobody' }".to_owned();
    let world = World::start().await;
    let engineer = world.signed_in("engineer").await;
    for (path, change) in [
        ("/live", below("/live")),
        ("/open/live", below("/open/live")),
        ("/open", no_longer_public),
    ] {
        world.reload("").await;
        let mut protected = Socket::open_at(&engineer, &format!("{path}/socket")).await;
        let mut other = Socket::open_at(&engineer, "/other/socket").await;
        world.reload(&format!("{nobody}{change}")).await;
        assert!(protected.closes().await && other.echoes().await, "{change}");
    }
}

#[tokio::test]
async fn a_stream_to_an_app_whose_route_is_gone_is_not_kept_open_by_another_apps_route() {
    let settings = "routes.inner = { host = 'wiki.test', path = '/open/inner', upstream = '$APP', policy = 'staff' }";
    let world = World::with(settings).await;
    let mut socket =
        Socket::open_at(&world.signed_in("engineer").await, "/open/inner/socket").await;
    world
        .reload(&format!(
            "routes.open.upstream = '{}'",
            RawUpstream::start().await.url
        ))
        .await;
    assert!(socket.closes().await);
}

/// The limits would end each of these too, but only after this test has given up.
async fn with_patient_limits(app: &RawUpstream) -> World {
    World::with(&format!(
        "limits.body_timeout = '1h'\nroutes.tracker.upstream = '{}'",
        app.url
    ))
    .await
}

#[tokio::test]
async fn a_download_whose_client_has_stopped_reading_is_cut_at_the_app() {
    let app = RawUpstream::start().await;
    let world = with_patient_limits(&app).await;
    for http2 in [false, true] {
        let mut browser = Browser {
            http2,
            ..world.signed_in("engineer").await
        };
        browser.open("https://tracker.test/.doorward/me").await;
        let serving = async {
            let (mut line, _) = app.accept().await;
            line.say("HTTP/1.1 200 OK\r\nContent-Length: 100000000000\r\n\r\n")
                .await;
            line
        };
        let (mut line, unread) = tokio::join!(
            serving,
            browser.send("GET", "https://tracker.test/", &[], Body::empty())
        );
        let piece = [0; 1 << 16];
        // Every buffer on the way is full once a write has to wait.
        while tokio::time::timeout(Duration::from_millis(500), line.0.write_all(&piece))
            .await
            .is_ok()
        {}
        world
            .command("sessions revoke --user engineer@example.com")
            .await
            .success();
        let cut = async { while line.0.write_all(&piece).await.is_ok() {} };
        tokio::time::timeout(Duration::from_secs(30), cut)
            .await
            .expect("the download stayed open");
        assert!(unread.into_body().collect().await.is_err());
    }
}

#[tokio::test]
async fn a_long_poll_and_a_half_closed_websocket_end_with_their_access() {
    let app = RawUpstream::start().await;
    let world = with_patient_limits(&app).await;
    let mut browser = world.signed_in("engineer").await;
    browser.open("https://tracker.test/.doorward/me").await;
    let switching = async {
        let (mut line, _) = app.accept().await;
        line.say("HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n")
            .await;
        line
    };
    let (mut tunnel, (mut socket, _)) = tokio::join!(
        switching,
        Socket::ask_at(&browser, "tracker.test", "/", UPGRADE)
    );
    socket.0.shutdown().await.unwrap();
    assert_eq!(tunnel.rest().await, "");
    let polling =
        tokio::spawn(async move { browser.fetch("https://tracker.test/poll").await.status });
    let (mut unanswered, _) = app.accept().await;

    world
        .command("sessions revoke --user engineer@example.com")
        .await
        .success();
    assert!(socket.closes().await);
    assert_eq!(
        (unanswered.rest().await.as_str(), polling.await.unwrap()),
        ("", 403)
    );
}
