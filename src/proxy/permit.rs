//! Keeps a request that is under way to the routes and rules of the moment.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::Uri;
use jiff::Timestamp;
use tokio::sync::Notify;

use super::Sites;
use crate::authz::{Access, RouteMatch, StreamAuthorization, StreamDenied};
use crate::config::Route;

/// Timers do not follow a clock that is stepped.
const LONGEST_WAIT: Duration = Duration::from_millis(750);
/// Between two decisions on one stream, when the feed is busy.
const SHORTEST_WAIT: Duration = Duration::from_millis(50);
/// In a row, before a stream is given up.
const MOST_FAILURES: u32 = 3;

/// The routes and rules that are in force.
pub struct InForce {
    pub access: Arc<Access>,
    pub sites: Arc<Sites>,
}

pub struct Latest {
    in_force: ArcSwap<InForce>,
    replaced: Notify,
}

impl Latest {
    pub fn new(in_force: InForce) -> Self {
        Self {
            in_force: ArcSwap::from_pointee(in_force),
            replaced: Notify::new(),
        }
    }

    pub fn replace(&self, in_force: InForce) {
        self.in_force.store(in_force.into());
        self.replaced.notify_waiters();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Open,
    /// While it is being decided again, however long that takes.
    Paused,
    Ended,
}

/// A authorization, with what it takes to route its request again.
#[derive(Clone)]
pub struct Permit {
    pub authorization: StreamAuthorization,
    /// The route whose app has the request.
    route: Arc<Route>,
    target: Uri,
    latest: Arc<Latest>,
}

impl Permit {
    pub fn new(
        authorization: StreamAuthorization,
        route: &Arc<Route>,
        target: &Uri,
        latest: &Arc<Latest>,
    ) -> Self {
        Self {
            authorization,
            route: Arc::clone(route),
            target: target.clone(),
            latest: Arc::clone(latest),
        }
    }

    pub fn holds(&self, now: Timestamp) -> bool {
        self.authorization
            .holds(&self.latest.in_force.load().access, now)
    }

    pub async fn renew(&mut self, now: Timestamp) -> Result<(), StreamDenied> {
        let in_force = self.latest.in_force.load_full();
        let site = in_force
            .sites
            .get(&self.route.origin.host)
            .ok_or(StreamDenied::Withdrawn)?;
        let mut wanted: RouteMatch<'_> = site
            .match_path(self.target.path())
            .map_err(|_| StreamDenied::Withdrawn)?;
        // The path may lead to another app now, whose rules say nothing of the app that has this request.
        if wanted.route.path != self.route.path && !has_same_app(wanted.route, &self.route) {
            wanted.add(
                site.routes
                    .iter()
                    .find(|route| route.path == self.route.path)
                    .ok_or(StreamDenied::Withdrawn)?,
            );
        }
        self.authorization = in_force
            .access
            .renew(&self.authorization, &wanted, now)
            .await?;
        Ok(())
    }

    /// Tells how the request stands, until access has ended.
    pub async fn follow(mut self, tell: impl Fn(Flow)) -> StreamDenied {
        // A copy, because the target shares its memory with the connection's whole buffer.
        self.target = self.target.path().parse().unwrap_or(self.target);
        let mut failures = 0;
        let cause = loop {
            let now = Timestamp::now();
            if self.holds(now) {
                tell(Flow::Open);
                let left = now
                    .duration_until(self.authorization.holds_until())
                    .unsigned_abs();
                let _ = tokio::time::timeout(left.min(LONGEST_WAIT), self.may_have_changed()).await;
                continue;
            }
            tell(Flow::Paused);
            // Boxed, so that the future of every idle stream stays small.
            match Box::pin(self.renew(now)).await {
                Ok(()) => {
                    failures = 0;
                    tell(Flow::Open);
                }
                Err(StreamDenied::Unknown(_)) if failures < MOST_FAILURES => failures += 1,
                Err(cause) => break cause,
            }
            tokio::time::sleep(SHORTEST_WAIT * (1 << failures)).await;
        };
        tell(Flow::Ended);
        let session = self.authorization.who().map(|who| who.id.as_str());
        tracing::info!(
            session,
            route = self.route.name,
            cause = cause.to_string(),
            "closed a stream"
        );
        cause
    }

    async fn may_have_changed(&self) {
        match self.authorization.who() {
            // A change of rules is a change to every user.
            Some(who) => who.changed().await,
            None => self.latest.replaced.notified().await,
        }
    }
}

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
