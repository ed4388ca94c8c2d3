//! Redirects a browser away from a sign-in step that it cannot complete, to an error page.
//!
//! The URL of such a step holds a code, which may be this person's while the sign-in is someone
//! else's. So no page is shown at that URL: an address that is copied from an error page, or sent
//! as a `Referer`, must hold no secret.

use axum::response::Response;
use http::StatusCode;

use super::failure::Failure;
use super::return_url::ReturnUrl;
use super::sign_in_params::SignInParams;
use super::{WebContext, redirect, with_cookie};
use crate::authn::session::cookies;
use crate::proxy::BadRequest;

/// The reason why a sign-in step cannot be completed.
#[derive(Clone, Copy)]
pub enum SignInStepError {
    /// The step has expired or was already used, as when the back button or a bookmark leads to it.
    Expired,
    /// The browser lacks the cookie that this step is bound to.
    OtherBrowser,
    /// The response came to another provider's callback.
    WrongProvider,
    /// The database, or something else that the step needs, is unavailable.
    StoreFailed,
}

impl SignInStepError {
    const ALL: [Self; 4] = [
        Self::Expired,
        Self::OtherBrowser,
        Self::WrongProvider,
        Self::StoreFailed,
    ];

    /// Returns the last segment of the error page's path.
    fn page(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::OtherBrowser => "other-browser",
            Self::WrongProvider => "other-provider",
            Self::StoreFailed => "unavailable",
        }
    }

    pub fn url(self, context: &WebContext) -> String {
        context
            .snapshot
            .url(&context.site.origin, &format!("sign-in/{}", self.page()))
    }

    /// Redirects to the error page. If the step is over or is another browser's, a browser that has
    /// a session goes to `target` instead, since it has finished signing in in another tab.
    pub async fn redirect_browser(self, context: &WebContext, target: &ReturnUrl) -> Response {
        let goes_to_target = matches!(self, Self::Expired | Self::OtherBrowser)
            && matches!(context.cookie_session().await, Ok(Some(_)));
        let mut location = if goes_to_target {
            target.to_string()
        } else {
            self.url(context)
        };
        // A provider can be asked to put its response in the URL's fragment, and a browser keeps
        // the fragment across a redirect that has none. An empty fragment discards it.
        if !location.contains('#') {
            location.push('#');
        }
        // The error page's URL holds nothing, so a cookie tells it where its retry link should
        // lead.
        with_cookie(
            redirect(location),
            cookies::set_retry(&target.to_string()).filter(|_| !goes_to_target),
        )
    }

    /// Turns a store failure in a step's result into a redirect, so that this error is not shown at
    /// the step's URL either.
    pub async fn redirect_on_store_failure(
        result: Result<Response, Failure>,
        context: &WebContext,
    ) -> Result<Response, Failure> {
        let Err(Failure::Store(cause)) = result else {
            return result;
        };
        tracing::error!(cause, "a step of signing in failed");
        Ok(Self::StoreFailed
            .redirect_browser(context, &context.landing())
            .await)
    }
}

/// Serves the error page at `sign-in/CAUSE`.
pub async fn page(context: WebContext) -> Failure {
    let target = context.return_url(cookies::retry(&context.headers).as_deref());
    let retry = SignInParams::to(target).link(&context.snapshot);
    let Some(step_error) = SignInStepError::ALL
        .into_iter()
        .find(|each| each.page() == context.parameter("cause"))
    else {
        return Failure::Bad(BadRequest::NoRoute);
    };
    // `compatible_status` is the status that oauth2-proxy gives in the same case.
    let (failure, compatible_status) = match step_error {
        SignInStepError::Expired => (
            Failure::SignInExpired { retry },
            Some(StatusCode::INTERNAL_SERVER_ERROR),
        ),
        SignInStepError::OtherBrowser => {
            (Failure::OtherBrowser { retry }, Some(StatusCode::FORBIDDEN))
        }
        SignInStepError::WrongProvider => (Failure::WrongProvider { retry }, None),
        SignInStepError::StoreFailed => (
            Failure::Store(
                "a step of signing in failed, for the reason in the previous log line".into(),
            ),
            None,
        ),
    };
    match compatible_status.filter(|_| context.snapshot.config.oauth2_proxy.is_some()) {
        Some(status) => Failure::WithStatus(status, failure.into()),
        None => failure,
    }
}
