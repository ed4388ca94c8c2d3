//! Carries a session from the public host to an app's host, which gets a cookie of its own.
//!
//! The app's host recognises the browser by its mark (the hash of its login cookie), and the public
//! host by its session cookie. A mark travels in links, so it may be a stranger's, or a stranger
//! may have read it. The browser is therefore redirected back and forth once more, with a new
//! single-use code each time, to prove that one browser holds both cookies.

use std::time::Duration;

use axum::response::Response;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::dead_end::DeadEnd;
use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::{Visit, redirect, with_cookie};
use crate::authn::login::Ticket;
use crate::authn::session::cookies;
use crate::authz::SignedIn;
use crate::base::secret::{Fingerprint, Secret};
use crate::keys::kinds;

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
    session: String,
    expires_at: Timestamp,
    host: String,
    browser: Fingerprint,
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

/// Redirects a signed-in browser to `target`. If the target's host has marked the browser, the
/// redirect goes through a hand-off.
pub async fn send(
    visit: &Visit,
    who: &SignedIn,
    target: &ReturnUrl,
    mark: Option<Fingerprint>,
) -> Result<Response, Failure> {
    let Some(browser) = mark else {
        return Ok(redirect(target));
    };
    let ticket = HandOff {
        stage: Stage::Offered,
        session: who.id.clone(),
        expires_at: who.expires_at,
        host: target.origin().host.clone(),
        browser,
        target: target.to_string(),
    };
    pass_on(visit, &ticket, target).await
}

async fn pass_on(visit: &Visit, ticket: &HandOff, target: &ReturnUrl) -> Result<Response, Failure> {
    let origin = if ticket.stage == Stage::Claimed {
        &visit.app.config.server.public_url
    } else {
        target.origin()
    };
    let code = Secret::random();
    visit.app.tickets.issue(&code, ticket, visit.now).await?;
    Ok(redirect(format!(
        "{}?code={}",
        visit.app.url(origin, "handoff"),
        code.expose()
    )))
}

/// Handles `handoff`: spends the code in the query and performs the next stage.
pub async fn redeem(visit: Visit) -> Result<Response, Failure> {
    DeadEnd::unless_store_failed(take_step(&visit).await, &visit).await
}

async fn take_step(visit: &Visit) -> Result<Response, Failure> {
    let app = &*visit.app;
    let code = visit.query::<Redemption>()?.code.unwrap_or_default();
    let Some(ticket) = app.tickets.read::<HandOff>(&code, visit.now).await? else {
        return Ok(DeadEnd::Over.leave(visit, &visit.landing()).await);
    };
    // The ticket is spent whoever presents it, since a link can carry a stranger's mark.
    let is_first_use = app.tickets.spend(&code, visit.now).await?;
    let target = ReturnUrl::parse(Some(&ticket.target), visit);
    let retire_mark = cookies::unmark_browser(&visit.headers, ticket.browser)
        .filter(|_| ticket.host == visit.host());
    let is_same_browser = match ticket.stage {
        Stage::Offered | Stage::Confirmed => retire_mark.is_some(),
        Stage::Claimed => {
            visit.is_on_public_host()
                && visit
                    .who()
                    .await?
                    .is_some_and(|who| who.id == ticket.session)
        }
    };
    if !is_same_browser {
        return Ok(DeadEnd::OtherBrowser.leave(visit, &target).await);
    }
    match ticket.stage {
        // The app asks for a new hand-off if this browser still needs one.
        _ if !is_first_use => Ok(redirect(target)),
        Stage::Offered => {
            pass_on(
                visit,
                &HandOff {
                    stage: Stage::Claimed,
                    ..ticket
                },
                &target,
            )
            .await
        }
        Stage::Claimed => {
            pass_on(
                visit,
                &HandOff {
                    stage: Stage::Confirmed,
                    ..ticket
                },
                &target,
            )
            .await
        }
        Stage::Confirmed => {
            let cookie = app
                .access
                .authenticator
                .sessions
                .extend_to(visit.host(), &ticket.session, visit.now)
                .await?;
            let response = with_cookie(
                redirect(target),
                cookies::set_session(&cookie, ticket.expires_at, visit.now),
            );
            Ok(with_cookie(response, retire_mark))
        }
    }
}
