//! The OpenID Connect endpoints: the callback and back-channel logout.

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use url::form_urlencoded;

use super::dead_end::DeadEnd;
use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::sign_in::PendingLogin;
use super::{Visit, read_body, sign_out};
use crate::authn::login::oidc::{Answer, Oidc};
use crate::authn::login::{Attempt, ProviderClient};
use crate::base::secret::{Fingerprint, Secret};
use crate::proxy::BadRequest;

const MAX_FORM_BYTES: usize = 64 << 10;

fn provider(provider_client: Option<&ProviderClient>) -> Result<&Arc<Oidc>, Failure> {
    match provider_client {
        Some(ProviderClient::Oidc(oidc)) => Ok(oidc),
        _ => Err(Failure::Bad(BadRequest::NoRoute)),
    }
}

pub async fn callback(visit: Visit) -> Result<Response, Failure> {
    finish(&visit, visit.provider_client()).await
}

pub async fn finish(
    visit: &Visit,
    provider_client: Option<&ProviderClient>,
) -> Result<Response, Failure> {
    DeadEnd::unless_store_failed(take_answer(visit, provider(provider_client)?).await, visit).await
}

async fn take_answer(visit: &Visit, oidc: &Oidc) -> Result<Response, Failure> {
    let tickets = &visit.app.tickets;
    let Ok(answer) = visit.query::<Answer>() else {
        return turn_away(visit, DeadEnd::Over, &visit.landing()).await;
    };
    let state = answer.state.clone().unwrap_or_default();
    let Some(pending) = tickets.read::<PendingLogin>(&state, visit.now).await? else {
        return turn_away(visit, DeadEnd::Over, &visit.landing()).await;
    };
    let target = pending.target(visit);
    // Check the code before spending the state. When old spent codes are evicted, the tickets of
    // that age are deleted with them, so one of the two checks catches a replay.
    let is_code_spent = tickets.is_any_code_spent(&codes(visit)).await?;
    // The state is spent whoever presents it: a stranger may have sent this person the link to the
    // provider.
    let is_first_use = tickets.spend(&state, visit.now).await?;
    if !pending.was_begun_at(&oidc.provider.name) {
        return turn_away(visit, DeadEnd::MixedUp, &target).await;
    }
    if !pending.is_in_this_browser(visit) {
        return turn_away(visit, DeadEnd::OtherBrowser, &target).await;
    }
    let is_fresh = !is_code_spent && is_first_use;
    let (Attempt::Oidc(attempt), true) = (&pending.attempt, is_fresh) else {
        return turn_away(visit, DeadEnd::Over, &target).await;
    };
    match oidc.finish(attempt, answer).await {
        Ok(verified) => pending.complete(verified, visit).await,
        Err(error) => {
            tickets
                .spend_codes::<PendingLogin>(&codes(visit), visit.now)
                .await?;
            Err(pending.failure(error, visit))
        }
    }
}

/// Marks the authorization code as spent, and redirects to the error page. Spending the state is
/// not enough: whoever made the link may have put another `state` in it, and could bring the code
/// back with their own.
async fn turn_away(
    visit: &Visit,
    dead_end: DeadEnd,
    target: &ReturnUrl,
) -> Result<Response, Failure> {
    visit
        .app
        .tickets
        .spend_codes::<PendingLogin>(&codes(visit), visit.now)
        .await?;
    Ok(dead_end.leave(visit, target).await)
}

/// Returns the hashes of the query's `code` parameters. A provider sends one; the limit of two
/// bounds the work for a forged query.
fn codes(visit: &Visit) -> Vec<Fingerprint> {
    let pairs = form_urlencoded::parse(visit.uri.query().unwrap_or_default().as_bytes());
    let codes = pairs.filter(|(name, _)| name == "code").take(2);
    codes
        .map(|(_, code)| Fingerprint::of(code.as_bytes()))
        .collect()
}

pub async fn back_channel_logout(visit: Visit, body: Body) -> Result<Response, Failure> {
    let oidc = provider(visit.provider_client())?;
    let form = read_body(body, MAX_FORM_BYTES).await?;
    let (_, token) = form_urlencoded::parse(&form)
        .find(|(name, _)| name == "logout_token")
        .ok_or(Failure::BadQuery)?;
    let verified = oidc.verify_logout(&Secret::new(token), visit.now).await;
    let logout = verified.map_err(|error| Failure::Logout {
        provider: oidc.provider.name.clone(),
        error,
    })?;
    sign_out::dismiss(&visit, &logout).await?;
    Ok(StatusCode::OK.into_response())
}
