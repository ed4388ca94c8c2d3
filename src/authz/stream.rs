//! Decides an admitted request again, for as long as it is under way.

use std::net::IpAddr;

use http::HeaderMap;
use jiff::Timestamp;

use super::methods::Methods;
use super::{Access, Denial, RouteMatch, SignedIn};
use crate::authn::session::Credential;
use crate::policy::{Outcome, RequestFacts};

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
    /// `None` where nobody had to sign in: on a public route, or for a CORS preflight.
    pub(super) who: Option<SignedIn>,
    pub(super) is_preflight: bool,
    pub(super) client_ip: IpAddr,
    pub(super) methods: Methods,
    pub(super) until: Timestamp,
    pub(super) generation: u64,
}

impl StreamAuthorization {
    pub fn who(&self) -> Option<&SignedIn> {
        self.who.as_ref()
    }

    /// A browser sends this credential by itself, whichever site asks it to.
    pub fn is_ambient(&self) -> bool {
        self.who().is_some_and(|who| {
            matches!(
                who.holder.caller.credential,
                Credential::Cookie | Credential::Passthrough
            )
        })
    }

    /// Whether nothing has changed that it depends on. `latest` has the newest rules.
    pub fn holds(&self, latest: &Access, now: Timestamp) -> bool {
        now < self.until
            && self.generation == latest.generation
            && self.who().is_none_or(|who| who.is_current(now))
    }

    /// When time alone makes it stop holding.
    pub fn holds_until(&self) -> Timestamp {
        self.who()
            .map_or(self.until, |who| self.until.min(who.current_until()))
    }
}

impl Access {
    /// `wanted` is where the request would be routed now.
    pub async fn renew(
        &self,
        pass: &StreamAuthorization,
        wanted: &RouteMatch<'_>,
        now: Timestamp,
    ) -> Result<StreamAuthorization, StreamDenied> {
        let renewed = StreamAuthorization {
            generation: self.generation,
            ..pass.clone()
        };
        let Some(former) = &pass.who else {
            return if wanted.is_open(pass.is_preflight) {
                Ok(renewed)
            } else {
                Err(StreamDenied::Withdrawn)
            };
        };
        let who = match &former.holder.caller.header {
            Some(field) => {
                self.caller(
                    &HeaderMap::from_iter([field.clone()]),
                    "",
                    wanted.protected().next(),
                    now,
                )
                .await?
            }
            None => self
                .sessions
                .find_again(former, now)
                .await
                .map_err(Denial::from)?
                .ok_or(StreamDenied::Withdrawn)?,
        };
        // First without queueing: a stream that was left open does not ask for access in its user's name.
        for route in wanted.protected() {
            for method in pass.methods.readings() {
                let request = RequestFacts {
                    client_ip: Some(pass.client_ip),
                    method,
                };
                if self
                    .outlook(&who, route, request, now)
                    .await
                    .map_err(Denial::from)?
                    != Outcome::Approve
                {
                    return Err(StreamDenied::Withdrawn);
                }
            }
        }
        let (until, _) = self
            .allow_all(&who, wanted, pass.client_ip, &pass.methods, now)
            .await?;
        Ok(StreamAuthorization {
            who: Some(who),
            until,
            ..renewed
        })
    }
}
