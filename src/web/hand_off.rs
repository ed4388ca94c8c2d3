//! Carries a session from the public host to an app's host, which gets a cookie of its own.
//!
//! The app's host recognises the browser by its browser binding (the hash of its login cookie), and
//! the public host by its session cookie. A binding travels in links, so it may be a stranger's, or
//! a stranger may have read it. The browser is therefore redirected back and forth once more, with
//! a new single-use code each time, to prove that one browser holds both cookies.
//!
//! The public host is the one in `public_url`, where sign-ins happen. A ticket is a single-use
//! record in the store, which the code in the URL finds.

use std::time::Duration;

use axum::response::Response;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::step_error::SignInStepError;
use super::{WebContext, redirect, with_cookie};
use crate::authn::login::Ticket;
use crate::authn::session::cookies;
use crate::authz::SignedIn;
use crate::base::secret::{Fingerprint, Secret};
use crate::keys::kinds;

/// The three redirects of a hand-off, in order. Each has a ticket of its own.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    /// The app's host redeems this ticket, and checks the login cookie.
    #[default]
    Offered,
    /// The public host redeems this ticket, and checks the session cookie.
    Claimed,
    /// The app's host redeems this ticket, checks the login cookie again, and sets its own session
    /// cookie.
    Confirmed,
}

#[derive(Serialize, Deserialize)]
struct HandOff {
    #[serde(default)]
    stage: Stage,
    /// The session's id.
    session: String,
    /// When the session ends. The ticket itself lasts for `LIFETIME`.
    expires_at: Timestamp,
    /// The app's host.
    host: String,
    /// The browser binding for the app's host.
    browser: Fingerprint,
    /// The URL to which the browser goes at the end.
    target: String,
}

impl Ticket for HandOff {
    const PURPOSE: &'static str = kinds::HAND_OFF;
    /// This leaves time to click through a certificate warning on the app's host.
    const LIFETIME: Duration = Duration::from_mins(2);
}

#[derive(Deserialize)]
struct Redemption {
    code: Option<Secret>,
}

/// Redirects a signed-in browser to `target`. If there is a browser binding for the target's host,
/// the redirect goes through a hand-off.
pub async fn send(
    context: &WebContext,
    session: &SignedIn,
    target: &ReturnUrl,
    browser_binding: Option<Fingerprint>,
) -> Result<Response, Failure> {
    let Some(browser) = browser_binding else {
        return Ok(redirect(target));
    };
    let ticket = HandOff {
        stage: Stage::Offered,
        session: session.id.clone(),
        expires_at: session.expires_at,
        host: target.origin().host.clone(),
        browser,
        target: target.to_string(),
    };
    redirect_with_ticket(context, &ticket, target).await
}

/// Stores the ticket under a new code, and redirects to the host that redeems its stage.
async fn redirect_with_ticket(
    context: &WebContext,
    ticket: &HandOff,
    target: &ReturnUrl,
) -> Result<Response, Failure> {
    let origin = if ticket.stage == Stage::Claimed {
        &context.snapshot.config.server.public_url
    } else {
        target.origin()
    };
    let code = Secret::random();
    context
        .snapshot
        .tickets
        .issue(&code, ticket, context.now)
        .await?;
    Ok(redirect(format!(
        "{}?code={}",
        context.snapshot.url(origin, "handoff"),
        code.expose()
    )))
}

/// Handles `handoff`: spends the code in the query and performs the next stage.
pub async fn redeem(context: WebContext) -> Result<Response, Failure> {
    SignInStepError::redirect_on_store_failure(run_stage(&context).await, &context).await
}

async fn run_stage(context: &WebContext) -> Result<Response, Failure> {
    let snapshot = &*context.snapshot;
    let code = context.query::<Redemption>()?.code.unwrap_or_default();
    let Some(ticket) = snapshot.tickets.read::<HandOff>(&code, context.now).await? else {
        return Ok(SignInStepError::Expired
            .redirect_browser(context, &context.landing())
            .await);
    };
    // The ticket is spent whoever presents it, since a link can carry a stranger's binding.
    let is_first_use = snapshot.tickets.spend(&code, context.now).await?;
    let target = context.return_url(Some(&ticket.target));
    // This header deletes the login cookie. It is `Some` only on the app's host and if the browser
    // has that cookie, so it also serves as the check.
    let clear_binding = cookies::unbind_browser(&context.headers, ticket.browser)
        .filter(|_| ticket.host == context.host());
    let is_same_browser = match ticket.stage {
        Stage::Offered | Stage::Confirmed => clear_binding.is_some(),
        Stage::Claimed => {
            context.is_on_public_host()
                && context
                    .cookie_session()
                    .await?
                    .is_some_and(|session| session.id == ticket.session)
        }
    };
    if !is_same_browser {
        return Ok(SignInStepError::OtherBrowser
            .redirect_browser(context, &target)
            .await);
    }
    match ticket.stage {
        // The app asks for a new hand-off if this browser still needs one.
        _ if !is_first_use => Ok(redirect(target)),
        Stage::Offered => {
            redirect_with_ticket(
                context,
                &HandOff {
                    stage: Stage::Claimed,
                    ..ticket
                },
                &target,
            )
            .await
        }
        Stage::Claimed => {
            redirect_with_ticket(
                context,
                &HandOff {
                    stage: Stage::Confirmed,
                    ..ticket
                },
                &target,
            )
            .await
        }
        Stage::Confirmed => {
            let cookie = snapshot
                .access
                .authenticator
                .sessions
                .extend_to(context.host(), &ticket.session, context.now)
                .await?;
            let response = with_cookie(
                redirect(target),
                cookies::set_session(&cookie, ticket.expires_at, context.now),
            );
            Ok(with_cookie(response, clear_binding))
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn a_hand_off_keeps_its_stored_form() {
        for stage in ["Offered", "Claimed", "Confirmed"] {
            let golden = json!({
                "stage": stage,
                "session": "s",
                "expires_at": "2026-01-02T03:04:05Z",
                "host": "wiki.example.com",
                "browser": vec![7; 32],
                "target": "https://wiki.example.com/",
            });
            assert_round_trip::<HandOff>(&golden.to_string());
        }
    }
}
