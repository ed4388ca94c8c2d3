//! A connection that is spoken over by hand, as a WebSocket is once it is open.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{Browser, Stream};

/// As Firefox spells it.
pub const UPGRADE: &str = "Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\n";

pub struct Socket(pub Box<dyn Stream>);

impl Socket {
    /// Returns the head of the answer too.
    pub async fn ask(browser: &Browser, path: &str, headers: &str) -> (Self, String) {
        Self::ask_at(browser, "wiki.test", path, headers).await
    }

    pub async fn ask_at(
        browser: &Browser,
        host: &str,
        path: &str,
        headers: &str,
    ) -> (Self, String) {
        let mut socket = Self(browser.connect(host).await);
        let cookies = browser.cookie_header(host);
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: {host}\r\nCookie: {cookies}\r\n{headers}\r\n");
        let head = socket.exchange(&request, "\r\n\r\n").await;
        (socket, head)
    }

    pub async fn exchange(&mut self, text: &str, until: &str) -> String {
        self.0.write_all(text.as_bytes()).await.unwrap();
        let mut answer = String::new();
        while !answer.ends_with(until) {
            answer.push(self.0.read_u8().await.unwrap().into());
        }
        answer
    }

    pub async fn open(browser: &Browser) -> Self {
        Self::open_at(browser, "/socket").await
    }

    pub async fn open_at(browser: &Browser, path: &str) -> Self {
        let (mut socket, head) = Self::ask(browser, path, UPGRADE).await;
        assert!(
            head.starts_with("HTTP/1.1 101") && head.contains("upgrade: websocket"),
            "{head}"
        );
        assert!(socket.echoes().await);
        socket
    }

    pub async fn echoes(&mut self) -> bool {
        self.0.write_all(b".").await.is_ok() && self.0.read_u8().await.is_ok()
    }

    /// With nothing sent, so that it is doorward that acts. The deadline only keeps a broken build from hanging.
    pub async fn closes(&mut self) -> bool {
        tokio::time::timeout(Duration::from_secs(10), self.0.read_u8())
            .await
            .is_ok_and(|read| read.is_err())
    }
}
