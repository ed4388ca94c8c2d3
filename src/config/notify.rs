//! Reads `[notify]`, which says where notifications are sent: by mail, to Slack or to a webhook.
//!
//! A secret that the current command does not need is read as empty, and so an empty one passes the
//! checks here.

use lettre::message::Mailbox;
use rustls::pki_types::CertificateDer;
use url::Url;

use super::address::is_confidential;
use super::keys;
use super::reader::{Item, Table};
use super::references;
use crate::base::secret::Secret;
use crate::saml::binding::decode;

#[derive(Debug, Default)]
pub struct Notify {
    pub email: Option<Email>,
    /// The Slack webhook URL, which is a secret because it is the only credential.
    pub slack: Option<Secret>,
    pub webhook: Option<Webhook>,
}

#[derive(Debug)]
pub struct Email {
    pub host: String,
    pub port: u16,
    pub security: Security,
    /// The SMTP user name and password.
    pub credentials: Option<(String, Secret)>,
    pub from: Mailbox,
    /// The CAs trusted for the mail server. If this is empty, the system's are used.
    pub authorities: Vec<CertificateDer<'static>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Security {
    StartTls,
    Tls,
    None,
}

#[derive(Debug)]
pub struct Webhook {
    pub url: Secret,
    secret: Secret,
}

impl Webhook {
    /// Decodes the signing key from the `whsec_` secret. It gives `None` unless the key has 24 to
    /// 64 bytes, as the Standard Webhooks specification requires.
    pub fn key(&self) -> Option<Vec<u8>> {
        decode(self.secret.expose().strip_prefix("whsec_")?)
            .ok()
            .filter(|key| (24..=64).contains(&key.len()))
    }
}

pub fn read(root: &Table<'_>) -> Notify {
    let Some(table) = root.optional("notify", |item| item.table("[notify]", &keys::NOTIFY)) else {
        return Notify::default();
    };
    Notify {
        email: table.optional("email", email),
        slack: table.optional("slack", |item| {
            url(&item.table("[notify.slack]", &keys::SLACK)?)
        }),
        webhook: table.optional("webhook", webhook),
    }
}

pub fn mailbox(item: Item<'_>) -> Option<Mailbox> {
    let parsed = item.text()?.parse().ok();
    parsed.or_else(|| {
        item.at.error(
            "this is not an e-mail address",
            "write it like \"doorward@example.com\"",
        )
    })
}

fn email(item: Item<'_>) -> Option<Email> {
    let table = item.table("[notify.email]", &keys::EMAIL)?;
    let host = table
        .require("host", "host = \"smtp.example.com\"")
        .and_then(Item::text);
    let from = table
        .require("from", "from = \"doorward@example.com\"")
        .and_then(mailbox);
    let port = table.optional("port", |item| u16::try_from(item.count(1..=65535)?).ok());
    // `is_confidential` accepts plain HTTP only on loopback, so this tests for a loopback host.
    let is_local = Url::parse(&format!("http://{}", host?)).is_ok_and(|url| is_confidential(&url));
    let choices = [
        ("starttls", Security::StartTls),
        ("tls", Security::Tls),
        ("none", Security::None),
    ];
    let security = table
        .optional("security", |item| item.one_of(&choices))
        .unwrap_or(match port {
            // Port 465 is for SMTP with implicit TLS.
            Some(465) => Security::Tls,
            _ if is_local => Security::None,
            _ => Security::StartTls,
        });
    let credentials = match table.get("username").or(table.get("password")) {
        Some(item) if security == Security::None && !is_local => {
            return item.at.error(
                "the password would cross the network in the clear",
                "remove `security = \"none\"`",
            );
        }
        Some(_) => {
            let username = table
                .require("username", "the account's name")
                .and_then(Item::text);
            Some((
                username?.into(),
                references::secret(table.require("password", "password = { env = \"NAME\" }")?)?,
            ))
        }
        None => None,
    };
    let default_port = match security {
        Security::StartTls => 587,
        Security::Tls => 465,
        Security::None => 25,
    };
    let authorities = table
        .optional("ca", references::certificates)
        .unwrap_or_default();
    Some(Email {
        host: host?.into(),
        port: port.unwrap_or(default_port),
        security,
        credentials,
        from: from?,
        authorities,
    })
}

fn url(table: &Table<'_>) -> Option<Secret> {
    let item = table.require("url", "url = { env = \"NAME\" }")?;
    let url = references::secret(item)?;
    if !url.expose().is_empty() && !Url::parse(url.expose()).is_ok_and(|url| is_confidential(&url))
    {
        return table.at.error(
            "its `url` is not HTTPS",
            "use https://; plain http is allowed only on loopback",
        );
    }
    Some(url)
}

fn webhook(item: Item<'_>) -> Option<Webhook> {
    let table = item.table("[notify.webhook]", &keys::WEBHOOK)?;
    let url = url(&table);
    let secret = table.require("secret", "secret = { env = \"NAME\" }")?;
    // The key is renamed because `secret` also names the master secret, and a command that needs
    // that one does not need this one.
    let webhook = Webhook {
        secret: references::secret(Item {
            key: "webhook.secret",
            ..secret
        })?,
        url: url?,
    };
    if !webhook.secret.expose().is_empty() && webhook.key().is_none() {
        return secret.at.error(
            "this is not a webhook secret",
            "use the output of `echo whsec_$(openssl rand -base64 32)`",
        );
    }
    Some(webhook)
}
