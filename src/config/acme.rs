//! Reads `[tls] acme`, the settings for ordering certificates automatically.

use std::sync::Arc;

use rustls::RootCertStore;
use url::Url;

use super::address::endpoint;
use super::reader::Item;
use super::{Server, keys, notify, references};
use crate::base::secret::Secret;
use crate::net::tls::SharedIssued;

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Challenge {
    TlsAlpn,
    Http,
}

#[derive(Debug)]
pub struct Acme {
    /// The URL of the certificate authority's ACME directory.
    pub directory: Url,
    /// The authorities to trust for the ACME server's own HTTPS. `None` means the system's.
    pub ca: Option<Arc<RootCertStore>>,
    pub email: Option<String>,
    pub challenge: Challenge,
    /// The key id and key for external account binding (EAB).
    pub external_account: Option<(String, Secret)>,
    /// The hosts to order certificates for. The host of `public_url` is first, unless a certificate
    /// file covers it.
    pub hosts: Vec<String>,
    /// The issued certificates, shared with the TLS listener. This starts empty and is filled from
    /// doorward's database.
    pub issued: SharedIssued,
}

/// Reads `acme`. `hosts` are the hosts that no certificate file covers.
pub fn read(item: Item<'_>, server: &Server, hosts: Vec<String>) -> Option<Acme> {
    let table = item.table("`acme`", &keys::ACME)?;
    let external_account = |item: Item<'_>| {
        let table = item.table("`eab`", &keys::EXTERNAL_ACCOUNT)?;
        let id = table
            .require("key_id", "key_id = \"ID\"")
            .and_then(Item::text);
        let key = table
            .require("key", "key = { env = \"NAME\" }")
            .and_then(references::secret);
        Some((id?.into(), key?))
    };
    let external_account = table.optional("eab", external_account);
    let agreement = table.require(
        "agree_to_terms",
        "agree_to_terms = true, once you have read the authority's terms of service",
    )?;
    if !agreement.flag()? {
        return agreement.at.error(
            "the certificate authority issues no certificate until you agree to its terms",
            "read its terms of service, or use `cert` and `key`",
        );
    }
    let challenge = table.optional("challenge", |item| {
        item.one_of(&[
            ("tls-alpn-01", Challenge::TlsAlpn),
            ("http-01", Challenge::Http),
        ])
    });
    if challenge == Some(Challenge::Http) && server.http_listen.is_none() {
        return table.at.error(
            "http-01 needs a listener for plain HTTP",
            "add http_listen = \"0.0.0.0:80\" to [server]",
        );
    }
    // Certificates are ordered only for plain domain names, not for IP addresses or wildcards.
    if let Some(host) =
        hosts.iter().find(|host| !matches!(url::Host::parse(host), Ok(url::Host::Domain(name)) if !name.contains('*')))
    {
        return table.at.error(format!("doorward cannot order a certificate for {host}"), "add a certificate for that host to `more`");
    }
    Some(Acme {
        ca: table.optional("ca", references::authorities),
        email: table
            .optional("email", notify::mailbox)
            .map(|mailbox| mailbox.email.to_string()),
        external_account,
        directory: table
            .get("directory")
            .map_or_else(|| Url::parse(LETS_ENCRYPT).ok(), endpoint)?,
        challenge: challenge.unwrap_or(Challenge::TlsAlpn),
        hosts,
        issued: SharedIssued::default(),
    })
}
