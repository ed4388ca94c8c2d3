//! The one decision. `Admitted` is made here and nowhere else, and nothing is forwarded without it.

mod credentials;
mod decision_cache;
mod enrolment;
mod holds;
mod identity_headers;
mod list_files;
mod methods;
mod recorder;
mod rights;
mod staged;
mod stream;
mod verdict;

use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use http::Request;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use jiff::Timestamp;

pub use credentials::TOKEN_HEADER;
pub use holds::{AskError, too_many_requests};
pub use identity_headers::{IdentityHeaders, OMITTED_HEADER};
pub use list_files::follow_list_files;
pub use methods::MOST_OVERRIDES;
pub use rights::{PERMISSIONS_CLAIM, Rights};
pub use stream::{StreamAuthorization, StreamDenied};
pub use verdict::{DenyReason, Refusal};

use crate::authn::login::Logins;
use crate::authn::session::{Caller, Credential, Feed, Session, SessionError, Sessions};
use crate::config::{Config, IdentityHeader, Route};
use crate::directory::SessionLookup;
use crate::keys::{KeyError, Sealer, Signer};
use crate::observe::DecisionRecorder;
use crate::policy::{EvaluationContext, Placement, RequestFacts};
use crate::store::{Actor, ApprovalStatus, Store, StoreError};
use decision_cache::DecisionCache;
use identity_headers::HeaderContext;
use methods::Methods;
use verdict::{Approval, Verdict};

/// Someone with a session, and what has been worked out about them for each route.
pub struct Visitor {
    pub caller: Caller,
    is_administrator: AtomicBool,
    /// The store knows that this user was admitted.
    is_recorded: AtomicBool,
    /// By route. One that depends on the request is not kept.
    verdicts: DecisionCache<usize, Verdict>,
    headers: DecisionCache<(usize, Reader), Arc<IdentityHeaders>>,
    /// By policy.
    standings: DecisionCache<String, ApprovalStatus>,
    /// The routes on which a staged rule's effect has been logged.
    staged_effects: DecisionCache<usize, ()>,
}

/// Whom a set of identity headers is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    App,
    Front,
}

impl From<Caller> for Visitor {
    fn from(caller: Caller) -> Self {
        Self {
            is_administrator: caller.was_administrator.into(),
            caller,
            is_recorded: false.into(),
            verdicts: DecisionCache::default(),
            headers: DecisionCache::default(),
            standings: DecisionCache::default(),
            staged_effects: DecisionCache::default(),
        }
    }
}

impl Visitor {
    fn context<'a>(&'a self, request: RequestFacts<'a>, now: Timestamp) -> EvaluationContext<'a> {
        let directory = self.caller.directory.as_deref();
        EvaluationContext {
            request,
            directory,
            blocked_until: self.caller.blocked_until,
            ..self
                .caller
                .identity
                .context(self.is_administrator.load(Ordering::Acquire), now)
        }
    }
}

impl Session<Visitor> {
    /// For the audit trail.
    pub fn actor(&self, client: Option<IpAddr>) -> Actor {
        let identity = &self.holder.caller.identity;
        // A token's address is only a claim that was typed for it.
        let address = identity
            .email()
            .filter(|_| self.holder.caller.credential != Credential::ServiceToken);
        Actor {
            name: address.map_or_else(|| identity.subject().into(), String::from),
            user_id: Some(self.user_id.clone()),
            client,
        }
    }
}

pub type SignedIn = Arc<Session<Visitor>>;

/// The routes that a request must be allowed on.
#[derive(Clone, Debug)]
pub struct RouteMatch<'c> {
    /// Where it is sent.
    pub route: &'c Arc<Route>,
    /// Where an app might take it to be going, on another reading of its path.
    pub also: Vec<&'c Arc<Route>>,
}

impl<'c> RouteMatch<'c> {
    fn protected(&self) -> impl Iterator<Item = &'c Route> {
        [&self.route]
            .into_iter()
            .chain(&self.also)
            .map(|route| &***route)
            .filter(|route| !route.is_public())
    }

    /// Nobody has to sign in for it.
    fn is_open(&self, is_preflight: bool) -> bool {
        self.protected()
            .all(|route| is_preflight && route.cors_preflight)
    }

    pub fn add(&mut self, other: &'c Arc<Route>) {
        if !self
            .also
            .iter()
            .chain([&self.route])
            .any(|known| known.index == other.index)
        {
            self.also.push(other);
        }
    }
}

