//! The steps of a sign-in that all protocols share: choosing a provider, redirecting to it, and
//! starting the session once its answer is verified.

use std::time::Duration;

use axum::response::Response;
use http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::pages::{self, Choice, Link};
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::{App, FETCH_MODE, Visit, depart, hand_off, redirect, with_cookie};
use crate::authn::credentials::SessionCookie;
use crate::authn::login::{Attempt, LoginError, Prompt, ProviderClient, Ticket, Verified};
use crate::authn::session::Arrival;
use crate::authn::session::cookies::{self, Journey};
use crate::base::secret::{Fingerprint, Secret};
use crate::config::StepUpRequirement;
use crate::keys::kinds;

/// A sign-in in progress, stored under the `state` that is sent to the provider.
#[derive(Serialize, Deserialize)]
pub struct PendingLogin {
    pub provider: String,
    browser: Fingerprint,
    begun_at: Timestamp,
    pub attempt: Attempt,
    target: String,
    mark: Option<Fingerprint>,
    #[serde(default)]
    demand: StepUpRequirement,
}

impl Ticket for PendingLogin {
    const PURPOSE: &'static str = kinds::SIGN_IN;
    const LIFETIME: Duration = cookies::LOGIN_LIFETIME;
}

pub async fn start(visit: Visit) -> Result<Response, Failure> {
    begin(&visit, Plan::of(&visit)?).await
}

/// Takes the next step of `plan`: a redirect to another host, a hand-off of an existing session,
/// the list of providers, or the redirect to a provider.
pub async fn begin(visit: &Visit, mut plan: Plan) -> Result<Response, Failure> {
    let app = &*visit.app;
    if visit
        .headers
        .get(FETCH_MODE)
        .is_some_and(|mode| mode != "navigate")
    {
        return Err(Failure::SignInNeeded {
            link: plan.link(app),
        });
    }
    // Only the target's host can set its own login cookie, so the sign-in must begin there.
    match (
        plan.target.origin().host == visit.host(),
        visit.is_on_public_host(),
    ) {
        (true, false) => return Ok(plan.set_out(app, &visit.headers)),
        (false, _) if plan.mark.is_none() => return Ok(redirect(plan.link(app))),
        _ => {}
    }

    let demand = plan.demand(app);
    let mut prompt = if plan.switch_account {
        Prompt::ChooseAccount
    } else {
        Prompt::Nothing
    };
    if let Some(who) = visit.who_by_now().await?.filter(|_| !plan.switch_account) {
        let principal = &who.principal;
        let own = &principal.identity.provider().name;
        if plan.provider.as_ref().is_none_or(|name| name == own) {
            // An account whose provider the target does not accept is also sent on, so that the
            // user sees the denial page there.
            if principal.meets(&demand, visit.now).is_ok()
                || !plan.target.accepts_provider(app, own)
            {
                return hand_off::send(visit, &who, &plan.target, plan.mark).await;
            }
            // The session is older than `max_age`. Force a new sign-in, because the provider counts
            // whole seconds and may not consider it too old yet.
            if principal
                .meets(
                    &StepUpRequirement {
                        acr: Vec::new(),
                        ..demand
                    },
                    visit.now,
                )
                .is_err()
            {
                prompt = Prompt::SignInAgain;
            }
            plan = plan.with_provider(own);
        }
    }
    match eligible_providers(app, &plan).as_slice() {
        [] => Err(Failure::NoProvider),
        [only] => go_to_provider(visit, only, &plan, prompt, demand).await,
        several => {
            let link = |plan: Plan| plan.url_at(app, &app.config.server.public_url);
            Ok(chooser(
                StatusCode::OK,
                several,
                &plan,
                cookies::last_provider(&visit.headers),
                link,
            ))
        }
    }
}

/// Returns the providers that have a sign-in page and that the plan and its target allow.
pub fn eligible_providers<'a>(app: &'a App, plan: &Plan) -> Vec<&'a ProviderClient> {
    let is_eligible = |name: &str| {
        plan.target.accepts_provider(app, name)
            && plan.provider.as_ref().is_none_or(|hint| hint == name)
    };
    app.logins
        .all()
        .iter()
        .filter(|provider_client| {
            provider_client.provider().has_sign_in()
                && is_eligible(&provider_client.provider().name)
        })
        .collect()
}

/// Renders the page on which the user chooses a provider. `link` builds each choice's URL from a
/// plan that names that provider.
pub fn chooser(
    status: StatusCode,
    provider_clients: &[&ProviderClient],
    plan: &Plan,
    last_used: Option<&str>,
    link: impl Fn(Plan) -> String,
) -> Response {
    let choice = |provider_client: &&ProviderClient| {
        let provider = provider_client.provider();
        let link = Link {
            text: provider.title.clone(),
            href: link(plan.clone().with_provider(&provider.name)),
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
            host: &plan.target.origin().host,
            choices,
        },
    )
}

