//! Who is at the other end: the peer of the connection, and the client behind trusted proxies.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::atomic::AtomicBool;

use http::{HeaderMap, HeaderValue};

use super::BadRequest;
use super::activity::Activity;
use super::headers::FORWARDED_PROTO;
use super::tracker::CountGuard;
use super::upstream::PrivateConnections;
use crate::config::Server;

pub struct Peer {
    address: IpAddr,
    is_proxy: bool,
    /// The address as a header, made once a connection.
    forwarded_for: Option<HeaderValue>,
    /// The limit that this connection is past. It is open only to be told so.
    pub(super) refusal: Option<BadRequest>,
    pub(super) activity: Activity,
    /// Set by `Wire`.
    pub(super) sent_fragment: AtomicBool,
    pub(super) private_connections: PrivateConnections,
    _tallies: Vec<CountGuard>,
}

impl Peer {
    pub(super) fn new(
        address: IpAddr,
        is_proxy: bool,
        refusal: Option<BadRequest>,
        tallies: Vec<CountGuard>,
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
            _tallies: tallies,
        }
    }

    pub fn check(&self) -> Result<(), BadRequest> {
        self.refusal.map_or(Ok(()), Err)
    }
}

pub struct Client {
    pub address: IpAddr,
    pub is_behind_proxy: bool,
    /// The client, then each trusted proxy. Whatever the client itself wrote is gone.
    pub forwarded_for: Option<HeaderValue>,
    pub scheme: &'static str,
}

impl Client {
    pub fn of(headers: &HeaderMap, peer: &Peer, server: &Server) -> Self {
        // A reload may have withdrawn the trust that the connection began with.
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
        // From the right, because each trusted proxy vouches only for the entry that it added.
        let mut chain = peer.address.to_string();
        let fields = headers.get_all(&server.client_ip_header).into_iter().rev();
        for hop in fields
            .flat_map(|field| field.as_bytes().rsplit(|byte| *byte == b','))
            .filter(|entry| !entry.trim_ascii().is_empty())
        {
            // One that cannot be read must not pass for the proxy, which a rule may take for an inside address.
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

/// Some load balancers add the port.
fn parse_hop(entry: &[u8]) -> Option<IpAddr> {
    let entry = str::from_utf8(entry).ok()?.trim();
    let address: IpAddr = entry
        .trim_matches(['[', ']'])
        .parse()
        .or_else(|_| entry.parse::<SocketAddr>().map(|socket| socket.ip()))
        .ok()?;
    Some(address.to_canonical())
}
