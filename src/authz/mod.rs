//! Authorization: deciding who may get in.
//!
//! `decision` has the one pure function that decides. `Access` loads its facts, carries out its
//! effects and caches its result. Only `Access` can make an `Admitted`, and nothing is forwarded
//! without one.

mod access;
mod admission;
mod decision;
mod decision_cache;
mod denial;
mod enrolment;
mod grants;
mod holds;
mod http_request;
mod identity_headers;
mod list_files;
mod methods;
mod recorder;
mod refusal;
mod rights;
mod route_decision;
mod route_match;
mod session_cache;
mod staged;
mod stream;

pub use access::Access;
pub use admission::{Admitted, AdmittedParts};
pub use decision::{Basis, Facts, Policies, Requester, Trace, decide};
pub use denial::Denial;
pub use holds::{AskError, too_many_requests};
pub use http_request::RequestContext;
pub use identity_headers::{IdentityHeaders, OMITTED_HEADER};
pub use list_files::follow_list_files;
pub use methods::MOST_OVERRIDES;
pub use refusal::{DenyReason, Refusal};
pub use rights::{PERMISSIONS_CLAIM, Rights};
pub use route_match::RouteMatch;
pub use session_cache::SignedIn;
pub use stream::{StreamAuthorization, StreamDenied};
