//! The OpenID Connect endpoints: the callback and back-channel logout.
//!
//! A sign-in in progress is stored under its `state` as a ticket, a record that can be spent only
//! once. Its target is the URL to which the browser goes afterwards.

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use url::form_urlencoded;

use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::sign_in::PendingLogin;
use super::step_error::SignInStepError;
use super::{WebContext, read_body, sign_out};
use crate::authn::login::oidc::{CallbackQuery, Oidc};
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

pub async fn callback(context: WebContext) -> Result<Response, Failure> {
    finish(&context, context.provider_client()).await
}

/// Completes a sign-in at this provider, or answers 404 if it is missing or not OpenID Connect. It
/// is apart from `callback` because oauth2-proxy's callback path names no provider.
pub async fn finish(
    context: &WebContext,
    provider_client: Option<&ProviderClient>,
) -> Result<Response, Failure> {
    SignInStepError::redirect_on_store_failure(
        handle_callback(context, provider(provider_client)?).await,
        context,
    )
    .await
}

async fn handle_callback(context: &WebContext, oidc: &Oidc) -> Result<Response, Failure> {
    let tickets = &context.snapshot.tickets;
    let Ok(response) = context.query::<CallbackQuery>() else {
        return reject_callback(context, SignInStepError::Expired, &context.landing()).await;
    };
    let state = response.state.clone().unwrap_or_default();
    let Some(pending) = tickets.read::<PendingLogin>(&state, context.now).await? else {
        return reject_callback(context, SignInStepError::Expired, &context.landing()).await;
    };
    let target = pending.target(context);
    // Check the code before spending the state. When old spent codes are evicted, the tickets of
    // that age are deleted with them, so one of the two checks catches a replay.
    let is_code_spent = tickets.is_any_code_spent(&codes(context)).await?;
    // The state is spent whoever presents it: a stranger may have sent this person the link to the
    // provider.
    let is_first_use = tickets.spend(&state, context.now).await?;
    if !pending.was_begun_at(&oidc.provider.name) {
        return reject_callback(context, SignInStepError::WrongProvider, &target).await;
    }
    if !pending.is_in_this_browser(context) {
        return reject_callback(context, SignInStepError::OtherBrowser, &target).await;
    }
    let is_fresh = !is_code_spent && is_first_use;
    let (Attempt::Oidc(attempt), true) = (&pending.attempt, is_fresh) else {
        return reject_callback(context, SignInStepError::Expired, &target).await;
    };
    match oidc.finish(attempt, response).await {
        Ok(verified) => pending.complete(verified, context).await,
        Err(error) => {
            tickets
                .spend_codes::<PendingLogin>(&codes(context), context.now)
                .await?;
            Err(pending.failure(error, context))
        }
    }
}

/// Marks the authorization code as spent, and redirects to the error page. Spending the state is
/// not enough: whoever made the link may have put another `state` in it, and could bring the code
/// back with their own.
async fn reject_callback(
    context: &WebContext,
    step_error: SignInStepError,
    target: &ReturnUrl,
) -> Result<Response, Failure> {
    context
        .snapshot
        .tickets
        .spend_codes::<PendingLogin>(&codes(context), context.now)
        .await?;
    Ok(step_error.redirect_browser(context, target).await)
}

/// Returns the hashes of the query's `code` parameters. A provider sends one; the limit of two
/// bounds the work for a forged query.
fn codes(context: &WebContext) -> Vec<Fingerprint> {
    let pairs = form_urlencoded::parse(context.uri.query().unwrap_or_default().as_bytes());
    let codes = pairs.filter(|(name, _)| name == "code").take(2);
    codes
        .map(|(_, code)| Fingerprint::of(code.as_bytes()))
        .collect()
}

pub async fn back_channel_logout(context: WebContext, body: Body) -> Result<Response, Failure> {
    let oidc = provider(context.provider_client())?;
    let form = read_body(body, MAX_FORM_BYTES).await?;
    let (_, token) = form_urlencoded::parse(&form)
        .find(|(name, _)| name == "logout_token")
        .ok_or(Failure::BadQuery)?;
    let verified = oidc.verify_logout(&Secret::new(token), context.now).await;
    let logout = verified.map_err(|error| Failure::Logout {
        provider: oidc.provider.name.clone(),
        error,
    })?;
    sign_out::apply_provider_logout(&context, &logout).await?;
    Ok(StatusCode::OK.into_response())
}
