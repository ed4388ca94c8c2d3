//! Reads and sets doorward's cookies, chiefly the session cookie and the login cookie that binds a
//! sign-in to one browser.
//!
//! Cookie headers are read as bytes, because an app's own cookies need not be UTF-8.
//!
//! A *login cookie* holds a random value, whose hash is the *browser binding*. A sign-in records
//! the binding when it begins, and can end only in a browser that has that cookie. A *slot* is the
//! number at the end of a login cookie's name, and a *node* is one doorward process.
//!
//! The functions that set or clear a cookie return the value of a `Set-Cookie` header.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use cookie::{Cookie, SameSite};
use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};
use jiff::Timestamp;

use crate::base::secret::{Fingerprint, Secret, decode, encode, random_bytes};

/// The session cookie's name, which is also the prefix of doorward's other cookie names.
const SESSION: &str = "__Host-doorward";
const LOGIN: &str = "__Host-doorward-login-";
const LAST_PROVIDER: &str = "__Host-doorward-provider";
const RETRY: &str = "__Host-doorward-retry";
const RESTART: &str = "__Host-doorward-restart";
/// How many login cookie names one node uses. Tabs that open together each find no login cookie, so
/// each needs a name of its own.
const LOGIN_SLOTS: usize = 32;
/// The first of this node's slots. It is random, so that two nodes are unlikely to give out the
/// same names.
static FIRST_SLOT: LazyLock<usize> =
    LazyLock::new(|| usize::from(u16::from_be_bytes(random_bytes())) * LOGIN_SLOTS);
pub const LOGIN_LIFETIME: Duration = Duration::from_mins(30);

/// Returns every `name=value` pair from every `Cookie` field. HTTP/2 clients send several fields.
pub fn pairs(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let fields = headers.get_all(COOKIE).into_iter();
    fields
        .flat_map(|field| field.as_bytes().split(|byte| *byte == b';'))
        .map(<[u8]>::trim_ascii)
        .filter(|pair| !pair.is_empty())
}

/// Whether a `name=value` pair or a `Set-Cookie` line names one of doorward's cookies. A leading
/// `=` is ignored, because a browser sends a nameless cookie's value as if it were the whole pair.
pub fn is_ours(pair: &[u8]) -> bool {
    let pair = pair.trim_ascii_start();
    let name = pair.strip_prefix(b"=").unwrap_or(pair).trim_ascii_start();
    name.split_at_checked(SESSION.len())
        .is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(SESSION.as_bytes())
                && !rest.first().is_some_and(u8::is_ascii_alphanumeric)
        })
}

fn value<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a [u8]> {
    pairs(headers).find_map(|pair| pair.strip_prefix(name.as_bytes())?.strip_prefix(b"="))
}

/// Returns the hash of the session cookie, by which the store and the cache know it.
pub fn session(headers: &HeaderMap) -> Option<Fingerprint> {
    value(headers, SESSION).map(Fingerprint::of)
}

pub fn set_session(value: &Secret, expires_at: Timestamp, now: Timestamp) -> Option<HeaderValue> {
    // The lifetime is rounded up, so that the server ends the session before the browser drops the
    // cookie.
    let seconds = u64::try_from(now.duration_until(expires_at).as_secs() + 1).unwrap_or(0);
    set(SESSION, value.expose(), Duration::from_secs(seconds))
}

pub fn clear_session() -> Option<HeaderValue> {
    set(SESSION, "", Duration::ZERO)
}

/// Returns the provider that this browser last chose. It is only a hint for the list of providers.
pub fn last_provider(headers: &HeaderMap) -> Option<&str> {
    str::from_utf8(value(headers, LAST_PROVIDER)?).ok()
}

pub fn set_last_provider(name: &str) -> Option<HeaderValue> {
    set(LAST_PROVIDER, name, Duration::from_hours(365 * 24))
}

/// Whether an unsolicited SAML response has just started a sign-in in this browser, and that
/// sign-in has not finished.
pub fn has_restarted(headers: &HeaderMap) -> bool {
    value(headers, RESTART).is_some()
}