/// What a request's head does not tell.
#[derive(Clone, Copy)]
pub struct RequestContext {
    pub client_ip: IpAddr,
    /// False where a front proxy asks with a method of its own.
    pub is_method_known: bool,
    pub has_body: bool,
}

impl RequestContext {
    fn is_preflight<B>(self, request: &Request<B>, methods: &Methods) -> bool {
        methods.is_only_options()
            && !self.has_body
            && [ORIGIN, ACCESS_CONTROL_REQUEST_METHOD]
                .iter()
                .all(|name| request.headers().contains_key(name))
    }
}

/// Leave to forward one request. It owns that request, so it cannot vouch for another.
pub struct Admitted<'c, B> {
    request: Request<B>,
    route: &'c Arc<Route>,
    identity: Option<Arc<IdentityHeaders>>,
    pass: StreamAuthorization,
}

type AdmittedParts<'c, B> = (
    Request<B>,
    &'c Arc<Route>,
    Option<Arc<IdentityHeaders>>,
    StreamAuthorization,
);

impl<'c, B> Admitted<'c, B> {
    pub fn who(&self) -> Option<&SignedIn> {
        self.pass.who()
    }

    /// The identity is `None` for a preflight or on a public route.
    pub fn into_parts(self) -> AdmittedParts<'c, B> {
        (self.request, self.route, self.identity, self.pass)
    }
}

pub enum Denial {
    NoSession,
    TooManyMethods,
    /// Each with its cause, for the log.
    BadToken(String),
    ProviderDown(String),
    Refused {
        who: SignedIn,
        route: Arc<Route>,
        refusal: Arc<Refusal>,
    },
    Failed(AccessError),
}