async fn go_to_provider(
    visit: &Visit,
    provider_client: &ProviderClient,
    plan: &Plan,
    prompt: Prompt,
    demand: StepUpRequirement,
) -> Result<Response, Failure> {
    let provider = provider_client.provider();
    let state = Secret::random();
    let begun = provider_client
        .begin(&state, prompt, &demand, visit.now)
        .await;
    let (departure, attempt) = begun.map_err(|error| Failure::Login {
        provider: provider.name.clone(),
        error,
        retry: plan.link(&visit.app),
    })?;
    let (browser, cookie) = cookies::mark_browser(&visit.headers, Journey::ToProvider);
    let pending = PendingLogin {
        provider: provider.name.clone(),
        browser,
        begun_at: visit.now,
        attempt,
        target: plan.target.to_string(),
        mark: plan.mark,
        demand,
    };
    visit.app.tickets.issue(&state, &pending, visit.now).await?;
    Ok(with_cookie(
        depart(departure, "Signing in", &provider.title),
        cookie,
    ))
}

impl PendingLogin {
    /// Describes a sign-in that the provider initiated, which is not bound to any browser.
    pub fn unsolicited(provider: &str, target: &ReturnUrl, now: Timestamp) -> Self {
        Self {
            provider: provider.into(),
            browser: Secret::random().fingerprint(),
            begun_at: now,
            attempt: Attempt::Saml,
            target: target.to_string(),
            mark: None,
            demand: StepUpRequirement::default(),
        }
    }

    pub fn target(&self, visit: &Visit) -> ReturnUrl {
        ReturnUrl::parse(Some(&self.target), visit)
    }

    pub fn retry(&self, visit: &Visit) -> String {
        Plan::to(self.target(visit)).link(&visit.app)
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

    pub fn is_in_this_browser(&self, visit: &Visit) -> bool {
        cookies::browser_marks(&visit.headers).any(|mark| mark == self.browser)
    }

    pub fn failure(&self, error: LoginError, visit: &Visit) -> Failure {
        Failure::Login {
            provider: self.provider.clone(),
            error,
            retry: self.retry(visit),
        }
    }

    /// Starts the session, and redirects the browser towards its target.
    pub async fn complete(
        &self,
        mut verified: Verified,
        visit: &Visit,
    ) -> Result<Response, Failure> {
        let app = &*visit.app;
        let now = Timestamp::now();
        if self.demand.max_age.is_some() {
            verified.credit_journey(self.begun_at, now);
        }
        let identity = verified.identity();
        // A provider may ignore the `max_age` and `acr` that it was sent. Continuing would then
        // only cause a redirect loop.
        if let Err(cause) =
            self.demand
                .met_until(identity.claims(), verified.terms().authenticated_at, now)
        {
            let retry = Plan::to(self.target(visit))
                .with_provider(&self.provider)
                .switching_account()
                .link(app);
            return Err(Failure::TooWeak {
                cause: format!("provider `{}`: {cause}", self.provider),
                retry,
            });
        }
        // Take the smallest mark, so that all tabs of one browser choose the same one.
        let browser = cookies::browser_marks(&visit.headers)
            .min()
            .unwrap_or(self.browser);
        let sessions = &app.access.authenticator.sessions;
        let arrival = Arrival {
            browser,
            begun_at: self.begun_at,
            host: visit.host(),
            replaces: cookies::session(&visit.headers),
            client: visit.client,
        };
        let cookie = sessions.start(&verified, arrival, now).await?;
        let who = sessions
            .find(cookie.fingerprint(), visit.host(), &SessionCookie, now)
            .await?;
        let who = who.ok_or_else(|| Failure::Spent {
            retry: self.retry(visit),
        })?;
        let email = identity.email();
        tracing::info!(
            provider = self.provider,
            subject = identity.subject(),
            email = email.as_deref(),
            session = who.id,
            "signed in"
        );

        let onward = hand_off::send(visit, &who, &self.target(visit), self.mark).await?;
        let has_choice = app
            .logins
            .all()
            .iter()
            .filter(|provider_client| provider_client.provider().has_sign_in())
            .count()
            > 1;
        let onward = with_cookie(onward, cookies::set_session(&cookie, who.expires_at, now));
        let onward = with_cookie(onward, cookies::clear_restart(&visit.headers));
        Ok(with_cookie(
            onward,
            has_choice
                .then(|| cookies::set_last_provider(&self.provider))
                .flatten(),
        ))
    }
}
