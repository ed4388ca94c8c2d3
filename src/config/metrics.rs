//! Reads `[metrics]`, which turns on the listener for Prometheus.

use std::net::SocketAddr;

use super::address::socket_address;
use super::keys;
use super::reader::Table;

pub fn read_listen(root: &Table<'_>) -> Option<SocketAddr> {
    let table = root.optional("metrics", |item| item.table("[metrics]", &keys::METRICS))?;
    table
        .require("listen", "listen = \"127.0.0.1:9090\"")
        .and_then(socket_address)
}
