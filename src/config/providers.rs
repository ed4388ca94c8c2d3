//! `[providers.NAME]`.

use std::sync::Arc;

use rustls::RootCertStore;
use url::Url;

use super::address::{self, is_confidential};
use super::mapping::{self, Profile};
use super::policies::{self, Policies};
use super::reader::{Item, Named, Table};
use super::references;
use super::scope::Scope;
use crate::policy::{Gate, Labels, Mapping, Policy};
use crate::secret::Secret;

#[derive(Debug)]
pub struct Provider {
    pub name: String,
    /// What the sign-in pages call it.
    pub title: String,
    /// As written: a URL type would add a final slash.
    pub issuer: String,
    pub client_id: String,
    pub client_secret: Secret,
    pub scopes: Vec<String>,
    pub userinfo: bool,
    /// `None` believes an address unless it is marked unverified.
    pub trust_email: Option<bool>,
    /// The only domains whose addresses this provider may assert. `None` allows all.
    pub email_domains: Option<Vec<String>>,
    /// Not empty exactly when the issuer serves many tenants.
    pub allowed_tenants: Vec<String>,
    pub ca: Option<Arc<RootCertStore>>,
    pub policy: Option<Arc<Policy>>,
    pub mapping: Mapping,
    pub profile: Profile,
}

impl Provider {
    /// Its policy and its mapping.
    pub fn gate(&self) -> Gate<'_> {
        static NO_LABELS: Labels = Labels::new();
        Gate { provider_policy: self.policy.as_deref(), mapping: &self.mapping, route_policy: None, labels: &NO_LABELS }
    }

    pub fn allows_tenant(&self, tenant: &str) -> bool {
        self.allowed_tenants.iter().any(|allowed| allowed.eq_ignore_ascii_case(tenant))
    }
}

pub type Providers = Named<Arc<Provider>>;

pub const KEYS: [&str; 15] = [
    "type",
    "title",
    "issuer",
    "client_id",
    "client_secret",
    "scopes",
    "userinfo",
    "trust_email",
    "email_domains",
    "allowed_tenants",
    "ca",
    "policy",
    "roles",
    "tenants",
    "profile",
];

pub fn read(scope: &Scope<'_>, policies: &Policies) -> Providers {
    scope.providers.map(|name, table| provider(name, table, scope, policies).map(Arc::new))
}

fn provider(name: &str, table: &Table<'_>, scope: &Scope<'_>, policies: &Policies) -> Option<Provider> {
    if !name.is_ascii() {
        return table
            .at
            .error("a provider's name is part of its redirect URI", "use ASCII in the name, and set `title`");
    }
    table.require("type", "type = \"oidc\"").and_then(|item| item.word(&[("oidc", ())]));
    let issuer = table.require("issuer", "issuer = \"https://id.example.com\"").and_then(issuer);
    let client_id = table.require("client_id", "the client id that the provider gave you").and_then(Item::text);
    let client_secret =
        table.require("client_secret", "client_secret = { env = \"NAME\" }").and_then(references::secret);
    Some(Provider {
        name: name.into(),
        title: table.optional("title", Item::text).unwrap_or(name).into(),
        scopes: table.optional("scopes", scopes).unwrap_or_else(|| vec!["email".into(), "profile".into()]),
        userinfo: table.optional("userinfo", Item::flag).unwrap_or(true),
        trust_email: table.optional("trust_email", Item::flag),
        email_domains: table.optional("email_domains", address::domains),
        allowed_tenants: table.optional("allowed_tenants", tenants).unwrap_or_default(),
        ca: table.optional("ca", references::authorities),
        policy: table.optional("policy", |item| policies::for_provider(item, policies)),
        mapping: mapping::read(name, table, scope),
        profile: mapping::profile(table),
        issuer: issuer?.into(),
        client_id: client_id?.into(),
        client_secret: client_secret?,
    })
}

fn issuer(item: Item<'_>) -> Option<&str> {
    let text = item.text()?;
    let plain = |url: &Url| url.query().is_none() && url.fragment().is_none() && url.username().is_empty();
    let Some(url) = Url::parse(text).ok().filter(|url| plain(url) && !text.contains(char::is_whitespace)) else {
        return item
            .at
            .error("`issuer` is not an issuer's URL", "write it like \"https://id.example.com\", with no query");
    };
    if !is_confidential(&url) {
        return item.at.error("`issuer` is not HTTPS", "use https://; plain http is allowed only on loopback");
    }
    if let Some((issuer, _)) = text.split_once("/.well-known/") {
        return item.at.error("this is the discovery document, not the issuer", format!("write issuer = {issuer:?}"));
    }
    Some(text)
}

/// Without `openid`, which is always sent.
fn scopes(item: Item<'_>) -> Option<Vec<String>> {
    let texts = item.texts()?;
    Some(
        texts
            .iter()
            .flat_map(|text| text.split_whitespace())
            .filter(|scope| *scope != "openid")
            .map(String::from)
            .collect(),
    )
}

fn tenants(item: Item<'_>) -> Option<Vec<String>> {
    let tenants = item.texts()?;
    if tenants.is_empty() {
        return item
            .at
            .error("`allowed_tenants` admits nobody", "list the tenant ids, or remove it for a single-tenant issuer");
    }
    Some(tenants)
}
