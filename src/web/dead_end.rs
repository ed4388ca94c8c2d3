//! Redirects a browser away from a sign-in step that it cannot complete, to an error page.
//!
//! The URL of such a step holds a code, which may be this person's while the sign-in is someone
//! else's. So no page is shown at that URL: an address that is copied from an error page, or sent
//! as a `Referer`, must hold no secret.

use axum::response::Response;
use http::StatusCode;

use super::failure::Failure;
use super::plan::Plan;
use super::return_url::ReturnUrl;
use super::{Visit, redirect, with_cookie};
use crate::authn::session::cookies;
use crate::proxy::BadRequest;

/// The reason why a sign-in step cannot be completed.
#[derive(Clone, Copy)]
pub enum DeadEnd {
    /// The step has expired or was already used, as when the back button or a bookmark leads to it.
    Over,
    /// The browser lacks the cookie that this step is bound to.
    OtherBrowser,
    /// The answer came to another provider's callback.
    MixedUp,
    StoreFailed,
}

impl DeadEnd {
    const ALL: [Self; 4] = [
        Self::Over,
        Self::OtherBrowser,
        Self::MixedUp,
        Self::StoreFailed,
    ];

    fn page(self) -> &'static str {
        match self {
            Self::Over => "expired",
            Self::OtherBrowser => "other-browser",
            Self::MixedUp => "other-provider",
            Self::StoreFailed => "unavailable",
        }
    }

    pub fn url(self, visit: &Visit) -> String {
        visit
            .app
            .url(&visit.site.origin, &format!("sign-in/{}", self.page()))
    }

    /// Redirects to the error page. If the step is over or is another browser's, a browser that has
    /// a session goes to `target` instead, since it has finished signing in in another tab.
    pub async fn leave(self, visit: &Visit, target: &ReturnUrl) -> Response {
        let may_go_on = matches!(self, Self::Over | Self::OtherBrowser)
            && matches!(visit.who().await, Ok(Some(_)));
        let mut onward = if may_go_on {
            target.to_string()
        } else {
            self.url(visit)
        };
        // A provider can be asked to put its answer in the URL's fragment, and a browser keeps the
        // fragment across a redirect that has none. An empty fragment discards it.
        if !onward.contains('#') {
            onward.push('#');
        }
        with_cookie(
            redirect(onward),
            cookies::set_retry(&target.to_string()).filter(|_| !may_go_on),
        )
    }

    /// Turns a store failure in a step's result into a redirect, so that this error is not shown at
    /// the step's URL either.
    pub async fn unless_store_failed(
        result: Result<Response, Failure>,
        visit: &Visit,
    ) -> Result<Response, Failure> {
        let Err(Failure::Store(cause)) = result else {
            return result;
        };
        tracing::error!(cause, "a step of signing in failed");
        Ok(Self::StoreFailed.leave(visit, &visit.landing()).await)
    }
}

/// Serves the error page at `sign-in/CAUSE`.
pub async fn page(visit: Visit) -> Failure {
    let target = ReturnUrl::parse(cookies::retry(&visit.headers).as_deref(), &visit);
    let retry = Plan::to(target).link(&visit.app);
    let Some(dead_end) = DeadEnd::ALL
        .into_iter()
        .find(|each| each.page() == visit.parameter("cause"))
    else {
        return Failure::Bad(BadRequest::NoRoute);
    };
    // `compatible_status` is the status that oauth2-proxy gives in the same case.
    let (failure, compatible_status) = match dead_end {
        DeadEnd::Over => (
            Failure::Spent { retry },
            Some(StatusCode::INTERNAL_SERVER_ERROR),
        ),
        DeadEnd::OtherBrowser => (Failure::OtherBrowser { retry }, Some(StatusCode::FORBIDDEN)),
        DeadEnd::MixedUp => (Failure::MixedUp { retry }, None),
        DeadEnd::StoreFailed => (
            Failure::Store("a step of signing in failed, as logged just before".into()),
            None,
        ),
    };
    match compatible_status.filter(|_| visit.app.config.oauth2_proxy.is_some()) {
        Some(status) => Failure::WithStatus(status, failure.into()),
        None => failure,
    }
}
