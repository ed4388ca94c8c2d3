//! Works out which headers a route's app receives, from the defaults, presets and the route's
//! `headers`.
//!
//! An *identity header* tells the app about the signed-in user, and a *fixed* header has the same
//! value on every request. A *preset* is the set of identity headers that a known app expects.

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};

use super::keys;
use super::reader::{Item, Table};
use super::references;

/// A value about the user or their session that a header can carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fact {
    /// The user's subject at the provider, after the provider's `user_prefix`.
    User,
    Provider,
    Email,
    Username,
    Name,
    Avatar,
    Role,
    /// The customers or departments that the provider's settings put the user in.
    Tenants,
    Groups,
    /// A JWT about the user that doorward signs. It is not a SAML assertion.
    Assertion,
    AccessToken,
    IdToken,
}

const FACTS: [(&str, Fact); 12] = [
    ("user", Fact::User),
    ("provider", Fact::Provider),
    ("email", Fact::Email),
    ("username", Fact::Username),
    ("name", Fact::Name),
    ("avatar", Fact::Avatar),
    ("role", Fact::Role),
    ("tenants", Fact::Tenants),
    ("groups", Fact::Groups),
    ("assertion", Fact::Assertion),
    ("access_token", Fact::AccessToken),
    ("id_token", Fact::IdToken),
];

impl Fact {
    pub fn name(self) -> &'static str {
        FACTS
            .iter()
            .find(|(_, fact)| *fact == self)
            .map_or("", |(name, _)| name)
    }
}

/// One header of a preset.
struct PresetHeader {
    name: &'static str,
    /// The header carries the first of these facts that the user has.
    facts: &'static [Fact],
    /// The character between several values.
    separator: char,
}

impl PresetHeader {
    const fn new(name: &'static str, facts: &'static [Fact]) -> Self {
        Self {
            name,
            facts,
            separator: ',',
        }
    }
}

type Preset = &'static [PresetHeader];

const LOGIN_NAME: &[Fact] = &[Fact::Username, Fact::Email, Fact::User];

const DEFAULTS: Preset = &[
    PresetHeader::new("x-forwarded-user", &[Fact::User]),
    PresetHeader::new("x-doorward-provider", &[Fact::Provider]),
    PresetHeader::new("x-forwarded-email", &[Fact::Email]),
    PresetHeader::new("x-forwarded-preferred-username", &[Fact::Username]),
    PresetHeader::new("x-doorward-name", &[Fact::Name]),
    PresetHeader::new("x-doorward-avatar", &[Fact::Avatar]),
    PresetHeader::new("x-doorward-role", &[Fact::Role]),
    PresetHeader::new("x-doorward-tenants", &[Fact::Tenants]),
    PresetHeader::new("x-forwarded-groups", &[Fact::Groups]),
    PresetHeader::new("x-doorward-assertion", &[Fact::Assertion]),
];

const GRAFANA: Preset = &[
    PresetHeader::new("x-webauth-user", LOGIN_NAME),
    PresetHeader::new("x-webauth-email", &[Fact::Email]),
    PresetHeader::new("x-webauth-name", &[Fact::Name]),
    PresetHeader::new("x-webauth-role", &[Fact::Role]),
    PresetHeader::new("x-webauth-groups", &[Fact::Groups]),
    PresetHeader::new("x-jwt-assertion", &[Fact::Assertion]),
];
const GITEA: Preset = &[
    // The e-mail address is not a fallback here, because Gitea allows no `@` in a user name.
    PresetHeader::new("x-webauth-user", &[Fact::Username, Fact::User]),
    PresetHeader::new("x-webauth-email", &[Fact::Email]),
    PresetHeader::new("x-webauth-fullname", &[Fact::Name]),
];
const JENKINS: Preset = &[
    PresetHeader::new("x-forwarded-user", LOGIN_NAME),
    PresetHeader::new("x-forwarded-mail", &[Fact::Email]),
    PresetHeader::new("x-forwarded-displayname", &[Fact::Name]),
    PresetHeader {
        name: "x-forwarded-groups",
        facts: &[Fact::Groups],
        separator: '|',
    },
];
const REMOTE: Preset = &[
    PresetHeader::new("remote-user", LOGIN_NAME),
    PresetHeader::new("remote-email", &[Fact::Email]),
    PresetHeader::new("remote-name", &[Fact::Name]),
    PresetHeader::new("remote-groups", &[Fact::Groups]),
];
const PRESETS: [(&str, Preset); 4] = [
    ("grafana", GRAFANA),
    ("gitea", GITEA),
    ("jenkins", JENKINS),
    ("remote", REMOTE),
];

