//! TLS settings, and the HTTP client for every call that doorward makes to another service.

mod error;
pub mod http_client;
pub mod tls;
