//! The steps of a sign-in that all protocols share: choosing a provider, redirecting to it, and
//! starting the session once its response is verified.
//!
//! Sign-ins happen on the public host, the one in `public_url`. The target is the URL to which the
//! browser goes afterwards. If that is on another host, a hand-off (a series of redirects) gives
//! that host its own session cookie. A browser binding is the hash of a browser's login cookie on
//! one host, and ties the sign-in to the browser that began it.

use std::time::Duration;

use axum::response::Response;
use http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::pages::{self, Choice, Link};
use super::return_url::ReturnUrl;
use super::sign_in_params::SignInParams;
use super::{FETCH_MODE, Snapshot, WebContext, hand_off, redirect, send_to_provider, with_cookie};
use crate::authn::credentials::SessionCookie;
use crate::authn::login::{Attempt, LoginError, Prompt, ProviderClient, Ticket, VerifiedSignIn};
use crate::authn::session::SignInBrowser;
use crate::authn::session::cookies::{self, LoginRedirect};
use crate::base::secret::{Fingerprint, Secret};
use crate::config::StepUpRequirement;
use crate::keys::kinds;

/// A sign-in in progress, stored under the `state` that is sent to the provider.
#[derive(Serialize, Deserialize)]
pub struct PendingLogin {
    pub provider: String,
    /// The browser binding on the public host.
    browser: Fingerprint,
    begun_at: Timestamp,
    /// What the protocol needs to verify the response, such as the nonce and the PKCE verifier.
    pub attempt: Attempt,
    target: String,
    /// The browser binding on the target's host, or `None` if no hand-off is needed.
    #[serde(rename = "mark")]
    browser_binding: Option<Fingerprint>,
    /// The `max_age` and `acr` that the sign-in must meet.
    #[serde(default, rename = "demand")]
    requirement: StepUpRequirement,
}

impl Ticket for PendingLogin {
    const PURPOSE: &'static str = kinds::SIGN_IN;
    const LIFETIME: Duration = cookies::LOGIN_LIFETIME;
}

/// The query form of `SignInParams`, in which `rd` is the target.
#[derive(Deserialize)]
struct LoginQuery {
    rd: Option<String>,
    provider: Option<String>,
    switch: Option<String>,
    route: Option<String>,
    #[serde(rename = "mark")]
    browser_binding: Option<String>,
}

/// Parses the query of `login`. A browser binding is accepted only on the public host, and only for
/// a target on another host.
fn parse_login_query(context: &WebContext) -> Result<SignInParams, Failure> {
    let query: LoginQuery = context.query()?;
    let target = context.return_url(query.rd.as_deref());
    let accepts_binding = context.is_on_public_host() && target.origin().host != context.host();
    Ok(SignInParams {
        target,
        provider: query.provider,
        switch_account: query.switch.is_some_and(|value| value != "false"),
        step_up_route: query.route,
        browser_binding: query
            .browser_binding
            .filter(|_| accepts_binding)
            .and_then(|browser_binding| Fingerprint::parse(&browser_binding)),
    })
}

pub async fn start(context: WebContext) -> Result<Response, Failure> {
    begin(&context, parse_login_query(&context)?).await
}

