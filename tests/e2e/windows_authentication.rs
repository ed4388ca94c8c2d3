//! An app that signs in a connection, with NTLM or Negotiate.

use crate::harness::{Browser, Line, RawUpstream, Socket, WIKI, World};

/// Gives whom the app took the request's connection for.
async fn ask(
    world: &World,
    socket: &mut Socket,
    browser: &Browser,
    headers: &str,
) -> Option<String> {
    let cookies = browser.cookie_header("wiki.test");
    socket
        .exchange(
            &format!("GET / HTTP/1.1\r\nHost: wiki.test\r\nCookie: {cookies}\r\n{headers}\r\n"),
            "from the app",
        )
        .await;
    world.app.take_one().signed_in_as
}

#[tokio::test]
async fn a_connection_that_was_signed_in_serves_only_that_client_connection_and_user() {
    let world = World::start().await;
    world.colleague("other", &[]).await;
    let owner = world.signed_in("engineer").await;
    let mut other = world.signed_in("other").await;
    for credentials in ["NTLM abc", "Negotiate abc", "negotiate abc", "Nego2 abc"] {
        let mut socket = Socket(owner.connect("wiki.test").await);
        let signed_in = Some(credentials.to_owned());
        assert_eq!(
            ask(
                &world,
                &mut socket,
                &owner,
                &format!("Authorization: {credentials}\r\n")
            )
            .await,
            signed_in
        );
        for mut browser in [other.clone(), owner.clone()] {
            browser.fetch(WIKI).await.assert_app();
            assert_eq!(world.app.take_one().signed_in_as, None);
        }
        assert_eq!(ask(&world, &mut socket, &other, "").await, None);
        assert_eq!(ask(&world, &mut socket, &owner, "").await, signed_in);
    }
    other.fetch(WIKI).await.assert_app();
    assert_eq!(world.app.take_one().signed_in_as, None);
}

#[tokio::test]
async fn behind_a_proxy_a_stranger_keeps_a_connection_for_one_handshake_only() {
    const CHALLENGE: &str =
        "HTTP/1.1 401 No\r\nWWW-Authenticate: NTLM two\r\nContent-Length: 0\r\n\r\n";
    const WELCOME: &str = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
    let app = RawUpstream::start().await;
    let world = World::with(&format!(
        "server.trusted_proxies = ['127.0.0.1']\nroutes.open.upstream = '{}'",
        app.url
    ))
    .await;
    let mut front = Line(world.browser("").connect("wiki.test").await);
    let request = |header: &str| format!("GET /open HTTP/1.1\r\nHost: wiki.test\r\n{header}\r\n");

    front.say(&request("Authorization: NTLM one\r\n")).await;
    let (mut signed_in, _) = app.accept().await;
    signed_in.say(CHALLENGE).await;
    front.head().await;
    front.say(&request("Authorization: NTLM three\r\n")).await;
    assert!(signed_in.head().await.contains("NTLM three"));
    signed_in.say(WELCOME).await;
    front.head().await;

    front.say(&request("")).await;
    app.accept().await.0.say(WELCOME).await;
    assert!(front.head().await.starts_with("HTTP/1.1 200"));
    assert_eq!(signed_in.rest().await, "");
}
