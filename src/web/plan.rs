//! The parameters of a sign-in, such as its target and provider, which travel as the query of
//! `login`.

use axum::response::Response;
use http::HeaderMap;
use serde::Deserialize;
use url::form_urlencoded;

use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::{App, Visit, redirect, with_cookie};
use crate::authn::session::cookies::{self, Journey};
use crate::base::secret::Fingerprint;
use crate::config::{Origin, Route, StepUpRequirement};

#[derive(Clone)]
pub struct Plan {
    pub target: ReturnUrl,
    pub provider: Option<String>,
    /// Whether to go to the provider even with a session, and have it ask who is signing in.
    pub switch_account: bool,
    /// The route whose `max_age` and `acr` must be met. It defaults to the target's route.
    demanding_route: Option<String>,
    /// The hash of the browser's login cookie on the target's host, if that is not the public host.
    pub mark: Option<Fingerprint>,
}

#[derive(Deserialize)]
struct PlanQuery {
    rd: Option<String>,
    provider: Option<String>,
    switch: Option<String>,
    route: Option<String>,
    mark: Option<String>,
}

impl Plan {
    pub fn to(target: ReturnUrl) -> Self {
        Self {
            target,
            provider: None,
            switch_account: false,
            demanding_route: None,
            mark: None,
        }
    }

    /// Reads the plan from the query. A mark is accepted only on the public host, and only for a
    /// target on another host.
    pub fn of(visit: &Visit) -> Result<Self, Failure> {
        let query: PlanQuery = visit.query()?;
        let target = ReturnUrl::parse(query.rd.as_deref(), visit);
        let takes_mark = visit.is_on_public_host() && target.origin().host != visit.host();
        Ok(Self {
            target,
            provider: query.provider,
            switch_account: query.switch.is_some_and(|value| value != "false"),
            demanding_route: query.route,
            mark: query
                .mark
                .filter(|_| takes_mark)
                .and_then(|mark| Fingerprint::parse(&mark)),
        })
    }

    pub fn switching_account(self) -> Self {
        Self {
            switch_account: true,
            ..self
        }
    }

    pub fn stepping_up_for(self, route: &Route) -> Self {
        Self {
            demanding_route: Some(route.name.clone()),
            ..self
        }
    }

    pub fn with_provider(self, name: &str) -> Self {
        Self {
            provider: Some(name.into()),
            ..self
        }
    }

    /// Returns the `max_age` and `acr` that this sign-in must meet.
    pub fn demand(&self, app: &App) -> StepUpRequirement {
        if self.target.is_console(app) {
            return app.config.admin.demand.clone();
        }
        let named = app
            .config
            .routes
            .iter()
            .find(|route| Some(&route.name) == self.demanding_route.as_ref());
        named
            .cloned()
            .or_else(|| self.target.route(app))
            .map(|route| route.demand.clone())
            .unwrap_or_default()
    }

    /// Returns a sign-in link without the mark, so that any browser can follow it at any time.
    pub fn link(&self, app: &App) -> String {
        Self {
            mark: None,
            ..self.clone()
        }
        .url_at(app, self.target.origin())
    }

    /// Returns the URL of `login` on `origin`. `rd` comes last, so that a script can append a
    /// fragment to it.
    pub fn url_at(&self, app: &App, origin: &Origin) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(self.provider.as_ref().map(|name| ("provider", name)));
        query.extend_pairs(self.switch_account.then_some(("switch", "true")));
        query.extend_pairs(self.demanding_route.as_ref().map(|name| ("route", name)));
        query.extend_pairs(self.mark.map(|mark| ("mark", mark.to_string())));
        query.append_pair("rd", &self.target.to_string());
        format!("{}?{}", app.url(origin, "login"), query.finish())
    }

    /// Redirects a request that came to the target's host to `login` on the public host. If the two
    /// hosts differ, it also sets the login cookie that the hand-off will check.
    pub fn set_out(self, app: &App, headers: &HeaderMap) -> Response {
        let public = &app.config.server.public_url;
        if self.target.origin().host == public.host {
            return redirect(self.url_at(app, public));
        }
        let (mark, cookie) = cookies::mark_browser(headers, Journey::ToPublicHost);
        with_cookie(
            redirect(
                Self {
                    mark: Some(mark),
                    ..self
                }
                .url_at(app, public),
            ),
            cookie,
        )
    }
}
