//! Translates oauth2-proxy's configuration into a whole doorward one, with a note for each setting
//! that is not carried over.
//!
//! `source` is oauth2-proxy's file, from which each key is removed as it is read, and `out` is the
//! new file. A *front proxy* is one such as nginx, which asks the `auth` endpoint about each
//! request and forwards it itself; routes then have no upstream.

mod document;
mod provider;
mod routes;
mod source;
mod unsupported;

use std::net::SocketAddr;

use super::render::quoted;
use crate::config::{Origin, is_plain_host};
use document::Document;
use routes::Routes;
use source::{Result, Source};

pub struct Translation {
    pub toml: String,
    /// These notes for the administrator also appear as comments at the top of `toml`.
    pub notes: Vec<String>,
}

/// These settings affect both the headers sent to apps and the answers given to a front proxy.
struct SharedSettings {
    prefers_email: bool,
    passes_access_token: bool,
}

/// Translates the file's `text`. `app_hosts` lists the apps' hosts, which oauth2-proxy's file lacks
/// because it never needed them.
pub fn translate(text: &str, app_hosts: &[String]) -> Result<Translation> {
    let source = &mut Source::parse(text)?;
    let out = &mut Document::default();
    let prefix = source
        .text("proxy_prefix")?
        .unwrap_or_else(|| "/oauth2".into());
    let (public, redirect_url) = public_url(source, app_hosts)?;
    let is_behind_proxy = source.flag("reverse_proxy")?;
    let listen = write_server(source, out, &public, is_behind_proxy)?;
    out.table("session");
    let is_set = source.has("cookie_expire");
    let lifetime = source.duration("cookie_expire")?;
    if is_set && lifetime.is_none() {
        source.note(
            "cookie_expire",
            "a session no longer ends when the browser closes, but after 12 hours",
        );
    }
    // If the key is absent, oauth2-proxy's default of a week is written. Zero leaves doorward's
    // own.
    out.text("lifetime", lifetime.or((!is_set).then(|| "168h".into())));
    out.text("recheck", source.duration("cookie_refresh")?);

    let groups = source.texts("allowed_groups")?;
    let client_id = provider::write(source, out, !groups.is_empty())?;
    let shared = SharedSettings {
        prefers_email: source.flag("prefer_email_to_user")?,
        passes_access_token: source.flag("pass_access_token")?,
    };
    let routes = Routes::read(source, &client_id, &shared)?;

    out.table("oauth2_proxy");
    out.text("provider", Some(provider::NAME));
    out.text(
        "prefix",
        Some(&prefix).filter(|prefix| *prefix != "/oauth2"),
    );
    out.text("redirect_url", redirect_url);
    write_compatibility(source, out, &shared, &routes, is_behind_proxy)?;

    let (hosts, shared_a_cookie) = hosts(source, &public, app_hosts, routes.has_upstream())?;
    routes.write(&hosts, out);
    let conditions = provider::conditions(source, &groups, out)?;
    // This must come after every other key has been read. If a key that is left may have kept
    // people out, the rule makes everyone wait for an administrator's approval.
    let restrictions = unsupported::report(source);
    out.table("policies.imported");
    out.text("otherwise", Some("reject"));
    out.table("[policies.imported.rules]");
    out.text("name", Some("allowed"));
    if !restrictions.is_empty() {
        out.0 += &format!(
            "# Write conditions for {}, and then change this to \"approve\".\n",
            restrictions.join(", ")
        );
    }
    out.text(
        "action",
        Some(if restrictions.is_empty() {
            "approve"
        } else {
            "require_approval"
        }),
    );
    out.raw(
        "all",
        format!(
            "[\n{}]",
            conditions
                .iter()
                .map(|each| format!("  {each},\n"))
                .collect::<String>()
        ),
    );

    let mut notes = std::mem::take(&mut source.notes);
    notes.push("Flags and OAUTH2_PROXY_* variables were not read. If one restricts access, add its key to a copy of the file and import again.".into());
    if !routes.has_upstream() {
        notes
            .push("Rules can now differ by host, so nginx needs a `default_server` that refuses unknown hosts.".into());
    }
    if shared_a_cookie && !routes.has_upstream() {
        notes.extend(front_proxy_notes(&hosts, &prefix, &listen));
    }
    notes.push(
        "Relative paths start at the new file's folder. Save it, and run `doorward check`.".into(),
    );
    let comments: String = notes.iter().map(|note| format!("# {note}\n")).collect();
    Ok(Translation {
        toml: comments + &out.0,
        notes,
    })
}

