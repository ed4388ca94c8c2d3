//! Reads `[server]`: doorward's listeners, its public address and where it keeps its data.
//!
//! doorward's *own paths*, such as its sign-in pages, lie under one prefix on every host. Among
//! them is `verify`, which another proxy calls to ask whether to forward a request. The *store* is
//! the database, and the *master secret* encrypts the keys in it. A secret that the current command
//! does not need is read as empty, and so an empty one passes the checks here.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use http::{HeaderName, HeaderValue};
use url::Url;

use super::address::{self, Origin, is_below, socket_address};
use super::reader::{Item, Table};
use super::source::Purpose;
use super::storage::{MasterSecretSource, StoreLocation, parse_postgres_url};
use super::{keys, lists, references};
use crate::base::secret::Secret;
use crate::net::http_client::OutboundProxy;
use crate::policy::{List, ListKind};

const DEFAULT_PREFIX: &str = "/.doorward";
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const MIN_SECRET_LENGTH: usize = 32;

#[derive(Debug)]
pub struct Server {
    pub listen: SocketAddr,
    pub public_url: Origin,
    /// The address of the plain HTTP listener, which redirects to HTTPS.
    pub http_listen: Option<SocketAddr>,
    pub hsts: Option<HeaderValue>,
    /// The prefix of doorward's own paths in the URLs given to browsers, with no trailing slash.
    pub prefix: String,
    /// The value of `[server] prefix`, which differs from `prefix` only with `[oauth2_proxy]`.
    /// doorward's own paths are served under both, but `verify` only under this one.
    pub native_prefix: String,
    pub data_dir: PathBuf,
    /// The number of worker threads. `None` means one per core.
    pub threads: Option<usize>,
    /// The addresses of the proxies in front whose `X-Forwarded-*` headers are believed.
    pub trusted_proxies: List,
    /// The header in which trusted proxies send the client's address.
    pub client_ip_header: HeaderName,
    /// The master secret. `None` means a generated file in `data_dir`.
    pub secret: Option<Secret>,
    /// The former master secret, which still opens the store while `secret` is being changed.
    pub previous_secret: Option<Secret>,
    /// The PostgreSQL URL. `None` means that the store is SQLite, in `data_dir`.
    pub postgres: Option<Secret>,
    /// The proxy for doorward's own HTTPS calls, such as to a provider. Calls to apps never use it.
    pub outbound_proxy: OutboundProxy,
    /// How long `readyz` returns 503 at shutdown before the listener closes.
    pub drain_delay: Duration,
    pub access_log: bool,
    /// Whether a change to the configuration file triggers a reload.
    pub watch: bool,
}

impl Server {
    /// Lists the one or two prefixes under which doorward's own paths are served.
    pub fn prefixes(&self) -> impl Iterator<Item = &str> {
        [&*self.prefix]
            .into_iter()
            .chain((self.native_prefix != self.prefix).then_some(&*self.native_prefix))
    }

    /// Returns the rest of the path after the prefix, if this is one of doorward's own paths.
    pub fn own_path<'p>(&self, path: &'p str) -> Option<&'p str> {
        self.prefixes()
            .find(|prefix| is_below(path, prefix))
            .and_then(|prefix| path.strip_prefix(prefix))
    }

    pub fn master_secret(&self) -> MasterSecretSource<'_> {
        MasterSecretSource {
            secret: self.secret.as_ref(),
            previous: self.previous_secret.as_ref(),
            data_dir: &self.data_dir,
        }
    }

    pub fn store(&self) -> StoreLocation<'_> {
        self.postgres.as_ref().map_or(
            StoreLocation::Folder(&self.data_dir),
            StoreLocation::Postgres,
        )
    }

    /// Returns placeholder settings for a file that has only rules, and is evaluated but never
    /// served.
    fn placeholder() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 0).into(),
            public_url: Origin {
                host: "localhost".into(),
                port: None,
            },
            http_listen: None,
            hsts: None,
            prefix: DEFAULT_PREFIX.into(),
            native_prefix: DEFAULT_PREFIX.into(),
            data_dir: PathBuf::new(),
            threads: None,
            trusted_proxies: List::default(),
            client_ip_header: FORWARDED_FOR,
            secret: None,
            previous_secret: None,
            postgres: None,
            outbound_proxy: OutboundProxy::Off,
            drain_delay: Duration::ZERO,
            access_log: false,
            watch: false,
        }
    }
}

