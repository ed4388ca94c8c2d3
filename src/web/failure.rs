//! Lists every way in which a request can fail, and chooses the response to each.
//!
//! The client gets fixed wording and a reference. The cause goes to the log under that reference.
//!
//! A reference is the short code on an error page. `verify` is the endpoint at which a proxy in
//! front asks whether to let a request through (forward-auth).

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use http::StatusCode;

use super::pages;
use super::problem::Problem;
use crate::admin::AdminError;
use crate::authn::login::LoginError;
use crate::authn::session::SessionError;
use crate::authz::StreamDenied;
use crate::base::errors::with_causes;
use crate::config::Route;
use crate::proxy::{BadRequest, ForwardError};
use crate::store::{Event, StoreError};

/// Why a call to `verify` describes no request to decide. The wording is for the log.
#[derive(Debug, thiserror::Error)]
pub enum VerifyError {
    #[error("`verify` was called from an address that is not in `[server] trusted_proxies`")]
    Untrusted,
    #[error("`verify` needs exactly one valid {0} header from the proxy in front")]
    Header(http::HeaderName),
    #[error(
        "`verify` was asked about route `{0}`, which has an `upstream` and so is not for forward-auth"
    )]
    /// The named route is one that doorward forwards itself.
    Forwarded(String),
    #[error(
        "`verify` was asked about the path that `doorward doctor` probes, but not by a `doctor` that uses this store"
    )]
    NoTicket,
    #[error("the request that `verify` was asked about is refused: {0}")]
    Bad(#[from] BadRequest),
}

/// The fields `link`, `retry` and `switch` are URLs that begin a sign-in, which the response
/// offers. A `cause` is never shown to the client.
pub enum Failure {
    /// The request is malformed, is over a limit, or has no route.
    Bad(BadRequest),
    /// Answers the inner failure with the status that oauth2-proxy would use.
    WithStatus(StatusCode, Box<Failure>),
    /// One of oauth2-proxy's `allowed_*` query parameters excludes the user.
    ExcludedByParameters,
    Verify(VerifyError),
    /// The query, or a posted body, cannot be read or lacks a field.
    BadQuery,
    BodyTimeout,
    WrongMethod,
    CrossOrigin,
    /// No identity provider can sign the user in for this target.
    NoProvider,
    BadCsrfToken,
    ConsoleDisabled,
    /// The user may do nothing in the console. `switch` signs in with another account.
    NoRights {
        switch: String,
    },
    NoServiceToken,
    /// The input is wrong, and this message is shown to the client.
    Unprocessable(String),
    Admin(AdminError),
    /// The body is over this limit, in bytes.
    TooLarge(usize),
    /// The request identifies nobody, and there is no sign-in page to offer.
    NoCredential,
    /// The token is refused, for this cause.
    BadToken(String),
    /// The token is valid, but does not meet the route's `max_age` or `acr`.
    WeakToken(String),
    /// The sign-in does not meet the `max_age` or `acr` of the route or the console.
    SignInTooWeak {
        cause: String,
        retry: String,
    },
    /// A provider's logout message could not be accepted.
    Logout {
        provider: String,
        error: LoginError,
    },
    SignInNeeded {
        link: String,
    },
    /// A request other than a GET needs a sign-in, and a redirect would lose what it sent.
    SignInNeededToSubmit {
        link: String,
    },
    SignInExpired {
        retry: String,
    },
    /// The browser lacks the cookie that was set when the sign-in began.
    OtherBrowser {
        retry: String,
    },
    /// The response came to the callback of another provider than the sign-in began at.
    WrongProvider {
        retry: String,
    },
    Login {
        provider: String,
        error: LoginError,
        retry: String,
    },
    NotForwarded(Arc<Route>, ForwardError),
    /// Access cannot be checked for now, for this cause. Usually the database has failed, but a
    /// provider that is down and a failed worker thread count too.
    Store(String),
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error.to_string())
    }
}

impl From<AdminError> for Failure {
    fn from(error: AdminError) -> Self {
        Self::Admin(error)
    }
}

impl From<SessionError> for Failure {
    fn from(error: SessionError) -> Self {
        Self::Store(error.to_string())
    }
}

