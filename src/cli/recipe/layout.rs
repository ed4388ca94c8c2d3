//! Extracts from a configuration what the front proxy templates need. Every string is safe to print
//! unescaped in the syntax of nginx, Caddy, Traefik and Envoy.
//!
//! A route with no `upstream` uses forward-auth: the front proxy asks doorward's `verify` endpoint
//! about each request, and then sends it to the app itself. "App" here means only the app of such a
//! route. Requests for any other route go to doorward, which forwards them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use http::HeaderName;
use url::Url;

use super::error::RecipeError;
use crate::config::{Config, Origin, Route};
use crate::proxy::{identity_header_names, passthrough_header_names, probe_path};

/// Unless --app says otherwise, apps are taken to be on loopback, on ports counted up from this.
const FIRST_APP_PORT: u16 = 3000;

pub struct Layout {
    /// Where the front proxy reaches doorward.
    pub doorward: Endpoint,
    /// The path under which doorward serves its own endpoints, such as `verify`.
    pub prefix: String,
    /// The path that `doorward doctor` requests to see whether forged headers get through.
    pub probe_path: String,
    /// The host of `public_url`, where users sign in.
    pub public_host: String,
    /// The ports on which the front proxy listens.
    pub ports: Vec<u16>,
    /// Exact host names come before wildcards.
    pub hosts: Vec<Host>,
    /// An app may trust these headers to say who the user is, so a visitor's own must not reach it.
    pub identity_headers: Vec<Header>,
    /// The headers that carry the signed tokens of passthrough providers, which are proxies that
    /// sign users in themselves.
    pub passthrough_headers: Vec<String>,
}

pub struct Endpoint {
    pub url: String,
    pub authority: String,
    pub host: String,
    pub port: u16,
    pub is_tls: bool,
}

pub struct Host {
    pub name: String,
    /// Templates build identifiers from this form of the name, which has only letters, digits and
    /// underscores.
    pub id: String,
    pub is_wildcard: bool,
    /// This regular expression matches the host's name.
    pub pattern: String,
    pub port: u16,
    /// This is true if at least one route on the host uses forward-auth.
    pub has_app: bool,
    pub app: Endpoint,
    /// If true, the front proxy removes `Service-Worker-Allowed` from the app's responses. It is
    /// true only if every forward-auth route on the host asks for that.
    pub limits_service_workers: bool,
    /// If true, a path outside `exceptions` goes to the app once `verify` allows it. If false, it
    /// goes to doorward.
    pub root_is_app: bool,
    /// These paths go to the other destination than their parent path. The longest route path comes
    /// first.
    pub exceptions: Vec<Exception>,
}

pub struct Exception {
    pub path: String,
    /// If true, the path goes to the app. If false, it goes to doorward.
    pub is_app: bool,
}

pub struct Header {
    pub name: String,
    /// This is the name as nginx variables spell it, in lower case with underscores.
    pub variable: String,
}

