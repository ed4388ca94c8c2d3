//! Reads people from the users and groups that a SCIM client has pushed.
//!
//! Each user becomes an entry with a profile, the fields that access rules read. The `Collector`
//! validates the entries and gathers them.

use foldhash::HashMap;
use serde_json::Value;

use super::Profile;
use super::collector::{Collector, Entry};
use super::error::SourceError;
use crate::base::blocking::run_blocking;
use crate::directory::DirectoryService;
use crate::directory::scim::{ENTERPRISE, GROUP, Kind, USER, open};

pub async fn read(
    service: &DirectoryService,
    mut collector: Collector,
) -> Result<Collector, SourceError> {
    let source = collector.source.clone();
    let sealer = service.sealer.clone();
    let all = |kind: &Kind| {
        service
            .store
            .scim()
            .list(kind.collection_key(&source.name), 0, usize::MAX)
    };
    let users = all(&USER).await?;
    let groups = all(&GROUP).await?;
    run_blocking(move || {
        let mut groups_by_user: HashMap<_, _> = users
            .iter()
            .map(|row| (row.id.clone(), Vec::new()))
            .collect();
        for row in groups {
            let group = open(&row, &sealer)?;
            let members = group
                .get("members")
                .and_then(Value::as_array)
                .into_iter()
                .flatten();
            // A member that is not a known user is ignored, so nested groups are not followed.
            for id in members.filter_map(|member| member.get("value")?.as_str()) {
                groups_by_user
                    .get_mut(id)
                    .into_iter()
                    .for_each(|names| names.extend(group.get("displayName").cloned()));
            }
        }
        for row in users {
            let groups = groups_by_user.remove(&row.id).unwrap_or_default();
            collector.add(entry(open(&row, &sealer)?, row.id, groups));
        }
        Ok(collector)
    })
    .await
}

/// Builds a user's entry, with the attributes that rules use most at the top level of the profile.
fn entry(mut profile: Profile, id: String, groups: Vec<Value>) -> Entry {
    if let Some(Value::Object(enterprise)) = profile.shift_remove(ENTERPRISE) {
        for (name, value) in enterprise {
            profile.entry(name).or_insert(value);
        }
    }
    let text = |key| profile.get(key).and_then(Value::as_str);
    let emails = profile
        .get("emails")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    // The primary address is preferred, then a work address, then the first.
    let best = emails.min_by_key(|email| {
        (
            email.get("primary") != Some(&true.into()),
            email.get("type") != Some(&"work".into()),
        )
    });
    let email = best
        .and_then(|email| email.get("value")?.as_str())
        .or(text("userName").filter(|name| name.contains('@')));
    let manager = profile
        .get("manager")
        .and_then(|manager| manager.get("value"))
        .cloned();
    // Another user's `manager` may refer to this user by any of these.
    let aliases = ["userName", "externalId", "employeeNumber"]
        .into_iter()
        .filter_map(text)
        .map(String::from)
        .collect();
    let location = format!("the user {:.100}", text("userName").unwrap_or_default());
    let all_emails = profile
        .get("emails")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    let addresses = all_emails
        .filter_map(|email| email.get("value")?.as_str())
        .chain(text("userName"))
        .map(String::from)
        .collect();
    let lifted = [
        ("id", id.into()),
        ("email", email.into()),
        ("manager", manager.into()),
        ("groups", groups.into()),
    ];
    profile.extend(lifted.map(|(name, value): (_, Value)| (name.into(), value)));
    // `active` is optional in SCIM, and a user who was pushed without it counts as active.
    profile.entry("active").or_insert(true.into());
    Entry {
        aliases,
        addresses,
        ..Entry::new(location, profile)
    }
}
