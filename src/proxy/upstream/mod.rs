//! Balances requests over a route's upstream addresses, and skips for a while those that fail.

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
pub use private::{Owner, PrivateConnections, signs_in_connection};

use super::bodies::{ClientBody, UploadProgress};
use crate::base::errors::with_causes;
use crate::config::{Address, Timeouts, Upstream};
use dial::Dialler;
use pool::Pool;
use sender::Unanswered;

#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("cannot connect to {0}")]
    Connect(String, #[source] io::Error),
    #[error("TLS with {0} failed (for a private CA, set the route's `upstream_ca`)")]
    Tls(String, #[source] io::Error),
    #[error("{0} accepted no connection within {1:?}, the route's `timeouts.connect`")]
    Slow(String, Duration),
    #[error("the app did not answer within {0:?}, the route's `timeouts.response`")]
    Silent(Duration),
    #[error("the exchange with the app failed")]
    Exchange(#[from] hyper::Error),
    #[error("the headers of its answer are over the limit of {} KiB", HEAD_BYTES >> 10)]
    LargeHead,
    #[error("the app switched protocols without being asked")]
    Switched,
    #[error("it has no `upstream`, so the proxy in front must send this request to the app itself")]
    NoUpstream,
}

/// The limit on the size of a response's head.
const HEAD_BYTES: usize = 128 << 10;
/// How many requests in a row must fail before an address is left out. A single failure may be the
/// request's own fault.
const MOST_FAILURES: usize = 3;

pub type Answered = (Response<Incoming>, Lease);

struct Member {
    dialler: Arc<Dialler>,
    pool: Arc<Pool>,
    /// When this address may be tried again, in milliseconds after `Balancer::started`. It is zero
    /// while the address is healthy.
    out_until: AtomicU64,
    /// The number of consecutive failures.
    failures: AtomicUsize,
}

pub struct Balancer {
    members: Vec<Member>,
    turn: AtomicUsize,
    started: Instant,
    /// This is set for private connections, because Windows authentication does not work over
    /// HTTP/2.
    prefers_http1: bool,
    pub timeouts: Timeouts,
}

impl Balancer {
    pub fn new(upstream: &Upstream) -> Result<Self, rustls::Error> {
        let member = |address| {
            let dialler = Dialler::new(address, upstream)?;
            let pool = Pool::new(address, upstream.timeouts.keep_alive);
            Ok(Member {
                dialler: dialler.into(),
                pool: pool.into(),
                out_until: 0.into(),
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
            turn: 0.into(),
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
                ..member.dialler.address.clone()
            };
            let pool = Pool::new(&address, self.timeouts.keep_alive).into();
            Member {
                dialler: Arc::clone(&member.dialler),
                pool,
                out_until: 0.into(),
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
            turn: 0.into(),
            started: self.started,
            prefers_http1: true,
            timeouts: self.timeouts,
        }
    }

    /// Sends a request, and moves on to the next address if none of it was sent. A request that
    /// failed after being sent is retried once, on a new connection, if it is idempotent and has no
    /// body.
    pub async fn send(
        &self,
        request: Request<ClientBody>,
        is_upgrade: bool,
    ) -> Result<Answered, UpstreamError> {
        let turn = request.body().progress();
        let member = self
            .choose(self.members.iter())
            .ok_or(UpstreamError::NoUpstream)?;
        match self.send_to(member, request, is_upgrade, true).await {
            Ok(answered) => Ok(answered),
            Err(failure) => Box::pin(self.recover(member, failure, is_upgrade, turn)).await,
        }
    }

    async fn recover<'b>(
        &'b self,
        mut member: &'b Member,
        mut failure: Unanswered,
        is_upgrade: bool,
        turn: UploadProgress,
    ) -> Result<Answered, UpstreamError> {
        let mut tried = Vec::new();
        let mut is_first_sending = true;
        loop {
            let Unanswered {
                error,
                request,
                was_sent,
            } = failure;
            // A failure of the client's body is not held against the app.
            if turn.fault().is_some() {
                return Err(error);
            }
            self.blame(member, &error, was_sent);
            tried.push(member);
            is_first_sending &= !was_sent;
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
                .send_to(member, *request, is_upgrade, is_first_sending)
                .await
            {
                Ok(answered) => return Ok(answered),
                Err(failure) => failure,
            };
        }
    }

    /// Records a failure. If there are other addresses, this one is left out after `MOST_FAILURES`
    /// in a row, or at once if the request could not be sent.
    fn blame(&self, member: &Member, error: &UpstreamError, was_sent: bool) {
        let is_out = member.failures.fetch_add(1, Relaxed) + 1 >= MOST_FAILURES || !was_sent;
        if is_out
            && self.members.len() > 1
            && member.out_until.swap(self.next_trial(), Relaxed) == 0
        {
            tracing::warn!(address = %member.dialler.address, cause = with_causes(error), "an upstream is left out");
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
        let wins_trial = |member: &&Member| {
            let until = member.out_until.load(Relaxed);
            let is_due = until != 0 && u128::from(until) <= self.started.elapsed().as_millis();
            is_due
                && member
                    .out_until
                    .compare_exchange(until, self.next_trial(), Relaxed, Relaxed)
                    .is_ok()
        };
        members.clone().find(wins_trial).or_else(|| {
            let turn = self.turn.fetch_add(1, Relaxed);
            let mut working = members
                .clone()
                .filter(|member| member.out_until.load(Relaxed) == 0);
            turn.checked_rem(working.clone().count())
                .and_then(|place| working.nth(place))
                .or_else(|| members.nth(turn % count))
        })
    }

    fn next_trial(&self) -> u64 {
        (self.started.elapsed() + self.timeouts.retry).as_millis() as u64
    }

    async fn send_to(
        &self,
        member: &Member,
        mut request: Request<ClientBody>,
        is_upgrade: bool,
        is_first_sending: bool,
    ) -> Result<Answered, Unanswered> {
        let mut kept = is_first_sending
            .then(|| member.pool.take(is_upgrade))
            .flatten();
        loop {
            let was_kept = kept.is_some();
            let mut lease = match kept.take() {
                Some(lease) => lease,
                // The dial is boxed, so that the future stays small for requests that use a pooled
                // connection.
                None => match Box::pin(
                    member
                        .dialler
                        .dial(is_upgrade || (self.prefers_http1 && member.dialler.address.tls)),
                )
                .await
                {
                    Ok(sender) => member.pool.adopt(sender, is_upgrade),
                    Err(error) => {
                        return Err(Unanswered {
                            error,
                            request: Some(request.into()),
                            was_sent: false,
                        });
                    }
                },
            };
            let failure = match self.exchange(&mut lease, request, is_first_sending).await {
                Ok(response) => {
                    member.has_answered();
                    return Ok((response, lease));
                }
                Err(failure) => failure,
            };
            lease.retire();
            match failure {
                Unanswered {
                    request: Some(again),
                    was_sent: false,
                    ..
                } if was_kept => request = *again,
                failure => return Err(failure),
            }
        }
    }

    async fn exchange(
        &self,
        lease: &mut Lease,
        request: Request<ClientBody>,
        may_repeat: bool,
    ) -> Result<Response<Incoming>, Unanswered> {
        let sender = lease.sender().ok_or(UpstreamError::NoUpstream)?;
        let Some(limit) = self.timeouts.response else {
            return sender.send(request, may_repeat).await;
        };
        let turn = request.body().progress();
        Box::pin(async {
            tokio::select! {
                biased;
                answered = sender.send(request, may_repeat) => answered,
                () = turn.outlasts(limit) => Err(UpstreamError::Silent(limit).into()),
            }
        })
        .await
    }

    pub fn sweep(&self) {
        self.members.iter().for_each(|member| member.pool.sweep());
    }
}

impl Member {
    fn has_answered(&self) {
        if self.failures.load(Relaxed) != 0 {
            self.failures.store(0, Relaxed);
            if self.out_until.swap(0, Relaxed) != 0 {
                tracing::info!(address = %self.dialler.address, "an upstream answers again");
            }
        }
    }
}
