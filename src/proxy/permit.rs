//! Checks a request that is under way against the latest routes and rules.
//!
//! Such a request, be it a download, a long poll or a WebSocket, is called a stream here. Its
//! `Permit` stops being valid when the configuration is replaced, when time runs out, or when the
//! change feed (the store's notices to every node) names its user. It must then be renewed, which
//! routes and decides the request again.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::Uri;
use jiff::Timestamp;
use tokio::sync::Notify;

use super::Sites;
use crate::authz::{Access, RouteMatch, StreamAuthorization, StreamDenied};
use crate::config::Route;

/// The longest sleep between two checks, because timers do not follow a clock that is stepped.
const MAX_WAIT: Duration = Duration::from_millis(750);
/// The pause between two decisions on one stream, which matters when the change feed is busy.
const MIN_WAIT: Duration = Duration::from_millis(50);
/// A stream is closed once its check has failed more than this many times in a row.
const MAX_FAILURES: u32 = 3;

/// The routes and rules that are in force.
pub struct ActiveRules {
    pub access: Arc<Access>,
    pub sites: Arc<Sites>,
}

/// Gives open streams the newest routes and rules, across reloads.
pub struct LatestRules {
    active: ArcSwap<ActiveRules>,
    replaced: Notify,
}

impl LatestRules {
    pub fn new(active: ActiveRules) -> Self {
        Self {
            active: ArcSwap::from_pointee(active),
            replaced: Notify::new(),
        }
    }

    pub fn replace(&self, active: ActiveRules) {
        self.active.store(active.into());
        self.replaced.notify_waiters();
    }
}

/// Whether a stream's data may pass. `Ended` is final.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StreamState {
    Open,
    /// The request is being decided again, and no data passes until then.
    Paused,
    Ended,
}

/// An authorization, with what it takes to route its request again.
#[derive(Clone)]
pub struct Permit {
    pub authorization: StreamAuthorization,
    /// The route whose app has the request.
    route: Arc<Route>,
    /// The normalized target, before any `strip_prefix`.
    target: Uri,
    latest: Arc<LatestRules>,
}

impl Permit {
    pub fn new(
        authorization: StreamAuthorization,
        route: &Arc<Route>,
        target: &Uri,
        latest: &Arc<LatestRules>,
    ) -> Self {
        Self {
            authorization,
            route: Arc::clone(route),
            target: target.clone(),
            latest: Arc::clone(latest),
        }
    }

    /// Whether the last decision still stands. `false` does not mean that access has ended, only
    /// that `renew` must be called.
    pub fn is_valid(&self, now: Timestamp) -> bool {
        self.authorization
            .is_valid(&self.latest.active.load().access, now)
    }

    /// Routes and decides the request again, under the latest configuration. After an error the
    /// permit is unchanged.
    pub async fn renew(&mut self, now: Timestamp) -> Result<(), StreamDenied> {
        let active = self.latest.active.load_full();
        let site = active
            .sites
            .get(&self.route.origin.host)
            .ok_or(StreamDenied::AccessEnded)?;
        let mut routes: RouteMatch<'_> = site
            .match_path(self.target.path())
            .map_err(|_| StreamDenied::AccessEnded)?;
        // The path may lead to another app now, whose rules say nothing of the app that has this
        // request.
        if routes.route.path != self.route.path && !has_same_app(routes.route, &self.route) {
            routes.add(
                site.routes
                    .iter()
                    .find(|route| route.path == self.route.path)
                    .ok_or(StreamDenied::AccessEnded)?,
            );
        }
        self.authorization = active
            .access
            .renew(&self.authorization, &routes, now)
            .await?;
        Ok(())
    }

    /// Reports the stream's state as it changes. Returns the cause once access has ended.
    pub async fn watch_access(mut self, report: impl Fn(StreamState)) -> StreamDenied {
        // The path is copied, because the target shares its memory with the connection's whole
        // buffer.
        self.target = self.target.path().parse().unwrap_or(self.target);
        let mut failures = 0;
        let cause = loop {
            let now = Timestamp::now();
            if self.is_valid(now) {
                report(StreamState::Open);
                let left = now
                    .duration_until(self.authorization.valid_until())
                    .unsigned_abs();
                let _ = tokio::time::timeout(left.min(MAX_WAIT), self.may_have_changed()).await;
                continue;
            }
            report(StreamState::Paused);
            // This is boxed, so that the future of every idle stream stays small.
            match Box::pin(self.renew(now)).await {
                Ok(()) => {
                    failures = 0;
                    report(StreamState::Open);
                }
                Err(StreamDenied::CheckFailed(_)) if failures < MAX_FAILURES => failures += 1,
                Err(cause) => break cause,
            }
            tokio::time::sleep(MIN_WAIT * (1 << failures)).await;
        };
        report(StreamState::Ended);
        let session_id = self
            .authorization
            .session()
            .map(|session| session.id.as_str());
        tracing::info!(
            session = session_id,
            route = self.route.name,
            cause = cause.to_string(),
            "closed a stream"
        );
        cause
    }

    /// Completes when something other than time may have made the permit invalid.
    async fn may_have_changed(&self) {
        match self.authorization.session() {
            // A change of rules is a change to every user.
            Some(session) => session.changed().await,
            None => self.latest.replaced.notified().await,
        }
    }
}

/// Whether both routes list the same upstream addresses, in the same order.
fn has_same_app(route: &Route, other: &Route) -> bool {
    let addresses = |route: &Route| {
        route
            .upstream
            .iter()
            .flat_map(|upstream| &upstream.addresses)
            .map(ToString::to_string)
            .collect::<Vec<_>>()
    };
    addresses(route) == addresses(other)
}
