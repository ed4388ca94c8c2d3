//! A person, and the records that the sources have of them.
//!
//! A source is a file, LDAP, SCIM or Okta, and the first in the configuration is the primary one. A
//! user, which is an account at an identity provider, is linked to the person who has the same key.
//! A dimension is a profile field that the configuration picks for grouping people, and each of its
//! values makes an attribute, such as `division/sales`.

use std::sync::Arc;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::authn::login::Identity;
use crate::base::secret::Fingerprint;
use crate::config::directory::{Directory, slug};
use crate::config::sheet::words::is_error;
use crate::config::{Config, SERVICE_TOKENS};
use crate::keys::{Sealer, kinds};
use crate::policy::Claims;
use crate::store::{PersonRow, PersonState, StoreError, UserRow};

/// The limit on the nesting of arrays and objects in a profile's value.
const MAX_DEPTH: usize = 32;

/// What one source says about one person. Reports call this an identity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub source: String,
    /// The id within the source, which stays the same when the address changes.
    pub id: String,
    pub state: PersonState,
    /// The value that links users to this record, usually the address in lower case. It is `None`
    /// if the source gives none, or if the record lost it in a conflict with another.
    pub key: Option<String>,
    pub email: Option<String>,
    pub name: Option<String>,
    /// The person's manager, as the source writes it.
    pub manager: Option<String>,
    /// Other names by which another record's `manager` may refer to this one.
    pub aliases: Vec<String>,
    /// The person's addresses other than the key, in lower case.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub addresses: Vec<String>,
    /// When an active account expires.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ends_at: Option<Timestamp>,
    /// The source's fields, which rules read in the same way as a provider's claims.
    pub profile: Arc<Claims>,
}

impl Record {
    /// Whether the manager field holds a spreadsheet's error, such as `#N/A`.
    pub fn has_unread_manager(&self) -> bool {
        self.manager.as_deref().is_some_and(is_error)
    }

    pub fn is_active(&self) -> bool {
        self.state == PersonState::Active
    }

    /// Deactivates the record if its account has expired, whether or not its source is being
    /// synced.
    pub fn expire(&mut self, now: Timestamp) {
        if self.ends_at.take_if(|end| *end <= now).is_some() {
            self.state = PersonState::Deactivated;
        }
    }

    /// Returns how messages name this record.
    pub fn label(&self) -> &str {
        self.email.as_ref().unwrap_or(&self.id)
    }

    /// Decrypts a row's records. They are in the order of its `sources`, with the leading one
    /// first.
    pub fn open_all(row: &PersonRow, sealer: &Sealer) -> Result<Vec<Self>, StoreError> {
        if row.sealed_records.is_empty() {
            Ok(Vec::new())
        } else {
            sealer.open(kinds::RECORDS, &row.sealed_records)
        }
    }
}

/// A record, and the person to whom it belonged in the stored generation.
pub struct AssignedRecord {
    pub record: Record,
    /// This is `None` for a record that is new in this sync.
    pub person_id: Option<String>,
}

#[derive(Default)]
pub struct Person {
    pub row: PersonRow,
    /// The first record leads: it decides the person's state and key. A user whom no source lists
    /// has no records.
    pub records: Vec<Record>,
    /// A summary of the stored row, or `None` for a new person.
    pub stored: Option<PersonSummary>,
}

/// Enough of the stored row to tell what has changed.
pub struct PersonSummary {
    pub row: Fingerprint,
    pub records: Fingerprint,
    /// A hash of the person's manager and names, on which the facts of their reports depend.
    pub hierarchy: Fingerprint,
    pub key: Option<String>,
    pub addresses: Vec<String>,
    /// The source and the id of the leading record.
    pub leading: Option<(String, String)>,
    pub state: PersonState,
}

impl Person {
    /// Decrypts the row's records, and remembers the row's state in `stored`.
    pub fn open(row: PersonRow, sealer: &Sealer) -> Result<Self, StoreError> {
        let mut person = Self {
            records: Record::open_all(&row, sealer)?,
            row,
            stored: None,
        };
        person.stored = Some(person.summary());
        Ok(person)
    }

    pub fn summary(&self) -> PersonSummary {
        let PersonRow {
            link_key,
            email,
            state,
            manager_id,
            user_id,
            names,
            memberships,
            ..
        } = &self.row;
        let [key, email, manager_id, user_id] =
            [link_key, email, manager_id, user_id].map(|part| part.as_deref().unwrap_or_default());
        PersonSummary {
            row: Fingerprint::of_parts(&[key, email, state.as_str(), user_id, memberships]),
            records: Fingerprint::of(to_json(&self.records).as_bytes()),
            hierarchy: Fingerprint::of_parts(&[manager_id, names]),
            key: link_key.clone(),
            addresses: self.addresses(),
            leading: self
                .records
                .first()
                .map(|record| (record.source.clone(), record.id.clone())),
            state: *state,
        }
    }

    /// Returns the person's addresses other than the key, from every source.
    pub fn addresses(&self) -> Vec<String> {
        let mut addresses: Vec<_> = self
            .records
            .iter()
            .flat_map(|record| &record.addresses)
            .cloned()
            .collect();
        addresses.sort();
        addresses.dedup();
        addresses
    }

