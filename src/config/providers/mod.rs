//! Reads `[providers.NAME]`, and the settings that all provider types share.
//!
//! A provider is an identity provider: OpenID Connect, SAML, or a proxy in front that signs a
//! header (*passthrough*). One more is built in, for the *service tokens* that doorward issues to
//! programs.

mod oidc;
mod passthrough;
mod saml;

use std::sync::Arc;
use std::time::Duration;

use rustls::RootCertStore;

pub use oidc::{ClientAuth, Logout, OidcSettings, is_same_issuer};
pub use passthrough::PassthroughSettings;
pub use saml::{MetadataSource, SamlSettings};

use super::address;
use super::keys::{self, TypeKeys};
use super::mapping::{self, Profile};
use super::policies::{self, Policies};
use super::provider_names::SERVICE_TOKENS;
use super::reader::{Item, Named, Table};
use super::scope::Scope;
use super::{references, typed_table};
use crate::policy::{Gate, Labels, Mapping, Policy};

/// The prefix of every service token's subject.
pub const SERVICE_PREFIX: &str = "service-token:";
pub const MAX_LEEWAY: Duration = Duration::from_mins(10);
pub const DEFAULT_LEEWAY: Duration = Duration::from_secs(60);
/// Claims that describe the sign-in itself, which no claim mapping or attribute may supply. An
/// attribute here is a SAML one. `tid` is Entra ID's tenant, and `hd` is Google's domain.
pub const PROTOCOL_CLAIMS: [&str; 8] = [
    "iss",
    "sub",
    "aud",
    "acr",
    "auth_time",
    "tid",
    "hd",
    "_claim_names",
];

#[derive(Debug)]
pub struct Provider {
    pub name: String,
    /// The provider's display name on the sign-in pages.
    pub title: String,
    pub protocol: Protocol,
    /// The claim mappings: each pairs a claim's name with the provider's claim that supplies its
    /// value.
    pub claims: Vec<(String, String)>,
    /// Whether to trust an `email` claim that is not marked verified. `None` trusts it unless it is
    /// marked unverified or the issuer is multi-tenant.
    pub trust_email: Option<bool>,
    /// The only domains whose addresses this provider may assert. `None` allows all.
    pub email_domains: Option<Vec<String>>,
    /// The prefix added to the subject in the user id that apps receive.
    pub user_prefix: String,
    /// Other providers' prefixes that extend this provider's. A user id from this provider must not
    /// start with one, or it could impersonate that provider's user.
    pub foreign_prefixes: Vec<String>,
    /// The allowed clock skew between the provider and doorward.
    pub leeway: Duration,
    /// The authorities to trust in calls to the provider. `None` means the system's.
    pub ca: Option<Arc<RootCertStore>>,
    /// A policy that all of this provider's users must pass, before that of any protected route.
    pub policy: Option<Arc<Policy>>,
    /// The rules that give a user a role and tenants. It has nothing to do with `claims`.
    pub mapping: Mapping,
    pub profile: Profile,
}

#[derive(Clone, Debug)]
pub enum Protocol {
    Oidc(Arc<OidcSettings>),
    Saml(Arc<SamlSettings>),
    Passthrough(Arc<PassthroughSettings>),
    ServiceTokens,
}

impl Provider {
    pub(super) fn service_tokens() -> Self {
        Self {
            name: SERVICE_TOKENS.into(),
            title: "Service tokens".into(),
            protocol: Protocol::ServiceTokens,
            claims: Vec::new(),
            trust_email: None,
            email_domains: None,
            user_prefix: String::new(),
            foreign_prefixes: Vec::new(),
            leeway: Duration::ZERO,
            ca: None,
            policy: None,
            mapping: Mapping::default(),
            profile: Profile::default(),
        }
    }

    /// Returns a gate with this provider's policy and mapping, and no route policy. A gate is all
    /// the rules between a user and an app.
    pub fn gate(&self) -> Gate<'_> {
        static NO_LABELS: Labels = Labels::new();
        Gate {
            provider_policy: self.policy.as_deref(),
            mapping: &self.mapping,
            route_policy: None,
            labels: &NO_LABELS,
        }
    }

    /// Returns whether a browser can be redirected to this provider to sign in.
    pub fn has_sign_in(&self) -> bool {
        matches!(self.protocol, Protocol::Oidc(_) | Protocol::Saml(_))
    }

    /// Returns whether many organisations share the issuer, as with Entra ID's `organizations`.
    /// These are the provider's tenants, not those that `mapping` gives.
    pub fn serves_many_tenants(&self) -> bool {
        matches!(&self.protocol, Protocol::Oidc(settings) if !settings.allowed_tenants.is_empty())
    }
}

