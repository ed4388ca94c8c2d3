//! Past each limit the answer names it, and other clients are still served.

use axum::body::Body;
use bytes::Bytes;
use http_body_util::{BodyExt, Channel};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::harness::{Browser, Line, RawUpstream, World};

const OPEN: &str = "https://wiki.test/open";
const GET: &str = "GET /open HTTP/1.1\r\nHost: wiki.test\r\n\r\n";

async fn line(world: &World) -> Line {
    Line(world.browser("").connect("wiki.test").await)
}

#[tokio::test]
async fn connections_are_capped_in_all_and_for_one_address() {
    for (key, status) in [("connections", 503), ("connections_per_address", 429)] {
        let world = World::with(&format!("limits.{key} = 2")).await;
        let mut first = line(&world).await;
        let second = line(&world).await;
        world
            .browser("")
            .fetch(OPEN)
            .await
            .assert(status, &format!("`[limits] {key}`"));
        first.say(GET).await.read_until("from the app").await;
        drop(second);
        world.browser("").fetch_until(OPEN, 200).await;
    }
}

#[tokio::test]
async fn headers_are_capped_in_both_versions() {
    let world = World::with("limits.header_bytes = 4096").await;
    for http2 in [false, true] {
        let mut browser = world.browser("");
        browser.http2 = http2;
        browser
            .request("GET", OPEN, &[("x-big", &"a".repeat(4097))], "")
            .await
            .assert(431, "`[limits] header_bytes`");
        world.app.assert_untouched();
        browser
            .request("GET", OPEN, &[("x-big", &"a".repeat(3900))], "")
            .await
            .assert_app();
        world.app.take();
    }
}

#[tokio::test]
async fn a_stalled_handshake_head_or_body_ends_at_its_deadline() {
    let world = World::with(
        "limits = { handshake_timeout = '2s', header_timeout = '2s', body_timeout = '2s' }",
    )
    .await;
    let mut unshaken = Line(Box::new(
        TcpStream::connect(world.doorward.address()).await.unwrap(),
    ));
    let mut idle = line(&world).await;
    let mut head = line(&world).await;
    let mut body = line(&world).await;
    head.say("GET /open HTTP/1.1\r\nHo").await;
    body.say("POST /open HTTP/1.1\r\nHost: wiki.test\r\nContent-Length: 9\r\n\r\nhalf")
        .await;
    world.browser("").fetch(OPEN).await.assert_app();
    assert_eq!(
        (unshaken.rest().await, idle.rest().await),
        (String::new(), String::new())
    );
    for (line, key) in [(&mut head, "header_timeout"), (&mut body, "body_timeout")] {
        let answer = line.read_until(&format!("`[limits] {key}`")).await;
        assert!(answer.starts_with("HTTP/1.1 408"), "{answer}");
    }
}

#[tokio::test]
async fn a_quiet_stream_outlives_the_deadlines_and_a_client_that_reads_nothing_does_not() {
    let raw_upstream = RawUpstream::start().await;
    let limits = "limits = { header_timeout = '2s', body_timeout = '2s' }";
    let world = World::with(&format!(
        "{limits}\nroutes.open.upstream = '{}'",
        raw_upstream.url
    ))
    .await;
    let mut listener = line(&world).await;
    listener.say(GET).await;
    let (mut events, _) = raw_upstream.accept().await;
    events.say("HTTP/1.1 200 OK\r\n\r\none").await;
    listener.read_until("one").await;

    let mut deaf = line(&world).await;
    deaf.say(GET).await;
    let (mut flood, _) = raw_upstream.accept().await;
    flood.say("HTTP/1.1 200 OK\r\n\r\n").await;
    assert!(
        tokio::io::copy(&mut tokio::io::repeat(b'x'), &mut flood.0)
            .await
            .is_err()
    );

    events.say("two").await;
    listener.read_until("two").await;
}

/// An HTTP/2 frame, written by hand since no client library breaks the limits.
fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [
        &(payload.len() as u32).to_be_bytes()[1..],
        &[kind, flags],
        &stream.to_be_bytes(),
        payload,
    ]
    .concat()
}

/// The stream and error code of the first frame of this kind that answers `frames`.
async fn http2_answer(world: &World, frames: Vec<u8>, wanted: u8) -> (u32, u32) {
    let mut browser = world.browser("");
    browser.http2 = true;
    let mut stream = browser.connect("wiki.test").await;
    stream
        .write_all(
            &[
                b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
                &frame(4, 0, 0, &[])[..],
                &frames,
            ]
            .concat(),
        )
        .await
        .unwrap();
    loop {
        let mut head = [0; 9];
        stream.read_exact(&mut head).await.unwrap();
        let mut payload = vec![0; u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize];
        stream.read_exact(&mut payload).await.unwrap();
        if head[3] == wanted {
            let number = |bytes: &[u8]| u32::from_be_bytes(bytes[..4].try_into().unwrap());
            return (
                number(&head[5..]),
                number(&payload[if wanted == 7 { 4 } else { 0 }..]),
            );
        }
    }
}

#[tokio::test]
async fn http2_streams_and_resets_are_capped() {
    const HEADERS: u8 = 1;
    const RESET: u8 = 3;
    const GO_AWAY: u8 = 7;
    const REFUSED_STREAM: u32 = 7;
    const ENHANCE_YOUR_CALM: u32 = 11;
    let raw_upstream = RawUpstream::start().await;
    let world = World::with(&format!(
        "limits = {{ streams = 2, resets = 2 }}\nroutes.open.upstream = '{}'",
        raw_upstream.url
    ))
    .await;
    let get = |stream| {
        frame(
            HEADERS,
            5,
            stream,
            b"\x82\x87\x04\x05/open\x01\x09wiki.test",
        )
    };
    assert_eq!(
        http2_answer(&world, [1, 3, 5].map(get).concat(), RESET).await,
        (5, REFUSED_STREAM)
    );
    let flood = (0..50)
        .flat_map(|n| [get(2 * n + 1), frame(RESET, 0, 2 * n + 1, &[0, 0, 0, 8])].concat())
        .collect();
    assert_eq!(
        http2_answer(&world, flood, GO_AWAY).await,
        (0, ENHANCE_YOUR_CALM)
    );
    world
        .signed_in("engineer")
        .await
        .fetch("https://wiki.test/")
        .await
        .assert_app();
}

#[tokio::test]
async fn only_an_admitted_grpc_call_may_pause_for_longer() {
    let mut world = World::start().await;
    let cookies = world.signed_in("engineer").await.cookies;
    let app = world.app.url.replace("http", "h2c");
    world
        .restart(&format!("limits.body_timeout = '1s'\nroutes.wiki.upstream = '{app}'\nroutes.open.upstream = '{app}'"))
        .await;
    let mut browser = Browser {
        cookies,
        http2: true,
        ..world.browser("")
    };
    let grpc = [("content-type", "application/grpc")];
    let (mut speaker, body) = Channel::<Bytes>::new(1);
    let mut echo = browser
        .send("POST", "https://wiki.test/mirror", &grpc, Body::new(body))
        .await
        .into_body();
    for (url, headers) in [(OPEN, &grpc[..]), ("https://wiki.test/", &[])] {
        let (_silent, body) = Channel::<Bytes>::new(1);
        assert_eq!(
            browser
                .send("POST", url, headers, Body::new(body))
                .await
                .status(),
            408
        );
    }
    speaker.send_data("late".into()).await.unwrap();
    assert_eq!(
        echo.frame().await.unwrap().unwrap().into_data().unwrap(),
        "late"
    );
}
