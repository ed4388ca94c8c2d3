//! Resolves all of a person's LDAP groups: those in `memberOf`, Active Directory's primary group,
//! and the groups that contain those.
//!
//! They go into the person's profile, the fields that access rules read.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use ldap3::SearchEntry;

use crate::directory::notes::Notes;
use crate::directory::remote::ldap::{Connection, bytes, values};
use crate::directory::remote::{RemoteError, check_count};

pub const MEMBER_OF: &str = "memberOf";
/// The profile field for the groups' GUIDs, SIDs and UUIDs, which survive a rename. doorward
/// derives it; it is not an LDAP attribute.
pub const GROUP_IDS: &str = "groupIds";
pub const PERSON_ATTRIBUTES: [&str; 3] = [MEMBER_OF, "primaryGroupID", "objectSid"];
const GROUP_ATTRIBUTES: [&str; 4] = [MEMBER_OF, "objectGUID", "objectSid", "entryUUID"];

/// The groups that one entry names itself, without the groups that contain them.
pub struct DirectGroups {
    member_of: Vec<String>,
    /// Whether `memberOf` is incomplete. Active Directory splits a long list into ranges, and a
    /// search returns only the first.
    is_truncated: bool,
    /// The primary group's SID: the entry's own, with `primaryGroupID` as its last part.
    primary_sid: Option<String>,
}

impl DirectGroups {
    pub fn of(entry: &SearchEntry) -> Self {
        let in_own_domain = |relative_id: &String| {
            let own = sid(bytes(entry, "objectSid")?)?;
            Some(format!(
                "{}-{}",
                own.rsplit_once('-')?.0,
                relative_id.parse::<u32>().ok()?
            ))
        };
        Self {
            member_of: values(entry, MEMBER_OF).to_vec(),
            is_truncated: entry
                .attrs
                .keys()
                .any(|name| name.to_ascii_lowercase().starts_with("memberof;range=")),
            primary_sid: values(entry, "primaryGroupID")
                .first()
                .and_then(in_own_domain),
        }
    }

    pub fn has_no_member_of(&self) -> bool {
        self.member_of.is_empty() && !self.is_truncated
    }
}

#[derive(Default)]
struct Group {
    /// The group's DN, or `None` for a primary group that cannot be read.
    dn: Option<String>,
    /// This is empty if the group cannot be read.
    ids: Vec<String>,
    /// The DNs of the groups that directly contain this one.
    parents: Vec<String>,
}

/// Resolves nested groups, and reads each group from the server only once.
pub struct GroupResolver<'s> {
    connection: Connection<'s>,
    /// The groups read so far, by the name used to look them up: a DN, or `<SID=…>`.
    known: HashMap<String, Arc<Group>>,
    max_entries: usize,
}

impl<'s> GroupResolver<'s> {
    pub fn new(connection: Connection<'s>, max_entries: usize) -> Self {
        Self {
            connection,
            known: HashMap::default(),
            max_entries,
        }
    }