pub type Providers = Named<Arc<Provider>>;

type Reader = fn(&Table<'_>) -> Option<Protocol>;

const TYPES: [(&TypeKeys, Reader); 3] = [
    (&keys::OIDC_PROVIDER, |table| {
        Some(Protocol::Oidc(oidc::read(table)?.into()))
    }),
    (&keys::SAML_PROVIDER, |table| {
        Some(Protocol::Saml(saml::read(table)?.into()))
    }),
    (&keys::PASSTHROUGH_PROVIDER, |table| {
        Some(Protocol::Passthrough(passthrough::read(table)?.into()))
    }),
];

pub fn read(scope: &Scope<'_>, policies: &Policies) -> Providers {
    let prefixes = scope
        .providers
        .values()
        .filter_map(|table| table.get("user_prefix")?.value.as_str());
    let prefixes: Vec<_> = prefixes.chain([SERVICE_PREFIX]).collect();
    scope
        .providers
        .map(|name, table| provider(name, table, &prefixes, scope, policies).map(Arc::new))
}

/// Reads one provider. `prefixes` has the `user_prefix` of every provider, including this one.
fn provider(
    name: &str,
    table: &Table<'_>,
    prefixes: &[&str],
    scope: &Scope<'_>,
    policies: &Policies,
) -> Option<Provider> {
    if !name.is_ascii() {
        return table.at.error(
            "a provider's name is part of its redirect URI",
            "use ASCII in the name, and set `title`",
        );
    }
    // When rules saved in the console are applied to a running configuration, secrets and
    // certificates are not read again, so the running provider supplies them.
    let (protocol, ca) = match table
        .at
        .source
        .base
        .as_ref()
        .and_then(|base| base.provider(name))
    {
        Some(known) => (Some(known.protocol.clone()), known.ca.clone()),
        None => (
            typed_table::choose_reader(table, "provider", &TYPES).and_then(|read| read(table)),
            table.optional("ca", references::authorities),
        ),
    };
    let user_prefix = table
        .optional("user_prefix", user_prefix)
        .unwrap_or_default();
    // Letter case does not count, because many apps compare user names without it.
    let is_foreign = |other: &&&str| {
        let begins_with_ours = other
            .to_ascii_lowercase()
            .starts_with(&user_prefix.to_ascii_lowercase());
        other.len() > user_prefix.len() && begins_with_ours
    };
    Some(Provider {
        name: name.into(),
        title: table.optional("title", Item::text).unwrap_or(name).into(),
        claims: table.optional("claims", claims).unwrap_or_default(),
        trust_email: table.optional("trust_email", Item::flag),
        email_domains: table.optional("email_domains", address::domains),
        user_prefix: user_prefix.into(),
        foreign_prefixes: prefixes
            .iter()
            .filter(is_foreign)
            .map(|other| other.to_string())
            .collect(),
        leeway: table.optional("leeway", leeway).unwrap_or(DEFAULT_LEEWAY),
        ca,
        policy: table.optional("policy", |item| policies::for_provider(item, policies)),
        mapping: mapping::read(name, table, scope),
        profile: mapping::profile(table),
        protocol: protocol?,
    })
}

fn claims(item: Item<'_>) -> Option<Vec<(String, String)>> {
    let pair = |member: Item<'_>| {
        if PROTOCOL_CLAIMS.contains(&member.key) {
            let help = "remove it; with SAML or passthrough, `subject_claim` chooses the subject";
            return member.at.error(
                format!(
                    "`{}` comes from the protocol, and cannot be mapped",
                    member.key
                ),
                help,
            );
        }
        Some((member.key.to_owned(), member.text()?.to_owned()))
    };
    item.members()?.into_iter().map(pair).collect()
}

fn user_prefix(item: Item<'_>) -> Option<&str> {
    let is_plain = |text: &str| {
        text.len() <= 64
            && text
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && byte != b'%')
    };
    match item.text()? {
        // Many apps ignore the case of a user name.
        text if text.to_ascii_lowercase().starts_with(SERVICE_PREFIX) => item.at.error(
            "this prefix is reserved for service tokens",
            "choose another",
        ),
        text if is_plain(text) => Some(text),
        _ => item.at.error(
            "this is not a valid `user_prefix`",
            "use up to 64 ASCII characters and no space or `%`, like \"corp:\"",
        ),
    }
}

fn leeway(item: Item<'_>) -> Option<Duration> {
    Some(item.duration()?)
        .filter(|leeway| *leeway <= MAX_LEEWAY)
        .or_else(|| {
            item.at.error(
                "`leeway` is more than 10 minutes",
                "lower it, and synchronise the clocks instead",
            )
        })
}
