//! Finds a request's site, and every route that some interpretation of its path could match.
//!
//! A route maps a host and a path prefix to an app and its access rules. An interpretation is one
//! way in which an app might read a path, such as with or without its `;` parameters. In a
//! `RouteMatch`, `route` gets the request, and `alternatives` are the routes of the other
//! interpretations. The request must be allowed on all of them.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;
use http::Request;
use moka::sync::Cache;

use super::{BadRequest, ForwardedHost, head, path};
use crate::authz::RouteMatch;
use crate::config::{Config, Origin, Route};

/// The cache of hosts under wildcards is bounded, because any client can make up such names.
const MAX_WILDCARD_HOSTS: u64 = 4096;
/// The longest DNS label (RFC 1035 2.3.4).
const MAX_LABEL_BYTES: usize = 63;

/// One host, and the routes on it.
#[derive(Debug)]
pub struct Site {
    pub origin: Origin,
    /// The routes are sorted with the longest path first.
    pub routes: Vec<Arc<Route>>,
}

pub struct Sites {
    by_host: HashMap<String, Arc<Site>>,
    /// The wildcard sites, keyed by the domain that follows `*.`.
    wildcards: HashMap<String, Arc<Site>>,
    /// The copies of wildcard sites that were made for concrete hosts, keyed by the full host name.
    below_wildcards: Cache<String, Arc<Site>>,
}

impl Sites {
    pub fn new(config: &Config) -> Self {
        let mut by_host = HashMap::default();
        let mut wildcards = HashMap::default();
        // doorward's own host is a site even if it has no route, because it serves the sign-in.
        for origin in std::iter::once(&config.server.public_url)
            .chain(config.routes.iter().map(|route| &route.origin))
        {
            let (sites, name) = origin
                .wildcard()
                .map_or((&mut by_host, &*origin.host), |domain| {
                    (&mut wildcards, domain)
                });
            sites.entry(name.into()).or_insert_with(|| {
                let mut routes: Vec<_> = config
                    .routes
                    .iter()
                    .filter(|route| route.origin.host == origin.host)
                    .cloned()
                    .collect();
                routes.sort_by_key(|route| std::cmp::Reverse(route.path.len()));
                Arc::new(Site {
                    origin: origin.clone(),
                    routes,
                })
            });
        }
        Self {
            by_host,
            wildcards,
            below_wildcards: Cache::new(MAX_WILDCARD_HOSTS),
        }
    }

    /// Finds the site for a host. A host that is configured by its full name gets only its own
    /// routes, and none of a wildcard's. A wildcard matches exactly one label.
    pub fn get(&self, host: &str) -> Option<Cow<'_, Arc<Site>>> {
        if let Some(site) = self.by_host.get(host) {
            return Some(Cow::Borrowed(site));
        }
        let (label, domain) = host.split_once('.')?;
        let is_label = (1..=MAX_LABEL_BYTES).contains(&label.len())
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        let wildcard = self.wildcards.get(domain).filter(|_| is_label)?;
        self.below_wildcards
            .optionally_get_with_by_ref(host, || wildcard.on_host(host).map(Arc::new))
            .map(Cow::Owned)
    }

    /// Checks the request's method, transfer coding and host, and finds its site. Returns `None` if
    /// the host is valid but unknown.
    pub fn for_request<B>(
        &self,
        request: &Request<B>,
        forwarded: ForwardedHost,
    ) -> Result<Option<Cow<'_, Arc<Site>>>, BadRequest> {
        head::check_method_and_coding(request)?;
        Ok(self.get(&head::host(request, forwarded).ok_or(BadRequest::Host)?))
    }
}

impl Site {
    /// Returns a copy of a wildcard site for one concrete host, or `None` if the host cannot be a
    /// header's value.
    fn on_host(&self, host: &str) -> Option<Self> {
        let routes = self
            .routes
            .iter()
            .map(|route| route.on_host(host).map(Arc::new))
            .collect::<Option<_>>()?;
        Some(Self {
            origin: Origin {
                host: host.into(),
                port: self.origin.port,
            },
            routes,
        })
    }

    /// Returns the route that would serve a link to `path`.
    pub fn route_of(&self, path: &str) -> Option<&Arc<Route>> {
        Some(self.match_path(&path::normalize(path)).ok()?.route)
    }

