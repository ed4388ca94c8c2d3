//! Builds the headers that tell an app about the user: plain values, and the same facts as a signed
//! assertion.
//!
//! The app is the upstream application behind a route, and the assertion is a JWT. A fact is one
//! thing that a header can carry, such as the e-mail address. The principal is the signed-in user
//! or program, and the assignment is the role and tenants that they were given.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, HeaderValue};
use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::{Map, Value, json};

use crate::authn::Principal;
use crate::base::time::after;
use crate::config::{Content, Fact, IdentityHeader, Route};
use crate::keys::{KeyError, Signer};
use crate::policy::Assignment;

/// This lists the values that were left out, so that an app can tell "unknown" from "none".
pub const OMITTED_HEADER: HeaderName = HeaderName::from_static("x-doorward-omitted");

/// The limit on a header's value. Common servers refuse a header line of 8 KiB.
const MAX_VALUE_BYTES: usize = 7 * 1024;
const ASSERTION_LIFETIME: Duration = Duration::from_mins(5);
/// Headers are rebuilt after this long, so that an app never gets an assertion that is about to
/// expire, unless the access itself is about to end.
const RENEW_AFTER: Duration = Duration::from_mins(3);

/// Bytes outside ASCII are always encoded too.
const ESCAPED_IN_VALUE: &AsciiSet = &CONTROLS.add(b'%');

/// The facts in the assertion, each with its claim name. The same name reports a fact as omitted.
const ASSERTION_CLAIMS: [(&str, Fact); 9] = [
    ("sub", Fact::User),
    ("provider", Fact::Provider),
    ("email", Fact::Email),
    ("preferred_username", Fact::Username),
    ("name", Fact::Name),
    ("picture", Fact::Avatar),
    ("role", Fact::Role),
    ("tenants", Fact::Tenants),
    ("groups", Fact::Groups),
];

pub struct IdentityHeaders {
    fields: Box<[(HeaderName, HeaderValue)]>,
    /// The host that the headers were built for. One token can reach a wildcard route under many
    /// host names.
    host: HeaderValue,
    renew_at: Timestamp,
}

/// The inputs from which the headers are built for one user on one route.
pub(super) struct HeaderContext<'a> {
    pub principal: &'a Principal,
    pub assignment: &'a Assignment,
    pub route: &'a Route,
    /// The assertion's `iss`, which is doorward's public URL.
    pub issuer: String,
    pub signer: &'a Signer,
    pub now: Timestamp,
    /// When the access ends. The assertion does not outlive it.
    pub until: Timestamp,
}