/// Takes the next step of `params`: a redirect to another host, a hand-off of an existing session,
/// the list of providers, or the redirect to a provider.
pub async fn begin(context: &WebContext, mut params: SignInParams) -> Result<Response, Failure> {
    let snapshot = &*context.snapshot;
    // Only a navigation can follow a sign-in's redirects, so a script gets 401 with the link.
    if context
        .headers
        .get(FETCH_MODE)
        .is_some_and(|mode| mode != "navigate")
    {
        return Err(Failure::SignInNeeded {
            link: params.link(snapshot),
        });
    }
    // Only the target's host can set its own login cookie, so the sign-in must begin there.
    match (
        params.target.origin().host == context.host(),
        context.is_on_public_host(),
    ) {
        (true, false) => return Ok(params.redirect_to_login(snapshot, &context.headers)),
        (false, _) if params.browser_binding.is_none() => {
            return Ok(redirect(params.link(snapshot)));
        }
        _ => {}
    }

    let requirement = params.requirement(snapshot);
    let mut prompt = if params.switch_account {
        Prompt::ChooseAccount
    } else {
        Prompt::Nothing
    };
    if let Some(session) = context
        .fresh_cookie_session()
        .await?
        .filter(|_| !params.switch_account)
    {
        let principal = &session.principal;
        let own = &principal.identity.provider().name;
        if params.provider.as_ref().is_none_or(|name| name == own) {
            // An account whose provider the target does not accept is also sent on, so that the
            // user sees the denial page there.
            if principal.meets(&requirement, context.now).is_ok()
                || !params.target.accepts_provider(snapshot, own)
            {
                return hand_off::send(context, &session, &params.target, params.browser_binding)
                    .await;
            }
            // The session is older than `max_age`. Force a new sign-in, because the provider counts
            // whole seconds and may not consider it too old yet.
            if principal
                .meets(
                    &StepUpRequirement {
                        acr: Vec::new(),
                        ..requirement
                    },
                    context.now,
                )
                .is_err()
            {
                prompt = Prompt::SignInAgain;
            }
            params = params.with_provider(own);
        }
    }
    match eligible_providers(snapshot, &params).as_slice() {
        [] => Err(Failure::NoProvider),
        [only] => go_to_provider(context, only, &params, prompt, requirement).await,
        several => {
            let link =
                |params: SignInParams| params.url_at(snapshot, &snapshot.config.server.public_url);
            Ok(chooser(
                StatusCode::OK,
                several,
                &params,
                cookies::last_provider(&context.headers),
                link,
            ))
        }
    }
}

/// Returns the providers that have a sign-in page and that the parameters and their target allow.
pub fn eligible_providers<'a>(
    snapshot: &'a Snapshot,
    params: &SignInParams,
) -> Vec<&'a ProviderClient> {
    let is_eligible = |name: &str| {
        params.target.accepts_provider(snapshot, name)
            && params.provider.as_ref().is_none_or(|hint| hint == name)
    };
    snapshot
        .logins
        .all()
        .iter()
        .filter(|provider_client| {
            provider_client.provider().has_sign_in()
                && is_eligible(&provider_client.provider().name)
        })
        .collect()
}

/// Renders the page on which the user chooses a provider. `link` builds each choice's URL from
/// parameters that name that provider.
pub fn chooser(
    status: StatusCode,
    provider_clients: &[&ProviderClient],
    params: &SignInParams,
    last_used: Option<&str>,
    link: impl Fn(SignInParams) -> String,
) -> Response {
    let choice = |provider_client: &&ProviderClient| {
        let provider = provider_client.provider();
        let link = Link {
            text: provider.title.clone(),
            href: link(params.clone().with_provider(&provider.name)),
        };
        Choice {
            link,
            is_last_used: last_used == Some(provider.name.as_str()),
        }
    };
    let mut choices: Vec<_> = provider_clients.iter().map(choice).collect();
    choices.sort_by_key(|choice| !choice.is_last_used);
    pages::respond(
        status,
        &pages::Chooser {
            host: &params.target.origin().host,
            choices,
        },
    )
}

async fn go_to_provider(
    context: &WebContext,
    provider_client: &ProviderClient,
    params: &SignInParams,
    prompt: Prompt,
    requirement: StepUpRequirement,
) -> Result<Response, Failure> {
    let provider = provider_client.provider();
    let state = Secret::random();
    let begun = provider_client
        .begin(&state, prompt, &requirement, context.now)
        .await;
    let (provider_redirect, attempt) = begun.map_err(|error| Failure::Login {
        provider: provider.name.clone(),
        error,
        retry: params.link(&context.snapshot),
    })?;
    let (browser, cookie) = cookies::bind_browser(&context.headers, LoginRedirect::ToProvider);
    let pending = PendingLogin {
        provider: provider.name.clone(),
        browser,
        begun_at: context.now,
        attempt,
        target: params.target.to_string(),
        browser_binding: params.browser_binding,
        requirement,
    };
    context
        .snapshot
        .tickets
        .issue(&state, &pending, context.now)
        .await?;
    Ok(with_cookie(
        send_to_provider(provider_redirect, "Signing in", &provider.title),
        cookie,
    ))
}

impl PendingLogin {
    /// Describes a sign-in that the provider initiated, which is not bound to any browser. Its
    /// `browser` is random, and so matches none.
    pub fn unsolicited(provider: &str, target: &ReturnUrl, now: Timestamp) -> Self {
        Self {
            provider: provider.into(),
            browser: Secret::random().fingerprint(),
            begun_at: now,
            attempt: Attempt::Saml,
            target: target.to_string(),
            browser_binding: None,
            requirement: StepUpRequirement::default(),
        }
    }

