//! The HTTP client for calls to other services. Each call is bounded in time and size, and follows
//! no redirect.
//!
//! There are three levels. `exchange` returns any response, `send` makes an error of an outage, and
//! a `Call` also builds the request and insists on status 200.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, LOCATION, USER_AGENT};
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::RootCertStore;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::net::TcpStream;
use tower::util::BoxCloneSyncService;
use tower::{ServiceExt, service_fn};

pub use super::error::{CallError, Outage};

use super::error::Document;
use crate::base::errors::with_causes;
use crate::base::secret::Secret;
use crate::base::text::strip_bom;

type ConnectError = Box<dyn Error + Send + Sync>;
type Connector = BoxCloneSyncService<Uri, TokioIo<TcpStream>, ConnectError>;

/// Which proxy, if any, HTTPS calls to other services go through.
#[derive(Debug, Default)]
pub enum OutboundProxy {
    /// The proxy is taken from `HTTPS_PROXY`. `NO_PROXY` applies to a configured URL as well.
    #[default]
    FromEnvironment,
    Off,
    /// The proxy's URL, kept as a secret because it may hold a password.
    Url(Secret),
}

/// The limits on a call's total time and on the size of its response body.
#[derive(Clone, Copy)]
pub struct CallLimits {
    pub deadline: Duration,
    pub bytes: usize,
}

pub const DEFAULT_LIMITS: CallLimits = CallLimits {
    deadline: Duration::from_secs(8),
    bytes: 1 << 20,
};

#[derive(Clone)]
pub struct HttpClient(Client<HttpsConnector<Connector>, Full<Bytes>>);

impl HttpClient {
    /// Builds a client that trusts only `authorities` if they are given, and otherwise the system's
    /// roots.
    pub fn new(
        authorities: Option<&Arc<RootCertStore>>,
        proxy: &OutboundProxy,
    ) -> Result<Self, rustls::Error> {
        let tls = crate::net::tls::client(authorities)?;
        let proxies = Arc::new(build_proxy_matcher(proxy));
        let plain =
            BoxCloneSyncService::new(service_fn(move |to| connect(Arc::clone(&proxies), to)));
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls)
            .https_or_http()
            .enable_http1()
            .wrap_connector(plain);
        // Connections are not reused: an authorization code can be redeemed only once, so it must
        // not be lost on a stale connection.
        Ok(Self(
            Client::builder(TokioExecutor::new())
                .pool_max_idle_per_host(0)
                .build(connector),
        ))
    }

    /// Sends a request within the default limits. A 5xx or 429 response is
    /// `CallError::Unavailable`.
    pub async fn send(&self, request: Request<Vec<u8>>) -> Result<Response<Vec<u8>>, CallError> {
        self.send_within(request, DEFAULT_LIMITS).await
    }

    pub async fn send_within(
        &self,
        request: Request<Vec<u8>>,
        limits: CallLimits,
    ) -> Result<Response<Vec<u8>>, CallError> {
        let url = request.uri().to_string();
        check_for_outage(&url, self.exchange(request, limits).await?)
    }

    /// Sends a request and returns the response, whatever its status.
    pub async fn exchange(
        &self,
        mut request: Request<Vec<u8>>,
        limits: CallLimits,
    ) -> Result<Response<Vec<u8>>, CallError> {
        request
            .headers_mut()
            .insert(USER_AGENT, HeaderValue::from_static("doorward"));
        let url = request.uri().to_string();
        let connection_failed = |library_message| Outage::Connection {
            url: url.clone(),
            library_message,
        };
        let exchange = async {
            let response = self.0.request(request.map(Full::from)).await;
            let response = response.map_err(|error| {
                let library_message = with_causes(&error);
                // The error from rustls is nested in other errors, so it is found by its text.
                if library_message.contains("UnknownIssuer") {
                    Outage::UnknownIssuer {
                        url: url.clone(),
                        library_message,
                    }
                } else {
                    connection_failed(library_message)
                }
            })?;
            let (head, body) = response.into_parts();
            match Limited::new(body, limits.bytes).collect().await {
                Ok(body) => Ok(Response::from_parts(head, body.to_bytes().into())),
                Err(error) if error.is::<LengthLimitError>() => Err(CallError::TooLarge {
                    url: url.clone(),
                    limit: limits.bytes,
                }),
                Err(error) => Err(CallError::Unavailable(connection_failed(with_causes(
                    &*error,
                )))),
            }
        };
        let timed_out = |_| Outage::Timeout {
            url: url.clone(),
            timeout: limits.deadline,
        };
        tokio::time::timeout(limits.deadline, exchange)
            .await
            .map_err(timed_out)?
    }

    /// Prepares a call to `url`. `document_name` names the document in error messages.
    pub fn call<'a>(&'a self, document_name: &'static str, url: &'a str) -> Call<'a> {
        Call {
            http: self,
            document_name,
            url,
            bearer: None,
            json: None,
            accept: "application/json",
            limits: DEFAULT_LIMITS,
        }
    }
}

