//! Balances requests over a route's upstream addresses, and skips for a while those that fail.
//!
//! A route leads to one app, the upstream application, which may listen at several addresses. A
//! response comes with a `Lease` on its connection, which must be kept until the body has been
//! read.

mod dial;
mod pool;
mod private;
mod sender;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};
use std::{io, ptr};

use http::{Request, Response};
use hyper::body::Incoming;

pub use pool::Lease;
pub use private::{Owner, PrivateConnections, has_connection_auth};

use super::bodies::{ClientBody, UploadProgress};
use crate::base::errors::with_causes;
use crate::config::{Address, Timeouts, Upstream};
use dial::Connector;
use pool::Pool;
use sender::SendFailure;

/// Why an app gave no usable response. Each `String` is the address that was tried.
#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("cannot connect to {0}")]
    Connect(String, #[source] io::Error),
    #[error("TLS with {0} failed (for a private CA, set the route's `upstream_ca`)")]
    Tls(String, #[source] io::Error),
    #[error("{0} accepted no connection within {1:?}, the route's `timeouts.connect`")]
    ConnectTimeout(String, Duration),
    #[error("the app did not answer within {0:?}, the route's `timeouts.response`")]
    ResponseTimeout(Duration),
    #[error("the exchange with the app failed")]
    Exchange(#[from] hyper::Error),
    #[error("the headers of its response are over the limit of {} KiB", MAX_HEAD_BYTES >> 10)]
    LargeHead,
    #[error("the app switched protocols without being asked")]
    Switched,
    #[error("it has no `upstream`, so the proxy in front must send this request to the app itself")]
    NoUpstream,
}

/// The limit on the size of a response's head.
const MAX_HEAD_BYTES: usize = 128 << 10;
/// How many requests in a row must fail before an address is left out. A single failure may be the
/// request's own fault.
const MAX_FAILURES: usize = 3;

pub type LeasedResponse = (Response<Incoming>, Lease);

/// One of the app's addresses, with its connections and its health.
struct Member {
    connector: Arc<Connector>,
    pool: Arc<Pool>,
    /// When this address may be tried again, in milliseconds after `Balancer::started`. It is zero
    /// while the address is healthy.
    excluded_until: AtomicU64,
    /// The number of consecutive failures.
    failures: AtomicUsize,
}

pub struct Balancer {
    members: Vec<Member>,
    /// This counts choices, so that the addresses take turns.
    rotation: AtomicUsize,
    started: Instant,
    /// This is set for private connections, because Windows authentication does not work over
    /// HTTP/2.
    prefers_http1: bool,
    pub timeouts: Timeouts,
}

impl Balancer {
    pub fn new(upstream: &Upstream) -> Result<Self, rustls::Error> {
        let member = |address| {
            let connector = Connector::new(address, upstream)?;
            let pool = Pool::new(address, upstream.timeouts.keep_alive);
            Ok(Member {
                connector: connector.into(),
                pool: pool.into(),
                excluded_until: 0.into(),
                failures: 0.into(),
            })
        };
        let members = upstream
            .addresses
            .iter()
            .map(member)
            .collect::<Result<_, rustls::Error>>()?;
        Ok(Self {
            members,
            rotation: 0.into(),
            started: Instant::now(),
            prefers_http1: false,
            timeouts: upstream.timeouts,
        })
    }

    /// Returns a balancer with its own pool and a single address, because every step of an
    /// authentication handshake must reach the same server.
    fn private(&self) -> Self {
        let alone = |member: &Member| {
            let address = Address {
                http2: false,
                ..member.connector.address.clone()
            };
            let pool = Pool::new(&address, self.timeouts.keep_alive).into();
            Member {
                connector: Arc::clone(&member.connector),
                pool,
                excluded_until: 0.into(),
                failures: 0.into(),
            }
        };
        let members = self
            .choose(self.members.iter())
            .map(alone)
            .into_iter()
            .collect();
        Self {
            members,
            rotation: 0.into(),
            started: self.started,
            prefers_http1: true,
            timeouts: self.timeouts,
        }
    }

    /// Sends a request, and moves on to the next address if none of it was sent. A request that
    /// failed after being sent is retried once, on a new connection, if it is idempotent and has no
    /// body. `is_upgrade` says that it opens a WebSocket, and so needs HTTP/1.1.
    pub async fn send(
        &self,
        request: Request<ClientBody>,
        is_upgrade: bool,
    ) -> Result<LeasedResponse, UpstreamError> {
        let progress = request.body().progress();
        let member = self
            .choose(self.members.iter())
            .ok_or(UpstreamError::NoUpstream)?;
        let is_first_attempt = true;
        match self
            .send_to(member, request, is_upgrade, is_first_attempt)
            .await
        {
            Ok(response) => Ok(response),
            Err(failure) => Box::pin(self.recover(member, failure, is_upgrade, progress)).await,
        }
    }

    /// Goes on after `member` has failed, until an attempt succeeds or none is left that is safe to
    /// make. The error is that of the last attempt.
    async fn recover<'b>(
        &'b self,
        mut member: &'b Member,
        mut failure: SendFailure,
        is_upgrade: bool,
        progress: UploadProgress,
    ) -> Result<LeasedResponse, UpstreamError> {
        let mut tried = Vec::new();
        let mut is_first_attempt = true;
        loop {
            let SendFailure {
                error,
                request,
                was_sent,
            } = failure;
            // A failure of the client's body is not held against the app.
            if progress.failure().is_some() {
                return Err(error);
            }
            self.record_failure(member, &error, was_sent);
            tried.push(member);
            is_first_attempt &= !was_sent;
            let untried = self
                .members
                .iter()
                .filter(|member| !tried.iter().any(|other| ptr::eq(*member, *other)));
            // A request that was sent may be retried on the same address, because an app may close
            // a pooled connection just as it is reused.
            let next = self.choose(untried).or(was_sent.then_some(member));
            let Some((next, request)) = next.zip(request) else {
                return Err(error);
            };
            member = next;
            failure = match self
                .send_to(member, *request, is_upgrade, is_first_attempt)
                .await
            {
                Ok(response) => return Ok(response),
                Err(failure) => failure,
            };
        }
    }

    /// Records a failure. If there are other addresses, this one is left out after `MAX_FAILURES`
    /// in a row, or at once if the request could not be sent.
    fn record_failure(&self, member: &Member, error: &UpstreamError, was_sent: bool) {
        let is_excluded = member.failures.fetch_add(1, Relaxed) + 1 >= MAX_FAILURES || !was_sent;
        if is_excluded
            && self.members.len() > 1
            && member.excluded_until.swap(self.next_retry_time(), Relaxed) == 0
        {
            tracing::warn!(address = %member.connector.address, cause = with_causes(error), "an upstream is failing, and is taken out of rotation");
        }
    }

    /// Picks a failed address that is due to be tried again, or else the healthy addresses in
    /// rotation. If none is healthy, it rotates through all of them.
    fn choose<'m>(
        &self,
        mut members: impl Iterator<Item = &'m Member> + Clone,
    ) -> Option<&'m Member> {
        let count = members.clone().count();
        if count <= 1 {
            return members.next();
        }
        // Moving the time forward claims the retry, so that only one request tests the address.
        let claims_retry = |member: &&Member| {
            let until = member.excluded_until.load(Relaxed);
            let is_due = until != 0 && u128::from(until) <= self.started.elapsed().as_millis();
            is_due
                && member
                    .excluded_until
                    .compare_exchange(until, self.next_retry_time(), Relaxed, Relaxed)
                    .is_ok()
        };
        members.clone().find(claims_retry).or_else(|| {
            let rotation = self.rotation.fetch_add(1, Relaxed);
            let mut working = members
                .clone()
                .filter(|member| member.excluded_until.load(Relaxed) == 0);
            rotation
                .checked_rem(working.clone().count())
                .and_then(|place| working.nth(place))
                .or_else(|| members.nth(rotation % count))
        })
    }

    fn next_retry_time(&self) -> u64 {
        (self.started.elapsed() + self.timeouts.retry).as_millis() as u64
    }

    /// Sends the request to one address. `is_first_attempt` holds until the request has been sent
    /// somewhere, and only then may it use a pooled connection or be repeated. A pooled connection
    /// that fails before anything is sent is replaced here by a new one.
    async fn send_to(
        &self,
        member: &Member,
        mut request: Request<ClientBody>,
        is_upgrade: bool,
        is_first_attempt: bool,
    ) -> Result<LeasedResponse, SendFailure> {
        let mut pooled = is_first_attempt
            .then(|| member.pool.take(is_upgrade))
            .flatten();
        loop {
            let was_pooled = pooled.is_some();
            let mut lease = match pooled.take() {
                Some(lease) => lease,
                // The dial is boxed, so that the future stays small for requests that use a pooled
                // connection.
                None => match Box::pin(
                    member
                        .connector
                        .dial(is_upgrade || (self.prefers_http1 && member.connector.address.tls)),
                )
                .await
                {
                    Ok(sender) => member.pool.adopt(sender, is_upgrade),
                    Err(error) => {
                        return Err(SendFailure {
                            error,
                            request: Some(request.into()),
                            was_sent: false,
                        });
                    }
                },
            };
            let failure = match self.exchange(&mut lease, request, is_first_attempt).await {
                Ok(response) => {
                    member.record_success();
                    return Ok((response, lease));
                }
                Err(failure) => failure,
            };
            lease.retire();
            match failure {
                SendFailure {
                    request: Some(again),
                    was_sent: false,
                    ..
                } if was_pooled => request = *again,
                failure => return Err(failure),
            }
        }
    }

    /// Sends the request on the leased connection, and applies the route's response timeout.
    async fn exchange(
        &self,
        lease: &mut Lease,
        request: Request<ClientBody>,
        may_repeat: bool,
    ) -> Result<Response<Incoming>, SendFailure> {
        let sender = lease.sender().ok_or(UpstreamError::NoUpstream)?;
        let Some(limit) = self.timeouts.response else {
            return sender.send(request, may_repeat).await;
        };
        let progress = request.body().progress();
        Box::pin(async {
            tokio::select! {
                biased;
                response = sender.send(request, may_repeat) => response,
                () = progress.wait_for_timeout(limit) => Err(UpstreamError::ResponseTimeout(limit).into()),
            }
        })
        .await
    }

    /// Closes the pooled connections that have expired or are no longer usable.
    pub fn sweep(&self) {
        self.members.iter().for_each(|member| member.pool.sweep());
    }
}

impl Member {
    fn record_success(&self) {
        if self.failures.load(Relaxed) != 0 {
            self.failures.store(0, Relaxed);
            if self.excluded_until.swap(0, Relaxed) != 0 {
                tracing::info!(address = %self.connector.address, "an upstream is back in rotation");
            }
        }
    }
}
