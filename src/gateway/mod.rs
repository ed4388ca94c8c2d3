//! Takes each request from a listener to its response. `request.rs` has the steps, in order.

mod own_responses;
mod plain_http;
mod request;

pub use plain_http::PlainHttp;
pub use request::Gateway;
