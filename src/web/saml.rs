//! The SAML endpoints: metadata, the assertion consumer service (`acs`) and single logout.
//!
//! The provider's response is a cross-site POST, which carries none of doorward's cookies. So `acs`
//! only verifies it. The GET that follows does carry the cookies, and shows whether this is the
//! browser that began the sign-in.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Redirect, Response};
use http::Method;
use http::header::CONTENT_TYPE;
use serde::{Deserialize, Serialize};

use super::dead_end::DeadEnd;
use super::failure::Failure;
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::sign_in::PendingLogin;
use super::{Visit, depart, query_value, read_body, redirect, sign_out, with_cookie};
use crate::authn::login::saml::{Arrival, LogoutBinding, LogoutMessage, Saml};
use crate::authn::login::{LoginError, ProviderClient, StoredSignIn, Ticket};
use crate::authn::session::cookies;
use crate::base::secret::Secret;
use crate::keys::kinds;
use crate::proxy::BadRequest;
use crate::saml::binding::{MAX_FORM_BYTES, RELAY_STATE};

/// A verified SAML response, stored between the POST to `acs` and the GET of `finish`.
#[derive(Serialize, Deserialize)]
struct Answered {
    pending: PendingLogin,
    is_solicited: bool,
    sign_in: StoredSignIn,
}

impl Ticket for Answered {
    const PURPOSE: &'static str = kinds::SAML_ANSWER;
    const LIFETIME: Duration = Duration::from_mins(2);
}

#[derive(Deserialize)]
struct Onward {
    code: Option<Secret>,
    rd: Option<String>,
}

fn provider(visit: &Visit) -> Result<&Arc<Saml>, Failure> {
    match visit.provider_client() {
        Some(ProviderClient::Saml(saml)) => Ok(saml),
        _ => Err(Failure::Bad(BadRequest::NoRoute)),
    }
}

fn see_other(visit: &Visit, saml: &Saml, path: &str) -> Response {
    Redirect::to(
        &visit
            .app
            .config
            .public_url(&format!("saml/{}/{path}", saml.provider.name)),
    )
    .into_response()
}

fn failure(visit: &Visit, saml: &Saml, error: LoginError, target: ReturnUrl) -> Failure {
    Failure::Login {
        provider: saml.provider.name.clone(),
        error,
        retry: Plan::to(target).link(&visit.app),
    }
}

pub async fn metadata(visit: Visit) -> Result<Response, Failure> {
    let saml = provider(&visit)?;
    let xml = saml
        .own_metadata()
        .map_err(|error| failure(&visit, saml, error, visit.landing()))?;
    Ok(([(CONTENT_TYPE, "application/samlmetadata+xml")], xml).into_response())
}

/// Handles the POST to `acs`: verifies the response, stores it under a single-use code, and
/// redirects to `finish`.
pub async fn consume(visit: Visit, body: Body) -> Result<Response, Failure> {
    let tickets = &visit.app.tickets;
    let saml = provider(&visit)?;
    let form = read_body(body, MAX_FORM_BYTES).await?;
    let relayed = url::form_urlencoded::parse(&form).find(|(name, _)| name == RELAY_STATE);
    let relay_state = Secret::new(relayed.map(|(_, value)| value).unwrap_or_default());
    let relayed_login = tickets
        .read::<PendingLogin>(&relay_state, visit.now)
        .await?;
    let target = match &relayed_login {
        Some(pending) => pending.target(&visit),
        None => ReturnUrl::parse(Some(relay_state.expose()), &visit),
    };
    let refuse = |cause: &str| {
        failure(
            &visit,
            saml,
            LoginError::Invalid(cause.into()),
            target.clone(),
        )
    };
    let Arrival {
        verified,
        answers,
        assertion,
    } = saml
        .receive(form, visit.now)
        .await
        .map_err(|error| failure(&visit, saml, error, target.clone()))?;

    let pending = match (&answers, relayed_login) {
        (Some(state), relayed) if state.fingerprint() == relay_state.fingerprint() => relayed,
        // Some providers drop the RelayState. The signed InResponseTo identifies the same sign-in.
        (Some(state), _) if relay_state.expose().is_empty() => {
            tickets.read(state, visit.now).await?
        }
        (Some(_), _) => {
            return Err(refuse(
                "its InResponseTo is not the request that its RelayState belongs to",
            ));
        }
        (None, Some(_)) => {
            return Err(refuse(
                "it answers a request of ours, but has no InResponseTo",
            ));
        }
        (None, None) if saml.settings.allow_unsolicited => Some(PendingLogin::unsolicited(
            &saml.provider.name,
            &target,
            visit.now,
        )),
        (None, None) => {
            return Ok(see_other(
                &visit,
                saml,
                &format!("restart?rd={}", query_value(&target.to_string())),
            ));
        }
    };
    let pending = pending.ok_or_else(|| {
        refuse(
            "its InResponseTo is no sign-in under way; it may have been left for over 30 minutes",
        )
    })?;
    if !pending.was_begun_at(&saml.provider.name) {
        return Err(Failure::MixedUp {
            retry: pending.retry(&visit),
        });
    }
    let is_fresh = tickets.is_first_use(&assertion).await?
        && match &answers {
            Some(state) => tickets.spend(state, visit.now).await?,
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
            &visit,
            saml,
            &format!(
                "finish?rd={}",
                query_value(&pending.target(&visit).to_string())
            ),
        ));
    }
    let code = Secret::random();
    tickets
        .issue(
            &code,
            &Answered {
                pending,
                is_solicited: answers.is_some(),
                sign_in: verified.park(),
            },
            visit.now,
        )
        .await?;
    Ok(see_other(
        &visit,
        saml,
        &format!("finish?code={}", code.expose()),
    ))
}

