//! HTTP on both sides: listening, routing, header hygiene, connections to apps, and streams.
//!
//! It forwards only what `authz` has admitted, and leaves every response of doorward's own to
//! `web`.
//!
//! A route maps a host and a path prefix to an app, the upstream application. A request is admitted
//! once the access rules have let it through. A stream is an admitted request that is still under
//! way, such as a download or a WebSocket, and it is closed if its access ends. A front proxy is
//! another proxy, such as nginx, that asks doorward about a request and forwards it itself.

mod activity;
mod bad_request;
mod bodies;
mod client;
mod connection;
mod count_guard;
mod cutoff;
mod forward;
mod front_headers;
mod guard;
pub mod head;
pub mod headers;
mod http1_inspector;
mod listener;
pub mod path;
mod permit;
mod probe;
mod routing;
pub mod service_worker;
mod split_writes;
mod tracker;
mod upstream;
pub mod websocket;

use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use tokio::io::{AsyncRead, AsyncWrite};

pub use bad_request::{BadRequest, MAX_TARGET_BYTES};
pub use bodies::{AppBody, without_body};
pub use client::{Client, ForwardedHost, Peer};
pub use connection::Handler;
pub use forward::ForwardError;
pub use front_headers::{FORGED, identity_header_names, passthrough_header_names, probe_path};
pub use listener::{ListenerSettings, serve};
pub use probe::probe;
pub use routing::{Site, Sites};
pub use upstream::UpstreamError;

use crate::authz::Access;
use crate::config::Config;
use forward::Forwarder;
use permit::{ActiveRules, LatestRules};

/// About this much of a body waits in memory for a slow reader.
const BUFFER_BYTES: usize = 64 << 10;

/// A client that is still sending has this long to notice its response.
const LINGER: Duration = Duration::from_secs(5);

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// The bytes of one connection, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

/// The routes of one configuration, and the connections to their apps.
pub struct Proxy {
    config: Arc<Config>,
    access: Arc<Access>,
    pub sites: Arc<Sites>,
    pub forwarder: Arc<Forwarder>,
    /// A front proxy overwrites a visitor's identity headers with these empty ones.
    pub blank_headers: HeaderMap,
    /// The command `doorward doctor` requests this path to test a front proxy.
    pub probe_path: String,
}

impl Proxy {
    /// `previous` is the proxy that this one is to replace. If both come from the same load of the
    /// configuration file, as when only rules saved in the console changed, they share their
    /// connections to apps.
    pub fn new(
        config: &Arc<Config>,
        access: &Arc<Access>,
        previous: Option<&Self>,
    ) -> Result<Self, rustls::Error> {
        let access = Arc::clone(access);
        let sites = Arc::new(Sites::new(config));
        let forwarder = match previous {
            Some(previous) if previous.config.has_same_file(config) => {
                Arc::clone(&previous.forwarder)
            }
            Some(previous) => {
                Forwarder::new(config, Arc::clone(&previous.forwarder.latest))?.into()
            }
            None => {
                let latest = LatestRules::new(ActiveRules {
                    access: Arc::clone(&access),
                    sites: Arc::clone(&sites),
                });
                Forwarder::new(config, latest.into())?.into()
            }
        };
        Ok(Self {
            config: Arc::clone(config),
            sites,
            access,
            forwarder,
            blank_headers: front_headers::blank_headers(config),
            probe_path: probe_path(config),
        })
    }

    /// Makes streams that were opened before a reload follow the new routes and rules.
    pub fn take_over_streams(&self) {
        self.forwarder.latest.replace(ActiveRules {
            access: Arc::clone(&self.access),
            sites: Arc::clone(&self.sites),
        });
    }

    /// Closes the pooled connections to apps that have expired or are no longer usable.
    pub fn close_idle_connections(&self) {
        self.forwarder.sweep();
    }
}
