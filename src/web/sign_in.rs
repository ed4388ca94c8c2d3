//! From `login` to the provider, and back through the callback.

use std::time::Duration;

use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::response::Response;
use http::{HeaderMap, StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::form_urlencoded;

use super::failure::Failure;
use super::pages::{self, Link};
use super::return_url::ReturnUrl;
use super::{App, FETCH_MODE, Visit, hand_off, redirect, with_cookie};
use crate::config::Origin;
use crate::login::Ticket;
use crate::login::oidc::{Answer, Attempt, Oidc};
use crate::proxy::BadRequest;
use crate::secret::{Fingerprint, Secret};
use crate::session::cookies::{self, Journey};

/// Where a sign-in leads, and how. It travels as the query of `login`.
#[derive(Clone)]
pub struct Plan {
    pub target: ReturnUrl,
    provider: Option<String>,
    /// Go to the provider even with a session, and have it ask who is signing in.
    switch_account: bool,
    /// How the target's host knows this browser, if that is not the public host.
    mark: Option<Fingerprint>,
}

#[derive(Deserialize)]
struct PlanQuery {
    rd: Option<String>,
    provider: Option<String>,
    switch: Option<String>,
    mark: Option<String>,
}

/// Kept under the `state` that is sent to the provider.
#[derive(Serialize, Deserialize)]
struct PendingLogin {
    provider: String,
    browser: Fingerprint,
    begun_at: Timestamp,
    attempt: Attempt,
    target: String,
    mark: Option<Fingerprint>,
}

impl Ticket for PendingLogin {
    const PURPOSE: &'static str = "sign-in";
    const LIFETIME: Duration = cookies::LOGIN_LIFETIME;
}

impl Plan {
    pub fn to(target: ReturnUrl) -> Self {
        Self { target, provider: None, switch_account: false, mark: None }
    }

    pub fn switching_account(self) -> Self {
        Self { switch_account: true, ..self }
    }

    /// A link that any browser can follow, at any time.
    pub fn link(&self, app: &App) -> String {
        self.url_at(app, self.target.origin())
    }

    /// `rd` comes last, so that a script can add a fragment to it.
    fn url_at(&self, app: &App, origin: &Origin) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(self.provider.as_ref().map(|name| ("provider", name)));
        query.extend_pairs(self.switch_account.then_some(("switch", "true")));
        query.extend_pairs(self.mark.map(|mark| ("mark", mark.to_string())));
        query.append_pair("rd", &self.target.to_string());
        format!("{}?{}", app.url(origin, "login"), query.finish())
    }

    /// The first redirect, for a request that came to the target's host.
    pub fn set_out(self, app: &App, headers: &HeaderMap) -> Response {
        let public = &app.config.server.public_url;
        if self.target.origin().host == public.host {
            return redirect(self.url_at(app, public));
        }
        let (mark, cookie) = cookies::mark_browser(headers, Journey::ToPublicHost);
        with_cookie(redirect(Self { mark: Some(mark), ..self }.url_at(app, public)), cookie)
    }
}

pub async fn start(visit: Visit) -> Result<Response, Failure> {
    let app = &*visit.app;
    let query: PlanQuery = visit.query()?;
    let mut plan = Plan {
        target: ReturnUrl::parse(query.rd.as_deref(), &visit),
        provider: query.provider,
        switch_account: query.switch.is_some_and(|value| value != "false"),
        mark: None,
    };
    if visit.headers.get(FETCH_MODE).is_some_and(|mode| mode != "navigate") {
        return Err(Failure::SignInNeeded { link: plan.link(app) });
    }
    // Only the target's host can mark the browser for itself, so the journey begins there.
    match (plan.target.origin().host == visit.host(), visit.is_on_public_host()) {
        (true, true) => {}
        (true, false) => return Ok(plan.set_out(app, &visit.headers)),
        (false, is_public) => {
            plan.mark = query.mark.filter(|_| is_public).and_then(|mark| Fingerprint::parse(&mark));
            if plan.mark.is_none() {
                return Ok(redirect(plan.link(app)));
            }
        }
    }

    if let Some(who) = visit.who().await?
        && !plan.switch_account
        && plan.provider.as_ref().is_none_or(|name| *name == who.holder.identity.provider().name)
    {
        return hand_off::send(&visit, &who, &plan.target, plan.mark).await;
    }
    match eligible_providers(app, &plan).as_slice() {
        [] => Err(Failure::NoProvider),
        [only] => go_to_provider(&visit, only, &plan).await,
        several => Ok(chooser(app, several, &plan)),
    }
}