    /// Encrypts the records into the row, ready to be stored.
    pub fn seal(&mut self, sealer: &Sealer) -> Result<(), StoreError> {
        self.row.sources = to_json(
            &self
                .records
                .iter()
                .map(|record| &record.source)
                .collect::<Vec<_>>(),
        );
        self.row.sealed_records = if self.records.is_empty() {
            String::new()
        } else {
            sealer.seal(kinds::RECORDS, &self.records)?
        };
        Ok(())
    }

    /// Returns the providers whose users may be linked to this person. Only the leading source
    /// counts, or another source could let its own provider impersonate anyone.
    pub fn providers<'d>(&self, settings: &'d Directory) -> &'d [String] {
        self.records
            .first()
            .and_then(|record| settings.source(&record.source))
            .map_or(&[], |source| &source.providers)
    }

    /// Whether `identity` may be linked to this person. The caller matches the key; this checks the
    /// provider.
    pub fn can_link_to(&self, identity: &Identity, settings: &Directory) -> bool {
        // Removing a source from the configuration must not let its leavers in before a sync
        // confirms the removal.
        let is_orphan = self
            .records
            .first()
            .is_some_and(|record| settings.source(&record.source).is_none());
        self.providers(settings).contains(&identity.provider().name)
            || (is_orphan && self.row.state.has_left())
    }

    /// Returns the name of each of the person's attributes, with its value as the source writes it.
    /// For each dimension, only the first source with a value counts.
    pub fn attributes(&self, settings: &Directory) -> Vec<(String, String)> {
        let mut attributes = Vec::new();
        let mut taken = Vec::new();
        for record in self
            .records
            .iter()
            .filter(|record| record.is_active() && !self.row.state.has_left())
        {
            for (dimension, key) in settings
                .source(&record.source)
                .iter()
                .flat_map(|source| &source.dimensions)
            {
                let found = record.profile.find_loosely(key);
                let values = if taken.contains(&dimension) || found.withheld {
                    Vec::new()
                } else {
                    found.values
                };
                for (slug, value) in values
                    .iter()
                    .map(|value| (slug(value), value))
                    .filter(|(slug, _)| !slug.is_empty())
                {
                    attributes.push((format!("{dimension}/{slug}"), value.to_string()));
                    taken.push(dimension);
                }
            }
        }
        attributes
    }

    /// Returns the dimensions in which a source has an unreadable value for this person.
    pub fn unread_dimensions(&self, settings: &Directory) -> Vec<String> {
        let unread_in = |record: &Record| {
            let dimensions = settings
                .source(&record.source)
                .into_iter()
                .flat_map(|source| &source.dimensions);
            let unread = dimensions.filter(|(_, key)| record.profile.find_loosely(key).withheld);
            unread
                .map(|(dimension, _)| dimension.clone())
                .collect::<Vec<_>>()
        };
        // `_claim_names` lists a profile's unreadable fields, which a lookup reports as `withheld`.
        let marked = self
            .records
            .iter()
            .filter(|record| record.is_active() && record.profile.0.contains_key("_claim_names"));
        marked.flat_map(unread_in).collect()
    }
}

/// Rebuilds a user's identity from their stored claims. Returns `None` for a service token, or if
/// the configuration no longer yields an identity for the user.
pub fn identity_of(
    user: &UserRow,
    config: &Config,
    sealer: &Sealer,
) -> Result<Option<Identity>, StoreError> {
    let identity = Identity::of_user(
        config,
        &user.person,
        &sealer.open(kinds::CLAIMS, &user.sealed_claims)?,
    );
    // A service token's claims were typed in for it, and do not identify a person.
    Ok(identity.filter(|identity| identity.provider().name != SERVICE_TOKENS))
}

/// Returns the key that links `identity` to a person. An untrusted address is not among the claims,
/// so it links to nobody. Nor does a claim with several values.
pub fn key_of(identity: &Identity, settings: &Directory) -> Option<String> {
    match identity.claims().find(&settings.key).values.as_slice() {
        [value] if !value.is_empty() => Some(settings.key_of(value)),
        _ => None,
    }
}

#[derive(Debug, thiserror::Error)]
#[error("it nests deeper than the limit of {}", MAX_DEPTH)]
pub struct TooDeep;

/// Refuses a deeply nested profile. The JSON parser has a depth limit, and whatever is stored must
/// be readable again.
pub fn check_depth(profile: &Map<String, Value>) -> Result<(), TooDeep> {
    fn fits(value: &Value, levels_left: usize) -> bool {
        match value {
            Value::Array(items) => {
                levels_left > 0 && items.iter().all(|item| fits(item, levels_left - 1))
            }
            Value::Object(members) => {
                levels_left > 0 && members.values().all(|member| fits(member, levels_left - 1))
            }
            _ => true,
        }
    }
    let is_shallow = profile.values().all(|value| fits(value, MAX_DEPTH));
    is_shallow.then_some(()).ok_or(TooDeep)
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// Parses a column that holds a JSON array. An empty string counts as an empty array.
pub fn from_json<T: DeserializeOwned>(column: &str) -> Result<Vec<T>, StoreError> {
    if column.is_empty() {
        Ok(Vec::new())
    } else {
        serde_json::from_str(column).map_err(|_| StoreError::Damaged("person"))
    }
}
