//! What is cached with each session, so that a repeated request needs no I/O, rules or signing.
//!
//! All of it is dropped with the session, whenever the change feed names the session's user.
//!
//! The change feed is the rows in the store that tell every node what to drop from its cache.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;

use super::decision::Facts;
use super::decision_cache::DecisionCache;
use super::deny_decision::DenyDecision;
use super::identity_headers::IdentityHeaders;
use crate::authn::session::Session;
use crate::policy::Assignment;
use crate::store::ApprovalStatus;

/// An authenticated caller's session, with its cached decisions.
pub type SignedIn = Arc<Session<SessionCache>>;

#[derive(Default)]
pub struct SessionCache {
    /// The user has become doorward's administrator since the session was read. That happens on the
    /// first request of the user whom `[admin] owner` describes.
    pub(super) became_administrator: AtomicBool,
    /// The store knows that this user has been let in to an app, so later requests skip that write.
    pub(super) is_recorded: AtomicBool,
    /// The key is the route's index. A decision that depends on the request is not kept.
    pub(super) decisions: DecisionCache<usize, RouteDecision>,
    /// These tell an app who the user is. The key is the route's index, with the recipient.
    pub(super) headers: DecisionCache<(usize, HeaderRecipient), Arc<IdentityHeaders>>,
    /// The user's grants (approved requests for access) and pending requests, by the policy's name.
    pub(super) approvals: DecisionCache<String, ApprovalStatus>,
    /// A staged rule's effect has been logged for the routes with these indexes. Such a rule is on
    /// trial, and is not enforced.
    pub(super) staged_effects: DecisionCache<usize, ()>,
}

/// Whom a set of identity headers is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HeaderRecipient {
    App,
    /// A proxy such as nginx, which asks doorward about a request and forwards it itself.
    FrontProxy,
}

/// A decision about one route that owns its data, so that it can be cached.
#[derive(Clone)]
pub struct RouteDecision {
    pub result: Result<Arc<AllowDecision>, Arc<DenyDecision>>,
    /// The first instant at which the passing of time could change `result`. Every other change
    /// comes through the change feed.
    pub until: Timestamp,
}

/// A decision that admits a user to a route, with the role and tenants that the app is told.
#[derive(Default, PartialEq)]
pub struct AllowDecision {
    pub assignment: Assignment,
    /// The policy and the rule are named only while metrics or the access log are on.
    pub policy: Option<String>,
    pub rule: Option<String>,
}

impl Session<SessionCache> {
    pub(super) fn is_administrator(&self) -> bool {
        self.principal.was_administrator || self.cached.became_administrator.load(Ordering::Acquire)
    }

    /// Returns the facts that were read with the session. Grants are not among them.
    pub(super) fn facts(&self) -> Facts<'_> {
        Facts {
            is_administrator: self.is_administrator(),
            directory: self.principal.directory.as_deref(),
            blocked_until: self.principal.blocked_until,
            ..Facts::default()
        }
    }
}
