//! Reads the connection settings of the remote system behind a source or a resource.
//!
//! A *source* is a system from which doorward reads people, and a *resource* is a group in another
//! system whose members it manages. In each type here, `ca` has the authorities to trust for the
//! server, and `None` means the system's.

use std::sync::Arc;

use rustls::RootCertStore;
use serde::Deserialize;
use url::Url;

use crate::base::secret::Secret;
use crate::config::ClientKey;
use crate::config::address::{endpoint, is_confidential};
use crate::config::reader::{Item, Table};
use crate::config::{pem, references};

/// An Okta or SCIM API, and the token that doorward calls it with.
#[derive(Debug)]
pub struct Api {
    pub url: Url,
    pub token: Secret,
    pub ca: Option<Arc<RootCertStore>>,
}

impl Api {
    pub(super) fn read(table: &Table<'_>) -> Option<Self> {
        let url = table
            .require("url", "url = \"https://HOST\"")
            .and_then(endpoint);
        Some(Self {
            token: token(table)?,
            url: url?,
            ca: table.optional("ca", references::authorities),
        })
    }
}

pub(super) fn token(table: &Table<'_>) -> Option<Secret> {
    references::secret(table.require("token", "token = { env = \"NAME\" }")?)
}

#[derive(Debug)]
pub struct GoogleApi {
    pub url: Url,
    /// The Google Workspace administrator whom the service account impersonates.
    pub admin: Option<String>,
    /// This is `None` if the current command does not call Google, and so did not load the key.
    pub account: Option<ServiceAccount>,
    pub ca: Option<Arc<RootCertStore>>,
}

#[derive(Debug)]
pub struct ServiceAccount {
    pub email: String,
    pub token_url: Url,
    pub key: ClientKey,
}

impl GoogleApi {
    pub(super) fn read(table: &Table<'_>) -> Option<Self> {
        let default = || Url::parse("https://admin.googleapis.com").ok();
        let item = table.require(
            "credentials",
            "credentials = { file = \"service-account.json\" }",
        )?;
        let json = references::secret(item)?;
        Some(Self {
            url: table.get("url").map_or_else(default, endpoint)?,
            admin: table.optional("admin", Item::text).map(String::from),
            // An empty secret is one that the current command did not need to load.
            account: if json.expose().is_empty() {
                None
            } else {
                Some(service_account(item, &json)?)
            },
            ca: table.optional("ca", references::authorities),
        })
    }
}

fn service_account(item: Item<'_>, json: &Secret) -> Option<ServiceAccount> {
    #[derive(Deserialize)]
    struct KeyFile {
        client_email: String,
        token_uri: String,
        private_key: Secret,
        private_key_id: Option<String>,
    }
    let account = serde_json::from_str(json.expose())
        .ok()
        .and_then(|file: KeyFile| {
            let key = pem::private_key(file.private_key.expose().as_bytes())?;
            Some(ServiceAccount {
                email: file.client_email,
                token_url: Url::parse(&file.token_uri).ok().filter(is_confidential)?,
                key: ClientKey::new(&key, file.private_key_id.as_deref(), None)?,
            })
        });
    account.or_else(|| {
        item.at.error(
            "these are not a service account's credentials",
            "use the JSON key file as Google gave it",
        )
    })
}

#[derive(Debug)]
pub struct Ldap {
    pub url: Url,
    pub starttls: bool,
    /// The bind DN and its password. `None` means anonymous access.
    pub bind: Option<(String, Secret)>,
    pub ca: Option<Arc<RootCertStore>>,
    /// The base DN under which `filter` selects the entries of people.
    pub base: String,
    pub filter: String,
    pub page_size: usize,
}

impl Ldap {
    pub(super) fn read(table: &Table<'_>) -> Option<Self> {
        let url = table
            .require("url", "url = \"ldaps://HOST\"")
            .and_then(ldap_url);
        let base = table
            .require("base", "base = \"ou=people,dc=example,dc=com\"")
            .and_then(Item::text);
        let filter = table
            .get("filter")
            .map_or(Some("(objectClass=person)"), filter);
        let bind = match table.get("bind_dn").or(table.get("password")) {
            Some(_) => {
                let name = table
                    .require("bind_dn", "bind_dn = \"cn=doorward,dc=example,dc=com\"")
                    .and_then(Item::text);
                let password = table
                    .require("password", "password = { env = \"NAME\" }")
                    .and_then(references::secret);
                Some((name?.into(), password?))
            }
            None => None,
        };
        let url = url?;
        // `is_confidential` accepts plain HTTP only on loopback, so this tests for a loopback host.
        let is_local = Url::parse(&format!("http://{}", url.host_str()?))
            .is_ok_and(|url| is_confidential(&url));
        // StartTLS is needed unless the server is local, or the connection has TLS from the start.
        let may_be_plain = is_local || url.scheme() == "ldaps";
        let starttls = match table.get("starttls") {
            Some(item) if !item.flag()? && !may_be_plain => {
                let help = "remove it, or use ldaps://; plain LDAP is allowed only on loopback";
                return item
                    .at
                    .error("this would speak LDAP over the network in the clear", help);
            }
            Some(item) => item.flag()? && url.scheme() == "ldap",
            None => !may_be_plain,
        };
        Some(Self {
            url,
            starttls,
            bind,
            ca: table.optional("ca", references::authorities),
            base: base?.into(),
            filter: filter?.into(),
            page_size: table
                .optional("page_size", |item| item.count(1..=10_000))
                .unwrap_or(500),
        })
    }
}

fn ldap_url(item: Item<'_>) -> Option<Url> {
    let is_server = |url: &Url| {
        ["ldap", "ldaps"].contains(&url.scheme())
            && url.host_str().is_some_and(|host| !host.is_empty())
            && url.path().len() <= 1
            && url.username().is_empty()
    };
    Url::parse(item.text()?).ok().filter(is_server).or_else(|| {
        item.at.error(
            "`url` is not an LDAP server's URL",
            "write it like \"ldaps://ldap.example.com\", and the DN in `base`",
        )
    })
}

fn filter<'a>(item: Item<'a>) -> Option<&'a str> {
    Some(item.text()?)
        .filter(|text| ldap3::parse_filter(text).is_ok())
        .or_else(|| {
            item.at.error(
                "this is not an LDAP filter",
                "write it like \"(objectClass=inetOrgPerson)\"",
            )
        })
}