    /// Matches a path that a front proxy will forward, possibly with its dot segments and doubled
    /// slashes unresolved. A front proxy is one, such as nginx, that asks doorward about a request
    /// and forwards it itself.
    pub fn match_as_written(&self, written: &str) -> Result<RouteMatch<'_>, BadRequest> {
        if written.contains("%00") {
            return Err(BadRequest::Target);
        }
        let normal = path::normalize(written);
        let mut matched = self.match_path(&normal)?;
        if normal != written {
            // An app that does not merge a doubled slash matches only the part before it.
            let RouteMatch {
                route,
                alternatives,
            } = self.match_path(written.split("//").next().unwrap_or_default())?;
            alternatives
                .into_iter()
                .chain([route])
                .for_each(|route| matched.add(route));
            self.add_interpretations("", written, &mut matched)?;
        }
        Ok(matched)
    }

    /// Matches every route of the site, for a request whose path is unknown or cannot be trusted.
    /// The protected route with the shortest path becomes `route`. It fails if all routes are
    /// public.
    pub fn match_any_path(&self) -> Result<RouteMatch<'_>, BadRequest> {
        let route = self
            .routes
            .iter()
            .rfind(|route| !route.is_public())
            .ok_or(BadRequest::NoRoute)?;
        let mut matched = RouteMatch {
            route,
            alternatives: Vec::new(),
        };
        self.routes.iter().for_each(|route| matched.add(route));
        Ok(matched)
    }

    /// Matches every interpretation of a normalized path, both with and without regard to letter
    /// case. It fails if an interpretation has no route.
    pub fn match_path(&self, path: &str) -> Result<RouteMatch<'_>, BadRequest> {
        // If the only route is at the root, every interpretation leads to it.
        if let [route] = self.routes.as_slice()
            && route.path.is_empty()
        {
            return Ok(RouteMatch {
                route,
                alternatives: Vec::new(),
            });
        }
        let is_ambiguous = path::is_ambiguous(path);
        let standard = if is_ambiguous {
            Cow::Owned(join_segments(&path::segments(path)))
        } else {
            Cow::Borrowed(path)
        };
        let mut matched = RouteMatch {
            route: self.longest_match(&standard, str::eq)?,
            alternatives: Vec::new(),
        };
        matched.add(self.longest_match(&standard, eq_ignore_case)?);
        if is_ambiguous {
            self.add_interpretations("", path, &mut matched)?;
            // With `strip_prefix`, the app resolves the rest of the path against its own root, so
            // `..` cannot climb out of the prefix.
            if matched.route.strip_prefix {
                let prefix = &matched.route.path;
                self.add_interpretations(prefix, path::without_prefix(path, prefix), &mut matched)?;
            }
            // Some routers match before they decode, so they match only the segments before an
            // escaped letter.
            if let Some(start) =
                path::before_escaped_letter(path).map(|start| join_segments(&path::segments(start)))
            {
                [
                    self.longest_match(&start, str::eq),
                    self.longest_match(&start, eq_ignore_case),
                ]
                .into_iter()
                .flatten()
                .for_each(|route| matched.add(route));
            }
        }
        Ok(matched)
    }

    /// Adds the route of each interpretation of `path`, after putting `prefix` in front of it.
    fn add_interpretations<'s>(
        &'s self,
        prefix: &str,
        path: &str,
        matched: &mut RouteMatch<'s>,
    ) -> Result<(), BadRequest> {
        for interpretation in path::interpretations(path).ok_or(BadRequest::Ambiguous)? {
            let interpretation = format!("{prefix}{}", join_segments(&interpretation));
            matched.add(self.longest_match(&interpretation, str::eq)?);
            matched.add(self.longest_match(&interpretation, eq_ignore_case)?);
        }
        Ok(())
    }

    fn longest_match(
        &self,
        path: &str,
        same: impl Fn(&str, &str) -> bool + Copy,
    ) -> Result<&Arc<Route>, BadRequest> {
        self.routes
            .iter()
            .find(|route| has_path_prefix(path, &route.path, same))
            .ok_or(BadRequest::NoRoute)
    }
}

/// Joins decoded segments into a path. A slash inside a segment stays escaped, and so matches
/// nothing, because no route's path contains `%`.
fn join_segments(segments: &path::Segments) -> String {
    let non_empty = segments.iter().filter(|segment| !segment.is_empty());
    non_empty
        .flat_map(|segment| {
            [
                "/".into(),
                String::from_utf8_lossy(segment).replace('/', "%2F"),
            ]
        })
        .collect()
}

/// Whether `path` starts with `prefix`, comparing whole segments.
fn has_path_prefix(path: &str, prefix: &str, same: impl Fn(&str, &str) -> bool) -> bool {
    let mut segments = path.split('/');
    prefix.split('/').all(|expected| {
        segments
            .next()
            .is_some_and(|segment| same(segment, expected))
    })
}

fn eq_ignore_case(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        a.eq_ignore_ascii_case(b)
    } else {
        caseless::default_caseless_match_str(a, b)
    }
}
