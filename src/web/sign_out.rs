//! Signs a user out, first here and then at the provider. It also ends the sessions that a
//! provider's logout message names.
//!
//! The public host is the one in `public_url`, where sign-ins happen. An app's host has a session
//! cookie only after a hand-off, the redirects that carry the session there.

use std::time::Duration;

use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::failure::Failure;
use super::pages::{self, Badge};
use super::return_url::ReturnUrl;
use super::sign_in_params::SignInParams;
use super::{WebContext, is_navigation, query_value, redirect, send_to_provider, with_cookie};
use crate::authn::login::{LoginCause, LoginError, ProviderLogout, ProviderRedirect, Ticket};
use crate::authn::session::cookies;
use crate::authz::SignedIn;
use crate::base::secret::Secret;
use crate::keys::kinds;

#[derive(Deserialize)]
struct Query {
    /// The URL to redirect to after signing out.
    rd: Option<String>,
    /// The URL that the sign-out pages only link back to. It is used if there is no valid `rd`.
    back: Option<String>,
    /// The key of the `PendingLogout`, which the provider sends back.
    state: Option<Secret>,
}

/// The return URL of a sign-out, stored while the browser is at the provider.
#[derive(Serialize, Deserialize)]
struct PendingLogout {
    back: String,
    /// Whether the caller asked with `rd` to be redirected to `back`. Otherwise the signed-out page
    /// only offers a link to it.
    #[serde(rename = "is_asked")]
    redirects_back: bool,
}

impl PendingLogout {
    fn of(context: &WebContext) -> Result<Self, Failure> {
        let Query { rd, back, .. } = context.query()?;
        Ok(
            match rd.and_then(|text| ReturnUrl::validate(&text, &context.snapshot, &context.site)) {
                Some(asked) => Self {
                    back: asked.to_string(),
                    redirects_back: true,
                },
                None => Self {
                    back: context.return_url(back.as_deref()).to_string(),
                    redirects_back: false,
                },
            },
        )
    }

    /// Returns the URL of `logout` on the public host. Only that host can tell that a browser is
    /// signed out, since an app's host may simply have had no hand-off.
    fn on_public_host(&self, context: &WebContext) -> String {
        let url = context.snapshot.config.public_url("logout");
        match self.redirects_back {
            true => format!("{url}?rd={}", query_value(&self.back)),
            false if context.is_on_public_host() && self.back == context.landing().to_string() => {
                url
            }
            false => format!("{url}?back={}", query_value(&self.back)),
        }
    }

    /// Returns where the browser ends up: at `back`, or on the signed-out page.
    fn final_url(&self, context: &WebContext) -> String {
        if self.redirects_back {
            self.back.clone()
        } else {
            self.on_public_host(context)
        }
    }
}

impl Ticket for PendingLogout {
    const PURPOSE: &'static str = kinds::SIGN_OUT;
    const LIFETIME: Duration = Duration::from_mins(30);
}

/// Shows the page that asks for confirmation, and changes nothing. Without a session it shows the
/// signed-out page, which starts no sign-in.
pub async fn confirm(context: WebContext) -> Result<Response, Failure> {
    let pending = PendingLogout::of(&context)?;
    Ok(match context.fresh_cookie_session().await? {
        Some(session) => pages::respond(
            StatusCode::OK,
            &pages::SignOut {
                badge: Badge::of(&session.principal.identity),
                back: pending.back,
            },
        ),
        None if !context.is_on_public_host() => redirect(pending.on_public_host(&context)),
        None => {
            let again =
                SignInParams::to(context.return_url(Some(&pending.back))).switching_account();
            pages::respond(
                StatusCode::OK,
                &pages::SignedOut {
                    sign_in: again.link(&context.snapshot),
                },
            )
        }
    })
}