impl Failure {
    fn problem(self) -> Problem {
        use StatusCode as Status;
        const FAILED: &str = "Sign-in failed";
        const NOT_ACCEPTED: &str = "The answer from your sign-in service could not be accepted.";
        match self {
            Self::Bad(error) | Self::NotForwarded(_, ForwardError::Upload(error)) => {
                let (status, title) = error.status_and_title();
                Problem::new(status, title, error)
            }
            Self::WithStatus(status, failure) => failure.problem().with_status(status),
            Self::ExcludedByParameters => Problem::new(
                Status::FORBIDDEN,
                "Access denied",
                "This account is not allowed to use this app.",
            ),
            // This must not be a 403: nginx would then send the request here without its body, and
            // it would be forwarded that way.
            Self::Verify(cause @ VerifyError::Forwarded(_)) => Problem::new(
                Status::INTERNAL_SERVER_ERROR,
                "Not set up",
                "This request cannot be checked.",
            )
            .logged(&cause.to_string()),
            // This is a 403 because nginx turns any refusal other than 401 or 403 into a 500.
            Self::Verify(cause) => Problem::new(
                Status::FORBIDDEN,
                "Request refused",
                "This request cannot be checked.",
            )
            .logged(&cause.to_string()),
            Self::BadQuery => Problem::new(
                Status::BAD_REQUEST,
                "Bad request",
                "A parameter is missing or repeated.",
            ),
            Self::BodyTimeout => Problem::new(
                Status::BAD_REQUEST,
                "Too slow",
                format!(
                    "The body did not arrive within the limit of {:?}.",
                    super::BODY_TIMEOUT
                ),
            ),
            Self::WrongMethod => Problem::new(
                Status::METHOD_NOT_ALLOWED,
                "Method not allowed",
                "This address takes other methods.",
            ),
            Self::CrossOrigin => Problem::new(
                Status::FORBIDDEN,
                "Request refused",
                "This form was sent from another site.",
            ),
            Self::NoProvider => Problem::new(
                Status::NOT_FOUND,
                "Nothing here",
                "This app has no such way to sign in.",
            ),
            Self::TooLarge(limit) => Problem::new(
                Status::PAYLOAD_TOO_LARGE,
                "Too large",
                format!("The limit here is {} KiB.", limit >> 10),
            )
            .logged("a request's body is over the size limit"),
            Self::NoCredential => {
                let detail = "This app has no sign-in page here. Reach it through its usual address, or send a token.";
                Problem::new(Status::UNAUTHORIZED, "Sign-in needed", detail)
                    .with_challenge("Bearer")
            }
            Self::BadToken(cause) => {
                let problem = Problem::new(
                    Status::UNAUTHORIZED,
                    "Token refused",
                    "The token is not valid here, or no longer.",
                );
                problem
                    .with_challenge(r#"Bearer error="invalid_token""#)
                    .audited(Event::TokenRefused, &cause)
            }
            // This is the step-up challenge of RFC 9470.
            Self::WeakToken(cause) => {
                let problem = Problem::new(
                    Status::UNAUTHORIZED,
                    "Token refused",
                    "This app needs a more recent or stronger sign-in.",
                );
                problem
                    .with_challenge(r#"Bearer error="insufficient_user_authentication""#)
                    .audited(Event::TokenRefused, &cause)
            }
            Self::SignInTooWeak { cause, retry } => {
                let detail = "This app needs a more recent or stronger sign-in than your sign-in service confirmed.";
                Problem::new(Status::FORBIDDEN, "A stronger sign-in is needed", detail)
                    .with_sign_in_link(retry)
                    .audited(Event::SignInFailed, &cause)
            }
            Self::Logout { provider, error } => {
                let status = if matches!(error, LoginError::Unavailable(_)) {
                    Status::SERVICE_UNAVAILABLE
                } else {
                    Status::BAD_REQUEST
                };
                Problem::new(
                    status,
                    "Sign-out failed",
                    "The message from your sign-in service could not be accepted.",
                )
                .logged(&format!("provider `{provider}`: {}", error.into_cause()))
            }
            Self::SignInNeeded { link } => Problem::new(
                Status::UNAUTHORIZED,
                "Sign-in needed",
                "You are not signed in.",
            )
            .with_sign_in_link(link),
            Self::SignInNeededToSubmit { link } => {
                let detail = "Nothing was submitted, because you are not signed in. Sign in in a new tab, then come \
                              back here and reload to send it again.";
                Problem::new(Status::UNAUTHORIZED, "Sign-in needed", detail)
                    .with_sign_in_link(link)
                    .in_new_tab()
            }
            Self::SignInExpired { retry } => {
                let detail = "This step of signing in was used before, or was left for too long. The limit is 30 minutes.";
                Problem::new(Status::BAD_REQUEST, "This sign-in has expired", detail)
                    .with_sign_in_link(retry)
            }
            Self::OtherBrowser { retry } => {
                let detail = "This browser did not send back the cookie that was set when the sign-in began. If you \
                              began it yourself, allow cookies for this site and stay in one browser. If someone sent \
                              you the link, nobody has been signed in.";
                Problem::new(Status::BAD_REQUEST, FAILED, detail)
                    .with_sign_in_link(retry)
                    .audited(
                        Event::SignInFailed,
                        "the login cookie is missing or belongs to another browser",
                    )
            }
            Self::WrongProvider { retry } => {
                Problem::new(Status::BAD_REQUEST, FAILED, NOT_ACCEPTED)
                    .with_sign_in_link(retry)
                    .audited(
                        Event::SignInFailed,
                        "a sign-in came back to another provider's callback",
                    )
            }
            Self::Login {
                provider,
                error,
                retry,
            } => match error {
                LoginError::Unavailable(_) => {
                    let detail =
                        "Your sign-in service cannot be used right now. Try again in a moment.";
                    Problem::new(
                        Status::SERVICE_UNAVAILABLE,
                        "Sign-in is unavailable",
                        detail,
                    )
                }
                LoginError::Refused(_) => Problem::new(
                    Status::FORBIDDEN,
                    FAILED,
                    "Your sign-in service did not sign you in.",
                ),
                LoginError::Invalid(_) => Problem::new(Status::FORBIDDEN, FAILED, NOT_ACCEPTED),
            }
            .with_sign_in_link(retry)
            .audited(
                Event::SignInFailed,
                &format!("provider `{provider}`: {error}"),
            ),
            Self::BadCsrfToken => Problem::new(
                Status::FORBIDDEN,
                "Request refused",
                "This form is not from this session. Go back, reload the page, and send it again.",
            ),
            Self::ConsoleDisabled => Problem::new(
                Status::NOT_FOUND,
                "The console is off",
                "An app shares this host, and its scripts could act as the administrator. Give `public_url` a host of its own, or set `[admin] shared_origin = true`.",
            ),
            Self::NoRights { switch } => Problem::new(
                Status::FORBIDDEN,
                "Access denied",
                "This account has no permissions in the console.",
            )
            .with_sign_in_link(switch)
            .audited(Event::Denied, "has no right in the console"),
            Self::NoServiceToken => {
                let detail =
                    "Send a service token, made with `doorward tokens create NAME --permission …`.";
                Problem::new(Status::UNAUTHORIZED, "Token needed", detail).with_challenge("Bearer")
            }
            Self::Admin(AdminError::Invalid(error)) => {
                Self::Unprocessable(error.to_string()).problem()
            }
            Self::Unprocessable(message) => Problem::new(
                Status::UNPROCESSABLE_ENTITY,
                "That cannot be done",
                pages::sentence(&message),
            ),
            Self::Admin(AdminError::Forbidden(error)) => Problem::new(
                Status::FORBIDDEN,
                "Access denied",
                pages::sentence(&error.to_string()),
            )
            .audited(Event::Denied, &error.to_string()),
            Self::Admin(AdminError::NotFound(error)) => Problem::new(
                Status::NOT_FOUND,
                "Nothing here",
                pages::sentence(&error.to_string()),
            ),
            Self::Admin(AdminError::Conflict(error)) => Problem::new(
                Status::CONFLICT,
                "Conflicting change",
                pages::sentence(&error.to_string()),
            ),
            Self::Admin(AdminError::Store(error)) => Self::from(error).problem(),
            Self::Admin(AdminError::Worker(error)) => Self::Store(error.to_string()).problem(),
            Self::NotForwarded(_, ForwardError::Access(StreamDenied::CheckFailed(cause))) => {
                Self::Store(cause).problem()
            }
            Self::NotForwarded(
                route,
                error @ (ForwardError::OtherSite | ForwardError::Access(_)),
            ) => Problem::new(
                Status::FORBIDDEN,
                "Access denied",
                pages::sentence(&error.to_string()),
            )
            .audited(Event::Denied, &format!("route `{}`: {error}", route.name)),
            Self::NotForwarded(route, error) => {
                let status = if error.is_timeout() {
                    Status::GATEWAY_TIMEOUT
                } else {
                    Status::BAD_GATEWAY
                };
                Problem::new(
                    status,
                    "The app is not answering",
                    "It may be restarting. Try again in a moment.",
                )
                .logged(&format!(
                    "route `{}`: {}",
                    route.name,
                    with_causes(&error)
                ))
            }
            Self::Store(cause) => {
                let detail = "Your access cannot be checked right now. Try again in a moment.";
                Problem::new(
                    Status::SERVICE_UNAVAILABLE,
                    "Temporarily unavailable",
                    detail,
                )
                .logged(&cause)
            }
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        self.problem().into_response()
    }
}