/// Handles the GET that follows `acs`: checks the login cookie and starts the session.
pub async fn finish(visit: Visit) -> Result<Response, Failure> {
    DeadEnd::unless_store_failed(take_answer(&visit).await, &visit).await
}

async fn take_answer(visit: &Visit) -> Result<Response, Failure> {
    let tickets = &visit.app.tickets;
    let saml = provider(visit)?;
    let Onward { code, rd } = visit.query()?;
    let code = code.unwrap_or_default();
    let Some(Answered {
        pending,
        is_solicited,
        sign_in,
    }) = tickets.read(&code, visit.now).await?
    else {
        return Ok(DeadEnd::Over
            .leave(visit, &ReturnUrl::parse(rd.as_deref(), visit))
            .await);
    };
    // The code is spent whoever presents it: a stranger's sign-in may have been finished in this
    // browser.
    let dead_end = if !tickets.spend(&code, visit.now).await? {
        DeadEnd::Over
    } else if !pending.was_begun_at(&saml.provider.name) {
        DeadEnd::MixedUp
    } else if is_solicited && !pending.is_in_this_browser(visit) {
        DeadEnd::OtherBrowser
    } else {
        let verified = sign_in
            .into_verified(&saml.provider)
            .map_err(|error| pending.failure(error, visit))?;
        return pending.complete(verified, visit).await;
    };
    Ok(dead_end.leave(visit, &pending.target(visit)).await)
}

/// Starts an ordinary sign-in in place of an unsolicited response. It refuses to do so twice in a
/// row, which would be a loop.
pub async fn restart(visit: Visit) -> Result<Response, Failure> {
    let saml = provider(&visit)?;
    let target = ReturnUrl::parse(visit.query::<Onward>()?.rd.as_deref(), &visit);
    let plan = Plan::to(target.clone()).with_provider(&saml.provider.name);
    if visit
        .who()
        .await?
        .is_some_and(|who| who.principal.identity.provider().name == saml.provider.name)
    {
        return Ok(redirect(target));
    }
    if cookies::has_restarted(&visit.headers) {
        let cause = "it has no InResponseTo, even after a request; to take such responses, set `allow_unsolicited = true`";
        return Err(failure(
            &visit,
            saml,
            LoginError::Invalid(cause.into()),
            target,
        ));
    }
    Ok(with_cookie(
        redirect(plan.link(&visit.app)),
        cookies::set_restart(),
    ))
}

pub async fn single_logout(method: Method, visit: Visit, body: Body) -> Result<Response, Failure> {
    let saml = provider(&visit)?;
    let carrier = match method {
        Method::POST => LogoutBinding::Form(read_body(body, MAX_FORM_BYTES).await?),
        _ => LogoutBinding::Query(visit.uri.query().unwrap_or_default().into()),
    };
    let provider = &saml.provider.name;
    let failed = |error| Failure::Logout {
        provider: provider.clone(),
        error,
    };
    match saml
        .receive_logout(carrier, visit.now)
        .await
        .map_err(failed)?
    {
        LogoutMessage::Response { state, outcome } => {
            if let Err(cause) = &outcome {
                tracing::warn!(provider, cause, "the provider did not confirm a sign-out");
            }
            sign_out::come_back(&visit, &state).await
        }
        LogoutMessage::Request { logout, reply } => {
            sign_out::dismiss(&visit, &logout).await?;
            match saml
                .confirm_logout(reply, visit.now)
                .await
                .map_err(failed)?
            {
                Some(departure) => Ok(depart(departure, "Signing out", &saml.provider.title)),
                None => sign_out::come_back(&visit, &Secret::default()).await,
            }
        }
    }
}
