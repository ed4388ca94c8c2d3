//! Decides an admitted request again, for as long as it is under way.

use jiff::Timestamp;

use super::access::Access;
use super::denial::Denial;
use super::route_decision::Attempt;
use super::route_match::RouteMatch;
use super::session_cache::SignedIn;
use crate::policy::Outcome;

#[derive(Debug, thiserror::Error)]
pub enum StreamDenied {
    #[error("access ended while the request was under way")]
    Withdrawn,
    #[error("access cannot be checked: {0}")]
    Unknown(String),
}

impl From<Denial> for StreamDenied {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::Failed(error) => Self::Unknown(error.to_string()),
            Denial::ProviderDown(cause) => Self::Unknown(cause),
            Denial::NoSession
            | Denial::TooManyMethods
            | Denial::BadToken(_)
            | Denial::Refused { .. } => Self::Withdrawn,
        }
    }
}

/// What it takes to decide an admitted request again.
#[derive(Clone)]
pub struct StreamAuthorization {
    /// This is `None` where nobody had to sign in: on a public route, or for a CORS preflight.
    pub(super) who: Option<SignedIn>,
    pub(super) attempt: Attempt,
    pub(super) until: Timestamp,
    pub(super) generation: u64,
}

impl StreamAuthorization {
    pub fn who(&self) -> Option<&SignedIn> {
        self.who.as_ref()
    }

    /// Says whether a browser sends the credential by itself, whichever site asks it to.
    pub fn is_ambient(&self) -> bool {
        self.who()
            .is_some_and(|who| who.principal.credential.is_ambient())
    }

    /// Says whether nothing that it depends on has changed. `latest` has the newest rules.
    pub fn holds(&self, latest: &Access, now: Timestamp) -> bool {
        now < self.until
            && self.generation == latest.generation
            && self.who().is_none_or(|who| who.is_current(now))
    }

    /// Returns the instant at which time alone makes it stop holding.
    pub fn holds_until(&self) -> Timestamp {
        self.who()
            .map_or(self.until, |who| self.until.min(who.current_until()))
    }
}

impl Access {
    /// Decides an open stream again. `routes` is where its request would be routed now.
    pub async fn renew(
        &self,
        former: &StreamAuthorization,
        routes: &RouteMatch<'_>,
        now: Timestamp,
    ) -> Result<StreamAuthorization, StreamDenied> {
        let attempt = &former.attempt;
        let renewed = StreamAuthorization {
            generation: self.generation,
            ..former.clone()
        };
        let Some(session) = &former.who else {
            return if routes.is_open(attempt.is_preflight) {
                Ok(renewed)
            } else {
                Err(StreamDenied::Withdrawn)
            };
        };
        let who = self
            .authenticator
            .authenticate_again(session, routes.protected().next(), now)
            .await
            .map_err(Denial::from)?;
        // A decision with no effects comes first, so that a stream which was left open never asks
        // for approval in its user's name.
        for route in routes.protected() {
            for request in attempt.readings() {
                let outcome = self.foresee(&who, route, request, now).await;
                if outcome.map_err(Denial::from)? != Outcome::Approve {
                    return Err(StreamDenied::Withdrawn);
                }
            }
        }
        let (until, _) = self.allow_all(&who, routes, attempt, now).await?;
        Ok(StreamAuthorization {
            who: Some(who),
            until,
            ..renewed
        })
    }
}