/// Returns the origin at which people sign in, and the redirect URL, made HTTPS. If the file has no
/// absolute `redirect_url`, the origin is the first app host that is not a wildcard.
fn public_url(source: &mut Source, app_hosts: &[String]) -> Result<(Origin, Option<String>)> {
    let Some(text) = source
        .text("redirect_url")?
        .filter(|text| !text.starts_with('/'))
    else {
        let first = app_hosts
            .iter()
            .find(|host| is_plain_host(host))
            .and_then(|host| Origin::parse(&format!("https://{host}")));
        let help = "name the host where people sign in with --host, before any other";
        return Ok((
            first.ok_or_else(|| source.error_at("redirect_url", "names no host", help))?,
            None,
        ));
    };
    let secured = text
        .strip_prefix("http://")
        .map_or_else(|| text.clone(), |rest| format!("https://{rest}"));
    if secured != text {
        source.note(
            "redirect_url",
            format!(
                "doorward needs HTTPS, so register {} at the provider",
                quoted(&secured)
            ),
        );
    }
    let origin = Origin::of_url(&secured);
    let help = "write it like \"https://auth.example.com/oauth2/callback\"";
    Ok((
        origin.ok_or_else(|| source.error_at("redirect_url", "is not a URL", help))?,
        Some(secured),
    ))
}

/// Writes `[server]` and `[tls]`, and returns the URL at which a proxy on the same machine reaches
/// doorward.
fn write_server(
    source: &mut Source,
    out: &mut Document,
    public: &Origin,
    is_behind_proxy: bool,
) -> Result<String> {
    let cert = source.text("tls_cert_file")?;
    let key = source.text("tls_key_file")?;
    let has_tls = cert.is_some() || key.is_some();
    let mut listen = if has_tls {
        address(source, "https_address", ":443")
    } else {
        address(source, "http_address", "127.0.0.1:4180")
    }?;
    out.table("server");
    out.text("listen", Some(listen.to_string()));
    if has_tls && source.flag("force_https")? {
        out.text(
            "http_listen",
            Some(address(source, "http_address", "127.0.0.1:4180")?.to_string()),
        );
    }
    out.text("public_url", Some(public.to_string()));
    if is_behind_proxy {
        let mut trusted = source.texts("trusted_proxy_ips")?;
        if trusted.is_empty() {
            source.note(
                "reverse_proxy",
                "only a proxy on this machine is trusted; add any other to `trusted_proxies`",
            );
            trusted = vec!["127.0.0.1".into(), "::1".into()];
        }
        out.texts("trusted_proxies", &trusted);
        out.text(
            "client_ip_header",
            source
                .text("real_client_ip_header")?
                .or(Some("X-Real-IP".into())),
        );
    }
    out.table("tls");
    out.text("cert", cert);
    out.text("key", key);
    out.flag("off", !has_tls);
    if listen.ip().is_unspecified() {
        listen.set_ip([127, 0, 0, 1].into());
    }
    Ok(format!(
        "{}://{listen}",
        if has_tls { "https" } else { "http" }
    ))
}

/// Reads a listening address in Go's form, in which an empty host means every interface.
fn address(source: &mut Source, key: &str, default: &str) -> Result<SocketAddr> {
    let text = source.text(key)?.unwrap_or_else(|| default.into());
    let full = match text
        .trim_start_matches("http://")
        .trim_start_matches("https://")
        .rsplit_once(':')
    {
        Some(("", port)) => format!("0.0.0.0:{port}"),
        Some(("localhost", port)) => format!("127.0.0.1:{port}"),
        Some((host, port)) => format!("{host}:{port}"),
        None => String::new(),
    };
    full.parse().map_err(|_| {
        source.error_at(
            key,
            "is not an IP address and a port",
            "doorward listens on TCP; write it like \"127.0.0.1:4180\"",
        )
    })
}

