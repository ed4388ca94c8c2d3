//! A scripted browser with a cookie jar for each host. It connects to loopback only.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use axum::body::Body;
use http::{HeaderMap, Request, Response, Uri};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::{certs, eventually};

const NAVIGATION: [(&str, &str); 2] = [("sec-fetch-mode", "navigate"), ("accept", "text/html")];

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

#[derive(Debug)]
pub struct Page {
    pub url: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Page {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn location(&self) -> String {
        self.header("location")
            .unwrap_or_else(|| panic!("no redirect: {self:?}"))
            .into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// The first group of a regular expression, with HTML's escapes undone.
    pub fn find(&self, pattern: &str) -> String {
        let found = regex::Regex::new(pattern).unwrap().captures(&self.text);
        found.unwrap_or_else(|| panic!("no {pattern} in {self:?}"))[1]
            .replace("&#38;", "&")
            .replace("&amp;", "&")
    }

    pub fn link(&self, text: &str) -> String {
        self.find(&format!(r#"href="([^"]*)"[^>]*>{text}<"#))
    }

    pub fn reference(&self) -> String {
        self.find(r#"id="reference">(\w+)<"#)
    }

    #[track_caller]
    pub fn assert(&self, status: u16, says: &str) -> &Self {
        assert!(
            self.status == status && self.text.contains(says),
            "expected {status} and {says:?}: {self:?}"
        );
        self
    }

    #[track_caller]
    pub fn assert_app(&self) -> &Self {
        self.assert(200, "from the app")
    }
}

#[derive(Clone)]
pub struct Browser {
    pub doorward: SocketAddr,
    pub user: String,
    pub http2: bool,
    /// False where a proxy in front would have ended TLS.
    pub tls: bool,
    /// By host and name.
    pub cookies: BTreeMap<(String, String), String>,
    /// Every URL asked for, and every answer.
    pub history: Vec<String>,
}

impl Browser {
    pub fn new(doorward: SocketAddr, user: &str) -> Self {
        Self {
            doorward,
            user: user.into(),
            http2: false,
            tls: true,
            cookies: BTreeMap::new(),
            history: Vec::new(),
        }
    }

    pub fn session(&self, host: &str) -> Option<String> {
        self.cookies
            .get(&(host.into(), "__Host-doorward".into()))
            .cloned()
    }

    pub fn cookie_header(&self, host: &str) -> String {
        let own = self.cookies.iter().filter(|((owner, _), _)| owner == host);
        own.map(|((_, name), value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("; ")
    }

    /// Navigates, following redirects.
    pub async fn open(&mut self, url: &str) -> Page {
        let mut page = self.step(url).await;
        for _ in 0..12 {
            if !(301..=303).contains(&page.status) {
                return page;
            }
            page = self.step(&page.location()).await;
        }
        panic!("a redirect loop: {:?}", self.history);
    }

    /// Navigates until the next URL holds `text`, and returns that URL unvisited.
    pub async fn open_until(&mut self, url: &str, text: &str) -> String {
        let mut url = url.to_owned();
        while !url.contains(text) {
            url = self.step(&url).await.location();
        }
        url
    }

    /// The last URL that it has asked for with `text` in it, though it may only have passed through.
    pub fn passed_through(&self, text: &str) -> String {
        self.history
            .iter()
            .rev()
            .filter_map(|line| line.split(' ').nth(1))
            .find(|url| url.contains(text))
            .unwrap()
            .into()
    }

    /// One request of a navigation.
    pub async fn step(&mut self, url: &str) -> Page {
        self.request("GET", url, &NAVIGATION, "").await
    }

    /// As a script asks.
    pub async fn fetch(&mut self, url: &str) -> Page {
        self.request("GET", url, &[("sec-fetch-mode", "cors")], "")
            .await
    }

    pub async fn fetch_until(&mut self, url: &str, status: u16) -> Page {
        eventually(&format!("{url} gives {status}"), async || {
            let page = self.fetch(url).await;
            // A request that is under way when its access ends gets a 403 that opens no request for
            // approval. The next one gets the answer that lasts.
            let was_cut_off = page.text.contains("while the request was under way");
            (page.status == status && !was_cut_off).then_some(page)
        })
        .await
    }

    pub async fn submit(&mut self, url: &str, body: &str) -> Page {
        let origin = url.split('/').take(3).collect::<Vec<_>>().join("/");
        let form = [
            ("origin", origin.as_str()),
            ("content-type", "application/x-www-form-urlencoded"),
        ];
        self.request("POST", url, &[form, NAVIGATION].concat(), body)
            .await
    }

    pub async fn request(
        &mut self,
        method: &str,
        url: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Page {
        let (head, body) = self
            .send(method, url, headers, body.to_owned().into())
            .await
            .into_parts();
        let text = String::from_utf8_lossy(&body.collect().await.unwrap().to_bytes()).into_owned();
        self.history
            .push(format!("{method} {url} -> {} {text}", head.status));
        Page {
            url: url.into(),
            status: head.status.as_u16(),
            headers: head.headers,
            text,
        }
    }

    pub async fn send(
        &mut self,
        method: &str,
        url: &str,
        headers: &[(&str, &str)],
        body: Body,
    ) -> Response<Incoming> {
        let uri: Uri = url.parse().unwrap();
        let host = uri.host().unwrap().to_owned();
        let is_mock = host == "127.0.0.1" || uri.scheme_str() == Some("http");
        let use_http2 = self.http2 && !is_mock;
        let mut request = Request::builder().method(method);
        request = if use_http2 {
            request.uri(&uri)
        } else {
            request
                .uri(uri.path_and_query().unwrap().as_str())
                .header("host", uri.authority().unwrap().as_str())
        };
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        if let cookies = self.cookie_header(&host)
            && !cookies.is_empty()
        {
            request = request.header("cookie", cookies);
        }
        let stream: Box<dyn Stream> = if is_mock {
            assert_eq!(host, "127.0.0.1");
            request = request.header("x-user", &self.user);
            let stream = TcpStream::connect(("127.0.0.1", uri.port_u16().unwrap()))
                .await
                .unwrap();
            if uri.scheme_str() == Some("http") {
                Box::new(stream)
            } else {
                let connector = TlsConnector::from(certs::client(&host, b"http/1.1"));
                Box::new(
                    connector
                        .connect(host.clone().try_into().unwrap(), stream)
                        .await
                        .unwrap(),
                )
            }
        } else {
            self.connect(&host).await
        };
        let request = request.body(body).unwrap();
        let response = if use_http2 {
            let (mut sender, driver) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream))
                .await
                .unwrap();
            tokio::spawn(driver);
            sender.send_request(request).await.unwrap()
        } else {
            let (mut sender, driver) = http1::handshake(TokioIo::new(stream)).await.unwrap();
            tokio::spawn(driver);
            sender.send_request(request).await.unwrap()
        };
        self.keep_cookies(&host, response.headers());
        response
    }

    /// Sends bytes as they are, and returns all that comes back until the connection closes.
    pub async fn raw(&self, request: &str) -> String {
        let mut stream = self.connect("wiki.test").await;
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut answer = Vec::new();
        // A refusal may end in a reset.
        let _ = stream.read_to_end(&mut answer).await;
        String::from_utf8_lossy(&answer).into()
    }

    /// The status for a request line and header lines, sent as they are with the wiki's cookies.
    pub async fn raw_status(&self, line: &str, headers: &str) -> u16 {
        let cookies = self.cookie_header("wiki.test");
        self.raw(&format!(
            "{line} HTTP/1.1\r\n{headers}\r\nCookie: {cookies}\r\nConnection: close\r\n\r\n"
        ))
        .await[9..12]
            .parse()
            .unwrap()
    }

    pub async fn connect(&self, host: &str) -> Box<dyn Stream> {
        let stream = TcpStream::connect(self.doorward).await.unwrap();
        stream.set_nodelay(true).unwrap();
        if !self.tls {
            return Box::new(stream);
        }
        let connector = TlsConnector::from(certs::client(
            host,
            if self.http2 { b"h2" } else { b"http/1.1" },
        ));
        Box::new(
            connector
                .connect(host.to_owned().try_into().unwrap(), stream)
                .await
                .unwrap(),
        )
    }

    fn keep_cookies(&mut self, host: &str, headers: &HeaderMap) {
        for cookie in headers
            .get_all("set-cookie")
            .iter()
            .filter_map(|line| cookie::Cookie::parse(line.to_str().unwrap()).ok())
        {
            if cookie.name().starts_with("__Host-") {
                let flags = (
                    cookie.secure(),
                    cookie.http_only(),
                    cookie.same_site(),
                    cookie.path(),
                    cookie.domain(),
                );
                assert_eq!(
                    flags,
                    (
                        Some(true),
                        Some(true),
                        Some(cookie::SameSite::Lax),
                        Some("/"),
                        None
                    ),
                    "{cookie}"
                );
            }
            let key = (host.to_owned(), cookie.name().to_owned());
            if cookie.max_age().is_some_and(|age| age.is_zero()) {
                self.cookies.remove(&key);
            } else {
                self.cookies.insert(key, cookie.value().into());
            }
        }
    }
}
