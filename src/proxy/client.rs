//! Identifies the peer of a connection, and the real client behind any trusted proxies.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::atomic::AtomicBool;

use http::{HeaderMap, HeaderValue};

use super::BadRequest;
use super::activity::Activity;
use super::count_guard::CountGuard;
use super::headers::FORWARDED_PROTO;
use super::upstream::PrivateConnections;
use crate::config::Server;

/// The state of one accepted connection, whose other end is a client or a proxy in front.
pub struct Peer {
    address: IpAddr,
    /// Whether the address was in `trusted_proxies` when the connection was accepted.
    is_proxy: bool,
    /// The address as an `X-Forwarded-For` value, formatted once per connection.
    forwarded_for: Option<HeaderValue>,
    /// The limit that this connection exceeds, if any. Such a connection is kept open only to send
    /// it the error.
    pub(super) refusal: Option<BadRequest>,
    pub(super) activity: Activity,
    /// Whether the latest request line contained a `#` fragment. `Http1Inspector` sets this.
    pub(super) sent_fragment: AtomicBool,
    /// The connections to apps that were authenticated over this one, as by NTLM, and so may not be
    /// shared.
    pub(super) private_connections: PrivateConnections,
    /// These count the connection against the connection limits until it is dropped.
    _count_guards: Vec<CountGuard>,
}

impl Peer {
    pub(super) fn new(
        address: IpAddr,
        is_proxy: bool,
        refusal: Option<BadRequest>,
        count_guards: Vec<CountGuard>,
    ) -> Self {
        let forwarded_for = address.to_string().try_into().ok();
        let activity = Activity::default();
        Self {
            address,
            is_proxy,
            forwarded_for,
            refusal,
            activity,
            sent_fragment: false.into(),
            private_connections: PrivateConnections::default(),
            _count_guards: count_guards,
        }
    }

    /// Fails if the connection exceeded a connection limit when it was accepted.
    pub fn check(&self) -> Result<(), BadRequest> {
        self.refusal.map_or(Ok(()), Err)
    }
}

/// The origin of one request, as reported by trusted proxies if it came through any.
pub struct Client {
    pub address: IpAddr,
    /// Whether the connection's peer is a trusted proxy.
    pub is_behind_proxy: bool,
    /// The `X-Forwarded-For` value for the app: the client, then each trusted proxy. Entries that
    /// the client itself wrote are left out.
    pub forwarded_for: Option<HeaderValue>,
    /// The `X-Forwarded-Proto` value for the app. It is `https`, even on a connection without TLS,
    /// unless a trusted proxy reports `http`.
    pub scheme: &'static str,
}

/// Whether `X-Forwarded-Host` may name a request's host in place of `Host`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ForwardedHost {
    Trusted,
    Ignored,
}

impl Client {
    /// Trusts `X-Forwarded-Host` only if the request came through a trusted proxy.
    pub fn forwarded_host(&self) -> ForwardedHost {
        if self.is_behind_proxy {
            ForwardedHost::Trusted
        } else {
            ForwardedHost::Ignored
        }
    }

    /// Finds the client: the nearest address that is not a trusted proxy's, or the farthest if all
    /// are. Headers count only if the peer is a trusted proxy.
    pub fn of(headers: &HeaderMap, peer: &Peer, server: &Server) -> Self {
        // A reload may have removed the peer from `trusted_proxies` since it connected.
        let is_behind_proxy =
            peer.is_proxy && server.trusted_proxies.contains_address(peer.address);
        let mut client = Self {
            address: peer.address,
            is_behind_proxy,
            forwarded_for: None,
            scheme: "https",
        };
        if !is_behind_proxy {
            return Self {
                forwarded_for: peer.forwarded_for.clone(),
                ..client
            };
        }
        // The list is read from the right, because each trusted proxy vouches only for the entry
        // that it added.
        let mut chain = peer.address.to_string();
        let fields = headers.get_all(&server.client_ip_header).into_iter().rev();
        for hop in fields
            .flat_map(|field| field.as_bytes().rsplit(|byte| *byte == b','))
            .filter(|entry| !entry.trim_ascii().is_empty())
        {
            // An unparsable entry becomes 0.0.0.0. Skipping it would leave the proxy's address as
            // the client's, and a rule may treat that address as internal.
            let hop = parse_hop(hop).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
            client.address = hop;
            chain = format!("{hop}, {chain}");
            if !server.trusted_proxies.contains_address(hop) {
                break;
            }
        }
        if headers
            .get(FORWARDED_PROTO)
            .is_some_and(|scheme| scheme == "http")
        {
            client.scheme = "http";
        }
        Self {
            forwarded_for: chain.try_into().ok(),
            ..client
        }
    }
}

/// Parses one entry of the client IP header. It accepts a port, which some load balancers add.
fn parse_hop(entry: &[u8]) -> Option<IpAddr> {
    let entry = str::from_utf8(entry).ok()?.trim();
    let address: IpAddr = entry
        .trim_matches(['[', ']'])
        .parse()
        .or_else(|_| entry.parse::<SocketAddr>().map(|socket| socket.ip()))
        .ok()?;
    Some(address.to_canonical())
}
