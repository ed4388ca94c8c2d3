//! Reads `[tls]`, and builds the listener's TLS settings.
//!
//! Certificates come from files (`cert` and `key`, and further pairs in `more`), or from ACME,
//! which orders one for each host that no file covers.

use std::sync::Arc;

use super::reader::{Item, Table};
use super::references::key_pair;
use super::source::Purpose;
use super::{Acme, Route, Server, acme, keys};
use crate::net::tls::{Certificates, is_valid_for};

#[derive(Clone, Debug)]
pub struct Tls {
    pub settings: Arc<rustls::ServerConfig>,
    pub certificates: Arc<Certificates>,
    pub acme: Option<Arc<Acme>>,
    /// The hosts for which browsers connect to doorward itself. The host of `public_url` is first.
    pub hosts: Vec<String>,
}

/// Reads `[tls]`. `None` without a recorded error means that TLS is off, or that the current
/// command does not need it.
pub fn read(root: &Table<'_>, server: Option<&Server>, routes: &[Arc<Route>]) -> Option<Tls> {
    const CERTIFICATE_KEYS: [&str; 4] = ["cert", "key", "more", "acme"];
    if root.at.source.purpose == Purpose::Rules {
        return None;
    }
    let example = "a [tls] table with `cert` and `key`, with `acme`, or with `off = true` behind a proxy \
        that terminates TLS";
    let table = root.require("tls", example)?.table("[tls]", &keys::TLS)?;
    if table.optional("off", Item::flag) == Some(true) {
        let unused = CERTIFICATE_KEYS.iter().find_map(|key| table.get(key))?;
        return unused.at.error(
            format!("`{}` is set, but TLS is off", unused.key),
            "remove it, or remove `off = true`",
        );
    }
    // The outer `None` is a pair that failed or was not loaded. `Some(None)` is ACME, which needs
    // no pair.
    let first = match (table.get("acme"), table.get("cert").or(table.get("key"))) {
        (Some(_), Some(stray)) => stray.at.error(
            format!("`{}` cannot be used with `acme`", stray.key),
            "remove it, or move that pair into `more`",
        ),
        (Some(_), None) => Some(None),
        (None, _) => key_pair(&table, "cert", "key").map(Some),
    };
    let more = table.optional("more", |item| {
        item.each(|each| key_pair(&each.table("`more`", &keys::KEY_PAIR)?, "cert", "key"))
    });
    let files: Vec<_> = first?.into_iter().chain(more.unwrap_or_default()).collect();
    let server = server?;
    let mut hosts = vec![server.public_url.host.clone()];
    // A route with no upstream is served by another proxy, which has the certificate for its host.
    for route in routes.iter().filter(|route| route.upstream.is_some()) {
        hosts.extend((!hosts.contains(&route.origin.host)).then(|| route.origin.host.clone()));
    }
    let is_uncovered = |host: &&String| !files.iter().any(|pair| is_valid_for(pair, host));
    // ACME is skipped for commands that read no certificate files, since every host would then seem
    // to lack a certificate.
    let item = table.get("acme").filter(|_| root.at.source.needs("more"));
    let acme = if let Some(item) = item {
        Some(Arc::new(acme::read(
            item,
            server,
            hosts.iter().filter(is_uncovered).cloned().collect(),
        )?))
    } else {
        None
    };
    let certificates = Arc::new(Certificates {
        files,
        issued: acme.as_ref().map(|acme| Arc::clone(&acme.issued)),
    });
    match crate::net::tls::server(Arc::clone(&certificates)) {
        Ok(settings) => Some(Tls {
            settings: settings.into(),
            certificates,
            acme,
            hosts,
        }),
        Err(error) => table.at.error(
            format!("TLS cannot be set up: {error}"),
            "check `cert` and `key`",
        ),
    }
}

/// Returns whether doorward itself terminates TLS. It records no errors and reads no files.
pub fn is_on(root: &Table<'_>) -> bool {
    let off = root
        .get("tls")
        .and_then(|item| item.value.as_table()?.get("off")?.get_ref().as_bool());
    off != Some(true)
}
