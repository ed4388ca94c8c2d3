//! Reads `[routes.NAME]`, which maps a host and path to an app and the policy that protects it.
//!
//! The *app* is the upstream application. With *forward-auth*, another proxy forwards the requests
//! and only asks doorward whether to. A *provider* is an identity provider; it may have a policy of
//! its own, and a *mapping* that gives its users a role and tenants.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use http::uri::Authority;
use http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::address::{self, Origin};
use super::bearer::{self, Bearer};
use super::headers::{self, HeaderPlan};
use super::keys;
use super::method_in_body;
use super::policies::{self, Policies};
use super::provider_names;
use super::providers::{Provider, Providers};
use super::reader::{Item, Table};
use super::server::Server;
use super::source::Purpose;
use super::step_up::{self, StepUpRequirement};
use super::upstream::{self, Upstream};
use crate::policy::{Case, Gate, Labels, Policy};

#[derive(Clone, Debug)]
pub struct Route {
    pub name: String,
    /// The route's index in `Config::routes`.
    pub index: usize,
    /// The public origin. Its host may begin with `*.`, in which case a request uses the copy of
    /// the route that `on_host` makes.
    pub origin: Origin,
    /// The path prefix, not percent-encoded and with no trailing slash. The root is the empty
    /// string.
    pub path: String,
    /// This is `None` for forward-auth, where another proxy calls `verify` and forwards the
    /// request.
    pub upstream: Option<Arc<Upstream>>,
    /// Whether `path` is removed from a request before it is forwarded.
    pub strip_prefix: bool,
    /// The origin's host and port as a header value. The client's own spelling is never passed on.
    pub public_host: HeaderValue,
    upstream_host: Option<HeaderValue>,
    pub headers: Arc<HeaderPlan>,
    /// The headers that a client may not send on this route, in addition to those that are always
    /// reserved.
    pub reserved_headers: Vec<HeaderName>,
    /// Whether a CORS preflight is let through without a sign-in.
    pub cors_preflight: bool,
    /// Whether the app may take a POST for another method, because of a field in its body.
    pub method_in_body: bool,
    /// Whether this route's service workers are denied any scope that covers doorward's own paths.
    /// A worker with such a scope could read the sign-ins on its host.
    pub limits_service_workers: bool,
    pub protection: Protection,
    /// Named lists of values that the policy's rules can compare with a user's claims.
    pub labels: Labels,
    /// The providers whose users are accepted. `None` accepts all.
    pub providers: Option<Vec<String>>,
    /// The groups that are passed to the app, where a trailing `*` matches any suffix. `None`
    /// passes every group.
    pub pass_groups: Option<Vec<String>>,
    /// How recent and how strong a sign-in the route requires.
    pub step_up: StepUpRequirement,
    /// The kinds of JWT that are accepted in `Authorization: Bearer`.
    pub bearers: Vec<Bearer>,
}

#[derive(Clone, Debug)]
pub enum Protection {
    Public,
    Policy(Arc<Policy>),
}

impl Route {
    /// Returns the origin, followed by the path unless that is the root.
    pub fn url(&self) -> String {
        format!("{}{}", self.origin, escaped(&self.path))
    }

    /// Returns a copy of a wildcard route for one concrete host. It gives `None` if `host` cannot
    /// be a header's value, and does not check that it matches the wildcard.
    pub fn on_host(&self, host: &str) -> Option<Self> {
        let origin = Origin {
            host: host.into(),
            port: self.origin.port,
        };
        Some(Self {
            public_host: origin.authority().try_into().ok()?,
            origin,
            ..self.clone()
        })
    }

    /// Returns the `Host` header that the app receives.
    pub fn upstream_host(&self) -> &HeaderValue {
        self.upstream_host.as_ref().unwrap_or(&self.public_host)
    }

    pub fn policy(&self) -> Option<&Policy> {
        match &self.protection {
            Protection::Public => None,
            Protection::Policy(policy) => Some(policy),
        }
    }

    /// Returns the policies and mapping that a user of `provider` must pass to reach this route.
    pub fn gate<'a>(&'a self, provider: &'a Provider) -> Gate<'a> {
        Gate {
            route_policy: self.policy(),
            labels: &self.labels,
            ..provider.gate()
        }
    }

    pub fn is_public(&self) -> bool {
        matches!(self.protection, Protection::Public)
    }

    pub fn accepts_provider(&self, name: &str) -> bool {
        self.providers
            .as_ref()
            .is_none_or(|names| names.iter().any(|accepted| accepted == name))
    }

    pub fn passes_group(&self, group: &str) -> bool {
        let matches = |wanted: &String| {
            wanted
                .strip_suffix('*')
                .map_or(wanted == group, |start| group.starts_with(start))
        };
        self.pass_groups
            .as_ref()
            .is_none_or(|wanted| wanted.iter().any(matches))
    }
}

