//! Translates oauth2-proxy's upstreams, and its paths that skip the sign-in, into routes.
//!
//! oauth2-proxy skips the sign-in by regular expression, and an upstream's path without a final
//! slash matches only itself. A doorward route always covers a path and all below it, and is either
//! *public* or *protected* by a policy. Where the two differ, the import asks for a sign-in.

use std::collections::BTreeMap;

use url::{Position, Url};

use super::document::{Document, array};
use super::provider;
use super::source::{Result, Source};
use crate::config::is_below;
use crate::import::render::quoted;

#[derive(Clone, Default)]
struct Route {
    /// With `None`, a proxy in front forwards the requests and only asks doorward's `auth`
    /// endpoint.
    upstream: Option<String>,
    /// The upstream is sent this `Host` header. `None` means the public host.
    host: Option<String>,
    is_public: bool,
}

/// Holds the routes by path. The same set is written for every host.
pub struct Routes {
    /// The paths have no trailing slash, so the root is the empty string.
    by_path: BTreeMap<String, Route>,
    /// These paths now reach an upstream that did not serve them, or not all of them, under
    /// oauth2-proxy. They must not become public.
    widened_paths: Vec<String>,
    /// The status of a `static://` upstream, which answers by itself and forwards nothing.
    pub static_status: Option<u16>,
    response_timeout: Option<String>,
    /// These lines are added to every protected route.
    protected: Document,
    /// These lines are added to every protected route that has an upstream.
    headers: Document,
}

impl Routes {
    pub fn read(
        source: &mut Source,
        client_id: &str,
        shared: &super::SharedSettings,
    ) -> Result<Self> {
        let mut routes = Self {
            by_path: BTreeMap::new(),
            widened_paths: Vec::new(),
            static_status: None,
            response_timeout: source.duration("upstream_timeout")?,
            protected: protected_lines(source, client_id)?,
            headers: header_lines(source, shared)?,
        };
        let passes_host = source.default_on_flag("pass_host_header")?;
        for upstream in source.texts("upstreams")? {
            routes.add_upstream(upstream.trim(), passes_host, source);
        }
        if routes.by_path.is_empty() {
            routes.by_path.insert(String::new(), Route::default());
        }
        if !routes.has_upstream() && routes.protected.0.contains("cors_preflight") {
            source.note(
                "skip_auth_preflight",
                "has no effect on `auth`, which is not told the visitor's method",
            );
        }
        for key in ["skip_auth_routes", "skip_auth_regex"] {
            for pattern in source.texts(key)? {
                let note = routes.add_public_route(&pattern);
                source.note(key, format!("{} {note}", quoted(&pattern)));
            }
        }
        Ok(routes)
    }

    fn add_upstream(&mut self, text: &str, passes_host: bool, source: &mut Source) {
        let url = Url::parse(text).ok();
        let (path, route) = match url.as_ref().map(|url| (url.scheme(), url)) {
            Some(("static", url)) => {
                self.static_status = url
                    .host_str()
                    .and_then(|code| code.parse().ok())
                    .filter(|code| (200..300).contains(code));
                if self.static_status.is_none() {
                    source.note(
                        "upstreams",
                        format!(
                            "{} is not carried over; only a 2xx status can be",
                            quoted(text)
                        ),
                    );
                }
                ("/", Route::default())
            }
            Some(("unix", _)) => (
                "/",
                Route {
                    upstream: Some(text.into()),
                    ..Route::default()
                },
            ),
            Some(("http" | "https", url)) => {
                let host = &url[Position::BeforeHost..Position::AfterPort];
                let upstream = Some(format!("{}://{host}", url.scheme()));
                (
                    url.path(),
                    Route {
                        upstream,
                        host: (!passes_host).then(|| host.into()),
                        is_public: false,
                    },
                )
            }
            // This is usually `file://`, whose fragment is the path that it was served at. Another
            // upstream may now get those requests.
            other => {
                self.widened_paths.push(
                    other
                        .and_then(|(_, url)| url.fragment().or(Some(url.path())))
                        .unwrap_or_default()
                        .trim_end_matches('/')
                        .into(),
                );
                return source.note(
                    "upstreams",
                    format!(
                        "{} is not carried over; doorward forwards to HTTP servers only",
                        quoted(text)
                    ),
                );
            }
        };
        if !path.ends_with('/') {
            self.widened_paths.push(path.into());
            source.note(
                "upstreams",
                format!(
                    "{} now also gets the paths below its own, for those who are admitted",
                    quoted(text)
                ),
            );
        }
        if self
            .by_path
            .insert(path.trim_end_matches('/').into(), route)
            .is_some()
        {
            source.note(
                "upstreams",
                format!(
                    "{} replaces an earlier upstream with the same path",
                    quoted(text)
                ),
            );
        }
    }

    /// Adds a public route for a skip-auth pattern where that is safe, and returns a note on the
    /// result.
    fn add_public_route(&mut self, pattern: &str) -> String {
        let Some(path) = parse_prefix(pattern) else {
            return "is not carried over, and now needs a sign-in; a route with `public = true` opens a path and all below it, to every method".into();
        };
        if self
            .widened_paths
            .iter()
            .any(|widened| is_below(&path, widened) || is_below(widened, &path))
        {
            return "is not carried over, and now needs a sign-in, since it would open more of an upstream than it did"
                .into();
        }
        // Of the prefixes of one path, the longest sorts last.
        let serving = self.by_path.iter().rfind(|(own, _)| is_below(&path, own));
        let Some(route) = serving.map(|(_, route)| Route {
            is_public: true,
            ..route.clone()
        }) else {
            return "is not carried over, since no upstream serves it".into();
        };
        let note = format!(
            "became a public route, for {} itself and the paths below it",
            if path.is_empty() { "/" } else { &path }
        );
        self.by_path.insert(path, route);
        note
    }

