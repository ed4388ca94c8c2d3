//! The SAML endpoints: metadata, the assertion consumer service (`acs`) and single logout.
//!
//! The provider's response is a cross-site POST, which carries none of doorward's cookies. So `acs`
//! only verifies it. The GET that follows does carry the cookies, and shows whether this is the
//! browser that began the sign-in.
//!
//! A ticket is a single-use record in the store. A sign-in that doorward began is stored as one
//! under a random `state`, which is sent as the RelayState and comes back in InResponseTo too. An
//! unsolicited response is one that the provider sent without being asked.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use http::Method;
use http::header::CONTENT_TYPE;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::sign_in::PendingLogin;
use super::sign_in_params::SignInParams;
use super::step_error::SignInStepError;
use super::{
    WebContext, query_value, read_body, redirect, send_to_provider, sign_out, with_cookie,
};
use crate::authn::login::saml::{
    LogoutBinding, LogoutMessage, Saml, SamlLoginError, VerifiedResponse,
};
use crate::authn::login::{LoginError, ProviderClient, StoredSignIn, Ticket};
use crate::authn::session::cookies;
use crate::base::secret::Secret;
use crate::keys::kinds;
use crate::proxy::BadRequest;
use crate::saml::binding::{MAX_FORM_BYTES, RELAY_STATE};

/// A verified SAML response, stored between the POST to `acs` and the GET of `finish`.
#[derive(Serialize, Deserialize)]
struct AcceptedResponse {
    pending: PendingLogin,
    is_solicited: bool,
    sign_in: StoredSignIn,
}

impl Ticket for AcceptedResponse {
    const PURPOSE: &'static str = kinds::SAML_ANSWER;
    const LIFETIME: Duration = Duration::from_mins(2);
}

#[derive(Deserialize)]
struct FinishQuery {
    code: Option<Secret>,
    /// Where a browser that is already signed in goes if there is no usable code, or the target of
    /// a restarted sign-in.
    rd: Option<String>,
}

fn provider(context: &WebContext) -> Result<&Arc<Saml>, Failure> {
    match context.provider_client() {
        Some(ProviderClient::Saml(saml)) => Ok(saml),
        _ => Err(Failure::Bad(BadRequest::NoRoute)),
    }
}

/// Redirects to `path` below this provider's SAML endpoints.
fn see_other(context: &WebContext, saml: &Saml, path: &str) -> Response {
    Redirect::to(
        &context
            .snapshot
            .config
            .public_url(&format!("saml/{}/{path}", saml.provider.name)),
    )
    .into_response()
}

fn failure(context: &WebContext, saml: &Saml, error: LoginError, target: ReturnUrl) -> Failure {
    Failure::Login {
        provider: saml.provider.name.clone(),
        error,
        retry: SignInParams::to(target).link(&context.snapshot),
    }
}

pub async fn metadata(context: WebContext) -> Result<Response, Failure> {
    let saml = provider(&context)?;
    let xml = saml
        .own_metadata()
        .map_err(|error| failure(&context, saml, error, context.landing()))?;
    Ok(([(CONTENT_TYPE, "application/samlmetadata+xml")], xml).into_response())
}

/// Handles the POST to `acs`: verifies the response, stores it under a single-use code, and
/// redirects to `finish`.
pub async fn consume(context: WebContext, body: Body) -> Result<Response, Failure> {
    let tickets = &context.snapshot.tickets;
    let saml = provider(&context)?;
    let form = read_body(body, MAX_FORM_BYTES).await?;
    let relayed = url::form_urlencoded::parse(&form).find(|(name, _)| name == RELAY_STATE);
    let relay_state = Secret::new(relayed.map(|(_, value)| value).unwrap_or_default());
    let relayed_login = tickets
        .read::<PendingLogin>(&relay_state, context.now)
        .await?;
    // In an unsolicited response, the RelayState may be the URL to go to.
    let target = match &relayed_login {
        Some(pending) => pending.target(&context),
        None => context.return_url(Some(relay_state.expose())),
    };
    let refuse =
        |cause: SamlLoginError| failure(&context, saml, LoginError::invalid(cause), target.clone());
    let VerifiedResponse {
        verified,
        answers,
        assertion,
    } = saml
        .receive(form, context.now)
        .await
        .map_err(|error| failure(&context, saml, error, target.clone()))?;

    // `answers` is the `state` that the signed InResponseTo names, and `None` if the response is
    // unsolicited.
    let pending = match (&answers, relayed_login) {
        (Some(state), relayed) if state.fingerprint() == relay_state.fingerprint() => relayed,
        // Some providers drop the RelayState. The signed InResponseTo identifies the same sign-in.
        (Some(state), _) if relay_state.expose().is_empty() => {
            tickets.read(state, context.now).await?
        }
        (Some(_), _) => {
            return Err(refuse(SamlLoginError::WrongRelayState));
        }
        (None, Some(_)) => {
            return Err(refuse(SamlLoginError::NoInResponseTo));
        }
        (None, None) if saml.settings.allow_unsolicited => Some(PendingLogin::unsolicited(
            &saml.provider.name,
            &target,
            context.now,
        )),
        (None, None) => {
            return Ok(see_other(
                &context,
                saml,
                &format!("restart?rd={}", query_value(&target.to_string())),
            ));
        }
    };
    let pending = pending.ok_or_else(|| refuse(SamlLoginError::UnknownRequest))?;
    if !pending.was_begun_at(&saml.provider.name) {
        return Err(Failure::WrongProvider {
            retry: pending.retry(&context),
        });
    }
    let is_fresh = tickets.is_first_use(&assertion).await?
        && match &answers {
            Some(state) => tickets.spend(state, context.now).await?,
            None => true,
        };
    if !is_fresh {
        // The back button resends a response. `finish` receives the cookies, so it can tell whether
        // the user is already signed in.
        tracing::info!(
            provider = saml.provider.name,
            "a SAML response came a second time, and was not used"
        );
        return Ok(see_other(
            &context,
            saml,
            &format!(
                "finish?rd={}",
                query_value(&pending.target(&context).to_string())
            ),
        ));
    }
    let code = Secret::random();
    tickets
        .issue(
            &code,
            &AcceptedResponse {
                pending,
                is_solicited: answers.is_some(),
                sign_in: verified.into_stored(),
            },
            context.now,
        )
        .await?;
    Ok(see_other(
        &context,
        saml,
        &format!("finish?code={}", code.expose()),
    ))
}