enum FactValue<'a> {
    /// The user has no such value. The header is left out, and that is not reported.
    Absent,
    /// There is a value, but it cannot be given: the provider held the claim back, as with too many
    /// groups, or the access token has expired. This is reported as omitted.
    Withheld,
    Text(Cow<'a, str>),
    List(Vec<Cow<'a, str>>),
    /// A token, which is sent without percent-encoding.
    Token(Cow<'a, str>),
}

impl IdentityHeaders {
    pub(super) fn new(
        wanted: &[IdentityHeader],
        context: &HeaderContext<'_>,
    ) -> Result<Self, KeyError> {
        let HeaderContext {
            principal,
            route,
            now,
            until,
            ..
        } = *context;
        let mut fields = Vec::new();
        let mut omitted = Vec::new();
        for header in wanted {
            let (name, fact_value) = context.content(&header.content, &mut omitted)?;
            if matches!(&fact_value, FactValue::Absent)
                || matches!(&fact_value, FactValue::List(items) if items.is_empty())
            {
                continue;
            }
            match format_value(fact_value, header) {
                Some(value) => fields.push((header.name.clone(), value)),
                None => note_omitted(&mut omitted, name.into()),
            }
        }
        if !omitted.is_empty() {
            let omitted = omitted.join(",");
            tracing::warn!(
                route = route.name,
                subject = principal.identity.subject(),
                omitted,
                "claims that are withheld, expired or too long for a header were left out; `[routes.{}] pass_groups` filters groups",
                route.name
            );
            fields.extend(
                HeaderValue::try_from(encode(&omitted)).map(|value| (OMITTED_HEADER, value)),
            );
        }
        let token_ends = principal
            .tokens
            .as_ref()
            .and_then(|tokens| tokens.expires_at)
            .filter(|end| now < *end);
        let renew_at = after(now, RENEW_AFTER)
            .min(until)
            .min(token_ends.unwrap_or(Timestamp::MAX));
        Ok(Self {
            fields: pack_values(fields),
            host: route.public_host.clone(),
            renew_at,
        })
    }

    pub fn fields(&self) -> &[(HeaderName, HeaderValue)] {
        &self.fields
    }

    /// Says whether the headers were built for this route's host. It compares nothing else.
    pub(super) fn is_for(&self, route: &Route) -> bool {
        self.host == route.public_host
    }

    /// Returns the instant from which the headers must be built anew.
    pub(super) fn renew_at(&self) -> Timestamp {
        self.renew_at
    }
}

impl<'a> HeaderContext<'a> {
    /// Returns the name under which to report a header if it has to be omitted, and its value. Of
    /// several facts, the first that is not absent is used. Whatever an assertion leaves out is
    /// added to `omitted`.
    fn content<'c>(
        &self,
        content: &'c Content,
        omitted: &mut Vec<String>,
    ) -> Result<(&'c str, FactValue<'a>), KeyError> {
        let facts = match content {
            Content::Claim(name) => return Ok((name, self.claim(name, |_| true))),
            Content::Facts(facts) => facts,
        };
        for fact in facts {
            let fact_value = match fact {
                Fact::Assertion => FactValue::Token(self.assertion(omitted)?.into()),
                fact => self.fact(*fact),
            };
            if !matches!(fact_value, FactValue::Absent) {
                let asserted = ASSERTION_CLAIMS
                    .iter()
                    .find(|(_, other)| other == fact)
                    .map(|(name, _)| *name);
                return Ok((asserted.unwrap_or(fact.name()), fact_value));
            }
        }
        Ok(("", FactValue::Absent))
    }

    fn fact(&self, fact: Fact) -> FactValue<'a> {
        let identity = &self.principal.identity;
        let tokens = self.principal.tokens.as_deref();
        let text = |value: Option<Cow<'a, str>>| value.map_or(FactValue::Absent, FactValue::Text);
        let token = |kept: Option<&'a str>| {
            // If the session keeps no such token, the app gets the JWT that the request came with,
            // provided that the route may pass it on.
            kept.or_else(|| self.principal.forwarded_jwt(self.route))
                .map_or(FactValue::Absent, |it| FactValue::Token(it.into()))
        };
        match fact {
            Fact::User => FactValue::Text(identity.user().into()),
            Fact::Provider => FactValue::Text(identity.provider().name.as_str().into()),
            Fact::Email => text(identity.email()),
            Fact::Username => text(identity.claims().first("preferred_username")),
            Fact::Name => text(identity.name()),
            Fact::Avatar => text(identity.avatar()),
            Fact::Role => text(self.assignment.role.as_deref().map(Cow::from)),
            Fact::Tenants => match &self.assignment.tenants {
                Some(tenants) => {
                    FactValue::List(tenants.names().into_iter().map(Cow::from).collect())
                }
                None => FactValue::Absent,
            },
            Fact::Groups => self.claim("groups", |group| self.route.passes_group(group)),
            Fact::AccessToken
                if tokens
                    .and_then(|it| it.expires_at)
                    .is_some_and(|end| end <= self.now) =>
            {
                FactValue::Withheld
            }
            Fact::AccessToken => token(tokens.map(|tokens| tokens.access_token.expose())),
            Fact::IdToken => {
                token(tokens.and_then(|tokens| Some(tokens.id_token.as_ref()?.expose())))
            }
            // `content` makes the assertion itself, because signing can fail.
            Fact::Assertion => FactValue::Absent,
        }
    }

    /// Returns the claim's values that are not empty and that `passes` accepts.
    fn claim(&self, name: &str, passes: impl Fn(&str) -> bool) -> FactValue<'a> {
        let mut found = self.principal.identity.claims().find(name);
        found
            .values
            .retain(|value| !value.is_empty() && passes(value));
        if found.withheld {
            FactValue::Withheld
        } else {
            FactValue::List(found.values)
        }
    }

    /// Signs the identity assertion. The largest facts are left out, one by one, until the token
    /// fits in a header.
    fn assertion(&self, omitted: &mut Vec<String>) -> Result<String, KeyError> {
        let mut facts = Map::new();
        for (name, fact) in ASSERTION_CLAIMS {
            match self.fact(fact) {
                FactValue::Text(text) => facts.extend([(name.into(), json!(text))]),
                FactValue::List(items) => facts.extend([(name.into(), json!(items))]),
                FactValue::Withheld => note_omitted(omitted, format!("assertion.{name}")),
                FactValue::Absent | FactValue::Token(_) => {}
            }
        }
        let envelope = json!({
            "iss": self.issuer,
            "aud": self.route.url(),
            "purpose": "identity-assertion",
            "iat": self.now.as_second(),
            "exp": after(self.now, ASSERTION_LIFETIME).min(self.until).as_second(),
        });
        let mut left_out = Vec::new();
        loop {
            let mut claims: Map<String, Value> = facts.clone();
            claims.extend(envelope.as_object().cloned().unwrap_or_default());
            if !left_out.is_empty() {
                claims.insert("omitted".into(), json!(left_out));
            }
            let signed = self.signer.sign(&claims)?;
            if signed.len() <= MAX_VALUE_BYTES {
                return Ok(signed);
            }
            let optional = facts.iter().filter(|(name, _)| *name != "sub");
            let largest = optional
                .max_by_key(|(_, value)| value.to_string().len())
                .ok_or(KeyError::Crypto)?
                .0
                .clone();
            facts.shift_remove(&largest);
            note_omitted(omitted, format!("assertion.{largest}"));
            left_out.push(largest);
        }
    }
}

