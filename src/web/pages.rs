//! The data behind each HTML page, and the security headers of doorward's own responses.
//!
//! Templates escape every value, and a page loads no external resource.

use std::borrow::Cow;
use std::sync::LazyLock;

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
    X_FRAME_OPTIONS,
};
use http::{HeaderMap, HeaderValue, StatusCode};
use serde::Serialize;

use crate::admin::views::{Request, Session};
use crate::authn::login::Identity;
use crate::base::secret::Fingerprint;

pub const STYLE: &str = include_str!("templates/style.css");
pub const CONSOLE_STYLE: &str = include_str!("templates/console.css");
const WAIT_SCRIPT: &str = include_str!("templates/wait.js");
const PROVIDER_POST_SCRIPT: &str = include_str!("templates/provider_post.js");
const FRAGMENT_SCRIPT: &str = include_str!("templates/fragment.js");

/// The Content-Security-Policy. It allows scripts and styles by hash and not by `'self'`, because
/// these pages share their origin with an app. There is no `form-action`: browsers would apply it
/// to the redirects that follow signing out.
static CONTENT_POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let hash = |text: &str| {
        format!(
            "'sha256-{}'",
            STANDARD.encode(Fingerprint::of(text.as_bytes()).as_bytes())
        )
    };
    let style = [STYLE, CONSOLE_STYLE].map(hash).join(" ");
    let scripts = [WAIT_SCRIPT, PROVIDER_POST_SCRIPT, FRAGMENT_SCRIPT]
        .map(hash)
        .join(" ");
    let policy = format!(
        "default-src 'none'; style-src {style}; script-src {scripts}; connect-src 'self'; img-src data:; \
         base-uri 'none'; frame-ancestors 'none'"
    );
    policy
        .try_into()
        .unwrap_or(HeaderValue::from_static("default-src 'none'"))
});

/// Adds the security and caching headers that all of doorward's own responses carry.
pub fn add_security_headers(headers: &mut HeaderMap) {
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(CONTENT_SECURITY_POLICY, CONTENT_POLICY.clone());
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
}

pub fn respond(status: StatusCode, page: &impl Template) -> Response {
    match page.render() {
        Ok(html) => (status, Html(html)).into_response(),
        Err(error) => {
            tracing::error!(cause = error.to_string(), "cannot render a page");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    }
}

pub struct Link {
    pub text: String,
    pub href: String,
}

/// The part of a page that shows who is signed in.
pub struct Badge<'a> {
    name: Cow<'a, str>,
    email: Option<Cow<'a, str>>,
    /// Whether `email` is an address that doorward does not trust, and so only shows.
    is_unverified: bool,
    provider: &'a str,
}

impl<'a> Badge<'a> {
    pub fn of(identity: &'a Identity) -> Self {
        let name = identity
            .name()
            .or_else(|| identity.claims().first("preferred_username"));
        Self {
            name: name.unwrap_or(identity.subject().into()),
            email: identity
                .email()
                .or(identity.unverified_email().map(Cow::from)),
            is_unverified: identity.unverified_email().is_some(),
            provider: &identity.provider().title,
        }
    }

    fn initial(&self) -> String {
        initial(&self.name)
    }
}

/// Returns the letter that stands in for a user's picture.
pub fn initial(name: &str) -> String {
    name.chars()
        .find(|letter| letter.is_alphanumeric())
        .unwrap_or('?')
        .to_uppercase()
        .collect()
}

/// Turns an error message into a sentence, with a capital letter and a full stop.
pub fn sentence(message: &str) -> String {
    let mut letters = message.chars();
    let stop = if message.ends_with(['.', '?']) {
        ""
    } else {
        "."
    };
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect::<String>()
        + stop
}

/// Returns the CSS class that colours an outcome, a state or a condition's result.
pub fn tone(word: &str) -> &'static str {
    match word {
        "approve" | "approved" | "holds" | "active" | "ok" => "good",
        "reject" | "rejected" | "unavailable" | "failed" | "deactivated" | "removed"
        | "blocked" => "bad",
        "require_approval" | "pending" | "in doubt" | "held" | "expiring" => "wait",
        _ => "",
    }
}

