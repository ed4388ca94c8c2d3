//! Delivers notifications by SMTP, to Slack, and to a signed webhook.

use std::time::Duration;

use aws_lc_rs::hmac;
use http::header::CONTENT_TYPE;
use http::{Request, StatusCode};
use jiff::Timestamp;
use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};

use super::wording::Wording;
use crate::base::errors::with_causes;
use crate::base::secret::Secret;
use crate::config::{Config, Email, Security};
use crate::net::http_client::{Bounds, HttpClient};
use crate::saml::binding::encode;
use crate::store::OutboxMessage;

pub const EMAIL: &str = "email";
const SLACK: &str = "slack";
const WEBHOOK: &str = "webhook";
pub const NAMES: [&str; 3] = [EMAIL, SLACK, WEBHOOK];
const DEADLINE: Duration = Duration::from_secs(20);

pub enum SendError {
    /// The failure may be temporary, so the message is retried.
    ForNow(String),
    /// The failure is permanent, so a retry cannot help.
    ForGood(String),
}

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

#[derive(Debug, thiserror::Error)]
pub enum ChannelError {
    #[error("[notify.email] cannot be set up: {0}")]
    Email(String),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
}

impl Channel {
    pub fn all(config: &Config) -> Result<Vec<Self>, ChannelError> {
        let notify = &config.notify;
        let http = || HttpClient::new(None, &config.server.outbound_proxy);
        let mut channels = Vec::new();
        if let Some(email) = &notify.email {
            let transport =
                transport(email).map_err(|error| ChannelError::Email(error.to_string()))?;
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
    pub async fn probe(&self) -> Option<Result<(), String>> {
        let Self::Email { transport, .. } = self else {
            return None;
        };
        Some(
            match tokio::time::timeout(DEADLINE, transport.test_connection()).await {
                Ok(Ok(true)) => Ok(()),
                Ok(Err(error)) => Err(with_causes(&error)),
                _ => Err("it does not answer".into()),
            },
        )
    }

    pub(super) async fn send(
        &self,
        letter: &OutboxMessage,
        wording: &Wording,
        now: Timestamp,
    ) -> Result<(), SendError> {
        match self {
            Self::Email { transport, from } => {
                let sent =
                    tokio::time::timeout(DEADLINE, transport.send(mail(letter, wording, from)?))
                        .await;
                sent.map_err(|_| SendError::ForNow(format!("no answer within {DEADLINE:?}")))?
                    .map(drop)
                    .map_err(|error| {
                        // Only an unknown mailbox is permanent. Any other refusal, such as of the
                        // password or of relaying, can be fixed and so is retried.
                        let is_no_such_mailbox =
                            error.is_permanent() && error.to_string().contains("5.1.1");
                        (if is_no_such_mailbox {
                            SendError::ForGood
                        } else {
                            SendError::ForNow
                        })(with_causes(&error))
                    })
            }
            Self::Slack { http, url } => {
                let is_final = |status: StatusCode| {
                    status.is_client_error() && status != StatusCode::REQUEST_TIMEOUT
                };
                post(http, url, &[], wording.for_slack().to_string(), is_final).await
            }
            Self::Webhook { http, url, key } => {
                let id = format!("msg_{}", letter.id);
                let at = now.as_second().to_string();
                let body = wording.for_webhook(letter).to_string();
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
    let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&email.host)
        .port(email.port)
        .tls(tls);
    if let Some((username, password)) = &email.credentials {
        builder = builder.credentials((username.as_str(), password.expose()).into());
    }
    Ok(builder.build())
}

fn mail(letter: &OutboxMessage, wording: &Wording, from: &Mailbox) -> Result<Message, SendError> {
    let to = letter
        .recipient
        .as_deref()
        .and_then(|address| address.parse().ok());
    let to =
        to.ok_or_else(|| SendError::ForGood("that is not an address that mail can go to".into()))?;
    Message::builder()
        .from(from.clone())
        .to(Mailbox::new(None, to))
        // A mail client would decode `=?…?=` in a user's name as an encoded word, which could
        // contain a line break.
        .subject(wording.subject.replace("=?", "= ?"))
        // The id is the same for every attempt, so that a mailbox can drop duplicates.
        .message_id(Some(format!("<{}@{}>", letter.id, from.email.domain())))
        .raw_header(HeaderValue::new(
            HeaderName::new_from_ascii_str("Auto-Submitted"),
            "auto-generated".into(),
        ))
        .header(lettre::message::header::MIME_VERSION_1_0)
        .header(ContentType::TEXT_PLAIN)
        .body(wording.mail_body.clone())
        .map_err(|error| SendError::ForGood(error.to_string()))
}

async fn post(
    http: &HttpClient,
    url: &Secret,
    headers: &[(&str, String)],
    body: String,
    is_final: impl Fn(StatusCode) -> bool,
) -> Result<(), SendError> {
    let request = headers
        .iter()
        .fold(Request::post(url.expose()), |request, (name, value)| {
            request.header(*name, value)
        });
    let request = request
        .header(CONTENT_TYPE, "application/json")
        .body(body.into_bytes());
    let request = request.map_err(|_| SendError::ForNow("its `url` cannot be used".into()))?;
    let secret_url = request.uri().to_string();
    match http
        .send_within(
            request,
            Bounds {
                deadline: DEADLINE,
                bytes: 1 << 20,
            },
        )
        .await
        .map(|answer| answer.status())
    {
        Ok(status) if status.is_success() => Ok(()),
        Ok(status) => Err((if is_final(status) {
            SendError::ForGood
        } else {
            SendError::ForNow
        })(format!("it answered {status}"))),
        Err(error) => Err(SendError::ForNow(
            error.to_string().replace(&secret_url, "its `url`"),
        )),
    }
}
