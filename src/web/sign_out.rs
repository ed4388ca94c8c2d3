//! Signs a user out, first here and then at the provider. It also ends the sessions that a
//! provider's logout message names.

use std::time::Duration;

use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::failure::Failure;
use super::pages::{self, Badge};
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::{Visit, depart, is_navigation, query_value, redirect, with_cookie};
use crate::authn::login::{LoginError, ProviderLogout, ProviderRedirect, Ticket};
use crate::authn::session::cookies;
use crate::authz::SignedIn;
use crate::base::secret::Secret;
use crate::keys::kinds;

#[derive(Deserialize)]
struct Query {
    rd: Option<String>,
    back: Option<String>,
    state: Option<Secret>,
}

/// The return URL of a sign-out, stored while the browser is at the provider.
#[derive(Serialize, Deserialize)]
struct PendingLogout {
    back: String,
    /// Whether the caller asked with `rd` to be redirected to `back`. Otherwise the signed-out page
    /// only offers a link to it.
    is_asked: bool,
}

impl PendingLogout {
    fn of(visit: &Visit) -> Result<Self, Failure> {
        let Query { rd, back, .. } = visit.query()?;
        Ok(
            match rd.and_then(|text| ReturnUrl::validate(&text, visit)) {
                Some(asked) => Self {
                    back: asked.to_string(),
                    is_asked: true,
                },
                None => Self {
                    back: ReturnUrl::parse(back.as_deref(), visit).to_string(),
                    is_asked: false,
                },
            },
        )
    }

    /// Returns the URL of `logout` on the public host. Only that host can tell that a browser is
    /// signed out, since an app's host may simply have had no hand-off.
    fn on_public_host(&self, visit: &Visit) -> String {
        let url = visit.app.config.public_url("logout");
        match self.is_asked {
            true => format!("{url}?rd={}", query_value(&self.back)),
            false if visit.is_on_public_host() && self.back == visit.landing().to_string() => url,
            false => format!("{url}?back={}", query_value(&self.back)),
        }
    }

    fn last_stop(&self, visit: &Visit) -> String {
        if self.is_asked {
            self.back.clone()
        } else {
            self.on_public_host(visit)
        }
    }
}

impl Ticket for PendingLogout {
    const PURPOSE: &'static str = kinds::SIGN_OUT;
    const LIFETIME: Duration = Duration::from_mins(30);
}

/// Shows the page that asks for confirmation, and changes nothing. Without a session it shows the
/// signed-out page, which starts no sign-in.
pub async fn confirm(visit: Visit) -> Result<Response, Failure> {
    let pending = PendingLogout::of(&visit)?;
    Ok(match visit.who_by_now().await? {
        Some(who) => pages::respond(
            StatusCode::OK,
            &pages::SignOut {
                badge: Badge::of(&who.principal.identity),
                back: pending.back,
            },
        ),
        None if !visit.is_on_public_host() => redirect(pending.on_public_host(&visit)),
        None => {
            let again = Plan::to(ReturnUrl::parse(Some(&pending.back), &visit)).switching_account();
            pages::respond(
                StatusCode::OK,
                &pages::SignedOut {
                    sign_in: again.link(&visit.app),
                },
            )
        }
    })
}

pub async fn sign_out(visit: Visit) -> Result<Response, Failure> {
    visit.check_same_origin()?;
    let pending = PendingLogout::of(&visit)?;
    let see_other = |url: String| Redirect::to(&url).into_response();
    let onward = match end_here(&visit).await? {
        None if !visit.is_on_public_host() => see_other(pending.on_public_host(&visit)),
        None => see_other(pending.last_stop(&visit)),
        Some((who, tokens)) => {
            let identity = &who.principal.identity;
            match leave_for_provider(&visit, &identity.provider().name, tokens, &pending).await {
                Some(ProviderRedirect::Redirect(url)) => see_other(url),
                Some(form) => depart(form, "Signing out", &identity.provider().title),
                None => see_other(pending.last_stop(&visit)),
            }
        }
    };
    Ok(with_cookie(onward, cookies::clear_session()))
}

/// Ends the browser's session in doorward. Returns its user, and the tokens that the provider needs
/// to end its own session.
pub async fn end_here(visit: &Visit) -> Result<Option<(SignedIn, Option<Value>)>, Failure> {
    let Some(who) = visit.who().await? else {
        return Ok(None);
    };
    let tokens = visit
        .app
        .access
        .authenticator
        .sessions
        .end(&who, &who.actor(Some(visit.client)), visit.now)
        .await?;
    tracing::info!(
        subject = who.principal.identity.subject(),
        session = who.id,
        "signed out"
    );
    Ok(Some((who, tokens)))
}

/// Prepares the redirect to the provider's logout endpoint. doorward's session has already ended,
/// so a failure is only logged.
async fn leave_for_provider(
    visit: &Visit,
    provider: &str,
    tokens: Option<Value>,
    pending: &PendingLogout,
) -> Option<ProviderRedirect> {
    let tokens = tokens.filter(|_| is_navigation(&visit.headers))?;
    let state = Secret::random();
    let complain =
        |cause: String| tracing::warn!(provider, cause, "cannot sign out at the provider");
    let departure = visit
        .app
        .logins
        .get(provider)?
        .sign_out(tokens, &state, visit.now)
        .await;
    let departure = departure
        .map_err(|error| complain(error.into_cause()))
        .ok()??;
    visit
        .app
        .tickets
        .issue(&state, pending, visit.now)
        .await
        .map_err(|error| complain(error.to_string()))
        .ok()?;
    Some(departure)
}

/// Handles the browser's return from an OpenID provider's logout endpoint.
pub async fn signed_out(visit: Visit) -> Result<Response, Failure> {
    come_back(&visit, &visit.query::<Query>()?.state.unwrap_or_default()).await
}

/// Redirects a browser that returns from the provider to the URL stored under `state`, or else to
/// the signed-out page.
pub async fn come_back(visit: &Visit, state: &Secret) -> Result<Response, Failure> {
    let pending = visit
        .app
        .tickets
        .read::<PendingLogout>(state, visit.now)
        .await?;
    let onward = pending.map_or_else(
        || visit.app.config.public_url("logout"),
        |pending| pending.last_stop(visit),
    );
    Ok(Redirect::to(&onward).into_response())
}

/// Ends the sessions that a provider's logout message names. A replayed message is refused.
pub async fn dismiss(visit: &Visit, logout: &ProviderLogout) -> Result<(), Failure> {
    let provider = &logout.sessions.provider;
    let Some(ended) = visit
        .app
        .access
        .authenticator
        .sessions
        .end_for_provider(logout, visit.now)
        .await?
    else {
        return Err(Failure::Logout {
            provider: provider.clone(),
            error: LoginError::Invalid("it was used before".into()),
        });
    };
    let subject = logout.sessions.subject.as_deref();
    tracing::info!(
        provider,
        subject,
        sessions = ended.join(","),
        "signed out by the provider"
    );
    Ok(())
}
