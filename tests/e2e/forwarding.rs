//! Bodies and connections.

use axum::body::Body;
use bytes::Bytes;
use http_body_util::BodyExt;
use http_body_util::channel::Channel;

use crate::harness::{WIKI, World};

#[tokio::test]
async fn both_bodies_stream_piece_by_piece() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for http2 in [false, true] {
        browser.http2 = http2;
        let (mut upload, body) = Channel::<Bytes>::new(1);
        let mut download = browser
            .send("POST", &format!("{WIKI}/mirror"), &[], Body::new(body))
            .await
            .into_body();
        for piece in ["one", "two"] {
            upload.send_data(piece.into()).await.unwrap();
            assert_eq!(
                download
                    .frame()
                    .await
                    .unwrap()
                    .unwrap()
                    .into_data()
                    .unwrap(),
                piece
            );
        }
        drop(upload);
        assert!(download.collect().await.unwrap().to_bytes().is_empty());
    }
}

#[tokio::test]
async fn a_large_body_arrives_whole_in_both_directions() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    let mut random = fastrand::Rng::with_seed(2);
    let body: String = (0..3_000_000).map(|_| random.alphanumeric()).collect();
    for http2 in [false, true] {
        browser.http2 = http2;
        assert!(
            browser
                .request("PUT", &format!("{WIKI}/mirror"), &[], &body)
                .await
                .text
                == body
        );
    }
}

#[tokio::test]
async fn framing_is_written_afresh() {
    let world = World::start().await;
    let browser = world.browser("");
    let send = async |method: &str, framing: &str, body: &str| {
        browser
            .raw(&format!("{method} /open HTTP/1.1\r\nHost: wiki.test\r\nConnection: close\r\n{framing}\r\n\r\n{body}"))
            .await
    };
    let chunked = "2\r\nhi\r\n0\r\n\r\n";
    for (method, framing, body) in [
        ("GET", "Transfer-Encoding: chunked", chunked),
        (
            "POST",
            "Content-Length: 1\r\nTransfer-Encoding: chunked",
            chunked,
        ),
        (
            "POST",
            "Content-Length: 2\r\nConnection: content-length",
            "hi",
        ),
    ] {
        send(method, framing, body).await;
        let received = world.app.take_one();
        assert_eq!(
            (received.method.as_str(), &received.body[..]),
            (method, &b"hi"[..]),
            "{framing}"
        );
    }
    assert!(
        send("POST", "Transfer-Encoding: gzip, chunked", chunked)
            .await
            .starts_with("HTTP/1.1 400")
    );
    world.app.assert_untouched();
}

#[tokio::test]
async fn connections_to_the_app_are_reused() {
    let world = World::start().await;
    let mut browser = world.signed_in("engineer").await;
    for method in ["GET", "HEAD", "POST"].repeat(10) {
        let page = browser.request(method, WIKI, &[], "").await;
        assert_eq!(
            (page.status, page.header("content-length")),
            (200, Some("12"))
        );
    }
    assert!(
        world.app.line.connections() <= 3,
        "{} connections",
        world.app.line.connections()
    );
    for _ in 0..3 {
        browser
            .fetch(&format!("{WIKI}/?reply.connection=close"))
            .await
            .assert_app();
    }
}

#[tokio::test]
async fn headers_past_their_limits_get_431() {
    let world = World::start().await;
    let browser = world.browser("");
    let large = |kib: usize| format!("Host: wiki.test\r\nX-Large: {}", "x".repeat(kib << 10));
    let many = |count| format!("Host: wiki.test{}", "\r\nX-Many: 1".repeat(count));
    for (within, past) in [(large(63), large(64)), (many(80), many(100))] {
        assert_eq!(browser.raw_status("GET /open", &past).await, 431);
        world.app.assert_untouched();
        assert_eq!(browser.raw_status("GET /open", &within).await, 200);
        world.app.take_one();
    }
}
