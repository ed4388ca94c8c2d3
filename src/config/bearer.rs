//! Reads a route's `bearer`, which says what bearer tokens it accepts.
//!
//! These are JWTs that an OpenID Connect provider issued, which a client sends in `Authorization:
//! Bearer` in place of a session cookie.

use super::keys;
use super::providers::{Protocol, Providers};
use super::reader::Item;

/// The provider and audiences of bearer tokens that a route accepts.
#[derive(Clone, Debug)]
pub struct Bearer {
    pub provider: String,
    /// A token's `aud` must include at least one of these.
    pub audiences: Vec<String>,
    /// Whether the token is passed on to the app.
    pub forward: bool,
}

/// Reads `bearer`, which is one table or an array of them. `accepted` is the route's `providers`.
pub fn read(
    item: Item<'_>,
    providers: &Providers,
    accepted: Option<&[String]>,
) -> Option<Vec<Bearer>> {
    let bearer = |item: Item<'_>| {
        let table = item.table("`bearer`", &keys::BEARER)?;
        let audiences = table
            .require("audience", "the `aud` of tokens for this app")
            .and_then(Item::at_least_one_text);
        let named = table.require("provider", "provider = \"NAME\"")?;
        let provider = providers.lookup(named)?;
        let Protocol::Oidc(settings) = &provider.protocol else {
            return named.at.error(
                format!("`{}` issues no bearer tokens", provider.name),
                "name a provider of type \"oidc\"",
            );
        };
        if audiences
            .as_ref()
            .is_some_and(|audiences| audiences.contains(&settings.client_id))
        {
            table.at.warn(
                "with `client_id` as the audience, any ID token issued to doorward is accepted \
                 as a bearer token here, even after its user has signed out",
                "give the API an audience of its own at the provider",
            );
        }
        if accepted.is_some_and(|names| !names.contains(&provider.name)) {
            return named.at.error(
                format!("the route's `providers` leaves out `{}`", provider.name),
                "add it there",
            );
        }
        let forward = table.optional("forward", Item::flag).unwrap_or(false);
        Some(Bearer {
            provider: provider.name.clone(),
            audiences: audiences?,
            forward,
        })
    };
    item.one_or_more(bearer)
}
