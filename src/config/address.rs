//! Hosts, origins and path prefixes, each with one canonical spelling.

use std::fmt;

use url::{Host, Url};

use super::reader::Item;

/// Where browsers reach a site. Always HTTPS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// In lower case, with no port and no final dot.
    pub host: String,
    /// `None` for 443.
    pub port: Option<u16>,
}

impl Origin {
    /// Takes `https://host[:port]` and nothing more.
    pub fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text)
            .ok()
            .filter(|url| url.scheme() == "https" && is_bare(url))?;
        Some(Self {
            host: url.host_str()?.trim_end_matches('.').into(),
            port: url.port(),
        })
    }

    /// That of an HTTPS URL, whatever follows its host.
    pub fn of_url(text: &str) -> Option<Self> {
        Self::parse(&Url::parse(text).ok()?.origin().ascii_serialization())
    }

    /// The domain below which it stands for every name.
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

/// Nothing but a scheme, a host and perhaps a port.
pub fn is_bare(url: &Url) -> bool {
    url.username().is_empty()
        && url.password().is_none()
        && url.path() == "/"
        && url.query().is_none()
        && url.fragment().is_none()
}

/// HTTPS, or plain HTTP that stays on this machine.
pub fn is_confidential(url: &Url) -> bool {
    match (url.scheme(), url.host()) {
        ("https", Some(_)) => true,
        ("http", Some(Host::Domain(name))) => name == "localhost",
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}

pub fn origin(item: Item<'_>) -> Option<Origin> {
    origin_where(item, is_plain_host)
}

/// Its host may begin with `*.`.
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

/// A port is accepted and dropped, because it does not count in routing.
pub fn host(item: Item<'_>) -> Option<String> {
    let host = Origin::parse(&format!("https://{}", item.text()?)).map(|origin| origin.host);
    host.filter(|host| is_route_host(host)).or_else(|| {
        item.at.error(
            "this is not a host name",
            "write it like \"wiki.example.com\" or \"*.apps.example.com\", with no scheme or path",
        )
    })
}

pub fn is_route_host(host: &str) -> bool {
    is_plain_host(host.strip_prefix("*.").unwrap_or(host))
}

pub fn is_plain_host(host: &str) -> bool {
    !host.is_empty()
        && host
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-._[]:".contains(&byte))
}

/// One e-mail domain, or an array of them.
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

/// By whole segments. A path counts as below itself.
pub fn is_below(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// A path prefix with no final slash, so the root is the empty string.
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