/// Turns a 5xx or 429 response into `CallError::Unavailable`.
pub fn check_for_outage(
    url: &str,
    response: Response<Vec<u8>>,
) -> Result<Response<Vec<u8>>, CallError> {
    if response.status().is_server_error() || response.status() == StatusCode::TOO_MANY_REQUESTS {
        return Err(CallError::Unavailable(Outage::Status {
            url: url.into(),
            status: response.status(),
        }));
    }
    Ok(response)
}

/// Decides which calls use the outbound proxy. Only HTTPS does, through a tunnel, since plain HTTP
/// is meant for loopback and private names.
fn build_proxy_matcher(setting: &OutboundProxy) -> Matcher {
    let variable = |name: &str| {
        [name.to_owned(), name.to_lowercase()]
            .iter()
            .find_map(|name| std::env::var(name).ok())
            .unwrap_or_default()
    };
    let proxy = match setting {
        OutboundProxy::Off => String::new(),
        OutboundProxy::FromEnvironment => variable("HTTPS_PROXY"),
        OutboundProxy::Url(url) => url.expose().into(),
    };
    Matcher::builder()
        .https(proxy)
        .no(variable("NO_PROXY"))
        .build()
}

async fn connect(proxies: Arc<Matcher>, to: Uri) -> Result<TokioIo<TcpStream>, ConnectError> {
    let mut direct = HttpConnector::new();
    // This opens the TCP connection for `https` URLs too, and the caller adds TLS.
    direct.enforce_http(false);
    direct.set_nodelay(true);
    let Some(proxy) = proxies.intercept(&to) else {
        return Ok(direct.oneshot(to).await?);
    };
    let mut tunnel = Tunnel::new(proxy.uri().clone(), direct);
    if let Some(credentials) = proxy.basic_auth() {
        tunnel = tunnel.with_auth(credentials.clone());
    }
    let failed = |error| {
        format!(
            "through the proxy {} (see `[server] outbound_proxy`): {}",
            proxy.uri(),
            with_causes(&error)
        )
    };
    Ok(tunnel.oneshot(to).await.map_err(failed)?)
}

/// A prepared call, which is a POST if `json` is set and otherwise a GET.
pub struct Call<'a> {
    http: &'a HttpClient,
    /// The document's name in error messages, which never quote its content.
    document_name: &'static str,
    url: &'a str,
    pub bearer: Option<&'a Secret>,
    pub json: Option<Value>,
    pub accept: &'static str,
    pub limits: CallLimits,
}

impl<'a> Call<'a> {
    pub fn with_token(self, token: &'a Secret) -> Self {
        Self {
            bearer: Some(token),
            ..self
        }
    }

    /// Makes the call, and fails unless the status is 200. A 401 or 403 is `CallError::Refused`.
    pub async fn fetch(&self) -> Result<Response<Vec<u8>>, CallError> {
        let mut request = Request::get(self.url).header(ACCEPT, self.accept);
        if let Some(token) = self.bearer {
            request = request.header(AUTHORIZATION, format!("Bearer {}", token.expose()));
        }
        if self.json.is_some() {
            request = request
                .method(Method::POST)
                .header(CONTENT_TYPE, "application/json");
        }
        let request = request.body(
            self.json
                .as_ref()
                .map(Value::to_string)
                .unwrap_or_default()
                .into_bytes(),
        );
        let request = request.map_err(|error| CallError::InvalidRequest {
            document: self.document(),
            library_message: error.to_string(),
        })?;
        let response = self.http.send_within(request, self.limits).await?;
        let moved_to = response
            .headers()
            .get(LOCATION)
            .and_then(|url| url.to_str().ok());
        match (response.status(), moved_to) {
            (StatusCode::OK, _) => Ok(response),
            (status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN), _) => {
                Err(CallError::Refused {
                    document: self.document(),
                    status,
                })
            }
            (status, Some(url)) if status.is_redirection() && self.bearer.is_none() => {
                Err(CallError::Redirected {
                    document: self.document(),
                    location: url.into(),
                })
            }
            (status, _) => Err(CallError::UnexpectedStatus {
                document: self.document(),
                status,
            }),
        }
    }

    /// Makes the call, and parses the response as JSON.
    pub async fn fetch_json<T: DeserializeOwned>(&self) -> Result<T, CallError> {
        let body = self.fetch().await?.into_body();
        serde_json::from_slice(strip_bom(&body)).map_err(|error| {
            let document = self.document();
            let parser_message = error.to_string();
            if parser_message.starts_with("missing field") {
                CallError::MissingField {
                    document,
                    parser_message,
                }
            } else {
                CallError::UnexpectedJson {
                    document,
                    line: error.line(),
                    column: error.column(),
                }
            }
        })
    }

    fn document(&self) -> Document {
        Document {
            name: self.document_name,
            url: self.url.into(),
        }
    }
}
