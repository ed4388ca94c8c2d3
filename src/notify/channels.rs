//! Delivers notifications by SMTP, to Slack, and to a signed webhook.
//!
//! Each of the three is a channel. An `OutboxMessage` is one queued delivery on one channel, and a
//! `Notification` is its content.

use std::time::Duration;

use aws_lc_rs::hmac;
use http::header::CONTENT_TYPE;
use http::{Request, StatusCode};
use jiff::Timestamp;
use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};

use super::error::{ChannelError, ProbeError, SendError};
use super::notification::Notification;
use crate::base::secret::Secret;
use crate::config::{Config, Email, Security};
use crate::net::http_client::{CallLimits, HttpClient};
use crate::saml::binding::encode;
use crate::store::OutboxMessage;

// The channels' names are stored with queued messages, so they must not change.
pub const EMAIL: &str = "email";
const SLACK: &str = "slack";
const WEBHOOK: &str = "webhook";
pub const NAMES: [&str; 3] = [EMAIL, SLACK, WEBHOOK];
const TIMEOUT: Duration = Duration::from_secs(20);

pub enum Channel {
    Email {
        transport: AsyncSmtpTransport<Tokio1Executor>,
        from: Mailbox,
    },
    Slack {
        http: HttpClient,
        url: Secret,
    },
    Webhook {
        http: HttpClient,
        url: Secret,
        key: Box<hmac::Key>,
    },
}

impl Channel {
    /// Returns the channels that the configuration sets up, without connecting to any.
    pub fn all(config: &Config) -> Result<Vec<Self>, ChannelError> {
        let notify = &config.notify;
        let http = || HttpClient::new(None, &config.server.outbound_proxy);
        let mut channels = Vec::new();
        if let Some(email) = &notify.email {
            let transport = transport(email).map_err(ChannelError::Email)?;
            channels.push(Self::Email {
                transport,
                from: email.from.clone(),
            });
        }
        if let Some(url) = &notify.slack {
            channels.push(Self::Slack {
                http: http()?,
                url: url.clone(),
            });
        }
        if let Some((url, key)) = notify
            .webhook
            .as_ref()
            .and_then(|webhook| Some((webhook.url.clone(), webhook.key()?)))
        {
            channels.push(Self::Webhook {
                http: http()?,
                url,
                key: hmac::Key::new(hmac::HMAC_SHA256, &key).into(),
            });
        }
        Ok(channels)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Email { .. } => EMAIL,
            Self::Slack { .. } => SLACK,
            Self::Webhook { .. } => WEBHOOK,
        }
    }

    /// Connects and signs in to the mail server. Returns `None` for the other channels, which
    /// cannot be tested without posting a message.
    pub async fn probe(&self) -> Option<Result<(), ProbeError>> {
        let Self::Email { transport, .. } = self else {
            return None;
        };
        Some(
            match tokio::time::timeout(TIMEOUT, transport.test_connection()).await {
                Ok(Ok(true)) => Ok(()),
                Ok(Err(error)) => Err(ProbeError::Smtp(error)),
                _ => Err(ProbeError::NoAnswer),
            },
        )
    }

    /// Makes one attempt at delivery. The caller retries, unless the error is permanent.
    pub(super) async fn send(
        &self,
        message: &OutboxMessage,
        notification: &Notification,
        now: Timestamp,
    ) -> Result<(), SendError> {
        match self {
            Self::Email { transport, from } => {
                let sent = tokio::time::timeout(
                    TIMEOUT,
                    transport.send(build_mail(message, notification, from)?),
                )
                .await;
                sent.map_err(|_| SendError::Timeout(TIMEOUT))?
                    .map(drop)
                    .map_err(SendError::Smtp)
            }
            Self::Slack { http, url } => {
                // A 429 never gets here: the HTTP client makes it an error, which is retried.
                let is_permanent = |status: StatusCode| {
                    status.is_client_error() && status != StatusCode::REQUEST_TIMEOUT
                };
                post(
                    http,
                    url,
                    &[],
                    notification.render_slack().to_string(),
                    is_permanent,
                )
                .await
            }
            Self::Webhook { http, url, key } => {
                // The headers, the signature and the meaning of 410 follow Standard Webhooks.
                let id = format!("msg_{}", message.id);
                let at = now.as_second().to_string();
                let body = notification.render_webhook(message).to_string();
                let signature = format!(
                    "v1,{}",
                    encode(hmac::sign(key, format!("{id}.{at}.{body}").as_bytes()))
                );
                let headers = [
                    ("webhook-id", id),
                    ("webhook-timestamp", at),
                    ("webhook-signature", signature),
                ];
                post(http, url, &headers, body, |status| {
                    status == StatusCode::GONE
                })
                .await
            }
        }
    }
}