/// The page that says that access is denied or unavailable, or that approval is needed or pending.
#[derive(Template)]
#[template(path = "denied.html")]
pub struct DeniedPage<'a> {
    pub title: &'a str,
    pub detail: String,
    pub app_address: String,
    pub badge: Badge<'a>,
    /// The short code with which an administrator finds the denial in the audit trail.
    pub reference: Option<&'a str>,
    pub needs_approval: bool,
    /// The approver's note on a rejected request.
    pub note: Option<&'a str>,
    /// When the user may ask again after a rejection, if that is still to come.
    pub again_at: Option<String>,
    pub request_form: Option<RequestForm<'a>>,
    /// The error message, if the request form was just refused.
    pub form_error: Option<&'a str>,
    /// The id of the user's pending request.
    pub pending_request: Option<&'a str>,
    /// Whether the user is kept out because their provider's mapping gives them no role or tenant.
    pub is_unavailable: bool,
    /// Whether the provider withheld the user's groups.
    pub has_overage: bool,
    /// Whether the user has a session that doorward can end, and so can switch accounts.
    pub can_switch: bool,
    /// The URL at which the page's script asks whether the request is still pending.
    pub poll_url: String,
    /// The URL to open after an approval, if it is not this page's own.
    pub continue_url: Option<String>,
    /// Whether the refused request was a GET or HEAD. Only those may be repeated without asking the
    /// user.
    pub is_get: bool,
    pub switch_url: String,
    pub sign_out: String,
}

/// The form with which a user requests access.
pub struct RequestForm<'a> {
    pub action: String,
    /// The CSRF token.
    pub token: String,
    pub needs_reason: bool,
    /// The reason that the user typed, if the form is being shown again.
    pub typed: &'a str,
}

#[derive(Template)]
#[template(path = "notice.html")]
pub struct Notice<'a> {
    pub title: &'a str,
    pub detail: &'a str,
    pub link: Option<Link>,
    pub in_new_tab: bool,
    pub reference: Option<String>,
}

#[derive(Template)]
#[template(path = "chooser.html")]
pub struct Chooser<'a> {
    pub host: &'a str,
    pub choices: Vec<Choice>,
}

pub struct Choice {
    pub link: Link,
    pub is_last_used: bool,
}

/// A page whose form posts itself to the provider.
#[derive(Template)]
#[template(path = "provider_post.html")]
pub struct ProviderPostPage<'a> {
    pub title: &'a str,
    pub provider: &'a str,
    pub url: String,
    pub fields: Vec<(&'static str, String)>,
}

/// An app that the `me` page lists for its user.
#[derive(Serialize)]
pub struct OwnApp {
    pub route: String,
    pub url: String,
    /// Whether the user has access now. If not, they can request it.
    pub open: bool,
}

#[derive(Template)]
#[template(path = "me.html")]
pub struct Me<'a> {
    pub badge: Badge<'a>,
    pub subject: &'a str,
    pub groups: &'a [Cow<'a, str>],
    pub apps: Vec<OwnApp>,
    pub requests: Vec<Request>,
    pub sessions: Vec<Session>,
    /// The id of the session that is viewing the page.
    pub this_session: &'a str,
    /// The console's URL, if the user has a right there.
    pub console: Option<String>,
    /// The URL of the sign-out page, if the user has a session that doorward can end.
    pub sign_out: Option<String>,
}

#[derive(Template)]
#[template(path = "sign_out.html")]
pub struct SignOut<'a> {
    pub badge: Badge<'a>,
    /// The URL of the "Stay signed in" link.
    pub back: String,
}

#[derive(Template)]
#[template(path = "signed_out.html")]
pub struct SignedOut {
    pub sign_in: String,
}

/// Servers never see a URL's fragment, so this page's script passes it to the sign-in.
#[derive(Template)]
#[template(path = "keep_fragment.html")]
pub struct KeepFragment {
    pub sign_in: String,
}
