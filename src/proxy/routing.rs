//! Finds a request's site, and every route that some reading of its path could match.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;
use http::Request;
use moka::sync::Cache;

use super::{BadRequest, head, path};
use crate::authz::RouteMatch;
use crate::config::{Config, Origin, Route};

/// The cache of hosts under wildcards is bounded, because any client can make up such names.
const MOST_WILDCARD_NAMES: u64 = 4096;
const LONGEST_LABEL: usize = 63;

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
    below_wildcards: Cache<String, Arc<Site>>,
}

impl Sites {
    pub fn new(config: &Config) -> Self {
        let mut by_host = HashMap::default();
        let mut wildcards = HashMap::default();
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
            below_wildcards: Cache::new(MOST_WILDCARD_NAMES),
        }
    }

    /// Finds the site for a host. A host that is configured by its full name gets only its own
    /// routes, and none of a wildcard's. A wildcard matches exactly one label.
    pub fn get(&self, host: &str) -> Option<Cow<'_, Arc<Site>>> {
        if let Some(site) = self.by_host.get(host) {
            return Some(Cow::Borrowed(site));
        }
        let (label, domain) = host.split_once('.')?;
        let is_label = (1..=LONGEST_LABEL).contains(&label.len())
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
    pub fn of<B>(
        &self,
        request: &Request<B>,
        is_behind_proxy: bool,
    ) -> Result<Option<Cow<'_, Arc<Site>>>, BadRequest> {
        head::check_method_and_coding(request)?;
        Ok(self.get(&head::host(request, is_behind_proxy).ok_or(BadRequest::Host)?))
    }
}

impl Site {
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
        Some(self.match_path(&path::normalise(path)).ok()?.route)
    }

    /// Matches a path that a front proxy will forward, possibly with its dot segments and doubled
    /// slashes unresolved.
    pub fn match_as_written(&self, written: &str) -> Result<RouteMatch<'_>, BadRequest> {
        if written.contains("%00") {
            return Err(BadRequest::Target);
        }
        let normal = path::normalise(written);
        let mut wanted = self.match_path(&normal)?;
        if normal != written {
            // An app that does not merge a doubled slash matches only the part before it.
            let RouteMatch { route, also } =
                self.match_path(written.split("//").next().unwrap_or_default())?;
            also.into_iter()
                .chain([route])
                .for_each(|route| wanted.add(route));
            self.add_readings("", written, &mut wanted)?;
        }
        Ok(wanted)
    }

    /// Matches every route of the site, for a request whose path is unknown or cannot be trusted.
    pub fn match_any_path(&self) -> Result<RouteMatch<'_>, BadRequest> {
        let route = self
            .routes
            .iter()
            .rfind(|route| !route.is_public())
            .ok_or(BadRequest::NoRoute)?;
        let mut wanted = RouteMatch {
            route,
            also: Vec::new(),
        };
        self.routes.iter().for_each(|route| wanted.add(route));
        Ok(wanted)
    }

    /// Matches every reading of a normalised path, both with and without regard to letter case. It
    /// fails if a reading has no route.
    pub fn match_path(&self, path: &str) -> Result<RouteMatch<'_>, BadRequest> {
        if let [route] = self.routes.as_slice()
            && route.path.is_empty()
        {
            return Ok(RouteMatch {
                route,
                also: Vec::new(),
            });
        }
        let is_ambiguous = path::is_ambiguous(path);
        let standard = if is_ambiguous {
            Cow::Owned(spell(&path::segments(path)))
        } else {
            Cow::Borrowed(path)
        };
        let mut wanted = RouteMatch {
            route: self.longest(&standard, str::eq)?,
            also: Vec::new(),
        };
        wanted.add(self.longest(&standard, same_letters)?);
        if is_ambiguous {
            self.add_readings("", path, &mut wanted)?;
            // With `strip_prefix`, the app resolves the rest of the path against its own root, so
            // `..` cannot climb out of the prefix.
            if wanted.route.strip_prefix {
                let prefix = &wanted.route.path;
                self.add_readings(prefix, path::without_prefix(path, prefix), &mut wanted)?;
            }
            // Some routers match before they decode, so they match only the segments before an
            // escaped letter.
            if let Some(start) =
                path::before_escaped_letter(path).map(|start| spell(&path::segments(start)))
            {
                [
                    self.longest(&start, str::eq),
                    self.longest(&start, same_letters),
                ]
                .into_iter()
                .flatten()
                .for_each(|route| wanted.add(route));
            }
        }
        Ok(wanted)
    }

    fn add_readings<'s>(
        &'s self,
        prefix: &str,
        path: &str,
        wanted: &mut RouteMatch<'s>,
    ) -> Result<(), BadRequest> {
        for reading in path::readings(path).ok_or(BadRequest::Ambiguous)? {
            let reading = format!("{prefix}{}", spell(&reading));
            wanted.add(self.longest(&reading, str::eq)?);
            wanted.add(self.longest(&reading, same_letters)?);
        }
        Ok(())
    }

    fn longest(
        &self,
        path: &str,
        same: impl Fn(&str, &str) -> bool + Copy,
    ) -> Result<&Arc<Route>, BadRequest> {
        self.routes
            .iter()
            .find(|route| below(path, &route.path, same))
            .ok_or(BadRequest::NoRoute)
    }
}

/// Joins decoded segments into a path. A slash inside a segment stays escaped, and so matches
/// nothing, because no route's path contains `%`.
fn spell(segments: &path::Segments) -> String {
    let spelt = segments.iter().filter(|segment| !segment.is_empty());
    spelt
        .flat_map(|segment| {
            [
                "/".into(),
                String::from_utf8_lossy(segment).replace('/', "%2F"),
            ]
        })
        .collect()
}

/// Whether `path` starts with `prefix`, comparing whole segments.
fn below(path: &str, prefix: &str, same: impl Fn(&str, &str) -> bool) -> bool {
    let mut segments = path.split('/');
    prefix
        .split('/')
        .all(|wanted| segments.next().is_some_and(|segment| same(segment, wanted)))
}

fn same_letters(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        a.eq_ignore_ascii_case(b)
    } else {
        caseless::default_caseless_match_str(a, b)
    }
}