/// Handles the POST that signs out.
pub async fn sign_out(context: WebContext) -> Result<Response, Failure> {
    context.check_same_origin()?;
    let pending = PendingLogout::of(&context)?;
    let see_other = |url: String| Redirect::to(&url).into_response();
    let response = match end_local_session(&context).await? {
        None if !context.is_on_public_host() => see_other(pending.on_public_host(&context)),
        None => see_other(pending.final_url(&context)),
        Some((session, tokens)) => {
            let identity = &session.principal.identity;
            match prepare_provider_logout(&context, &identity.provider().name, tokens, &pending)
                .await
            {
                Some(ProviderRedirect::Redirect(url)) => see_other(url),
                Some(form) => send_to_provider(form, "Signing out", &identity.provider().title),
                None => see_other(pending.final_url(&context)),
            }
        }
    };
    Ok(with_cookie(response, cookies::clear_session()))
}

/// Ends the browser's session in doorward. Returns its user, and the tokens that the provider needs
/// to end its own session. Returns `None` if the browser has no session on this host.
pub async fn end_local_session(
    context: &WebContext,
) -> Result<Option<(SignedIn, Option<Value>)>, Failure> {
    let Some(session) = context.cookie_session().await? else {
        return Ok(None);
    };
    let tokens = context
        .snapshot
        .access
        .authenticator
        .sessions
        .end(&session, &session.actor(Some(context.client)), context.now)
        .await?;
    tracing::info!(
        subject = session.principal.identity.subject(),
        session = session.id,
        "signed out"
    );
    Ok(Some((session, tokens)))
}

/// Prepares the redirect to the provider's logout endpoint. doorward's session has already ended,
/// so a failure is only logged. Returns `None` then, and also if there is nothing to end at the
/// provider or no browser to send there.
async fn prepare_provider_logout(
    context: &WebContext,
    provider: &str,
    tokens: Option<Value>,
    pending: &PendingLogout,
) -> Option<ProviderRedirect> {
    let tokens = tokens.filter(|_| is_navigation(&context.headers))?;
    let state = Secret::random();
    let log_failure =
        |cause: String| tracing::warn!(provider, cause, "cannot sign out at the provider");
    let provider_redirect = context
        .snapshot
        .logins
        .get(provider)?
        .sign_out(tokens, &state, context.now)
        .await;
    let provider_redirect = provider_redirect
        .map_err(|error| log_failure(error.into_cause().to_string()))
        .ok()??;
    context
        .snapshot
        .tickets
        .issue(&state, pending, context.now)
        .await
        .map_err(|error| log_failure(error.to_string()))
        .ok()?;
    Some(provider_redirect)
}

/// Handles the browser's return from an OpenID provider's logout endpoint.
pub async fn signed_out(context: WebContext) -> Result<Response, Failure> {
    return_from_provider(
        &context,
        &context.query::<Query>()?.state.unwrap_or_default(),
    )
    .await
}

/// Redirects a browser that returns from the provider to the URL stored under `state`, or else to
/// the signed-out page.
pub async fn return_from_provider(
    context: &WebContext,
    state: &Secret,
) -> Result<Response, Failure> {
    let pending = context
        .snapshot
        .tickets
        .read::<PendingLogout>(state, context.now)
        .await?;
    let url = pending.map_or_else(
        || context.snapshot.config.public_url("logout"),
        |pending| pending.final_url(context),
    );
    Ok(Redirect::to(&url).into_response())
}

/// Ends the sessions that a provider's logout message names. A replayed message is refused.
pub async fn apply_provider_logout(
    context: &WebContext,
    logout: &ProviderLogout,
) -> Result<(), Failure> {
    let provider = &logout.sessions.provider;
    let Some(ended) = context
        .snapshot
        .access
        .authenticator
        .sessions
        .end_for_provider(logout, context.now)
        .await?
    else {
        return Err(Failure::Logout {
            provider: provider.clone(),
            error: LoginError::invalid(LoginCause::Replayed),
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn a_pending_logout_keeps_its_stored_form() {
        let golden = json!({"back": "https://wiki.example.com/", "is_asked": true});
        assert_round_trip::<PendingLogout>(&golden.to_string());
    }
}
