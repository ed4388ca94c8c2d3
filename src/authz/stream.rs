//! Decides an admitted request again, for as long as it is under way.
//!
//! A request is admitted once the access rules have let it through. While it is under way, as a
//! download or a WebSocket can be for hours, it is called a stream.

use jiff::Timestamp;

use super::access::Access;
use super::error::AdmissionError;
use super::route_decision::AccessAttempt;
use super::route_match::RouteMatch;
use super::session_cache::SignedIn;
use crate::policy::Outcome;

#[derive(Debug, thiserror::Error)]
pub enum StreamDenied {
    #[error("access ended while the request was under way")]
    AccessEnded,
    /// Nothing was decided, so another try may succeed. The text is the cause.
    #[error("access cannot be checked: {0}")]
    CheckFailed(String),
}

impl From<AdmissionError> for StreamDenied {
    fn from(error: AdmissionError) -> Self {
        match error {
            AdmissionError::Failed(error) => Self::CheckFailed(error.to_string()),
            AdmissionError::ProviderDown(cause) => Self::CheckFailed(cause),
            AdmissionError::NoSession
            | AdmissionError::TooManyMethods
            | AdmissionError::BadToken(_)
            | AdmissionError::Denied { .. } => Self::AccessEnded,
        }
    }
}

/// What it takes to decide an admitted request again.
#[derive(Clone)]
pub struct StreamAuthorization {
    /// This is `None` where nobody had to sign in: on a public route, or for a CORS preflight.
    pub(super) session: Option<SignedIn>,
    pub(super) attempt: AccessAttempt,
    /// Time alone could change the decision then.
    pub(super) until: Timestamp,
    /// The version of the configuration under which it was decided.
    pub(super) generation: u64,
}

impl StreamAuthorization {
    pub fn session(&self) -> Option<&SignedIn> {
        self.session.as_ref()
    }

    /// Says whether a browser sends the credential by itself, whichever site asks it to.
    pub fn is_ambient(&self) -> bool {
        self.session()
            .is_some_and(|session| session.principal.credential.is_ambient())
    }

    /// Says whether nothing that it depends on has changed. `latest` has the newest rules. `false`
    /// does not mean that access has ended, only that `Access::renew` must decide.
    pub fn is_valid(&self, latest: &Access, now: Timestamp) -> bool {
        now < self.until
            && self.generation == latest.generation
            && self.session().is_none_or(|session| session.is_current(now))
    }

    /// Returns the instant at which time alone makes it invalid.
    pub fn valid_until(&self) -> Timestamp {
        self.session().map_or(self.until, |session| {
            self.until.min(session.current_until())
        })
    }
}

impl Access {
    /// Decides an open stream again. `routes` is where its request would be routed now.
    pub async fn renew(
        &self,
        previous: &StreamAuthorization,
        routes: &RouteMatch<'_>,
        now: Timestamp,
    ) -> Result<StreamAuthorization, StreamDenied> {
        let attempt = &previous.attempt;
        let renewed = StreamAuthorization {
            generation: self.generation,
            ..previous.clone()
        };
        let Some(previous_session) = &previous.session else {
            return if routes.needs_no_credential(attempt.is_preflight) {
                Ok(renewed)
            } else {
                Err(StreamDenied::AccessEnded)
            };
        };
        let session = self
            .authenticator
            .authenticate_again(previous_session, routes.protected().next(), now)
            .await
            .map_err(AdmissionError::from)?;
        // A decision with no effects comes first, so that a stream which was left open never asks
        // for approval in its user's name.
        for route in routes.protected() {
            for request in attempt.interpretations() {
                let outcome = self.dry_run(&session, route, request, now).await;
                if outcome.map_err(AdmissionError::from)? != Outcome::Approve {
                    return Err(StreamDenied::AccessEnded);
                }
            }
        }
        // The dry runs ignore a demand for a newer or stronger sign-in. This call enforces that,
        // and gives the new end.
        let (until, _) = self.authorize_all(&session, routes, attempt, now).await?;
        Ok(StreamAuthorization {
            session: Some(session),
            until,
            ..renewed
        })
    }
}