impl Denial {
    fn is_step_up(&self) -> bool {
        matches!(self, Self::Refused { refusal, .. } if refusal.deny_reason == DenyReason::StepUp)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the assertion cannot be signed: {0}")]
    Signing(#[from] KeyError),
}

impl<E: Into<AccessError>> From<E> for Denial {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

pub struct Access {
    pub sessions: Sessions<Visitor>,
    signer: Arc<Signer>,
    /// Counts the changes of rules.
    generation: u64,
    store: Store,
    logins: Arc<Logins>,
    config: Arc<Config>,
    /// How often a staged rule would have changed a session's outcome on a route.
    staged_effects: AtomicU64,
}

impl Access {
    pub fn new(
        config: &Arc<Config>,
        store: Store,
        feed: Arc<Feed>,
        logins: Arc<Logins>,
        sealer: Arc<Sealer>,
        signer: Arc<Signer>,
        generation: u64,
    ) -> Self {
        let directory = SessionLookup {
            store: store.clone(),
            sealer: Arc::clone(&sealer),
            config: Arc::clone(config),
        };
        let sessions = Sessions::new(
            store.clone(),
            sealer,
            feed,
            Arc::clone(&logins),
            Box::new(directory),
            config,
        );
        Self {
            sessions,
            signer,
            generation,
            store,
            logins,
            config: Arc::clone(config),
            staged_effects: 0.into(),
        }
    }

    /// Gives the request back with a denial, so that the answer can suit it.
    pub async fn decide<'c, B>(
        &self,
        mut request: Request<B>,
        wanted: &RouteMatch<'c>,
        circumstances: RequestContext,
        now: Timestamp,
    ) -> Result<Admitted<'c, B>, (Request<B>, Denial)> {
        let route = wanted.route;
        let client_ip = circumstances.client_ip;
        let recorder: Option<DecisionRecorder> = request.extensions().get().cloned();
        let methods = Methods::of(&request, circumstances.is_method_known);
        let is_preflight = circumstances.is_preflight(&request, &methods);
        let pass = |who, methods, until| StreamAuthorization {
            who,
            is_preflight,
            client_ip,
            methods,
            until,
            generation: self.generation,
        };
        let Some(first_protected) = wanted
            .protected()
            .next()
            .filter(|_| !wanted.is_open(is_preflight))
        else {
            recorder
                .iter()
                .for_each(|recorder| recorder::public(recorder, route));
            self.remove_credentials(request.headers_mut(), route, None);
            return Ok(Admitted {
                request,
                route,
                identity: None,
                pass: pass(None, methods, Timestamp::MAX),
            });
        };
        if methods.are_too_many() {
            return Err((request, Denial::TooManyMethods));
        }
        let headers = request.headers();
        let decided = async {
            let who = self
                .caller(headers, &route.origin.host, Some(first_protected), now)
                .await?;
            let (until, approval) = self
                .allow_all(&who, wanted, client_ip, &methods, now)
                .await?;
            let headers = || {
                self.identity_headers(
                    &who,
                    route,
                    (Reader::App, &route.headers.identity),
                    &approval.placement,
                    now..until,
                )
            };
            let identity = (!route.is_public()).then(headers).transpose()?;
            recorder
                .iter()
                .for_each(|recorder| recorder::approved(recorder, route, &who, &approval));
            Ok((who, until, identity))
        };
        match decided.await {
            Ok((who, until, identity)) => {
                self.remove_credentials(request.headers_mut(), route, Some(&who));
                Ok(Admitted {
                    request,
                    route,
                    identity,
                    pass: pass(Some(who), methods, until),
                })
            }
            Err(denial) => {
                recorder
                    .iter()
                    .for_each(|recorder| recorder::denied(recorder, route, &denial));
                Err((request, denial))
            }
        }
    }

    /// Every reading of the path must be allowed with every reading of the method.
    async fn allow_all(
        &self,
        who: &SignedIn,
        wanted: &RouteMatch<'_>,
        client_ip: IpAddr,
        methods: &Methods,
        now: Timestamp,
    ) -> Result<(Timestamp, Arc<Approval>), Denial> {
        let mut until = Timestamp::MAX;
        let mut approval = None;
        // Nobody is sent to sign in again for a request that would be refused anyway.
        let mut step_up = None;
        for method in methods.readings() {
            let request = RequestFacts {
                client_ip: Some(client_ip),
                method,
            };
            for route in wanted.also.iter().chain([&wanted.route]) {
                match self.allow(who, route, request, now).await {
                    Ok((own_until, own_approval)) => {
                        until = until.min(own_until);
                        approval = Some(own_approval);
                    }
                    Err(denial) if denial.is_step_up() => step_up = Some(denial),
                    Err(denial) => return Err(denial),
                }
            }
        }
        match (step_up, approval) {
            (None, Some(approval)) => Ok((until, approval)),
            (step_up, _) => Err(step_up.unwrap_or(Denial::NoSession)),
        }
    }

    /// For someone who has been admitted. `wanted` names no assertion, role or tenant.
    pub fn headers_for_front(
        &self,
        who: &SignedIn,
        route: &Route,
        wanted: &[IdentityHeader],
        now: Timestamp,
    ) -> Result<Arc<IdentityHeaders>, KeyError> {
        self.identity_headers(
            who,
            route,
            (Reader::Front, wanted),
            &Placement::default(),
            now..who.expires_at,
        )
    }

    fn identity_headers(
        &self,
        who: &SignedIn,
        route: &Route,
        (reader, wanted): (Reader, &[IdentityHeader]),
        placement: &Placement,
        Range {
            start: now,
            end: until,
        }: Range<Timestamp>,
    ) -> Result<Arc<IdentityHeaders>, KeyError> {
        let memo = &who.holder.headers;
        let key = (route.index, reader);
        if let Some(headers) = memo.get(&key, now).filter(|headers| headers.is_for(route)) {
            return Ok(headers);
        }
        let caller = &who.holder.caller;
        let issuer = self.config.server.public_url.to_string();
        let occasion = HeaderContext {
            caller,
            placement,
            route,
            issuer,
            signer: &self.signer,
            now,
            until,
        };
        let headers = Arc::new(IdentityHeaders::new(wanted, &occasion)?);
        memo.put(key, now..headers.renew_at(), Arc::clone(&headers));
        Ok(headers)
    }

    /// The instant at which this user's access to the route could end by itself, and their placement.
    pub async fn allow(
        &self,
        who: &SignedIn,
        route: &Arc<Route>,
        request: RequestFacts<'_>,
        now: Timestamp,
    ) -> Result<(Timestamp, Arc<Approval>), Denial> {
        let verdict = match who.holder.verdicts.get(&route.index, now) {
            Some(verdict) => verdict,
            None => Box::pin(self.reach_verdict(who, route, request, now)).await?,
        };
        match verdict.result {
            Ok(approval) => Ok((verdict.until, approval)),
            Err(refusal) => Err(Denial::Refused {
                who: Arc::clone(who),
                route: Arc::clone(route),
                refusal,
            }),
        }
    }
}
