//! Reads `[oauth2_proxy]`, which emulates oauth2-proxy's endpoints and behaviour for sites that
//! migrate from it.
//!
//! Most settings have the name and meaning of oauth2-proxy's own. The *front proxy* is one such as
//! nginx, which asks the `auth` endpoint about each request and then forwards it itself.

use std::sync::Arc;

use http::{HeaderName, StatusCode};
use regex::RegexSet;
use url::Url;

use super::address::{self, Origin};
use super::headers::{Fact, IdentityHeader};
use super::keys;
use super::providers::{Protocol, Providers};
use super::reader::{Item, Table};
use super::server::Server;

#[derive(Debug)]
pub struct Oauth2Proxy {
    /// The provider at which `redirect_url` is registered.
    pub provider: String,
    pub redirect_url: String,
    pub skip_provider_button: bool,
    pub force_json_errors: bool,
    /// The paths at which a signed-out visitor gets 401 in place of a sign-in.
    pub api_routes: RegexSet,
    /// Further domains to which a visitor may be redirected after signing in or out.
    pub whitelist_domains: Vec<String>,
    pub ping_path: String,
    pub ready_path: String,
    /// The header in which the front proxy sends the visitor's path. If it is unset, no header is
    /// trusted for that, so a visitor cannot claim to be requesting a public path.
    pub uri_header: Option<HeaderName>,
    /// The status returned on a route with no `upstream`, like oauth2-proxy's `static://202`.
    pub static_status: Option<StatusCode>,
    /// The identity headers in the response of the `auth` endpoint.
    pub headers: Vec<IdentityHeader>,
}

/// Returns the table alone. It is opened before the rest is read, because `[server]` needs its
/// prefix and `read` needs the server.
pub fn table<'a>(root: &Table<'a>) -> Option<Table<'a>> {
    root.optional("oauth2_proxy", |item| {
        item.table("[oauth2_proxy]", &keys::OAUTH2_PROXY)
    })
}

pub fn prefix(table: &Table<'_>) -> String {
    table
        .optional("prefix", address::own_prefix)
        .unwrap_or_else(|| "/oauth2".into())
}

pub fn read(table: &Table<'_>, server: &Server, providers: &Providers) -> Option<Arc<Oauth2Proxy>> {
    let flag = |key| table.optional(key, Item::flag).unwrap_or(false);
    let path = |key, default: &str| {
        table
            .optional(key, address::path_prefix)
            .unwrap_or_else(|| default.into())
    };
    let redirect_url = table.optional("redirect_url", |item| {
        redirect_url(item, &server.public_url)
    });
    let status =
        |item: Item<'_>| StatusCode::from_u16(item.count(200..=299)?.try_into().ok()?).ok();
    let named = table.require("provider", "provider = \"NAME\"")?;
    let provider = providers.lookup(named)?;
    if !matches!(provider.protocol, Protocol::Oidc(_)) {
        return named.at.error(
            "`[oauth2_proxy]` works only with an OpenID Connect provider",
            "name a provider of type \"oidc\"",
        );
    }
    Some(Arc::new(Oauth2Proxy {
        provider: provider.name.clone(),
        redirect_url: redirect_url
            .unwrap_or_else(|| format!("{}{}/callback", server.public_url, server.prefix)),
        skip_provider_button: flag("skip_provider_button"),
        force_json_errors: flag("force_json_errors"),
        api_routes: table.optional("api_routes", patterns).unwrap_or_default(),
        whitelist_domains: table
            .optional("whitelist_domains", Item::one_or_more_texts)
            .unwrap_or_default(),
        ping_path: path("ping_path", "/ping"),
        ready_path: path("ready_path", "/ready"),
        uri_header: table.optional("uri_header", |item| {
            let names = [
                ("X-Forwarded-Uri", "x-forwarded-uri"),
                ("X-Original-URI", "x-original-uri"),
                ("X-Original-URL", "x-original-url"),
            ];
            item.one_of(&names).map(HeaderName::from_static)
        }),
        static_status: table.optional("static_status", status),
        headers: headers(flag),
    }))
}

/// Lists the headers of the `auth` endpoint's response. `flag` reads a boolean key of the table.
fn headers(flag: impl Fn(&'static str) -> bool) -> Vec<IdentityHeader> {
    const EMAIL_OR_USER: &[Fact] = &[Fact::Email, Fact::User];
    // oauth2-proxy always sends `GAP-Auth`, whatever its settings.
    let mut headers = vec![IdentityHeader::of("gap-auth", EMAIL_OR_USER)];
    let user = flag("prefer_email_to_user");
    let access_token = flag("pass_access_token");
    if flag("set_xauthrequest") {
        headers.extend([
            IdentityHeader::of(
                "x-auth-request-user",
                if user { EMAIL_OR_USER } else { &[Fact::User] },
            ),
            IdentityHeader::of("x-auth-request-email", &[Fact::Email]),
            IdentityHeader::of("x-auth-request-groups", &[Fact::Groups]),
            IdentityHeader::of("x-auth-request-preferred-username", &[Fact::Username]),
        ]);
        headers.extend(
            access_token
                .then(|| IdentityHeader::of("x-auth-request-access-token", &[Fact::AccessToken])),
        );
    }
    if flag("set_authorization_header") {
        headers.push(IdentityHeader {
            prefix: "Bearer ".into(),
            ..IdentityHeader::of("authorization", &[Fact::IdToken])
        });
    }
    headers
}

fn redirect_url(item: Item<'_>, public: &Origin) -> Option<String> {
    let text = item.text()?;
    if Origin::of_url(text).as_ref() != Some(public) {
        return item.at.error(
            "`redirect_url` is not on `public_url`",
            format!("start it with {public}/"),
        );
    }
    Some(text.into())
}

fn patterns(item: Item<'_>) -> Option<RegexSet> {
    let patterns = RegexSet::new(item.one_or_more_texts()?).ok();
    patterns.or_else(|| {
        item.at.error(
            "one of these is not a regular expression",
            "write each like \"^/api/\"",
        )
    })
}

impl Oauth2Proxy {
    /// Returns whether `whitelist_domains` allows a redirect to `url`. An entry without a port
    /// matches only the scheme's default port, and one that ends in `:*` matches any.
    pub fn whitelists(&self, url: &Url) -> bool {
        let is_web = matches!(url.scheme(), "http" | "https") && url.username().is_empty();
        let port = url.port().map(|port| port.to_string());
        let matches = |entry: &String| {
            let (domain, wanted) = entry
                .rsplit_once(':')
                .map_or((&**entry, None), |(host, port)| (host, Some(port)));
            (wanted == Some("*") || wanted == port.as_deref())
                && url.host_str().is_some_and(|host| is_within(host, domain))
        };
        is_web && self.whitelist_domains.iter().any(matches)
    }
}

/// Returns whether `host` matches `domain`. With a leading `.` or `*.`, `domain` matches both
/// itself and its subdomains at any depth.
pub fn is_within(host: &str, domain: &str) -> bool {
    let host = host.to_ascii_lowercase();
    let domain = domain.to_ascii_lowercase();
    match domain
        .strip_prefix("*.")
        .or_else(|| domain.strip_prefix('.'))
    {
        Some("") => false,
        Some(parent) => host
            .strip_suffix(parent)
            .is_some_and(|start| start.is_empty() || start.ends_with('.')),
        None => host == domain,
    }
}