/// Writes the keys of `[oauth2_proxy]` that make doorward answer as oauth2-proxy did.
fn write_compatibility(
    source: &mut Source,
    out: &mut Document,
    shared: &SharedSettings,
    routes: &Routes,
    is_behind_proxy: bool,
) -> Result<()> {
    for key in [
        "skip_provider_button",
        "force_json_errors",
        "set_xauthrequest",
        "set_authorization_header",
    ] {
        out.flag(key, source.flag(key)?);
    }
    out.flag("pass_access_token", shared.passes_access_token);
    out.flag("prefer_email_to_user", shared.prefers_email);
    for key in ["api_routes", "whitelist_domains"] {
        out.texts(key, &source.texts(key)?);
    }
    for key in ["ping_path", "ready_path"] {
        out.text(key, source.text(key)?);
    }
    if let Some(status) = routes.static_status {
        out.raw("static_status", status.to_string());
    }
    if is_behind_proxy && routes.has_public() {
        out.text("uri_header", Some("X-Forwarded-Uri"));
        source.note(
            "reverse_proxy",
            "as before, a proxy that calls `auth` must overwrite X-Forwarded-Uri, or a visitor can claim a public path",
        );
    }
    Ok(())
}

/// Returns the hosts to write routes for, and whether they shared a cookie under oauth2-proxy.
fn hosts(
    source: &mut Source,
    public: &Origin,
    app_hosts: &[String],
    has_upstream: bool,
) -> Result<(Vec<String>, bool)> {
    let domains = source.texts("cookie_domains")?;
    let below = domains.iter().map(|domain| {
        domain
            .trim()
            .trim_start_matches(['*', '.'])
            .to_ascii_lowercase()
    });
    let mut hosts = app_hosts.to_vec();
    if app_hosts.is_empty() {
        // With a shared cookie and no upstream, the public host gets no route. A front proxy may
        // call `auth` on that host about other hosts, which would not work if it had a route.
        hosts.extend((has_upstream || domains.is_empty()).then(|| public.host.clone()));
        hosts.extend(
            below
                .filter(|domain| is_plain_host(domain))
                .map(|domain| format!("*.{domain}")),
        );
    }
    let mut seen = std::collections::HashSet::new();
    hosts.retain(|host| seen.insert(host.clone()));
    if app_hosts.is_empty() && !domains.is_empty() {
        source.note("cookie_domains", "a wildcard route serves each name directly below, and any of those names can obtain a session for it; if an app is on the host of `redirect_url`, or to name the apps' hosts instead, import again with --host for each");
    } else if app_hosts.is_empty() {
        source.note(
            "redirect_url",
            "its host is the only one served; for others, import again with --host for each",
        );
    }
    Ok((hosts, !domains.is_empty()))
}

/// Returns notes on passing the prefix to doorward on every host. That is needed because each host
/// now has its own cookie, which doorward can set only on that host.
fn front_proxy_notes(hosts: &[String], prefix: &str, listen: &str) -> Vec<String> {
    let prefix = crate::base::quoting::printable(prefix);
    vec![
        format!(
            "No cookie is shared. Each of these hosts must pass {prefix}/ to doorward, with no sign-in check: {}.",
            hosts.join(", ")
        ),
        "Where one does not yet, add:".into(),
        format!(
            "  nginx:   location {prefix}/ {{ auth_request off; proxy_pass {listen}; proxy_set_header Host $host; proxy_set_header X-Forwarded-Host $host; proxy_set_header X-Real-IP $remote_addr; }}"
        ),
        format!(
            "  Caddy:   handle {prefix}/* {{ reverse_proxy {listen} }}   (on three lines, with the rest of the site in a second `handle`)"
        ),
        format!(
            "  Traefik: a router with the rule PathPrefix(`{prefix}/`), a high priority and no middleware, to {listen}"
        ),
        format!(
            "The call to {prefix}/auth must name the app's host, in `Host`, or in `X-Forwarded-Host` if `Host` is no app's."
        ),
        "  ingress-nginx does neither; for it, add uri_header = \"X-Original-URL\" to [oauth2_proxy].".into(),
    ]
}
