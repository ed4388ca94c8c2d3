//! Reads people from Okta's users.

use serde_json::Value;

use super::Profile;
use super::collector::{Collector, Entry};
use crate::config::directory::Api;
use crate::directory::remote::RemoteError;
use crate::directory::remote::okta::Okta;

pub async fn read(api: &Api, collector: &mut Collector) -> Result<(), RemoteError> {
    let mut client = Okta::new(api, &collector.config)?;
    let on_page = |users: Vec<Value>| {
        for user in users {
            collector.add(build_entry(user));
        }
    };
    client.list(&["users"], on_page).await
}

/// Turns an Okta user into an entry. Okta keeps `id` and `status` beside the profile, so they are
/// moved into it, where the source's settings and rules can name them.
fn build_entry(mut user: Value) -> Entry {
    let mut take = |key| user.get_mut(key).map(Value::take).unwrap_or_default();
    let mut profile = if let Value::Object(profile) = take("profile") {
        profile
    } else {
        Profile::new()
    };
    profile.extend(["id", "status"].map(|key| (key.into(), take(key))));
    let text = |key| profile.get(key).and_then(Value::as_str);
    // Another user's manager field may refer to this user by either of these.
    let aliases = ["login", "employeeNumber"]
        .into_iter()
        .filter_map(text)
        .map(String::from)
        .collect();
    let location = format!(
        "the user {:.100}",
        text("login").or(text("id")).unwrap_or("with no id")
    );
    let addresses = text("login").into_iter().map(String::from).collect();
    Entry {
        aliases,
        addresses,
        ..Entry::new(location, profile)
    }
}