/// Headers that a route cannot set, because they frame or route the request, or because doorward
/// writes them itself.
const NOT_SETTABLE: [&str; 17] = [
    "connection",
    "content-length",
    "cookie",
    "expect",
    "host",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "x-doorward-omitted",
    "x-doorward-outcome",
    "x-doorward-token",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
];

#[derive(Clone, Debug)]
pub enum Content {
    /// The header carries the first of these facts that the user has.
    Facts(Vec<Fact>),
    /// The header carries the claim with this name or dotted path.
    Claim(String),
}

#[derive(Clone, Debug)]
pub struct IdentityHeader {
    pub name: HeaderName,
    pub content: Content,
    /// Text that goes before the value, such as `Bearer `.
    pub prefix: String,
    /// The character between several values.
    pub separator: char,
}

impl IdentityHeader {
    pub fn of(name: &'static str, facts: &[Fact]) -> Self {
        let name = HeaderName::from_static(name);
        let content = Content::Facts(facts.into());
        Self {
            name,
            content,
            prefix: String::new(),
            separator: ',',
        }
    }

    /// Returns whether the header can carry the provider's access token or ID token.
    pub fn is_token(&self) -> bool {
        let is_token = |fact: &Fact| matches!(fact, Fact::AccessToken | Fact::IdToken);
        matches!(&self.content, Content::Facts(facts) if facts.iter().any(is_token))
    }
}

/// The headers that a route adds to requests: those derived from the user, and fixed ones.
#[derive(Debug, Default)]
pub struct HeaderPlan {
    pub identity: Vec<IdentityHeader>,
    pub fixed: Vec<(HeaderName, HeaderValue)>,
}

impl HeaderPlan {
    pub fn default_names() -> impl Iterator<Item = HeaderName> {
        DEFAULTS
            .iter()
            .map(|header| HeaderName::from_static(header.name))
    }

    /// Returns the header names of every preset, whether or not a route uses it.
    pub fn preset_names() -> impl Iterator<Item = HeaderName> {
        PRESETS
            .iter()
            .flat_map(|(_, preset)| *preset)
            .map(|header| HeaderName::from_static(header.name))
    }

    pub fn names(&self) -> impl Iterator<Item = &HeaderName> {
        self.identity
            .iter()
            .map(|header| &header.name)
            .chain(self.fixed.iter().map(|(name, _)| name))
    }

    /// Returns the identity headers that the app trusts. No client may send them on any route,
    /// because another route can lead to the same app. `Authorization` is left out, because clients
    /// use it for credentials of their own.
    pub fn trusted_names(&self) -> impl Iterator<Item = &HeaderName> {
        self.identity
            .iter()
            .map(|header| &header.name)
            .filter(|name| **name != AUTHORIZATION)
    }

    fn remove(&mut self, name: &HeaderName) {
        self.identity.retain(|header| header.name != name);
        self.fixed.retain(|(other, _)| other != name);
    }

    fn add_preset(&mut self, preset: Preset) {
        for entry in preset {
            let header = IdentityHeader {
                separator: entry.separator,
                ..IdentityHeader::of(entry.name, entry.facts)
            };
            self.remove(&header.name);
            self.identity.push(header);
        }
    }
}

