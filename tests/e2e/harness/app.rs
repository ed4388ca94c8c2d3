//! An app that records each request, and answers with the headers that its query asks for.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::Response;
use bytes::Bytes;
use http::{HeaderMap, HeaderName};
use http_body_util::BodyExt;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;

use super::certs;
use super::server::{self, SignedInAs, Switchboard};

#[derive(Debug)]
pub struct Received {
    pub method: String,
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub trailers: HeaderMap,
    /// The NTLM or Negotiate credentials that its connection has carried, which Windows authentication would go by.
    pub signed_in_as: Option<String>,
}

impl Received {
    /// Also asserts that there is at most one.
    pub fn header(&self, name: &str) -> Option<&str> {
        assert!(
            self.headers.get_all(name).iter().count() <= 1,
            "{name} is repeated in {self:?}"
        );
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

type Record = Arc<Mutex<Vec<Received>>>;

pub struct App {
    pub url: String,
    pub line: Arc<Switchboard>,
    record: Record,
}

impl App {
    pub async fn start(tls: bool) -> Self {
        let (listener, url) = server::bind(if tls { "https" } else { "http" }).await;
        let record = Record::default();
        let router = Router::new()
            .fallback(answer)
            .with_state(Arc::clone(&record));
        Self {
            url,
            line: server::serve(listener, tls.then(|| certs::app_server().into()), router),
            record,
        }
    }

    /// What has arrived since the last call.
    pub fn take(&self) -> Vec<Received> {
        std::mem::take(&mut self.record.lock().unwrap())
    }

    pub fn take_one(&self) -> Received {
        let mut all = self.take();
        assert_eq!(all.len(), 1, "{all:?}");
        all.remove(0)
    }

    #[track_caller]
    pub fn assert_untouched(&self) {
        let all = self.take();
        assert!(all.is_empty(), "the app received {all:?}");
    }
}

async fn answer(State(record): State<Record>, mut request: Request) -> Response {
    let upgrade = request
        .uri()
        .path()
        .ends_with("/socket")
        .then(|| hyper::upgrade::on(&mut request));
    let (head, body) = request.into_parts();
    if head.uri.path().ends_with("/mirror") {
        return Response::new(body);
    }
    let Ok(body) = body.collect().await else {
        return Response::default();
    };
    let trailers = body.trailers().cloned().unwrap_or_default();
    let mut response = upgrade.map_or_else(|| Response::new(Body::from("from the app")), echo);
    for (name, value) in
        url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
    {
        if let Some(name) = name.strip_prefix("reply.") {
            response
                .headers_mut()
                .append(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        }
    }
    let method = head.method.to_string();
    let target = head.uri.to_string();
    let mut connection = head.extensions.get::<SignedInAs>().unwrap().lock().unwrap();
    let credentials = head
        .headers
        .get("authorization")
        .map(|value| value.to_str().unwrap());
    if let Some(credentials) = credentials.filter(|text| text.to_lowercase().starts_with('n')) {
        *connection = Some(credentials.into());
    }
    let signed_in_as = connection.clone();
    let received = Received {
        method,
        target,
        headers: head.headers.clone(),
        body: body.to_bytes(),
        trailers,
        signed_in_as,
    };
    record.lock().unwrap().push(received);
    response
}

/// Agrees to an upgrade, asked for or not, and sends back every byte.
fn echo(upgrade: OnUpgrade) -> Response {
    tokio::spawn(async {
        let (mut reader, mut writer) = tokio::io::split(TokioIo::new(upgrade.await.ok()?));
        tokio::io::copy(&mut reader, &mut writer).await.ok()
    });
    Response::builder()
        .status(101)
        .header("connection", "upgrade")
        .header("upgrade", "websocket")
        .body(Body::empty())
        .unwrap()
}
