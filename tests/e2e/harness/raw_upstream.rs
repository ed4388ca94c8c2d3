//! An app whose every byte the test writes, and a way to read a connection step by step.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::{Stream, server};

pub struct RawUpstream {
    pub url: String,
    listener: TcpListener,
}

impl RawUpstream {
    pub async fn start() -> Self {
        let (listener, url) = server::bind("http").await;
        Self { url, listener }
    }

    /// The next connection, and the head of its first request.
    pub async fn accept(&self) -> (Line, String) {
        let mut line = Line(Box::new(self.listener.accept().await.unwrap().0));
        let head = line.head().await;
        (line, head)
    }
}

pub struct Line(pub Box<dyn Stream>);

impl Line {
    pub async fn say(&mut self, text: &str) -> &mut Self {
        self.0.write_all(text.as_bytes()).await.unwrap();
        self
    }

    pub async fn read_until(&mut self, end: &str) -> String {
        let mut seen = Vec::new();
        while !seen.ends_with(end.as_bytes()) {
            let next =
                tokio::time::timeout(std::time::Duration::from_secs(30), self.0.read_u8()).await;
            seen.push(
                next.ok().and_then(Result::ok).unwrap_or_else(|| {
                    panic!("no {end:?} in {:?}", String::from_utf8_lossy(&seen))
                }),
            );
        }
        String::from_utf8_lossy(&seen).into()
    }

    pub async fn head(&mut self) -> String {
        self.read_until("\r\n\r\n").await
    }

    /// All that comes until the other side closes or resets.
    pub async fn rest(&mut self) -> String {
        let mut seen = Vec::new();
        let read = tokio::time::timeout(
            std::time::Duration::from_secs(30),
            self.0.read_to_end(&mut seen),
        )
        .await;
        assert!(read.is_ok(), "the connection stayed open");
        String::from_utf8_lossy(&seen).into()
    }
}
