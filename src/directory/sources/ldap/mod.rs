//! Reads people from an LDAP server.
//!
//! Each entry becomes a profile, the fields that access rules read, and goes to the `Collector`,
//! which validates it and builds the listing: the result of this read.

mod account;
mod groups;

use ldap3::SearchEntry;
use serde_json::Value;

use super::Profile;
use super::collector::{Collector, Entry};
use crate::config::directory::LdapSearch;
use crate::directory::remote::RemoteError;
use crate::directory::remote::ldap::Connection;
use account::Account;
use groups::{DirectGroups, GROUP_IDS, GroupResolver, MEMBER_OF};

/// An attribute whose name contains one of these is dropped, unless the source's settings name it.
/// Such attributes hold credentials, or change at each sign-in.
const DROPPED_NAME_PARTS: [&str; 8] = [
    "password",
    "pwd",
    "secret",
    "krbprincipalkey",
    "nthash",
    "lastlogon",
    "logoncount",
    "usnchanged",
];

pub async fn read(search: &LdapSearch, collector: &mut Collector) -> Result<(), RemoteError> {
    let named = collector.named_fields();
    let source = collector.source.clone();
    let standard = [&source.fields.email, &source.fields.manager]
        .into_iter()
        .map(String::as_str);
    let standard = standard
        .chain(account::ATTRIBUTES)
        .chain(groups::PERSON_ATTRIBUTES)
        .map(String::from);
    let attributes: Vec<_> = search
        .attributes
        .iter()
        .chain(&named)
        .cloned()
        .chain(standard)
        .collect();

    let mut listed = Vec::new();
    let on_page = |entries: Vec<SearchEntry>| {
        listed.extend(entries.into_iter().map(|found| {
            let account = Account::of(&found);
            let groups = DirectGroups::of(&found);
            (found.dn.clone(), account, groups, profile(found, &named))
        }));
    };
    let max_entries = collector.config.limits.people;
    let mut connection = Connection::to(&search.server);
    connection
        .search_people(&attributes, max_entries, on_page)
        .await?;

    // If nobody has `memberOf`, the server may be withholding it. Marking the fields as incomplete
    // makes a sync treat the loss of a group that a rule names as suspect.
    if listed
        .iter()
        .all(|(_, _, direct, _)| direct.has_no_member_of())
    {
        collector
            .listing
            .incomplete_fields
            .extend([MEMBER_OF, GROUP_IDS]);
    }
    let mut groups = GroupResolver::new(connection, max_entries);
    for (dn, account, direct, mut profile) in listed {
        let location = format!("{dn:.200}");
        if let Some(unreadable) = account.unreadable {
            collector
                .listing
                .notes
                .add(|| format!("{location}: {unreadable}"));
        }
        // The server's `memberOf` is replaced with the full list, which includes nested groups.
        profile.retain(|name, _| {
            !name.to_ascii_lowercase().starts_with("memberof;")
                && !name.eq_ignore_ascii_case(MEMBER_OF)
        });
        for (name, values) in groups
            .resolve(&dn, direct, &mut collector.listing.notes)
            .await?
        {
            profile.extend((!values.is_empty()).then(|| (name.into(), scalar_or_array(values))));
        }
        profile.sort_keys();
        let Account {
            is_disabled,
            ends_at,
            addresses,
            ..
        } = account;
        collector.add(Entry {
            location,
            profile,
            aliases: vec![dn],
            addresses,
            is_disabled,
            ends_at,
        });
    }
    if !groups.has_read_all() {
        collector
            .listing
            .incomplete_fields
            .extend([MEMBER_OF, GROUP_IDS]);
    }
    Ok(())
}

/// Builds an entry's profile. A binary attribute is kept, in hex, only if it is in `named`, the
/// fields that the source's settings name.
fn profile(found: SearchEntry, named: &[String]) -> Profile {
    let is_named = |name: &String| named.iter().any(|field| field.eq_ignore_ascii_case(name));
    let is_kept = |name: &String| {
        is_named(name)
            || !DROPPED_NAME_PARTS
                .iter()
                .any(|part| name.to_lowercase().contains(part))
    };
    let hex = |bytes: &Vec<u8>| {
        bytes
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    };
    let mut binary = found.bin_attrs;
    let mut texts = found.attrs;
    // These two attributes are binary, but ldap3 files them as text if they happen to be UTF-8.
    binary.extend(
        texts
            .extract_if(|name, _| {
                name.eq_ignore_ascii_case("objectGUID") || name.eq_ignore_ascii_case("objectSid")
            })
            .map(|(name, values)| (name, values.into_iter().map(String::into_bytes).collect())),
    );
    let binary = binary
        .into_iter()
        .filter(|(name, _)| is_named(name))
        .map(|(name, values)| (name, values.iter().map(hex).collect()));
    let kept = texts
        .into_iter()
        .filter(|(name, _)| is_kept(name))
        .chain(binary);
    let mut profile: Profile = kept
        .map(|(name, values)| (name, scalar_or_array(values)))
        .collect();
    profile.insert("dn".into(), found.dn.into());
    profile
}

fn scalar_or_array(values: Vec<String>) -> Value {
    <[_; 1]>::try_from(values).map_or_else(Value::from, |[one]| Value::from(one))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_entry_of_active_directory_keeps_its_id_and_no_credential() {
        let found = |flags: &str| SearchEntry {
            dn: "CN=a".into(),
            attrs: [
                ("userAccountControl", flags),
                ("unicodePwd", "x"),
                ("userPassword", "x"),
                ("objectGUID", "ab"),
            ]
            .map(|(name, value)| (name.into(), vec![value.into()]))
            .into(),
            bin_attrs: [("jpegPhoto".into(), vec![vec![255]])].into(),
        };
        let profile = profile(found("512"), &["objectguid".into()]);
        assert_eq!(
            Value::from(profile),
            json!({"dn": "CN=a", "objectGUID": "6162", "userAccountControl": "512"})
        );
    }
}
