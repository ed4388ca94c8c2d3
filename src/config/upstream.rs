//! Reads a route's `upstream`, and the settings for connecting to it.
//!
//! The upstream is the *app*, the application behind the route. It may have several addresses,
//! which take turns.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rustls::RootCertStore;
use rustls::sign::CertifiedKey;
use url::{Position, Url};

use super::reader::{Item, Table};
use super::{address, keys, references};

/// The keys of a route that have an effect only on an `https://` address.
const TLS_KEYS: [&str; 4] = [
    "upstream_ca",
    "upstream_cert",
    "upstream_key",
    "upstream_http2",
];
/// The size of `sun_path` on the BSDs, minus the terminating NUL. Linux allows four bytes more.
const MAX_SOCKET_PATH_BYTES: usize = 103;

#[derive(Clone, Debug)]
pub struct Upstream {
    /// The app's addresses. There is always at least one.
    pub addresses: Vec<Address>,
    /// The only authorities to trust for the app. `None` means the system's.
    pub ca: Option<Arc<RootCertStore>>,
    pub client_certificate: Option<Arc<CertifiedKey>>,
    pub timeouts: Timeouts,
}

#[derive(Clone, Debug)]
pub struct Address {
    pub socket: Socket,
    pub tls: bool,
    /// Whether to use HTTP/2: with TLS if the app offers it, and without TLS by prior knowledge.
    pub http2: bool,
}

#[derive(Clone, Debug)]
pub enum Socket {
    /// If `host` is an IPv6 address, it has no brackets.
    Tcp {
        host: String,
        port: u16,
    },
    Unix(PathBuf),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.socket {
            Socket::Tcp { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Socket::Tcp { host, port } => write!(f, "{host}:{port}"),
            Socket::Unix(path) => path.display().fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Timeouts {
    pub connect: Duration,
    /// The longest wait for response headers, counted from when the app last took any of the
    /// request. Here and in `read`, `None` means no limit.
    pub response: Option<Duration>,
    /// The longest wait between two chunks of the response body.
    pub read: Option<Duration>,
    /// How long an idle connection to the app is kept for reuse.
    pub keep_alive: Duration,
    /// How long a failing address is skipped before it is tried again.
    pub retry: Duration,
}

pub fn read(item: Item<'_>, route: &Table<'_>) -> Option<Upstream> {
    let http2 = route.optional("upstream_http2", Item::flag).unwrap_or(true);
    let addresses = item.one_or_more(|item| address(item, http2))?;
    if addresses.is_empty() {
        return item.at.error(
            "`upstream` has no address",
            "add an address, like \"http://127.0.0.1:3000\"",
        );
    }
    if let Some(unused) = TLS_KEYS
        .iter()
        .find_map(|key| route.get(key))
        .filter(|_| !addresses.iter().any(|it| it.tls))
    {
        let message = format!("`{}` is set, but `upstream` is plain HTTP", unused.key);
        let help = format!(
            "use https://, or remove `{}`; h2c:// is HTTP/2 without TLS",
            unused.key
        );
        return unused.at.error(message, help);
    }
    let wants_certificate = route
        .get("upstream_cert")
        .or_else(|| route.get("upstream_key"));
    Some(Upstream {
        addresses,
        ca: route.optional("upstream_ca", references::authorities),
        client_certificate: wants_certificate
            .and_then(|_| references::key_pair(route, "upstream_cert", "upstream_key")),
        timeouts: timeouts(route),
    })
}

fn address(item: Item<'_>, http2_with_tls: bool) -> Option<Address> {
    let text = item.text()?;
    if let Some((scheme @ ("unix" | "unix+h2c"), path)) = text.split_once(':') {
        return unix_socket(item, path.strip_prefix("//").unwrap_or(path)).map(|socket| Address {
            socket,
            tls: false,
            http2: scheme != "unix",
        });
    }
    // `Url` knows no default port for `h2c`, so such an address is parsed as `http`.
    let plain = text
        .strip_prefix("h2c://")
        .map(|rest| format!("http://{rest}"));
    let url = Url::parse(plain.as_deref().unwrap_or(text)).ok();
    let url = url.filter(|url| matches!(url.scheme(), "http" | "https") && address::is_bare(url));
    let Some((url, port)) = url.and_then(|url| url.port_or_known_default().map(|port| (url, port)))
    else {
        let help = "write it like \"http://127.0.0.1:3000\", with no path: requests keep their own path. \
            The other schemes are https, h2c, unix and unix+h2c";
        return item.at.error("`upstream` is not an app's address", help);
    };
    let host = url[Position::BeforeHost..Position::AfterHost]
        .trim_matches(['[', ']'])
        .into();
    let tls = url.scheme() == "https";
    Some(Address {
        socket: Socket::Tcp { host, port },
        tls,
        http2: if tls { http2_with_tls } else { plain.is_some() },
    })
}

fn unix_socket(item: Item<'_>, path: &str) -> Option<Socket> {
    let resolved = item.at.resolve(path);
    if path.is_empty() || resolved.as_os_str().len() > MAX_SOCKET_PATH_BYTES {
        let message = format!("a socket's path must have 1 to {MAX_SOCKET_PATH_BYTES} bytes");
        return item
            .at
            .error(message, "write it like \"unix:///run/app.sock\"");
    }
    Some(Socket::Unix(resolved))
}

fn timeouts(route: &Table<'_>) -> Timeouts {
    let table = route.optional("timeouts", |item| item.table("`timeouts`", &keys::TIMEOUTS));
    let get = |key| table.as_ref()?.optional(key, Item::duration);
    Timeouts {
        connect: get("connect").unwrap_or(Duration::from_secs(5)),
        response: get("response"),
        read: get("read"),
        keep_alive: get("keep_alive").unwrap_or(Duration::from_secs(60)),
        retry: get("retry").unwrap_or(Duration::from_secs(10)),
    }
}
