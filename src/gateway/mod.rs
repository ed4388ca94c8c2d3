//! Takes each request from a listener to its answer. `request.rs` has its way, top to bottom.

mod own_answers;
mod plain_http;
mod request;

pub use plain_http::PlainHttp;
pub use request::Gateway;