/// Percent-encodes a route's path. `path_prefix` has already refused `%`, `?` and `#`.
fn escaped(path: &str) -> String {
    const NOT_IN_PATH: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
    utf8_percent_encode(path, NOT_IN_PATH).to_string()
}

pub fn read(
    root: &Table<'_>,
    server: Option<&Server>,
    policies: &Policies,
    providers: &Providers,
) -> Vec<Arc<Route>> {
    // The key has no port, because routing ignores it.
    let mut taken = HashMap::new();
    let allows_forward_auth = root.get("oauth2_proxy").is_some()
        || server.is_some_and(|it| it.trusted_proxies.size() > 0);
    let routes = root.named("routes", &keys::ROUTE, |name, table| {
        if table.get("upstream").is_none() && root.at.source.purpose != Purpose::Rules {
            check_forward_auth(&table, allows_forward_auth);
        }
        let route = route(name, &table, server, policies, providers)?;
        if let Some(other) = taken.insert(
            (
                route.origin.host.clone(),
                Case::IgnoreUnicode.fold(&route.path).into_owned(),
            ),
            name.to_owned(),
        ) {
            return table.at.error(
                format!("`{other}` already serves this host and path (ignoring case)"),
                "change `host` or `path` in one",
            );
        }
        Some(route)
    });
    if routes.is_empty() && root.at.source.purpose != Purpose::Rules {
        root.report_missing::<()>(
            "route",
            &["routes"],
            "add a [routes.NAME] table with `upstream` and `policy`",
        );
    }
    // An identity header of any route is reserved on every route, because two routes can lead to
    // the same app.
    let trusted: Vec<_> = routes
        .values()
        .flat_map(|route| route.headers.trusted_names())
        .cloned()
        .collect();
    // Service workers are limited only on hosts where users sign in. On other hosts they would find
    // nothing to read.
    let protected = routes
        .values()
        .filter(|route| !route.is_public())
        .map(|route| &route.origin);
    let signed_in_at: HashSet<_> = protected
        .chain(server.map(|server| &server.public_url))
        .map(|origin| origin.host.clone())
        .collect();
    let finish = |(index, route): (usize, Route)| {
        let names: HashSet<_> = route.headers.names().chain(&trusted).cloned().collect();
        // The default identity headers are always reserved, so they need not be listed.
        let is_own =
            |name: &HeaderName| !HeaderPlan::default_names().any(|default| default == name);
        let reserved_headers = names.into_iter().filter(is_own).collect();
        let limits_service_workers =
            route.limits_service_workers && signed_in_at.contains(&route.origin.host);
        Arc::new(Route {
            index,
            reserved_headers,
            limits_service_workers,
            ..route
        })
    };
    routes
        .into_values()
        .into_iter()
        .enumerate()
        .map(finish)
        .collect()
}

/// Reads one route. `read` settles `index`, `reserved_headers` and `limits_service_workers`
/// afterwards, because they depend on the other routes.
fn route(
    name: &str,
    table: &Table<'_>,
    server: Option<&Server>,
    policies: &Policies,
    providers: &Providers,
) -> Option<Route> {
    let path = table
        .get("path")
        .map_or(Some(String::new()), |item| path(item, server));
    // When rules saved in the console are applied to a running configuration, secrets and
    // certificates are not read again, so the running route supplies its upstream and headers.
    let known = table
        .at
        .source
        .base
        .as_ref()
        .and_then(|base| base.route(name));
    let upstream = match (known, table.get("upstream")) {
        (Some(known), _) => Some(known.upstream.clone()),
        (None, Some(item)) => upstream::read(item, table).map(|upstream| Some(upstream.into())),
        (None, None) => Some(None),
    };
    let flag = |key| table.optional(key, Item::flag).unwrap_or(false);
    let strip_prefix = flag("strip_prefix");
    let cors_preflight = flag("cors_preflight");
    let labels = table.get("labels").map_or(Some(Labels::new()), labels)?;
    let protection = protection(table, &labels, policies, providers);
    let upstream_host = table.optional("upstream_host", authority);
    let accepted = table.optional("providers", |item| {
        provider_names::read_list(item, providers)
    });
    if let Some(Protection::Policy(policy)) = &protection {
        let of_providers = providers
            .values()
            .filter(|provider| {
                accepted
                    .as_ref()
                    .is_none_or(|names| names.contains(&provider.name))
            })
            .filter_map(|provider| provider.policy.as_ref());
        method_in_body::warn_if_unset(table, of_providers.chain([policy]));
    }
    let pass_groups = table.optional("pass_groups", Item::texts);
    let step_up = step_up::read(table);
    let bearers = table.optional("bearer", |item| {
        bearer::read(item, providers, accepted.as_deref())
    });
    let headers = known.map_or_else(
        || {
            let mut plan = headers::read(table, matches!(protection, Some(Protection::Public)));
            let stripped = path
                .as_deref()
                .filter(|path| strip_prefix && !path.is_empty());
            if let Some(prefix) = stripped.and_then(|path| escaped(path).try_into().ok()) {
                plan.fixed
                    .insert(0, (HeaderName::from_static("x-forwarded-prefix"), prefix));
            }
            plan.into()
        },
        |known| Arc::clone(&known.headers),
    );
    let origin = origin(table, server)?;
    let public_host = HeaderValue::try_from(origin.authority()).ok();
    let public_host = public_host.or_else(|| {
        table
            .at
            .error("this host cannot be sent in a header", "check `host`")
    })?;
    Some(Route {
        name: name.into(),
        index: 0,
        origin,
        path: path?,
        upstream: upstream?,
        strip_prefix,
        upstream_host,
        headers,
        reserved_headers: Vec::new(),
        cors_preflight,
        method_in_body: flag("method_in_body"),
        limits_service_workers: !flag("service_worker"),
        public_host,
        protection: protection?,
        labels,
        providers: accepted,
        pass_groups,
        step_up,
        bearers: bearers.unwrap_or_default(),
    })
}

