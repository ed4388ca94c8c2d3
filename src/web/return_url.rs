//! Validates every URL to which a browser may be sent back, which prevents open redirects.
//!
//! A site is one host with the routes on it, and `site` is always that of the current request.
//! doorward's own pages are those under its path prefix, on any host. The public host is the one in
//! `public_url`, where sign-ins happen and the console is served.

use std::fmt;
use std::sync::Arc;

use http::Uri;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::Snapshot;
use crate::config::{Origin, Route};
use crate::proxy::{MAX_TARGET_BYTES, Site};

const NOT_IN_URL: &AsciiSet = &CONTROLS.add(b' ');

/// A URL on a configured origin.
#[derive(Clone, Debug)]
pub struct ReturnUrl {
    origin: Origin,
    /// The path, query and fragment, starting with a slash. They are kept byte for byte, where a
    /// URL parser would normalize them.
    rest: String,
}

impl ReturnUrl {
    /// Accepts an absolute URL on a configured origin, or a path on the origin of `site`. Anything
    /// else, or a URL too long to be served, is replaced by the site's landing page.
    pub fn parse(text: Option<&str>, snapshot: &Snapshot, site: &Site) -> Self {
        let valid = text.and_then(|text| Self::validate(text, snapshot, site));
        valid
            .filter(Self::can_be_served)
            .unwrap_or_else(|| Self::landing(snapshot, site))
    }

    /// Returns `None` unless `text` is a path or an absolute URL on a configured origin.
    pub fn validate(text: &str, snapshot: &Snapshot, site: &Site) -> Option<Self> {
        // Browsers read a backslash before the query as a slash, and skip control characters.
        if text.contains(char::is_control)
            || text.split(['?', '#']).next()?.contains('\\')
            || text.starts_with("//")
        {
            return None;
        }
        if text.starts_with('/') {
            return Some(Self::new(&site.origin, text));
        }
        let authority_at = text.find("://")? + "://".len();
        let rest_at = text
            .get(authority_at..)?
            .find(['/', '?', '#'])
            .map_or(text.len(), |at| authority_at + at);
        let (origin, rest) = text.split_at_checked(rest_at)?;
        let origin = Origin::parse(origin).filter(|_| !origin.contains('@'))?;
        let named_site = snapshot.proxy.sites.get(&origin.host)?;
        let is_configured = named_site.origin == origin
            || named_site.routes.iter().any(|route| route.origin == origin);
        is_configured.then(|| Self::new(&origin, rest))
    }

    /// Returns the URL that a request to this route asked for.
    pub fn of_request(route: &Route, target: &Uri) -> Self {
        let query = target
            .query()
            .map(|query| format!("?{query}"))
            .unwrap_or_default();
        Self::new(
            &route.origin,
            &format!("{}{query}", target.path().replace('\\', "%5C")),
        )
    }

    /// Returns the URL of one of doorward's own pages. `path` has no leading slash.
    pub fn own_page(snapshot: &Snapshot, origin: &Origin, path: &str) -> Self {
        Self::new(origin, &format!("{}/{path}", snapshot.config.server.prefix))
    }

    /// Returns the default destination: the site's app with the shortest path, else the only
    /// configured app, else the `me` page. A wildcard route has no one URL, and so is never chosen.
    pub fn landing(snapshot: &Snapshot, site: &Site) -> Self {
        match (site.routes.last(), snapshot.config.routes.as_slice()) {
            (Some(route), _) | (None, [route]) if route.origin.wildcard().is_none() => {
                Self::new(&route.origin, &route.path)
            }
            _ => Self::own_page(snapshot, &site.origin, "me"),
        }
    }

    fn new(origin: &Origin, rest: &str) -> Self {
        let slash = if rest.starts_with('/') { "" } else { "/" };
        Self {
            origin: origin.clone(),
            rest: format!("{slash}{}", utf8_percent_encode(rest, NOT_IN_URL)),
        }
    }

    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// Says whether the URL is short enough for doorward to accept a request for it.
    pub fn can_be_served(&self) -> bool {
        self.rest.len() <= MAX_TARGET_BYTES
    }

    fn path(&self) -> &str {
        self.rest.split(['?', '#']).next().unwrap_or_default()
    }

    pub fn is_own_page(&self, snapshot: &Snapshot) -> bool {
        snapshot.config.server.own_path(self.path()).is_some()
    }

    pub fn is_console(&self, snapshot: &Snapshot) -> bool {
        let page = snapshot
            .config
            .server
            .own_path(self.path())
            .and_then(|path| path.strip_prefix("/admin"));
        self.origin.host == snapshot.config.server.public_url.host
            && page.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// Returns the route that serves this URL. doorward's own pages have none.
    pub fn route(&self, snapshot: &Snapshot) -> Option<Arc<Route>> {
        snapshot
            .proxy
            .sites
            .get(&self.origin.host)?
            .route_of(self.path())
            .filter(|_| !self.is_own_page(snapshot))
            .cloned()
    }

    /// Returns whether the URL's route, or the console, accepts accounts from this provider. For
    /// doorward's other pages, it is enough that some route of the host accepts them, and the
    /// public host accepts every provider.
    pub fn accepts_provider(&self, snapshot: &Snapshot, name: &str) -> bool {
        let Some(site) = snapshot.proxy.sites.get(&self.origin.host) else {
            return false;
        };
        match self.route(snapshot) {
            Some(route) => route.accepts_provider(name),
            None if self.is_console(snapshot) => snapshot.config.admin.accepts_provider(name),
            None if self.origin.host == snapshot.config.server.public_url.host => true,
            None => site.routes.iter().any(|route| route.accepts_provider(name)),
        }
    }
}

impl fmt::Display for ReturnUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin, self.rest)
    }
}
