//! Parses hosts, origins, URLs, socket addresses and path prefixes into their canonical forms.
//!
//! A function that takes an `Item`, a value in the configuration file, records an error whenever it
//! returns `None`.

use std::fmt;
use std::net::SocketAddr;

use url::{Host, Url};

use super::reader::Item;

/// The origin at which browsers reach a site. Its scheme is always HTTPS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The host in lower case, with no port and no trailing dot.
    pub host: String,
    /// The port, or `None` for the default of 443.
    pub port: Option<u16>,
}

impl Origin {
    /// Parses `https://host[:port]`, and rejects a URL that has anything more.
    pub fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text)
            .ok()
            .filter(|url| url.scheme() == "https" && is_bare(url))?;
        Some(Self {
            host: url.host_str()?.trim_end_matches('.').into(),
            port: url.port(),
        })
    }

    /// Returns the origin of an HTTPS URL, ignoring its path and query.
    pub fn of_url(text: &str) -> Option<Self> {
        Self::parse(&Url::parse(text).ok()?.origin().ascii_serialization())
    }

    /// Returns the parent domain if the host is a wildcard: `example.com` for `*.example.com`.
    pub fn wildcard(&self) -> Option<&str> {
        self.host.strip_prefix("*.")
    }

    pub fn authority(&self) -> String {
        self.port
            .map_or_else(|| self.host.clone(), |port| format!("{}:{port}", self.host))
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "https://{}", self.authority())
    }
}

/// Returns whether the URL has only a scheme, a host and optionally a port.
pub fn is_bare(url: &Url) -> bool {
    url.username().is_empty()
        && url.password().is_none()
        && url.path() == "/"
        && url.query().is_none()
        && url.fragment().is_none()
}

/// Returns whether the URL is HTTPS, or plain HTTP to a loopback host.
pub fn is_confidential(url: &Url) -> bool {
    match (url.scheme(), url.host()) {
        ("https", Some(_)) => true,
        ("http", Some(Host::Domain(name))) => name == "localhost",
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}

/// Reads an HTTPS origin whose host is not a wildcard.
pub fn origin(item: Item<'_>) -> Option<Origin> {
    origin_where(item, is_plain_host)
}

/// Reads a route's origin, whose host may begin with `*.`.
pub fn route_origin(item: Item<'_>) -> Option<Origin> {
    origin_where(item, is_route_host)
}

fn origin_where(item: Item<'_>, is_host: fn(&str) -> bool) -> Option<Origin> {
    let text = item.text()?;
    if text.to_ascii_lowercase().starts_with("http://") {
        return item.at.error(
            format!(
                "`{}` is plain HTTP, where browsers do not send the Secure session cookie",
                item.key
            ),
            "use https://, even when `[tls] off = true` leaves TLS to a proxy in front",
        );
    }
    Origin::parse(text)
        .filter(|origin| is_host(&origin.host))
        .or_else(|| {
            item.at.error(
                format!("`{}` is not an origin", item.key),
                "write it like \"https://auth.example.com\", with no path",
            )
        })
}

/// Reads a route's host. A port is accepted and dropped, because routing ignores it.
pub fn host(item: Item<'_>) -> Option<String> {
    let host = Origin::parse(&format!("https://{}", item.text()?)).map(|origin| origin.host);
    host.filter(|host| is_route_host(host)).or_else(|| {
        item.at.error(
            "this is not a host name",
            "write it like \"wiki.example.com\" or \"*.apps.example.com\", with no scheme or path",
        )
    })
}

/// Returns whether `host` is a plain host, or one with `*.` before it.
pub fn is_route_host(host: &str) -> bool {
    is_plain_host(host.strip_prefix("*.").unwrap_or(host))
}

/// Returns whether `host` has only the characters of an ASCII name or an IP address, and so no
/// wildcard. It does not check their arrangement.
pub fn is_plain_host(host: &str) -> bool {
    !host.is_empty()
        && host
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-._[]:".contains(&byte))
}

/// Reads one e-mail domain, or a non-empty array of them.
pub fn domains(item: Item<'_>) -> Option<Vec<String>> {
    let domain = |item: Item<'_>| match item.text()? {
        text if text.starts_with('.') || text.contains(['@', '*', ' ', ',']) => item.at.error(
            format!("{text:?} is not a domain"),
            "write it like \"example.com\"; give each subdomain its own entry in an array",
        ),
        text => Some(text.to_owned()),
    };
    let domains = item.one_or_more(domain)?;
    if domains.is_empty() {
        return item.at.error(
            format!("`{}` names no domain", item.key),
            "add one, like \"example.com\"",
        );
    }
    Some(domains)
}

/// Returns whether `path` equals `prefix` or lies below it, comparing whole segments.
pub fn is_below(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Reads a path prefix and drops its trailing slash, so the root is the empty string.
pub fn path_prefix(item: Item<'_>) -> Option<String> {
    let text = item.text()?;
    let prefix = text.strip_suffix('/').unwrap_or(text);
    let plain = |segment: &str| {
        !matches!(segment, "" | "." | "..")
            && !segment.contains(|c: char| c.is_control() || "%?#;\\*".contains(c))
    };
    if text.starts_with('/') && prefix.split('/').skip(1).all(plain) {
        return Some(prefix.into());
    }
    item.at.error(
        format!("`{}` is not a plain path", item.key),
        "write it like \"/reports\", with none of `// .. % ? # ; \\ *`; it covers everything below it",
    )
}

/// Reads the URL of a remote service. It must be HTTPS, or on loopback.
pub fn endpoint(item: Item<'_>) -> Option<Url> {
    endpoint_where(item, is_confidential)
}

/// Reads the URL of a remote service, which may be plain HTTP to any host.
pub fn endpoint_allowing_http(item: Item<'_>) -> Option<Url> {
    endpoint_where(item, |url| is_confidential(url) || url.scheme() == "http")
}

fn endpoint_where(item: Item<'_>, is_allowed: fn(&Url) -> bool) -> Option<Url> {
    let is_plain = |url: &Url| url.fragment().is_none() && url.username().is_empty();
    match Url::parse(item.text()?).ok().filter(is_plain) {
        Some(url) if is_allowed(&url) => Some(url),
        Some(_) => item.at.error(
            format!("`{}` is not HTTPS", item.key),
            "use https://; plain http is allowed only on loopback",
        ),
        None => item.at.error(
            format!("`{}` is not a URL", item.key),
            "write it like \"https://id.example.com/path\"",
        ),
    }
}

pub fn socket_address(item: Item<'_>) -> Option<SocketAddr> {
    item.value
        .as_str()
        .and_then(|text| text.parse().ok())
        .or_else(|| {
            item.at.error(
                format!("`{}` is not an IP address and a port", item.key),
                "write it like \"127.0.0.1:8443\" or \"[::]:443\"",
            )
        })
}

/// Reads the path prefix under which doorward serves its own endpoints.
pub fn own_prefix(item: Item<'_>) -> Option<String> {
    let prefix = path_prefix(item)?;
    if prefix.is_empty()
        || !prefix
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte))
    {
        return item.at.error(
            "this is not a valid path prefix",
            "use ASCII letters, digits and `._-`, like \"/.doorward\"",
        );
    }
    Some(prefix)
}