    pub fn target(&self, context: &WebContext) -> ReturnUrl {
        context.return_url(Some(&self.target))
    }

    /// Returns a link that begins a new sign-in for the same target.
    pub fn retry(&self, context: &WebContext) -> String {
        SignInParams::to(self.target(context)).link(&context.snapshot)
    }

    /// Returns whether the sign-in was begun at the provider that is answering, and logs a warning
    /// if not.
    pub fn was_begun_at(&self, answering: &str) -> bool {
        if self.provider != answering {
            tracing::warn!(
                begun_at = self.provider,
                answering,
                "a sign-in came back from another provider"
            );
        }
        self.provider == answering
    }

    pub fn is_in_this_browser(&self, context: &WebContext) -> bool {
        cookies::browser_bindings(&context.headers)
            .any(|browser_binding| browser_binding == self.browser)
    }

    pub fn failure(&self, error: LoginError, context: &WebContext) -> Failure {
        Failure::Login {
            provider: self.provider.clone(),
            error,
            retry: self.retry(context),
        }
    }

    /// Starts the session, and redirects the browser towards its target.
    pub async fn complete(
        &self,
        mut verified: VerifiedSignIn,
        context: &WebContext,
    ) -> Result<Response, Failure> {
        let snapshot = &*context.snapshot;
        let now = Timestamp::now();
        // The time spent on the provider's pages after authenticating should not count against
        // `max_age`.
        if self.requirement.max_age.is_some() {
            verified.discount_sign_in_time(self.begun_at, now);
        }
        let identity = verified.identity();
        // A provider may ignore the `max_age` and `acr` that it was sent. Continuing would then
        // only cause a redirect loop.
        if let Err(cause) =
            self.requirement
                .met_until(identity.claims(), verified.terms().authenticated_at, now)
        {
            let retry = SignInParams::to(self.target(context))
                .with_provider(&self.provider)
                .switching_account()
                .link(snapshot);
            return Err(Failure::SignInTooWeak {
                cause: format!("provider `{}`: {cause}", self.provider),
                retry,
            });
        }
        // Take the smallest binding, so that all tabs of one browser choose the same one.
        let browser = cookies::browser_bindings(&context.headers)
            .min()
            .unwrap_or(self.browser);
        let sessions = &snapshot.access.authenticator.sessions;
        let arrival = SignInBrowser {
            browser,
            begun_at: self.begun_at,
            host: context.host(),
            replaces: cookies::session(&context.headers),
            client: context.client,
        };
        let cookie = sessions.start(&verified, arrival, now).await?;
        let session = sessions
            .find(cookie.fingerprint(), context.host(), &SessionCookie, now)
            .await?;
        // The new cookie finds nothing if the provider has already ended the session.
        let session = session.ok_or_else(|| Failure::SignInExpired {
            retry: self.retry(context),
        })?;
        let email = identity.email();
        tracing::info!(
            provider = self.provider,
            subject = identity.subject(),
            email = email.as_deref(),
            session = session.id,
            "signed in"
        );

        let response = hand_off::send(
            context,
            &session,
            &self.target(context),
            self.browser_binding,
        )
        .await?;
        let has_choice = snapshot
            .logins
            .all()
            .iter()
            .filter(|provider_client| provider_client.provider().has_sign_in())
            .count()
            > 1;
        let response = with_cookie(
            response,
            cookies::set_session(&cookie, session.expires_at, now),
        );
        let response = with_cookie(response, cookies::clear_restart(&context.headers));
        Ok(with_cookie(
            response,
            has_choice
                .then(|| cookies::set_last_provider(&self.provider))
                .flatten(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::golden::assert_round_trip;

    #[test]
    fn a_pending_login_keeps_its_stored_form() {
        let golden = json!({
            "provider": "corp",
            "browser": vec![7; 32],
            "begun_at": "2026-01-02T03:04:05Z",
            "attempt": null,
            "target": "https://wiki.example.com/",
            "mark": vec![8; 32],
            "demand": {"max_age": {"secs": 60, "nanos": 0}, "acr": ["mfa"]},
        });
        assert_round_trip::<PendingLogin>(&golden.to_string());
    }
}
