//! Calls to a provider: bounded in time and size, and following no redirect.

use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, USER_AGENT};
use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use serde::de::DeserializeOwned;

use super::LoginError;
use crate::config::Provider;
use crate::logging::with_causes;
use crate::secret::Secret;

const DEADLINE: Duration = Duration::from_secs(8);
const MAX_ANSWER_BYTES: usize = 1 << 20;

pub struct ProviderHttp(Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl ProviderHttp {
    pub fn new(provider: &Provider) -> Result<Self, rustls::Error> {
        let tls = crate::tls::client(provider.ca.as_ref())?;
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().build();
        // A code is redeemed once, so it must not be lost on a connection that has gone stale.
        Ok(Self(Client::builder(TokioExecutor::new()).pool_max_idle_per_host(0).build(connector)))
    }

    /// A server error counts as no answer.
    pub async fn send(&self, mut request: Request<Vec<u8>>) -> Result<Response<Vec<u8>>, LoginError> {
        request.headers_mut().insert(USER_AGENT, HeaderValue::from_static("doorward"));
        let url = request.uri().to_string();
        let unavailable = |cause: String| LoginError::Unavailable(format!("{url}: {cause}"));
        let exchange = async {
            let response =
                self.0.request(request.map(Full::from)).await.map_err(|error| match with_causes(&error) {
                    cause if cause.contains("UnknownIssuer") => {
                        unavailable(format!("{cause}; for a private CA, set the provider's `ca`"))
                    }
                    cause => unavailable(cause),
                })?;
            if response.status().is_server_error() || response.status() == StatusCode::TOO_MANY_REQUESTS {
                return Err(unavailable(format!("it answered {}", response.status())));
            }
            let (head, body) = response.into_parts();
            match Limited::new(body, MAX_ANSWER_BYTES).collect().await {
                Ok(body) => Ok(Response::from_parts(head, body.to_bytes().into())),
                Err(error) if error.is::<LengthLimitError>() => {
                    Err(LoginError::Invalid(format!("{url} sent more than the limit of {MAX_ANSWER_BYTES} bytes")))
                }
                Err(error) => Err(unavailable(with_causes(&*error))),
            }
        };
        let late = |_| unavailable(format!("no answer within {DEADLINE:?}"));
        tokio::time::timeout(DEADLINE, exchange).await.map_err(late)?
    }

    /// `what` names the document in errors, which never quote it.
    pub async fn get_json<T: DeserializeOwned>(
        &self,
        what: &str,
        url: &str,
        bearer: Option<&Secret>,
    ) -> Result<T, LoginError> {
        let invalid = |fault: String| LoginError::Invalid(format!("the {what} at {url} {fault}"));
        let mut request = Request::get(url).header(ACCEPT, "application/json");
        if let Some(token) = bearer {
            request = request.header(AUTHORIZATION, format!("Bearer {}", token.expose()));
        }
        let request = request.body(Vec::new()).map_err(|error| invalid(format!("cannot be asked for: {error}")))?;
        let response = self.send(request).await?;
        if response.status() != StatusCode::OK {
            return Err(invalid(format!("answered {}", response.status())));
        }
        let body = response.body();
        serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)).map_err(|error| {
            match error.to_string() {
                cause if cause.starts_with("missing field") => invalid(format!("is incomplete: {cause}")),
                _ => invalid(format!("is not the JSON expected, at line {} column {}", error.line(), error.column())),
            }
        })
    }
}
