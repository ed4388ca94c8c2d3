//! Warns when two providers could give an app the same user id or e-mail address.
//!
//! An app that tells users apart by that value would then take one provider's user for the other's.
//! A user id is the provider's `user_prefix` followed by the subject.

use std::sync::Arc;

use super::providers::{Provider, Providers};
use super::reader::{Named, Table};
use super::routes::Route;

/// Warns about each pair of providers that some protected route accepts together. `tables` has the
/// providers' TOML tables, to which the warnings point.
pub fn warn_of_overlaps(tables: &Named<Table<'_>>, providers: &Providers, routes: &[Arc<Route>]) {
    let all: Vec<_> = providers.values().collect();
    for (index, later) in all.iter().enumerate() {
        for earlier in all.iter().take(index) {
            let accepts_both = |route: &&Arc<Route>| {
                !route.is_public()
                    && route.accepts_provider(&earlier.name)
                    && route.accepts_provider(&later.name)
            };
            let (Some(route), Some(table)) =
                (routes.iter().find(accepts_both), tables.get(&later.name))
            else {
                continue;
            };
            let both = format!(
                "the providers `{}` and `{}` could send the app of route `{}`",
                earlier.name, later.name, route.name
            );
            if earlier.user_prefix.eq_ignore_ascii_case(&later.user_prefix) {
                let help = format!(
                    "give one its own prefix, such as user_prefix = \"{}:\"",
                    later.name
                );
                table.at.warn(
                    format!("{both} the same X-Forwarded-User for different users"),
                    help,
                );
            }
            if has_common_domain(earlier, later) {
                table.at.warn(
                    format!("{both} the same address for different users"),
                    "give each its own `email_domains`",
                );
            }
        }
    }
}

/// Returns whether both may assert addresses in one domain. A provider with no `email_domains` may
/// assert any.
fn has_common_domain(one: &Provider, other: &Provider) -> bool {
    match (&one.email_domains, &other.email_domains) {
        (Some(ours), Some(theirs)) => ours
            .iter()
            .any(|domain| theirs.iter().any(|each| each.eq_ignore_ascii_case(domain))),
        _ => true,
    }
}
