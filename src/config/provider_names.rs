//! Reads the settings that refer to providers by name.
//!
//! A provider is an identity provider. The one that is built in stands for *service tokens*, the
//! credentials that doorward itself issues to programs.

use super::reader::{Item, Named};

/// The name of the built-in provider that service tokens come from.
pub const SERVICE_TOKENS: &str = "service-tokens";

/// Reads a provider's name, which must be that of a configured or built-in provider.
pub fn read_one<'i, T>(item: Item<'i>, providers: &Named<T>) -> Option<&'i str> {
    item.text()
        .filter(|name| *name == SERVICE_TOKENS || providers.lookup(item).is_some())
}

/// Reads a `providers` key, which is a non-empty array of provider names.
pub fn read_list<T>(item: Item<'_>, providers: &Named<T>) -> Option<Vec<String>> {
    let names = item.each(|each| read_one(each, providers).map(String::from))?;
    if names.is_empty() {
        return item.at.error(
            "`providers` is empty, so it admits nobody",
            "name at least one, or remove it",
        );
    }
    Some(names)
}