fn eligible_providers<'a>(app: &'a App, plan: &Plan) -> Vec<&'a Oidc> {
    let is_eligible =
        |name: &str| plan.target.accepts_provider(app, name) && plan.provider.as_ref().is_none_or(|hint| hint == name);
    app.providers.iter().filter(|oidc| is_eligible(&oidc.provider().name)).collect()
}

fn chooser(app: &App, providers: &[&Oidc], plan: &Plan) -> Response {
    let link = |oidc: &&Oidc| {
        let chosen = Plan { provider: Some(oidc.provider().name.clone()), ..plan.clone() };
        Link { text: oidc.provider().title.clone(), href: chosen.url_at(app, &app.config.server.public_url) }
    };
    let page = pages::Chooser { host: &plan.target.origin().host, choices: providers.iter().map(link).collect() };
    pages::respond(StatusCode::OK, &page)
}

async fn go_to_provider(visit: &Visit, oidc: &Oidc, plan: &Plan) -> Result<Response, Failure> {
    let provider = oidc.provider().name.clone();
    let state = Secret::random();
    let (url, attempt) = match oidc.begin(&state, plan.switch_account).await {
        Ok(begun) => begun,
        Err(error) => return Err(Failure::Login { provider, error, retry: plan.link(&visit.app) }),
    };
    let (browser, cookie) = cookies::mark_browser(&visit.headers, Journey::ToProvider);
    let pending = PendingLogin {
        provider,
        browser,
        begun_at: visit.now,
        attempt,
        target: plan.target.to_string(),
        mark: plan.mark,
    };
    visit.app.tickets.issue(&state, &pending, visit.now).await?;
    Ok(with_cookie(redirect(url), cookie))
}

pub async fn callback(name: Result<Path<String>, PathRejection>, visit: Visit) -> Result<Response, Failure> {
    let app = &*visit.app;
    let oidc = name.ok().and_then(|name| app.providers.iter().find(|oidc| oidc.provider().name == *name));
    let oidc = oidc.filter(|_| visit.is_on_public_host()).ok_or(Failure::Bad(BadRequest::NoRoute))?;
    let answer: Answer = visit.query()?;
    let state = answer.state.clone().unwrap_or_default();
    let Some(pending) = app.tickets.read::<PendingLogin>(&state, visit.now).await? else {
        return revisited(&visit, ReturnUrl::landing(app, &visit.site)).await;
    };
    let target = ReturnUrl::parse(Some(&pending.target), &visit);
    let retry = Plan::to(target.clone()).link(app);
    if pending.provider != oidc.provider().name {
        return Err(Failure::MixedUp { begun_at: pending.provider, retry });
    }
    let marks: Vec<_> = cookies::browser_marks(&visit.headers).collect();
    // All tabs of one browser agree on the least of its marks.
    let Some(browser) = marks.iter().min().filter(|_| marks.contains(&pending.browser)) else {
        return from_other_browser(&visit, target).await;
    };
    if !app.tickets.spend(&state, visit.now).await? {
        return revisited(&visit, target).await;
    }

    let verified = oidc.finish(&pending.attempt, answer, visit.now).await;
    let verified =
        verified.map_err(|error| Failure::Login { provider: pending.provider, error, retry: retry.clone() })?;
    let sessions = &app.proxy.access.sessions;
    let cookie = sessions
        .start(&verified, *browser, pending.begun_at, visit.host(), cookies::session(&visit.headers), visit.now)
        .await?;
    let who = sessions.find(cookie.fingerprint(), visit.host(), visit.now).await?.ok_or(Failure::Spent { retry })?;
    let identity = verified.identity();
    let email = identity.email();
    tracing::info!(
        provider = identity.provider().name,
        subject = identity.subject(),
        email = email.as_deref(),
        session = who.id,
        "signed in"
    );
    let onward = hand_off::send(&visit, &who, &target, pending.mark).await?;
    Ok(with_cookie(onward, cookies::set_session(&cookie, who.expires_at, visit.now)))
}

/// The back button, or a bookmark, has brought the browser to a step that is over.
pub async fn revisited(visit: &Visit, target: ReturnUrl) -> Result<Response, Failure> {
    onward_if_signed_in(visit, target, |retry| Failure::Spent { retry }).await
}

/// The browser lacks the mark of this step. With a session, it finished signing in in another tab.
pub async fn from_other_browser(visit: &Visit, target: ReturnUrl) -> Result<Response, Failure> {
    onward_if_signed_in(visit, target, |retry| Failure::OtherBrowser { retry }).await
}

async fn onward_if_signed_in(
    visit: &Visit,
    target: ReturnUrl,
    otherwise: fn(String) -> Failure,
) -> Result<Response, Failure> {
    match visit.who().await? {
        Some(_) => Ok(redirect(target)),
        None => Err(otherwise(Plan::to(target).link(&visit.app))),
    }
}