/// Reads `[server]`. `oauth2_proxy_prefix` is set if the file has an `[oauth2_proxy]` table.
pub fn read(root: &Table<'_>, oauth2_proxy_prefix: Option<String>) -> Option<Server> {
    if root.at.source.purpose == Purpose::Rules && root.get("server").is_none() {
        return Some(Server::placeholder());
    }

    let table = root
        .require("server", "a [server] table with `listen` and `public_url`")?
        .table("[server]", &keys::SERVER)?;
    let listen = table
        .require("listen", "listen = \"0.0.0.0:443\"")
        .and_then(socket_address);
    let public_url = table
        .require("public_url", "public_url = \"https://auth.example.com\"")
        .and_then(address::origin);
    let native_prefix = table
        .optional("prefix", address::own_prefix)
        .unwrap_or_else(|| DEFAULT_PREFIX.into());
    if oauth2_proxy_prefix
        .as_ref()
        .is_some_and(|other| is_below(other, &native_prefix) || is_below(&native_prefix, other))
    {
        let message = "`[server] prefix` overlaps the prefix of `[oauth2_proxy]`, which would expose the \
            `verify` endpoint to browsers";
        table.at.error::<()>(message, "remove `[server] prefix`");
    }
    let http_listen = table.optional("http_listen", socket_address);
    let hsts = table.optional("hsts", hsts);
    let data_dir = table
        .at
        .resolve(table.optional("data_dir", Item::text).unwrap_or("data"));
    let threads = table.optional("threads", |item| item.count(1..=1024));
    let trusted_proxies = table
        .optional("trusted_proxies", |item| lists::values(item, ListKind::Ip))
        .unwrap_or_default();
    let client_ip_header = table
        .optional("client_ip_header", header_name)
        .unwrap_or(FORWARDED_FOR);
    let secret = table.optional("secret", master_secret);
    let outbound_proxy = table
        .optional("outbound_proxy", outbound_proxy)
        .unwrap_or_default();
    let postgres = table.optional("store", postgres_url);
    if postgres.is_some() && table.get("secret").is_none() {
        table.report_missing::<()>(
            "`secret`, which all nodes must share",
            &["secret"],
            "add secret = { env = \"DOORWARD_SECRET\" }, made by `openssl rand -base64 32`",
        );
    }
    Some(Server {
        previous_secret: table.optional("previous_secret", master_secret),
        postgres,
        drain_delay: table
            .duration_or_off("drain_delay", Some(Duration::from_secs(1)))
            .unwrap_or_default(),
        access_log: table.optional("access_log", Item::flag).unwrap_or(false),
        watch: table.optional("watch", Item::flag).unwrap_or(true),
        listen: listen?,
        public_url: public_url?,
        http_listen,
        hsts,
        prefix: oauth2_proxy_prefix.unwrap_or_else(|| native_prefix.clone()),
        native_prefix,
        data_dir,
        threads,
        trusted_proxies,
        client_ip_header,
        secret,
        outbound_proxy,
    })
}

fn postgres_url(item: Item<'_>) -> Option<Secret> {
    Some(references::secret(item)?)
        .filter(|url| url.expose().is_empty() || parse_postgres_url(url).is_some())
        .or_else(|| {
            item.at.error(
                "`store` is not a PostgreSQL URL",
                "write it like \"postgres://USER:PASSWORD@HOST/DATABASE\", or remove it for SQLite",
            )
        })
}

fn outbound_proxy(item: Item<'_>) -> Option<OutboundProxy> {
    if let Some(is_on) = item.value.as_bool() {
        return Some(if is_on {
            OutboundProxy::FromEnvironment
        } else {
            OutboundProxy::Off
        });
    }
    let url = references::secret(item)?;
    if !url.expose().is_empty() && !Url::parse(url.expose()).is_ok_and(|url| url.scheme() == "http")
    {
        return item.at.error(
            "`outbound_proxy` is not an HTTP proxy",
            "write it like \"http://proxy.example.com:3128\"",
        );
    }
    Some(OutboundProxy::Url(url))
}

fn header_name(item: Item<'_>) -> Option<HeaderName> {
    item.text()?.parse().ok().or_else(|| {
        item.at
            .error("this is not a header's name", "write it like \"X-Real-IP\"")
    })
}

/// Builds the HSTS header from a duration, or from a table with `max_age`.
fn hsts(item: Item<'_>) -> Option<HeaderValue> {
    let mut max_age = item;
    let mut directives = String::new();
    if item.value.is_table() {
        let table = item.table("`hsts`", &keys::HSTS)?;
        max_age = table.require("max_age", "max_age = \"365d\"")?;
        for (key, directive) in [
            ("include_subdomains", "; includeSubDomains"),
            ("preload", "; preload"),
        ] {
            directives.extend(
                table
                    .optional(key, Item::flag)
                    .and_then(|is_on| is_on.then_some(directive)),
            );
        }
    }
    format!("max-age={}{directives}", max_age.duration()?.as_secs())
        .try_into()
        .ok()
}

fn master_secret(item: Item<'_>) -> Option<Secret> {
    let secret = references::secret(item)?;
    if (1..MIN_SECRET_LENGTH).contains(&secret.expose().len()) {
        let message = format!(
            "`{}` is shorter than {MIN_SECRET_LENGTH} characters",
            item.key
        );
        return item
            .at
            .error(message, "use the output of `openssl rand -base64 32`");
    }
    Some(secret)
}
