//! How apps are reached: protocols, several addresses, kept connections and timeouts.

use axum::body::Body;
use bytes::Bytes;
use http::HeaderMap;
use http_body_util::{BodyExt, Full};
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpStream, UnixListener};

use crate::harness::{App, Line, RawUpstream, World, eventually};

const OPEN: &str = "https://wiki.test/open";
const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

async fn before(raw_upstream: &RawUpstream, more: &str) -> World {
    World::with(&format!(
        "[routes.open]\nupstream = '{}'\n{more}",
        raw_upstream.url
    ))
    .await
}

async fn client(world: &World, head: &str) -> Line {
    let mut line = Line(world.browser("").connect("wiki.test").await);
    line.say(&format!("{head}\r\nHost: wiki.test\r\n\r\n"))
        .await;
    line
}

#[tokio::test]
async fn http2_carries_te_and_trailers_both_ways_over_tcp_and_a_unix_socket() {
    let mut world = World::start().await;
    let address = world.app.url.replace("http://", "");
    let socket = UnixListener::bind(world.path("app.sock")).unwrap();
    let target = address.clone();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = socket.accept().await {
            let mut far = TcpStream::connect(&target).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut near, &mut far).await });
        }
    });
    for upstream in [&format!("h2c://{address}"), "unix+h2c:app.sock"] {
        world
            .restart(&format!("routes.open.upstream = '{upstream}'"))
            .await;
        let mut browser = world.browser("");
        browser.http2 = true;
        browser
            .request(
                "POST",
                &format!("{OPEN}/x?y"),
                &[("te", "trailers")],
                "sent",
            )
            .await
            .assert_app();
        let received = world.app.take_one();
        assert_eq!(
            (&*received.target, received.header("te")),
            ("http://wiki.test/open/x?y", Some("trailers"))
        );

        let trailers: HeaderMap = [("grpc-status", "5"), ("x-forwarded-user", "forged")]
            .into_iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        let body =
            Body::new(Full::new(Bytes::from("sent")).with_trailers(async { Some(Ok(trailers)) }));
        let echo = browser
            .send(
                "POST",
                &format!("{OPEN}/mirror"),
                &[("te", "trailers")],
                body,
            )
            .await;
        let echo = echo.into_body().collect().await.unwrap();
        let names: Vec<_> = echo
            .trailers()
            .unwrap()
            .keys()
            .map(ToString::to_string)
            .collect();
        assert_eq!(
            (names, echo.to_bytes()),
            (vec!["grpc-status".to_owned()], "sent".into())
        );
    }
    world
        .restart("routes.open.upstream = 'unix:app.sock'")
        .await;
    world.browser("").fetch(OPEN).await.assert_app();
    assert_eq!(world.app.take_one().target, "/open");
}

#[tokio::test]
async fn addresses_take_turns_and_a_failing_one_is_left_out_and_tried_again() {
    let second = App::start(false).await;
    let world = World::with(&format!(
        "[routes.open]\nupstream = ['$APP', '{}']\ntimeouts.retry = '1s'",
        second.url
    ))
    .await;
    let mut browser = world.browser("");
    for _ in 0..4 {
        browser.fetch(OPEN).await.assert_app();
    }
    assert_eq!((world.app.take().len(), second.take().len()), (2, 2));
    second.line.set_down(true);
    for _ in 0..8 {
        browser.fetch(OPEN).await.assert_app();
    }
    world
        .doorward
        .logged("an upstream is failing, and is taken out of rotation")
        .await;
    second.line.set_down(false);
    eventually("it is used again", async || {
        browser.fetch(OPEN).await.assert_app();
        second.take().pop()
    })
    .await;
    second.line.set_down(true);
    world.app.line.set_down(true);
    browser.fetch(OPEN).await.assert(502, "not answering");
    second.line.set_down(false);
    browser.fetch(OPEN).await.assert_app();
}

#[tokio::test]
async fn an_upload_goes_to_the_next_address_if_none_of_it_had_left() {
    let world = World::with("routes.open.upstream = ['unix:nothing.sock', '$APP']").await;
    world
        .browser("")
        .request("POST", OPEN, &[], "whole")
        .await
        .assert_app();
    assert_eq!(world.app.take_one().body, "whole");
    let doctor = world.command("doctor").await;
    assert!(
        doctor.code == Some(1) && doctor.stdout.contains("nothing.sock"),
        "{doctor:?}"
    );
}

#[tokio::test]
async fn a_get_is_repeated_when_a_kept_connection_closes_and_a_sent_post_is_not() {
    let raw_upstream = RawUpstream::start().await;
    let world = before(&raw_upstream, "").await;
    let mut visitor = client(&world, "GET /open/1 HTTP/1.1").await;
    let (mut kept, _) = raw_upstream.accept().await;
    kept.say(OK).await;
    visitor.read_until("ok").await;

    visitor
        .say("GET /open/2 HTTP/1.1\r\nHost: wiki.test\r\n\r\n")
        .await;
    assert!(kept.head().await.starts_with("GET /open/2 "));
    drop(kept);
    let (mut fresh, head) = raw_upstream.accept().await;
    assert!(head.starts_with("GET /open/2 "));
    fresh.say(OK).await;
    assert!(
        visitor
            .read_until("\r\n\r\nok")
            .await
            .starts_with("HTTP/1.1 200")
    );

    visitor
        .say("POST /open/3 HTTP/1.1\r\nHost: wiki.test\r\n\r\n")
        .await;
    assert!(fresh.head().await.starts_with("POST /open/3 "));
    drop(fresh);
    assert!(visitor.head().await.starts_with("HTTP/1.1 502"));
}