/// Handles the GET that follows `acs`: checks the login cookie and starts the session.
pub async fn finish(context: WebContext) -> Result<Response, Failure> {
    SignInStepError::redirect_on_store_failure(finish_sign_in(&context).await, &context).await
}

async fn finish_sign_in(context: &WebContext) -> Result<Response, Failure> {
    let tickets = &context.snapshot.tickets;
    let saml = provider(context)?;
    let FinishQuery { code, rd } = context.query()?;
    let code = code.unwrap_or_default();
    let Some(AcceptedResponse {
        pending,
        is_solicited,
        sign_in,
    }) = tickets.read(&code, context.now).await?
    else {
        return Ok(SignInStepError::Expired
            .redirect_browser(context, &context.return_url(rd.as_deref()))
            .await);
    };
    // The code is spent whoever presents it: a stranger's sign-in may have been finished in this
    // browser.
    let step_error = if !tickets.spend(&code, context.now).await? {
        SignInStepError::Expired
    } else if !pending.was_begun_at(&saml.provider.name) {
        SignInStepError::WrongProvider
    } else if is_solicited && !pending.is_in_this_browser(context) {
        SignInStepError::OtherBrowser
    } else {
        let verified = sign_in
            .into_verified(&saml.provider)
            .map_err(|error| pending.failure(error, context))?;
        return pending.complete(verified, context).await;
    };
    Ok(step_error
        .redirect_browser(context, &pending.target(context))
        .await)
}

/// Starts an ordinary sign-in in place of an unsolicited response. It refuses to do so twice in a
/// row, which would be a loop.
pub async fn restart(context: WebContext) -> Result<Response, Failure> {
    let saml = provider(&context)?;
    let target = context.return_url(context.query::<FinishQuery>()?.rd.as_deref());
    let params = SignInParams::to(target.clone()).with_provider(&saml.provider.name);
    if context
        .cookie_session()
        .await?
        .is_some_and(|session| session.principal.identity.provider().name == saml.provider.name)
    {
        return Ok(redirect(target));
    }
    if cookies::has_restarted(&context.headers) {
        let cause = SamlLoginError::Unsolicited;
        return Err(failure(&context, saml, LoginError::invalid(cause), target));
    }
    Ok(with_cookie(
        redirect(params.link(&context.snapshot)),
        cookies::set_restart(),
    ))
}

/// Handles both the provider's own logout request and its response to one of doorward's.
pub async fn single_logout(
    method: Method,
    context: WebContext,
    body: Body,
) -> Result<Response, Failure> {
    let saml = provider(&context)?;
    let binding = match method {
        Method::POST => LogoutBinding::Form(read_body(body, MAX_FORM_BYTES).await?),
        _ => LogoutBinding::Query(context.uri.query().unwrap_or_default().into()),
    };
    let provider = &saml.provider.name;
    let failed = |error| Failure::Logout {
        provider: provider.clone(),
        error,
    };
    match saml
        .receive_logout(binding, context.now)
        .await
        .map_err(failed)?
    {
        LogoutMessage::Response { state, outcome } => {
            if let Err(cause) = &outcome {
                tracing::warn!(
                    provider,
                    cause = cause.to_string(),
                    "the provider did not confirm a sign-out"
                );
            }
            sign_out::return_from_provider(&context, &state).await
        }
        LogoutMessage::Request { logout, reply } => {
            sign_out::apply_provider_logout(&context, &logout).await?;
            match saml
                .confirm_logout(reply, context.now)
                .await
                .map_err(failed)?
            {
                Some(provider_redirect) => Ok(send_to_provider(
                    provider_redirect,
                    "Signing out",
                    &saml.provider.title,
                )),
                None => sign_out::return_from_provider(&context, &Secret::default()).await,
            }
        }
    }
}
