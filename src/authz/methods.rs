//! Lists the HTTP methods that an app might act on for a request, including method overrides.
//!
//! The access rules must allow every one of them. Otherwise a POST with `_method=DELETE` would get
//! past a rule against DELETE.

use http::{HeaderName, Method, Request};

use crate::config::METHODS_IN_BODY;

/// Many frameworks use the method in these headers in place of the request's own.
const OVERRIDING_HEADERS: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];
const OVERRIDING_PARAMETER: &str = "_method";

/// A request with more overrides than this is refused, because each is evaluated separately. No
/// real client needs so many.
pub const MAX_METHOD_OVERRIDES: usize = 8;

#[derive(Clone, Default)]
pub struct Methods {
    /// The request's own method. It is `None` if a front proxy asks with its own method and does
    /// not report the client's.
    own: Option<Method>,
    overrides: Vec<String>,
    /// The methods that the body might name, which doorward does not read.
    in_body: &'static [&'static str],
}

impl Methods {
    /// `is_known` is false if the request's method is not the client's, but that of a proxy in
    /// front which is asking about the client's request.
    pub fn of<B>(request: &Request<B>, is_known: bool) -> Self {
        Self {
            own: is_known.then(|| request.method().clone()),
            overrides: overrides(request),
            in_body: &[],
        }
    }

    /// Adds every method that a form can ask for, if the request is a POST.
    pub(super) fn assume_any_in_body(&mut self) {
        if self.own == Some(Method::POST) {
            self.in_body = &METHODS_IN_BODY;
        }
    }

    /// Returns each method to evaluate. The request's own comes last, because the app is told the
    /// result for that one. It is `None` if it is unknown.
    pub(super) fn interpretations(&self) -> impl Iterator<Item = Option<&str>> {
        let overrides = self.overrides.iter().map(String::as_str);
        let others = overrides.chain(self.in_body.iter().copied()).map(Some);
        others.chain([self.own.as_ref().map(Method::as_str)])
    }

    pub(super) fn has_too_many_overrides(&self) -> bool {
        self.overrides.len() > MAX_METHOD_OVERRIDES
    }

    pub(super) fn is_only_options(&self) -> bool {
        self.own == Some(Method::OPTIONS) && self.overrides.is_empty()
    }
}

/// Collects the distinct overrides from the headers and the query, in upper case, as frameworks
/// read them. It stops at one more than `MAX_METHOD_OVERRIDES`.
fn overrides<B>(request: &Request<B>) -> Vec<String> {
    let mut found: Vec<String> = Vec::new();
    let mut add = |list: &str| {
        for method in list.split(',').map(|item| item.trim().to_uppercase()) {
            if !method.is_empty() && found.len() <= MAX_METHOD_OVERRIDES && !found.contains(&method)
            {
                found.push(method);
            }
        }
    };
    for (_, value) in request
        .headers()
        .iter()
        .filter(|(name, _)| is_overriding(name))
    {
        add(&String::from_utf8_lossy(value.as_bytes()));
    }
    for (name, value) in
        url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes())
    {
        if is_spelled_like(name.trim_start(), OVERRIDING_PARAMETER) {
            add(&value);
        }
    }
    found
}

fn is_overriding(name: &HeaderName) -> bool {
    OVERRIDING_HEADERS
        .iter()
        .any(|wanted| is_spelled_like(name.as_str(), wanted))
}

/// Compares names, ignoring case and treating all punctuation as equal, because PHP and CGI-style
/// servers turn any punctuation in a name into `_`.
fn is_spelled_like(name: &str, wanted: &str) -> bool {
    let alike = |(seen, wanted): (u8, u8)| {
        seen.eq_ignore_ascii_case(&wanted)
            || !(seen.is_ascii_alphanumeric() || wanted.is_ascii_alphanumeric())
    };
    name.len() == wanted.len() && name.bytes().zip(wanted.bytes()).all(alike)
}