impl Layout {
    /// Builds the layout. Each of `apps` has the form `wiki.example.com=http://127.0.0.1:3000`.
    pub fn build(config: &Config, apps: &[String]) -> Result<Self, RecipeError> {
        let server = &config.server;
        if config.routes.iter().all(|route| route.upstream.is_some()) {
            return Err(RecipeError::NoForwardAuthRoute);
        }
        let origins = [&server.public_url]
            .into_iter()
            .chain(config.routes.iter().map(|route| &route.origin));
        let mut distinct: Vec<&Origin> = Vec::new();
        for origin in origins {
            if !distinct.contains(&origin) {
                distinct.push(origin);
            }
        }
        distinct.sort_by_key(|origin| origin.wildcard().is_some());
        let mut hosts = Vec::new();
        for origin in distinct {
            hosts.push(Host::build(origin, config, &hosts)?);
        }
        for pair in apps {
            set_app(&mut hosts, pair)?;
        }
        let mut ports: Vec<_> = hosts.iter().map(|host| host.port).collect();
        ports.sort();
        ports.dedup();
        let own_address = match server.listen.ip() {
            IpAddr::V4(address) if address.is_unspecified() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(address) if address.is_unspecified() => Ipv6Addr::LOCALHOST.into(),
            address => address,
        };
        let own_scheme = if config.ends_tls {
            Scheme::Https
        } else {
            Scheme::Http
        };
        Ok(Self {
            doorward: Endpoint::new(&own_address.to_string(), server.listen.port(), own_scheme),
            prefix: validate_path(&server.native_prefix)?,
            probe_path: probe_path(config),
            public_host: server.public_url.host.clone(),
            ports,
            hosts,
            identity_headers: identity_header_names(config)
                .iter()
                .map(Header::build)
                .collect::<Result<_, _>>()?,
            passthrough_headers: passthrough_header_names(config)
                .map(|name| title_case(&name))
                .collect(),
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scheme {
    Http,
    Https,
}

impl Endpoint {
    fn new(host: &str, port: u16, scheme: Scheme) -> Self {
        let is_tls = scheme == Scheme::Https;
        let authority = if host.contains(':') {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        };
        let url = format!("{}://{authority}", if is_tls { "https" } else { "http" });
        Self {
            url,
            authority,
            host: host.into(),
            port,
            is_tls,
        }
    }
}

impl Host {
    /// `earlier` has the hosts built so far, so that this one gets an id and an app port of its
    /// own.
    fn build(origin: &Origin, config: &Config, earlier: &[Self]) -> Result<Self, RecipeError> {
        let mut routes: Vec<&Route> = config.routes.iter().map(|route| &**route).collect();
        routes.retain(|route| route.origin.host == origin.host);
        routes.sort_by_key(|route| std::cmp::Reverse(route.path.len()));
        let is_app = |route: &Route| route.upstream.is_none();
        let has_app = routes.iter().any(|route| is_app(route));
        let root_is_app = routes
            .last()
            .is_some_and(|route| route.path.is_empty() && is_app(route));
        let mut exceptions = Vec::new();
        for route in routes.iter().filter(|route| !route.path.is_empty()) {
            // The routes are sorted longest first, so this finds the nearest one that encloses the
            // path.
            let outer = routes
                .iter()
                .find(|outer| route.path.starts_with(&format!("{}/", outer.path)));
            if is_app(route) != outer.is_some_and(|outer| is_app(outer)) {
                exceptions.push(Exception {
                    path: validate_path(&route.path)?,
                    is_app: is_app(route),
                });
            }
        }
        // doorward also serves the oauth2-proxy prefix, so that must not go to the app.
        for prefix in config
            .server
            .prefixes()
            .filter(|prefix| root_is_app && **prefix != config.server.native_prefix)
        {
            exceptions.push(Exception {
                path: validate_path(prefix)?,
                is_app: false,
            });
        }

        let id = origin
            .host
            .replace('*', "any")
            .replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        let is_taken = earlier.iter().any(|host| host.id == id);
        let app_port = FIRST_APP_PORT
            .saturating_add(earlier.iter().filter(|host| host.has_app).count() as u16);
        Ok(Self {
            name: origin.host.clone(),
            id: if is_taken {
                format!("{id}_{}", earlier.len())
            } else {
                id
            },
            is_wildcard: origin.wildcard().is_some(),
            pattern: format!(
                "^{}$",
                origin.host.replace('.', "\\.").replace('*', "[^.]+")
            ),
            port: origin.port.unwrap_or(443),
            has_app,
            app: Endpoint::new("127.0.0.1", app_port, Scheme::Http),
            limits_service_workers: routes
                .iter()
                .filter(|route| is_app(route))
                .all(|route| route.limits_service_workers),
            root_is_app,
            exceptions,
        })
    }
}

/// Applies one `HOST=URL` of --app to every forward-auth host of that name, whatever its port.
fn set_app(hosts: &mut [Host], pair: &str) -> Result<(), RecipeError> {
    let (name, url) = pair.split_once('=').ok_or(RecipeError::MalformedApp)?;
    let is_bare = |url: &Url| {
        ["http", "https"].contains(&url.scheme())
            && url[url::Position::BeforePath..] == *"/"
            && url.username().is_empty()
    };
    let url = Url::parse(url)
        .ok()
        .filter(is_bare)
        .ok_or(RecipeError::MalformedApp)?;
    let address = url.host_str().map(|host| host.trim_matches(['[', ']']));
    let address = address.filter(|host| {
        host.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-_:".contains(&byte))
    });
    let (address, port) = address
        .zip(url.port_or_known_default())
        .ok_or(RecipeError::MalformedApp)?;
    let mut named = hosts
        .iter_mut()
        .filter(|host| host.has_app && host.name.eq_ignore_ascii_case(name))
        .peekable();
    if named.peek().is_none() {
        return Err(RecipeError::UnknownAppHost { host: name.into() });
    }
    let scheme = match url.scheme() {
        "https" => Scheme::Https,
        _ => Scheme::Http,
    };
    named.for_each(|host| host.app = Endpoint::new(address, port, scheme));
    Ok(())
}

fn validate_path(path: &str) -> Result<String, RecipeError> {
    if !path
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"/.-_~".contains(&byte))
    {
        return Err(RecipeError::UnsupportedPath { path: path.into() });
    }
    Ok(path.into())
}

impl Header {
    fn build(name: &HeaderName) -> Result<Self, RecipeError> {
        if !name
            .as_str()
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        {
            return Err(RecipeError::UnsupportedHeader { name: name.clone() });
        }
        Ok(Self {
            name: title_case(name),
            variable: name.as_str().replace('-', "_"),
        })
    }
}

/// Capitalises each word of a header's name, as in `X-Forwarded-User`.
pub fn title_case(name: &HeaderName) -> String {
    let capitalised = |word: &str| match word.split_at_checked(1) {
        Some((first, rest)) => first.to_ascii_uppercase() + rest,
        None => String::new(),
    };
    name.as_str()
        .split('-')
        .map(capitalised)
        .collect::<Vec<_>>()
        .join("-")
}