#[tokio::test]
async fn the_response_timer_starts_when_the_upload_ends_and_the_read_timer_at_each_piece() {
    let raw_upstream = RawUpstream::start().await;
    let world = before(&raw_upstream, "timeouts = { response = '1s', read = '1s' }").await;
    let mut uploader = client(&world, "POST /open HTTP/1.1\r\nContent-Length: 4").await;
    uploader.say("up").await;
    let (mut upload, _) = raw_upstream.accept().await;

    // This one's wait outlasts the timeout, and the upload has been open for longer.
    let mut waiter = client(&world, "GET /open HTTP/1.1").await;
    let (mut silent, _) = raw_upstream.accept().await;
    assert!(waiter.head().await.starts_with("HTTP/1.1 504"));
    assert_eq!(silent.rest().await, "");
    world.doorward.logged("`timeouts.response`").await;

    uploader.say("!!").await;
    upload.read_until("up!!").await;
    upload
        .say("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf")
        .await;
    let answer = uploader.rest().await;
    assert!(
        answer.starts_with("HTTP/1.1 200") && answer.ends_with("half"),
        "{answer}"
    );
}

#[tokio::test]
async fn a_body_is_invited_only_after_access_is_decided() {
    let world = World::start().await;
    let expecting =
        |path| format!("PUT {path} HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4");
    assert!(
        client(&world, &expecting("/private"))
            .await
            .head()
            .await
            .starts_with("HTTP/1.1 401")
    );
    world.app.assert_untouched();
    let mut allowed = client(&world, &expecting("/open")).await;
    assert!(allowed.head().await.starts_with("HTTP/1.1 100"));
    assert!(
        allowed
            .say("body")
            .await
            .head()
            .await
            .starts_with("HTTP/1.1 200")
    );
    assert_eq!(world.app.take_one().body, "body");
}

#[tokio::test]
async fn an_early_refusal_reaches_a_client_that_is_still_uploading() {
    let raw_upstream = RawUpstream::start().await;
    let world = before(&raw_upstream, "").await;
    let (reader, mut writer) = tokio::io::split(
        client(&world, "POST /open HTTP/1.1\r\nContent-Length: 1000000000")
            .await
            .0,
    );
    tokio::spawn(async move { while writer.write_all(&[0; 16 << 10]).await.is_ok() {} });
    let (mut app, _) = raw_upstream.accept().await;
    app.say("HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\nConnection: close\r\n\r\nno")
        .await;
    drop(app);
    let answer = Line(Box::new(tokio::io::join(reader, tokio::io::sink())))
        .read_until("\r\n\r\nno")
        .await;
    assert!(answer.starts_with("HTTP/1.1 413"), "{answer}");
}

#[tokio::test]
async fn a_client_that_gives_up_cancels_the_request_at_the_app() {
    let raw_upstream = RawUpstream::start().await;
    let world = before(&raw_upstream, "").await;
    for http2 in [false, true] {
        let mut browser = world.browser("");
        browser.http2 = http2;
        let (mut app, _) = tokio::select! {
            page = browser.fetch(OPEN) => panic!("{page:?}"),
            accepted = raw_upstream.accept() => accepted,
        };
        assert_eq!(app.rest().await, "");
    }
}

#[tokio::test]
async fn a_broken_upload_is_the_clients_fault_and_leaves_no_address_out() {
    let mut world = World::start().await;
    let second = App::start(false).await;
    for scheme in ["http", "h2c"] {
        let addresses = format!("['{}', '{}']", world.app.url, second.url).replace("http", scheme);
        world
            .restart(&format!("routes.open.upstream = {addresses}"))
            .await;
        for _ in 0..6 {
            let mut visitor =
                client(&world, "POST /open HTTP/1.1\r\nTransfer-Encoding: chunked").await;
            assert!(
                visitor
                    .say("1\r\na\r\nnonsense\r\n")
                    .await
                    .head()
                    .await
                    .starts_with("HTTP/1.1 400")
            );
        }
        world.browser("").fetch(OPEN).await.assert_app();
        assert!(!world.doorward.log().contains("out of rotation"));
    }
}

#[tokio::test]
async fn a_request_that_breaks_every_app_is_sent_only_twice() {
    let raw_upstream = RawUpstream::start().await;
    let world = World::with(&format!(
        "routes.open.upstream = ['{0}', '{0}', '{0}']",
        raw_upstream.url
    ))
    .await;
    let mut visitor = client(&world, "GET /open HTTP/1.1").await;
    for _ in 0..2 {
        raw_upstream.accept().await;
    }
    assert!(visitor.head().await.starts_with("HTTP/1.1 502"));
    assert!(!world.doorward.log().contains("out of rotation"));
}

#[tokio::test]
async fn a_tunnel_whose_app_has_gone_is_closed_while_its_client_goes_on_sending() {
    let raw_upstream = RawUpstream::start().await;
    let world = before(&raw_upstream, "").await;
    let mut visitor = client(
        &world,
        "GET /open HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: websocket",
    )
    .await;
    raw_upstream
        .accept()
        .await
        .0
        .say("HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n")
        .await;
    assert!(visitor.head().await.starts_with("HTTP/1.1 101"));
    eventually("the tunnel is closed", async || {
        visitor.0.write_all(b"frame").await.err()
    })
    .await;
}