fn origin(table: &Table<'_>, server: Option<&Server>) -> Option<Origin> {
    let host = match table.get("host") {
        Some(item) => Some(address::host(item)?),
        None => None,
    };
    let Some(item) = table.get("origin") else {
        let public = &server?.public_url;
        return Some(Origin {
            host: host.unwrap_or_else(|| public.host.clone()),
            port: public.port,
        });
    };
    let origin = address::route_origin(item)?;
    match host {
        Some(host) if host != origin.host => item.at.error(
            format!("`origin` is not on `{host}`, so the session cookie would never come back to this route"),
            "use the same name in `host` and `origin`",
        ),
        _ => Some(origin),
    }
}

fn path(item: Item<'_>, server: Option<&Server>) -> Option<String> {
    let path = address::path_prefix(item)?;
    match server.and_then(|server| path.strip_suffix(server.own_path(&path)?)) {
        Some(prefix) => item.at.error(
            format!("{prefix} is reserved for doorward's own pages"),
            "use another path, or change `[server] prefix`",
        ),
        None => Some(path),
    }
}

/// Checks a route that has no `upstream`. It reports by recording errors, and always returns
/// `None`.
fn check_forward_auth(table: &Table<'_>, allows_forward_auth: bool) -> Option<()> {
    if !allows_forward_auth {
        table.require(
            "upstream",
            "upstream = \"http://127.0.0.1:3000\", or for forward-auth, `[server] trusted_proxies`",
        )?;
    }
    let item = table.first_of(keys::PROXIED_ROUTE)?;
    item.at.error(
        format!("`{}` has no effect without `upstream`", item.key),
        "remove it, or add `upstream`",
    )
}

fn authority(item: Item<'_>) -> Option<HeaderValue> {
    let text = item.text()?;
    let header = HeaderValue::try_from(text)
        .ok()
        .filter(|_| text.parse::<Authority>().is_ok() && !text.contains('@'));
    header.or_else(|| {
        item.at.error(
            "this cannot be a Host header",
            "write it like \"wiki.internal:3000\"",
        )
    })
}

pub fn labels(item: Item<'_>) -> Option<Labels> {
    item.members()?
        .into_iter()
        .map(|label| Some((label.key.into(), label.one_or_more_texts()?)))
        .collect()
}

fn protection(
    table: &Table<'_>,
    labels: &Labels,
    policies: &Policies,
    providers: &Providers,
) -> Option<Protection> {
    if table.get("public").map_or(Some(false), Item::flag)? {
        return match table.first_of(keys::PROTECTED_ROUTE) {
            Some(item) => item.at.error(
                format!(
                    "`{}` has no effect on a public route, which is open to everyone",
                    item.key
                ),
                "remove it, or remove `public = true`",
            ),
            None => Some(Protection::Public),
        };
    }
    let item = table.require(
        "policy",
        "policy = \"NAME\", or public = true to let everyone in without signing in",
    )?;
    if providers.is_empty()
        && table.get("providers").is_none()
        && table.at.source.purpose != Purpose::Rules
    {
        item.at.error::<()>(
            "nobody can sign in to this route, because there is no provider",
            "add a [providers.NAME] table",
        );
    }
    policies::with_labels(item, labels, policies).map(Protection::Policy)
}
