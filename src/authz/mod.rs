//! Authorization: deciding who may get in.
//!
//! `decision` has the one pure function that decides. `Access` loads its facts, carries out its
//! effects and caches its result. Only `Access` can make an `Admitted`, and nothing is forwarded
//! without one.
//!
//! The facts are what the store knows of a user, such as a block or an approved request for access.
//! The effects are writes, such as opening a request for approval. An `Admitted` is the proof that
//! one request may be passed to its app, the upstream application.

mod access;
mod access_request;
mod admission;
mod decision;
mod decision_cache;
mod deny_decision;
mod error;
mod first_admission;
mod grants;
mod http_request;
mod identity_headers;
mod list_files;
mod methods;
mod recorder;
mod rights;
mod route_decision;
mod route_match;
mod session_cache;
mod staged;
mod stream;

pub use access::Access;
pub use access_request::AccessRequestError;
pub use admission::{Admitted, AdmittedParts};
pub use decision::{Basis, Facts, Policies, Requester, Trace, decide};
pub use deny_decision::{DenyDecision, DenyReason};
pub use error::AdmissionError;
pub use http_request::RequestContext;
pub use identity_headers::{IdentityHeaders, OMITTED_HEADER};
pub use list_files::follow_list_files;
pub use methods::MAX_METHOD_OVERRIDES;
pub use rights::{PERMISSIONS_CLAIM, Rights};
pub use route_match::RouteMatch;
pub use session_cache::SignedIn;
pub use stream::{StreamAuthorization, StreamDenied};
