//! The parameters of a sign-in, such as its target and provider, which travel as the query of
//! `login`.
//!
//! Sign-ins happen on the public host, the one in `public_url`. If the target is on another host, a
//! hand-off (a series of redirects) then gives that host its own session cookie.

use axum::response::Response;
use http::HeaderMap;
use url::form_urlencoded;

use super::return_url::ReturnUrl;
use super::{Snapshot, redirect, with_cookie};
use crate::authn::session::cookies::{self, LoginRedirect};
use crate::base::secret::Fingerprint;
use crate::config::{Origin, Route, StepUpRequirement};

#[derive(Clone)]
pub struct SignInParams {
    /// The URL to which the browser goes once it is signed in.
    pub target: ReturnUrl,
    /// The name of the only identity provider to offer. By default, all that the target accepts are
    /// offered.
    pub provider: Option<String>,
    /// Whether to go to the provider even with a session, and have it ask who is signing in.
    pub switch_account: bool,
    /// The route whose `max_age` and `acr` must be met. It defaults to the target's route.
    pub(super) step_up_route: Option<String>,
    /// The hash of the browser's login cookie on the target's host, if that is not the public host.
    pub browser_binding: Option<Fingerprint>,
}

impl SignInParams {
    pub fn to(target: ReturnUrl) -> Self {
        Self {
            target,
            provider: None,
            switch_account: false,
            step_up_route: None,
            browser_binding: None,
        }
    }

    pub fn switching_account(self) -> Self {
        Self {
            switch_account: true,
            ..self
        }
    }

    /// Asks for a sign-in that is recent and strong enough for `route`.
    pub fn stepping_up_for(self, route: &Route) -> Self {
        Self {
            step_up_route: Some(route.name.clone()),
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
    pub fn requirement(&self, snapshot: &Snapshot) -> StepUpRequirement {
        if self.target.is_console(snapshot) {
            return snapshot.config.admin.step_up.clone();
        }
        let named = snapshot
            .config
            .routes
            .iter()
            .find(|route| Some(&route.name) == self.step_up_route.as_ref());
        named
            .cloned()
            .or_else(|| self.target.route(snapshot))
            .map(|route| route.step_up.clone())
            .unwrap_or_default()
    }

    /// Returns a sign-in link without the browser binding, so that any browser can follow it at any
    /// time.
    pub fn link(&self, snapshot: &Snapshot) -> String {
        Self {
            browser_binding: None,
            ..self.clone()
        }
        .url_at(snapshot, self.target.origin())
    }

    /// Returns the URL of `login` on `origin`. `rd` comes last, so that a script can append a
    /// fragment to it.
    pub fn url_at(&self, snapshot: &Snapshot, origin: &Origin) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(self.provider.as_ref().map(|name| ("provider", name)));
        query.extend_pairs(self.switch_account.then_some(("switch", "true")));
        query.extend_pairs(self.step_up_route.as_ref().map(|name| ("route", name)));
        query.extend_pairs(
            self.browser_binding
                .map(|browser_binding| ("mark", browser_binding.to_string())),
        );
        query.append_pair("rd", &self.target.to_string());
        format!("{}?{}", snapshot.url(origin, "login"), query.finish())
    }

    /// Redirects a request that came to the target's host to `login` on the public host. If the two
    /// hosts differ, it also sets the login cookie that the hand-off will check.
    pub fn redirect_to_login(self, snapshot: &Snapshot, headers: &HeaderMap) -> Response {
        let public = &snapshot.config.server.public_url;
        if self.target.origin().host == public.host {
            return redirect(self.url_at(snapshot, public));
        }
        let (browser_binding, cookie) = cookies::bind_browser(headers, LoginRedirect::ToPublicHost);
        with_cookie(
            redirect(
                Self {
                    browser_binding: Some(browser_binding),
                    ..self
                }
                .url_at(snapshot, public),
            ),
            cookie,
        )
    }
}