    /// Returns the sorted values of the profile's `memberOf` and `groupIds` fields.
    pub async fn resolve(
        &mut self,
        dn: &str,
        direct: DirectGroups,
        notes: &mut Notes,
    ) -> Result<[(&'static str, Vec<String>); 2], RemoteError> {
        let mut ids: BTreeSet<_> = direct.primary_sid.iter().cloned().collect();
        // Active Directory accepts `<SID=…>` in place of a DN.
        let mut pending = Vec::from_iter(
            direct
                .primary_sid
                .as_ref()
                .map(|sid| format!("<SID={sid}>")),
        );
        pending.extend(self.member_of(dn, direct).await?);
        let mut names = BTreeSet::new();
        while let Some(name) = pending.pop() {
            let group = self.group(&name, notes).await?;
            if group.dn.as_ref().is_some_and(|dn| names.insert(dn.clone())) {
                ids.extend(group.ids.iter().cloned());
                pending.extend(group.parents.iter().cloned());
            }
        }
        Ok([
            (MEMBER_OF, names.into_iter().collect()),
            (GROUP_IDS, ids.into_iter().collect()),
        ])
    }

    /// Whether every group so far could be read. If not, some people's groups may be incomplete.
    pub fn has_read_all(&self) -> bool {
        self.known.values().all(|group| !group.ids.is_empty())
    }

    async fn member_of(
        &mut self,
        dn: &str,
        direct: DirectGroups,
    ) -> Result<Vec<String>, RemoteError> {
        if direct.is_truncated {
            self.connection
                .all_values(dn, MEMBER_OF, self.max_entries)
                .await
        } else {
            Ok(direct.member_of)
        }
    }

    async fn group(&mut self, name: &str, notes: &mut Notes) -> Result<Arc<Group>, RemoteError> {
        if let Some(group) = self.known.get(name) {
            return Ok(Arc::clone(group));
        }
        check_count(self.known.len(), self.max_entries)?;
        // The DN keeps its spelling from the member's entry, since rules compare it as text.
        let mut group = Group {
            dn: (!name.starts_with('<')).then(|| name.to_owned()),
            ..Group::default()
        };
        if let Some(entry) = self.connection.find_entry(name, &GROUP_ATTRIBUTES).await? {
            let windows_ids = [
                bytes(&entry, "objectGUID").and_then(guid),
                bytes(&entry, "objectSid").and_then(sid),
            ];
            group.ids = windows_ids
                .into_iter()
                .flatten()
                .chain(values(&entry, "entryUUID").iter().cloned())
                .collect();
            group.parents = self.member_of(&entry.dn, DirectGroups::of(&entry)).await?;
            group.dn.get_or_insert(entry.dn);
        }
        if group.ids.is_empty() {
            notes.add(|| {
                format!("the group {name:.200} cannot be read, so its ids and the groups above it are unknown; let `bind_dn` read it")
            });
        }
        let group = Arc::new(group);
        self.known.insert(name.into(), Arc::clone(&group));
        Ok(group)
    }
}

/// Formats a GUID as Windows' tools show it. Its first three fields are stored little-endian.
fn guid(bytes: &[u8]) -> Option<String> {
    const FIELDS: [&[usize]; 5] = [
        &[3, 2, 1, 0],
        &[5, 4],
        &[7, 6],
        &[8, 9],
        &[10, 11, 12, 13, 14, 15],
    ];
    let hex = |positions: &&[usize]| {
        positions
            .iter()
            .map(|position| Some(format!("{:02x}", bytes.get(*position)?)))
            .collect()
    };
    Some(
        FIELDS
            .iter()
            .map(hex)
            .collect::<Option<Vec<String>>>()?
            .join("-"),
    )
    .filter(|_| bytes.len() == 16)
}

/// Formats a binary SID as text, such as `S-1-5-32-545` (MS-DTYP 2.4.2).
fn sid(bytes: &[u8]) -> Option<String> {
    let ([revision, count, authority @ ..], rest) = bytes.split_first_chunk::<8>()?;
    let authority = authority
        .iter()
        .fold(0u64, |number, byte| number << 8 | u64::from(*byte));
    let (parts, remainder) = rest.as_chunks::<4>();
    let parts: Vec<_> = parts
        .iter()
        .map(|part| u32::from_le_bytes(*part).to_string())
        .collect();
    (parts.len() == usize::from(*count) && remainder.is_empty())
        .then(|| format!("S-{revision}-{authority}-{}", parts.join("-")))
}

#[cfg(test)]
mod tests {
    use super::{guid, sid};

    #[test]
    fn ids_are_spelled_as_windows_shows_them_and_damaged_ones_are_none() {
        let stored = b"\x8f\x25\x35\x92\xb9\x6c\x84\x45\xa4\x14\x44\x57\xd9\xb4\x9e\x5d";
        assert_eq!(
            guid(stored).unwrap(),
            "9235258f-6cb9-4584-a414-4457d9b49e5d"
        );
        let users = b"\x01\x02\0\0\0\0\0\x05\x20\0\0\0\x21\x02\0\0";
        assert_eq!(sid(users).unwrap(), "S-1-5-32-545");
        assert_eq!(
            [guid(&stored[1..]), sid(&users[..15]), sid(b"")],
            [None, None, None]
        );
    }
}