pub fn set_restart() -> Option<HeaderValue> {
    set(RESTART, "1", Duration::from_secs(60))
}

pub fn clear_restart(headers: &HeaderMap) -> Option<HeaderValue> {
    set(RESTART, "", Duration::ZERO).filter(|_| has_restarted(headers))
}

/// Remembers where a failed sign-in was going, for the retry link on the error page. Returns `None`
/// for a target so long that a browser would drop the cookie.
pub fn set_retry(target: &str) -> Option<HeaderValue> {
    set(RETRY, &encode(target), Duration::from_secs(60)).filter(|_| target.len() <= 2000)
}

/// Returns the target that `set_retry` remembered. It comes from the browser, so it is not trusted.
pub fn retry(headers: &HeaderMap) -> Option<String> {
    String::from_utf8(decode(str::from_utf8(value(headers, RETRY)?).ok()?)?).ok()
}

/// Returns the slot and value of each well-formed login cookie.
fn login_cookies(headers: &HeaderMap) -> impl Iterator<Item = (usize, &str)> {
    pairs(headers).filter_map(|pair| {
        let (slot, value) = str::from_utf8(pair)
            .ok()?
            .strip_prefix(LOGIN)?
            .split_once('=')?;
        // The 16 random bytes that `bind_browser` makes are 22 characters in base64.
        let is_well_formed = value.len() == 22 && decode(value).is_some();
        Some((slot.parse().ok().filter(|_| is_well_formed)?, value))
    })
}

/// Returns the hash of each login cookie. Such a hash binds a sign-in to this browser.
pub fn browser_bindings(headers: &HeaderMap) -> impl Iterator<Item = Fingerprint> {
    login_cookies(headers).map(|(_, value)| Fingerprint::of(value.as_bytes()))
}

/// Returns the `Set-Cookie` that deletes the login cookie whose hash is `binding`, if this browser
/// has it.
pub fn unbind_browser(headers: &HeaderMap, binding: Fingerprint) -> Option<HeaderValue> {
    let (slot, _) =
        login_cookies(headers).find(|(_, value)| Fingerprint::of(value.as_bytes()) == binding)?;
    set(&format!("{LOGIN}{slot}"), "", Duration::ZERO)
}

/// The redirect for which a login cookie is set. One sign-in can make both, so each has its own
/// slot counter. With a shared counter, twenty tabs would use forty slots.
#[derive(Clone, Copy)]
pub enum LoginRedirect {
    /// From an app's host to doorward's own, which is called the public host.
    ToPublicHost,
    ToProvider,
}

impl LoginRedirect {
    fn next_slot(self) -> usize {
        static TO_PUBLIC_HOST: AtomicUsize = AtomicUsize::new(0);
        static TO_PROVIDER: AtomicUsize = AtomicUsize::new(0);
        let counter = match self {
            Self::ToPublicHost => &TO_PUBLIC_HOST,
            Self::ToProvider => &TO_PROVIDER,
        };
        *FIRST_SLOT + counter.fetch_add(1, Ordering::Relaxed) % LOGIN_SLOTS
    }
}

/// Returns the hash of the browser's login cookie, and the `Set-Cookie` that sets or renews it. An
/// existing cookie is reused, so that abandoned sign-ins add no cookies.
pub fn bind_browser(
    headers: &HeaderMap,
    redirect: LoginRedirect,
) -> (Fingerprint, Option<HeaderValue>) {
    let (slot, value) = login_cookies(headers).next().map_or_else(
        || (redirect.next_slot(), encode(random_bytes::<16>())),
        |(slot, value)| (slot, value.to_owned()),
    );
    (
        Fingerprint::of(value.as_bytes()),
        set(&format!("{LOGIN}{slot}"), &value, LOGIN_LIFETIME),
    )
}

fn set(name: &str, value: &str, lifetime: Duration) -> Option<HeaderValue> {
    let cookie = Cookie::build((name, value))
        .path("/")
        .secure(true)
        .http_only(true)
        .same_site(SameSite::Lax);
    cookie
        .max_age(lifetime.try_into().ok()?)
        .to_string()
        .try_into()
        .ok()
}
