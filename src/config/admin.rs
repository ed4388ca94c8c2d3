//! Reads `[admin]`: who becomes the administrator, whether the console may share an origin with an
//! app, and what sign-in it requires.
//!
//! doorward has one *administrator*, who is chosen once. The *owner* is the user whom the file
//! names to become it. The *console* is doorward's web interface.

use super::keys;
use super::provider_names;
use super::providers::{Provider, Providers};
use super::reader::{Item, Table};
use super::step_up::{self, StepUpRequirement};

#[derive(Debug, Default)]
pub struct AdminSettings {
    /// With `None`, no sign-in makes anyone the administrator.
    pub owner: Option<Owner>,
    /// Whether the console is served even though an app shares its host, and so could script it.
    pub shared_origin: bool,
    /// How recent and how strong a sign-in the console requires.
    pub step_up: StepUpRequirement,
    /// The providers whose users may open the console. `None` allows all.
    providers: Option<Vec<String>>,
}

impl AdminSettings {
    pub fn accepts_provider(&self, name: &str) -> bool {
        self.providers
            .as_ref()
            .is_none_or(|names| names.iter().any(|accepted| accepted == name))
    }

    /// Returns the provider that the `owner_provider` setting names.
    pub fn owner_provider(&self) -> Option<&str> {
        self.owner.as_ref()?.provider.as_deref()
    }
}

#[derive(Debug)]
pub struct Owner {
    /// The owner's e-mail address. `None` means the first user who is let in to a protected app or
    /// the console.
    pub email: Option<String>,
    /// The only provider that the owner may come from. `None` allows any.
    provider: Option<String>,
}

impl Owner {
    /// Returns whether this user becomes the administrator if there is none yet.
    pub fn is_candidate(&self, provider: &Provider, email: Option<&str>) -> bool {
        let is_meant = match &self.email {
            Some(owner) => email.is_some_and(|email| email.eq_ignore_ascii_case(owner)),
            // Without a policy, the first user could be anyone with an account at the provider.
            None => provider.policy.is_some(),
        };
        is_meant
            && self
                .provider
                .as_ref()
                .is_none_or(|name| *name == provider.name)
    }
}

pub fn read(root: &Table<'_>, providers: &Providers) -> AdminSettings {
    let Some(table) = root.optional("admin", |item| item.table("[admin]", &keys::ADMIN)) else {
        return AdminSettings::default();
    };
    let settings = AdminSettings {
        owner: owner(&table, providers),
        shared_origin: table.optional("shared_origin", Item::flag).unwrap_or(false),
        step_up: step_up::read(&table),
        providers: table.optional("providers", |item| {
            provider_names::read_list(item, providers)
        }),
    };
    if let Some((name, item)) = settings.owner_provider().zip(table.get("providers"))
        && !settings.accepts_provider(name)
    {
        item.at.error::<()>(
            format!(
                "the owner's provider `{name}` is not in `providers`, so the owner could not open the console"
            ),
            "add it to `providers`",
        );
    }
    settings
}

fn owner(table: &Table<'_>, providers: &Providers) -> Option<Owner> {
    let provider = table.optional("owner_provider", |item| {
        Some(providers.lookup(item)?.name.clone())
    });
    let item = table.get("owner")?;
    let email = match item.text()? {
        "first_admitted" => None,
        address if !address.contains('@') => {
            return item.at.error(
                "`owner` is not a valid owner",
                "write \"first_admitted\" or an e-mail address",
            );
        }
        _ if providers.names().count() > 1 && table.get("owner_provider").is_none() => {
            return item.at.error(
                "there are several providers, and any of them could sign in a user with this address",
                "add owner_provider = \"NAME\"",
            );
        }
        address => Some(address.into()),
    };
    let owner = Owner { email, provider };
    if owner.email.is_none()
        && !providers
            .values()
            .any(|provider| owner.is_candidate(provider, None))
    {
        item.at.warn(
            "nobody will become the administrator: only users of a provider that has a `policy` can",
            "give the provider a `policy`",
        );
    }
    Some(owner)
}