/// Builds the plan from the defaults, then the presets, then `headers`. A later header replaces an
/// earlier one of the same name.
pub fn read(route: &Table<'_>, is_public: bool) -> HeaderPlan {
    let mut plan = HeaderPlan::default();
    if !is_public
        && route
            .optional("default_headers", Item::flag)
            .unwrap_or(true)
    {
        plan.add_preset(DEFAULTS);
    }
    for preset in route
        .optional("preset", |item| {
            item.one_or_more(|name| name.one_of(&PRESETS))
        })
        .unwrap_or_default()
    {
        plan.add_preset(preset);
    }
    let mut seen = Vec::new();
    for item in route.optional("headers", Item::members).unwrap_or_default() {
        if let Some(name) = name(item, &seen) {
            seen.push(name.clone());
            apply_setting(&mut plan, name, item, is_public);
        }
    }
    plan
}

fn name(item: Item<'_>, seen: &[HeaderName]) -> Option<HeaderName> {
    match HeaderName::try_from(item.key) {
        Err(_) => item.at.error(
            format!("{:?} is not a header's name", item.key),
            "use letters, digits and `-`",
        ),
        Ok(name) if NOT_SETTABLE.contains(&name.as_str()) => item.at.error(
            format!("doorward sets `{}` itself, so you cannot set it", item.key),
            "remove it; `upstream_host` sets `Host`",
        ),
        Ok(name) if seen.contains(&name) => item.at.error(
            format!("`{}` appears twice (header names ignore case)", item.key),
            "remove one",
        ),
        Ok(name) => Some(name),
    }
}

/// Applies one entry of `headers`: `false` removes the header, text or a secret fixes its value,
/// and any other table makes it an identity header.
fn apply_setting(
    plan: &mut HeaderPlan,
    name: HeaderName,
    item: Item<'_>,
    is_public: bool,
) -> Option<()> {
    let was_there = plan.names().any(|known| *known == name);
    plan.remove(&name);
    if item.value.as_bool() == Some(false) {
        let message = format!(
            "`{}` cannot be turned off, because this route does not send it",
            item.key
        );
        return if was_there {
            Some(())
        } else {
            item.at
                .error(message, "check the spelling, or remove this line")
        };
    }
    let is_secret = |members: Vec<Item<'_>>| {
        members
            .iter()
            .any(|member| matches!(member.key, "env" | "file"))
    };
    if item.value.is_str() || (item.value.is_table() && item.members().is_some_and(is_secret)) {
        let mut value = header_value(item, references::secret(item)?.expose())?;
        // A fixed value may be a secret, and inline text cannot be told from one.
        value.set_sensitive(true);
        plan.fixed.push((name, value));
    } else if !item.value.is_table() {
        return item.wrong_type("text, false, { from = \"email\" } or { claim = \"department\" }");
    } else if is_public {
        return item.at.error(
            "a public route has no signed-in user to fill this header from",
            "remove it, or remove `public = true`",
        );
    } else {
        plan.identity.push(identity_header(name, item)?);
    }
    Some(())
}

fn identity_header(name: HeaderName, item: Item<'_>) -> Option<IdentityHeader> {
    let table = item.table(format!("`{}`", item.key), &keys::IDENTITY_HEADER)?;
    let content = match (table.get("from"), table.get("claim")) {
        (Some(from), None) => Content::Facts(from.one_or_more(|fact| fact.one_of(&FACTS))?),
        (None, Some(claim)) => Content::Claim(claim.text()?.into()),
        (Some(_), Some(_)) => {
            return item.at.error(
                "a header cannot have both `from` and `claim`",
                "keep either `from` or `claim`",
            );
        }
        (None, None) => {
            return table.report_missing("source", &["from", "claim"], "add `from` or `claim`");
        }
    };
    let prefix = table.optional("prefix", |item| {
        item.text()
            .filter(|text| header_value(item, text).is_some())
    });
    let separator = table.optional("separator", |item| {
        item.one_of(&[(",", ','), ("|", '|'), (";", ';'), (" ", ' ')])
    });
    Some(IdentityHeader {
        name,
        content,
        prefix: prefix.unwrap_or_default().into(),
        separator: separator.unwrap_or(','),
    })
}

fn header_value(item: Item<'_>, text: &str) -> Option<HeaderValue> {
    let value = HeaderValue::try_from(text).ok().filter(|_| text.is_ascii());
    value.or_else(|| {
        item.at.error(
            "a header cannot contain this text",
            "use printable ASCII, on one line",
        )
    })
}