fn transport(
    email: &Email,
) -> Result<AsyncSmtpTransport<Tokio1Executor>, lettre::transport::smtp::Error> {
    let parameters = || {
        let mut parameters = TlsParameters::builder(email.host.clone());
        // Configured authorities replace the default roots, and do not add to them.
        for authority in &email.authorities {
            parameters = parameters
                .certificate_store(CertificateStore::None)
                .add_root_certificate(Certificate::from_der(authority.to_vec())?);
        }
        parameters.build_rustls()
    };
    let tls = match email.security {
        Security::StartTls => Tls::Required(parameters()?),
        Security::Tls => Tls::Wrapper(parameters()?),
        Security::None => Tls::None,
    };
    // The builder is "dangerous" only in that it starts without TLS, which is set here.
    let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&email.host)
        .port(email.port)
        .tls(tls);
    if let Some((username, password)) = &email.credentials {
        builder = builder.credentials((username.as_str(), password.expose()).into());
    }
    Ok(builder.build())
}

fn build_mail(
    message: &OutboxMessage,
    notification: &Notification,
    from: &Mailbox,
) -> Result<Message, SendError> {
    let to = message
        .recipient
        .as_deref()
        .and_then(|address| address.parse().ok());
    let to = to.ok_or(SendError::InvalidRecipient)?;
    Message::builder()
        .from(from.clone())
        .to(Mailbox::new(None, to))
        // A mail client would decode `=?…?=` in a user's name as an encoded word, which could
        // contain a line break.
        .subject(notification.subject.replace("=?", "= ?"))
        // The id is the same for every attempt, so that a mailbox can drop duplicates.
        .message_id(Some(format!("<{}@{}>", message.id, from.email.domain())))
        .raw_header(HeaderValue::new(
            HeaderName::new_from_ascii_str("Auto-Submitted"),
            "auto-generated".into(),
        ))
        .header(lettre::message::header::MIME_VERSION_1_0)
        .header(ContentType::TEXT_PLAIN)
        .body(notification.mail_body.clone())
        .map_err(SendError::InvalidMail)
}

/// Posts JSON. `is_permanent` tells which failing statuses are not worth a retry.
async fn post(
    http: &HttpClient,
    url: &Secret,
    headers: &[(&str, String)],
    body: String,
    is_permanent: impl Fn(StatusCode) -> bool,
) -> Result<(), SendError> {
    let request = headers
        .iter()
        .fold(Request::post(url.expose()), |request, (name, value)| {
            request.header(*name, value)
        });
    let request = request
        .header(CONTENT_TYPE, "application/json")
        .body(body.into_bytes());
    let request = request.map_err(|_| SendError::InvalidUrl)?;
    let secret_url = request.uri().to_string();
    match http
        .send_within(
            request,
            CallLimits {
                deadline: TIMEOUT,
                bytes: 1 << 20,
            },
        )
        .await
        .map(|answer| answer.status())
    {
        Ok(status) if status.is_success() => Ok(()),
        Ok(status) if is_permanent(status) => Err(SendError::Rejected(status)),
        Ok(status) => Err(SendError::Unavailable(status)),
        Err(error) => Err(SendError::CallFailed {
            redacted_message: error.to_string().replace(&secret_url, "its `url`"),
        }),
    }
}