/// Moves all the values into one allocation, which reduces CPU cache misses when there are many
/// sessions.
fn pack_values(mut fields: Vec<(HeaderName, HeaderValue)>) -> Box<[(HeaderName, HeaderValue)]> {
    let mut block = Bytes::from(
        fields
            .iter()
            .map(|(_, value)| value.as_bytes())
            .collect::<Vec<_>>()
            .concat(),
    );
    for (_, value) in &mut fields {
        if let Ok(mut shared) = HeaderValue::from_maybe_shared(block.split_to(value.len())) {
            shared.set_sensitive(value.is_sensitive());
            *value = shared;
        }
    }
    fields.drain(..).collect()
}

fn note_omitted(omitted: &mut Vec<String>, name: String) {
    if !omitted.contains(&name) {
        omitted.push(name);
    }
}

/// Formats a header's value. Returns `None` if the value is absent or withheld, or if it is too
/// long or invalid for a header.
fn format_value(fact_value: FactValue<'_>, header: &IdentityHeader) -> Option<HeaderValue> {
    let text = match fact_value {
        FactValue::Absent | FactValue::Withheld => return None,
        FactValue::Text(text) => encode(&text),
        FactValue::Token(token) => token.into_owned(),
        FactValue::List(items) => {
            let escaped = format!("%{:02X}", u32::from(header.separator));
            let items: Vec<_> = items
                .iter()
                .map(|item| encode(item).replace(header.separator, &escaped))
                .collect();
            items.join(&header.separator.to_string())
        }
    };
    let mut value = HeaderValue::from_str(&format!("{}{text}", header.prefix))
        .ok()
        .filter(|_| text.len() <= MAX_VALUE_BYTES)?;
    // Marking a token as sensitive keeps it out of HTTP/2's shared compression table.
    value.set_sensitive(header.is_token());
    Some(value)
}

/// Percent-encodes text for a header. A space at either end is encoded too, because parsers trim
/// it, and " admins" would become "admins".
fn encode(text: &str) -> String {
    let mut encoded = utf8_percent_encode(text, ESCAPED_IN_VALUE).to_string();
    if encoded.starts_with(' ') {
        encoded.replace_range(..1, "%20");
    }
    if encoded.ends_with(' ') {
        encoded.replace_range(encoded.len() - 1.., "%20");
    }
    encoded
}