    pub fn has_public(&self) -> bool {
        self.by_path.values().any(|route| route.is_public)
    }

    pub fn has_upstream(&self) -> bool {
        self.by_path.values().any(|route| route.upstream.is_some())
    }

    /// Writes a route for each host and path. Its name is made of the host's first label and the
    /// path, with a number if that is taken.
    pub fn write(&self, hosts: &[String], out: &mut Document) {
        let mut names = Vec::new();
        for (host, (path, route)) in hosts
            .iter()
            .flat_map(|host| self.by_path.iter().map(move |each| (host, each)))
        {
            let label = host
                .split('.')
                .next()
                .unwrap_or_default()
                .replace('*', "any");
            let words = [&label, path]
                .into_iter()
                .flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric()));
            let name = words
                .filter(|word| !word.is_empty())
                .collect::<Vec<_>>()
                .join("-");
            let free = (1..)
                .map(|n| {
                    if n == 1 {
                        name.clone()
                    } else {
                        format!("{name}-{n}")
                    }
                })
                .find(|it| !names.contains(it));
            out.table(&format!("routes.{}", free.as_deref().unwrap_or_default()));
            names.extend(free);
            out.text("host", Some(host));
            out.text("path", Some(path).filter(|path| !path.is_empty()));
            out.text("upstream", route.upstream.as_ref());
            out.text("upstream_host", route.host.as_ref());
            out.text(
                "timeouts.response",
                route.upstream.as_ref().and(self.response_timeout.as_ref()),
            );
            out.flag("public", route.is_public);
            if !route.is_public {
                out.0 += &self.protected.0;
                out.0
                    .extend(route.upstream.as_ref().map(|_| &*self.headers.0));
            }
        }
    }
}

/// Returns the path of a pattern that matches everything below that path and names no method. A
/// pattern that matches less, such as `^/a$`, gives `None`. An unescaped `.` is taken literally,
/// and a missing `^` is assumed; both make the match narrower.
fn parse_prefix(pattern: &str) -> Option<String> {
    let rest = pattern.strip_prefix('^').unwrap_or(pattern);
    let endings = ["(/|$)", "($|/)", "(/.*)?$", ".*$", ".*"];
    let literal = endings
        .iter()
        .find_map(|ending| rest.strip_suffix(ending))
        .unwrap_or(rest);
    let path = literal
        .replace("\\.", ".")
        .replace("\\/", "/")
        .replace("\\-", "-");
    let prefix = path.strip_suffix('/').unwrap_or(&path);
    let is_plain = |segment: &str| {
        !matches!(segment, "" | "." | "..")
            && segment
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-~".contains(&byte))
    };
    (path.starts_with('/') && prefix.split('/').skip(1).all(is_plain)).then(|| prefix.into())
}

fn protected_lines(source: &mut Source, client_id: &str) -> Result<Document> {
    let mut lines = Document::default();
    lines.text("policy", Some("imported"));
    lines.flag("cors_preflight", source.flag("skip_auth_preflight")?);
    let audiences = [
        vec![client_id.into()],
        source.texts("oidc_extra_audiences")?,
    ]
    .concat();
    if source.flag("skip_jwt_bearer_tokens")? {
        let provider = quoted(provider::NAME);
        let audiences = array(&audiences);
        lines.raw(
            "bearer",
            format!("{{ provider = {provider}, audience = {audiences}, forward = true }}"),
        );
    } else if audiences.len() > 1 {
        source.note(
            "oidc_extra_audiences",
            "not carried over; an ID token must be for `client_id`",
        );
    }
    Ok(lines)
}

fn header_lines(source: &mut Source, shared: &super::SharedSettings) -> Result<Document> {
    let mut lines = Document::default();
    // `|` does not short-circuit, so both keys are taken and neither is reported as unread.
    if !(source.default_on_flag("pass_user_headers")?
        | source.default_on_flag("pass_basic_auth")?)
    {
        lines.raw("default_headers", "false");
    } else if shared.prefers_email {
        lines.raw(
            "headers.X-Forwarded-User",
            "{ from = [\"email\", \"user\"] }",
        );
        lines.raw("headers.X-Forwarded-Email", "false");
    }
    if shared.passes_access_token {
        lines.raw(
            "headers.X-Forwarded-Access-Token",
            "{ from = \"access_token\" }",
        );
    }
    if source.flag("pass_authorization_header")? {
        source.note(
            "pass_authorization_header",
            "on a public route the app gets the client's own `Authorization`, so it must verify the token",
        );
        lines.raw(
            "headers.Authorization",
            "{ from = \"id_token\", prefix = \"Bearer \" }",
        );
    }
    Ok(lines)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pattern_that_opens_a_whole_tree_is_a_prefix() {
        for pattern in [
            "^/a\\.b/",
            "^/a.b",
            "/a.b/.*",
            "^/a.b(/|$)",
            "^\\/a.b\\/.*$",
        ] {
            assert_eq!(parse_prefix(pattern).as_deref(), Some("/a.b"), "{pattern}");
        }
        for pattern in [
            "^/a$", "^/$", "GET=^/a/", "!=^/a/", "^/a/*", "^/a/.+", "\\.css$", "^/a|/b", "^/../",
            "^/a\\.*", "", "^/a//",
        ] {
            assert_eq!(parse_prefix(pattern), None, "{pattern}");
        }
    }
}
