//! Turns a source's entries into records according to its `fields`, and sets bad entries aside.
//!
//! A source is a file, LDAP, SCIM or Okta, and its `fields` setting says which of its fields hold
//! the id, the address, the key and so on. The key, usually the address, links a record to the
//! users who sign in. A dimension is a field by whose values people are grouped. The result is a
//! listing, whose notes are warnings for an administrator.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;
use serde_json::Value;

use super::Profile;
use super::error::{EntryError, ListingDefect, SourceError};
use super::listing::Listing;
use crate::base::quoting::quoted;
use crate::config::Config;
use crate::config::directory::{Activity, Feed, Fields, PeopleSource};
use crate::config::sheet::words::{is_error, truth_value};
use crate::directory::notes::abbreviate_list;
use crate::directory::person::{Record, check_depth};
use crate::directory::progress::Progress;
use crate::directory::remote::ldap::normalize_dn;
use crate::policy::Claims;
use crate::store::PersonState;

const PROGRESS_EVERY: usize = 10_000;
/// A record with more aliases fails the sync, because a denial would not follow one that was left
/// out. Active Directory holds fewer, and so does the largest user that a SCIM client can push.
const MAX_ADDRESSES: usize = 5000;
/// The limit on an id, and also on an address.
const MAX_ID_BYTES: usize = 256;
/// These states plainly mean "not active". The list only spares them a note, and decides nothing.
const KNOWN_INACTIVE_STATES: [&str; 7] = [
    "inactive",
    "disabled",
    "deactivated",
    "terminated",
    "suspended",
    "staged",
    "deprovisioned",
];

/// One person as read from a source, before validation.
pub struct Entry {
    /// Where the entry is in the source, for messages, such as `line 7`.
    pub location: String,
    pub profile: Profile,
    /// Other names by which another record's `manager` may refer to this one.
    pub aliases: Vec<String>,
    /// Values that may be further addresses of the person. Those that are not addresses are
    /// dropped.
    pub addresses: Vec<String>,
    /// Whether the account is disabled, regardless of its state field.
    pub is_disabled: bool,
    /// When the account expires.
    pub ends_at: Option<Timestamp>,
}

impl Entry {
    pub fn new(location: String, profile: Profile) -> Self {
        Self {
            location,
            profile,
            aliases: Vec::new(),
            addresses: Vec::new(),
            is_disabled: false,
            ends_at: None,
        }
    }
}

pub struct Collector {
    pub source: Arc<PeopleSource>,
    pub config: Arc<Config>,
    pub listing: Listing,
    progress: Progress,
    /// Maps each id to the first entry that had it.
    seen: HashMap<String, FirstEntry>,
    /// The fields that must have a value in some record, and have had none yet.
    missing: Vec<String>,
    /// The ids that differing entries share. All records with such an id are dropped.
    shared_ids: BTreeSet<String>,
    /// The states that counted as not active only because they are not known.
    unknown_states: BTreeSet<String>,
    /// Whether any entry had a value in the state field.
    has_states: bool,
    /// The location of the first entry whose addresses outnumber `MAX_ADDRESSES`.
    with_too_many_addresses: Option<String>,
    /// The number of calls to `add`, including those whose entry was set aside.
    entries: usize,
}

struct FirstEntry {
    location: String,
    /// The index of its record in the listing.
    index: usize,
}

impl Collector {
    pub fn new(source: &Arc<PeopleSource>, config: &Arc<Config>, progress: &Progress) -> Self {
        let dimensions = source.dimensions.iter().map(|(_, key)| key);
        Self {
            missing: [&source.fields.id, &source.fields.key]
                .into_iter()
                .chain(dimensions)
                .cloned()
                .collect(),
            source: Arc::clone(source),
            config: Arc::clone(config),
            listing: Listing::default(),
            progress: Arc::clone(progress),
            seen: HashMap::default(),
            shared_ids: BTreeSet::new(),
            unknown_states: BTreeSet::new(),
            has_states: false,
            with_too_many_addresses: None,
            entries: 0,
        }
    }

    /// Returns the source's required fields and the fields of its dimensions.
    pub fn named_fields(&self) -> Vec<String> {
        let dimensions = self.source.dimensions.iter().map(|(_, key)| key);
        self.source
            .fields
            .required
            .iter()
            .chain(dimensions)
            .cloned()
            .collect()
    }

    /// Validates an entry and adds its record to the listing, or else sets it aside.
    pub fn add(
        &mut self,
        Entry {
            location,
            mut profile,
            aliases,
            addresses,
            is_disabled,
            ends_at,
        }: Entry,
    ) {
        self.entries += 1;
        if self.entries.is_multiple_of(PROGRESS_EVERY) {
            (self.progress)(&format!("{}: {} read", self.source.name, self.entries));
        }
        profile.retain(|_, value| !value.is_null() && value != "");
        let source = Arc::clone(&self.source);
        let mut profile = Claims(profile);
        let fields = &source.fields;
        if let Err(cause) = check_depth(&profile.0) {
            return self.reject(
                location,
                &EntryError::TooDeep(cause),
                first_value(&profile, &fields.id),
            );
        }
        self.missing
            .retain(|field| profile.find_loosely(field).values.is_empty());
        let Some(id) = first_value(&profile, &fields.id).filter(|id| id.len() <= MAX_ID_BYTES)
        else {
            let cause = EntryError::InvalidId {
                field: fields.id.clone(),
                limit: MAX_ID_BYTES,
            };
            return self.reject(location, &cause, first_value(&profile, &fields.email));
        };
        let written_state = fields
            .state
            .as_ref()
            .and_then(|field| Some((field, first_value(&profile, field)?)));
        if let Some((field, error)) = written_state.filter(|(_, text)| is_error(text)) {
            let cause = EntryError::FormulaFailed {
                field: field.clone(),
                value: error,
            };
            return self.reject(location, &cause, [id]);
        }
        let is_disabled = is_disabled || ends_at.is_some_and(|end| end <= Timestamp::now());
        let state = if !is_disabled && self.is_active(&profile) {
            PersonState::Active
        } else {
            PersonState::Deactivated
        };
        if let Some(error) = first_value(&profile, &fields.key)
            .filter(|text| is_error(text) && state == PersonState::Active)
        {
            let cause = EntryError::FormulaFailed {
                field: fields.key.clone(),
                value: error,
            };
            return self.reject(location, &cause, [id]);
        }
        let (email, key) = self.address_and_key(
            &profile,
            fields,
            (state == PersonState::Active).then_some(&location),
        );
        let further = profile
            .find_loosely(&fields.email)
            .values
            .into_iter()
            .map(String::from)
            .chain(addresses);
        let mut addresses: BTreeSet<_> = further
            .map(|text| text.trim().to_ascii_lowercase())
            .filter(|text| is_address(text))
            .collect();
        addresses.retain(|address| Some(address) != key.as_ref());
        if addresses.len() > MAX_ADDRESSES {
            self.with_too_many_addresses.get_or_insert(location);
            return;
        }
        // Rules read `email`, whatever the source calls it.
        match &email {
            Some(email) => profile
                .0
                .insert("email".into(), Value::from(email.as_str())),
            None => profile.0.shift_remove("email"),
        };
        let record = Record {
            source: source.name.clone(),
            id,
            state,
            key,
            email,
            name: name(&profile, fields),
            manager: first_value(&profile, &fields.manager),
            aliases: aliases.iter().map(|alias| normalize_dn(alias)).collect(),
            addresses: addresses.into_iter().collect(),
            ends_at: ends_at.filter(|_| state == PersonState::Active),
            profile: profile.into(),
        };
        self.insert(record, location);
    }

    /// Adds a record. An exact repeat is ignored, but a different record with the same id is an
    /// error, unless both say that the person has left.
    fn insert(&mut self, record: Record, location: String) {
        match self.seen.get(&record.id) {
            Some(earlier) if self.listing.records.get(earlier.index) == Some(&record) => {}
            // Setting these aside would keep the person's stored record, which may be active.
            Some(earlier)
                if !record.is_active()
                    && self
                        .listing
                        .records
                        .get(earlier.index)
                        .is_some_and(|first| !first.is_active()) => {}
            Some(earlier) => {
                let cause = EntryError::DuplicateId {
                    id: record.id.clone(),
                    other_location: earlier.location.clone(),
                };
                self.shared_ids.insert(record.id.clone());
                self.reject(location, &cause, [record.id]);
            }
            None => {
                let index = self.listing.records.len();
                self.seen
                    .insert(record.id.clone(), FirstEntry { location, index });
                self.listing.records.push(record);
            }
        }
    }

    /// Sets a bad entry aside, with a note. `names` are values that may be its person's id or
    /// address. A stored person whom they match keeps their record, and does not count as removed.
    pub fn reject(
        &mut self,
        location: String,
        cause: &EntryError,
        names: impl IntoIterator<Item = String>,
    ) {
        let Listing { unread, notes, .. } = &mut self.listing;
        notes.add(|| format!("{location}: {cause}"));
        let spellings = |name: String| {
            if name.contains('@') {
                vec![name.to_ascii_lowercase(), name]
            } else {
                vec![name]
            }
        };
        unread.rows_by_name.extend(
            names
                .into_iter()
                .flat_map(spellings)
                .map(|name| (name, unread.locations.len())),
        );
        unread.locations.push(location);
    }

    fn is_active(&mut self, profile: &Claims) -> bool {
        let Some(field) = &self.source.fields.state else {
            return true;
        };
        let value = first_value(profile, field).unwrap_or_default();
        self.has_states |= !value.is_empty();
        let is_active = self.source.activity.is_active(&value);
        let is_guess = matches!(self.source.activity, Activity::Default(_))
            && truth_value(&value).is_none()
            && !KNOWN_INACTIVE_STATES.contains(&value.to_lowercase().as_str());
        if !is_active && is_guess {
            self.unknown_states.insert(quoted(&value));
        }
        is_active
    }

    /// Returns the entry's email address and key. If `location` is given, a problem with either is
    /// noted.
    fn address_and_key(
        &mut self,
        profile: &Claims,
        fields: &Fields,
        location: Option<&String>,
    ) -> (Option<String>, Option<String>) {
        let written = first_value(profile, &fields.email);
        let email = written.clone().filter(|text| is_address(text));
        let key = if fields.key == fields.email {
            email.clone()
        } else {
            first_value(profile, &fields.key)
        };
        match (location, written.filter(|_| email.is_none())) {
            (Some(location), Some(text)) => self
                .listing
                .notes
                .add(|| format!("{location}: {} is not an address", quoted(&text))),
            (Some(location), None) if key.is_none() => {
                self.listing.notes.add(|| {
                    format!(
                        "{location}: it has no `{}`, so no user is linked to it",
                        fields.key
                    )
                });
            }
            _ => {}
        }
        (email, key.map(|key| self.config.directory.key_of(&key)))
    }

    /// Runs the checks that need the whole listing, and returns it.
    pub fn finish(mut self) -> Result<Listing, SourceError> {
        if let Some(location) = &self.with_too_many_addresses {
            return Err(SourceError::TooManyAliases {
                location: location.clone(),
                limit: MAX_ADDRESSES,
            });
        }
        let Listing {
            records,
            unread,
            notes,
            warning,
            defect,
            ..
        } = &mut self.listing;
        // A client pushes one user at a time, and the first need not have every field.
        let is_full_listing = !matches!(self.source.feed, Feed::Scim(_));
        if let Some(field) = self
            .missing
            .first()
            .filter(|_| is_full_listing && self.entries > 0)
        {
            return Err(SourceError::MissingField {
                field: field.clone(),
            });
        }
        if let Some(field) = self
            .source
            .fields
            .state
            .as_ref()
            .filter(|_| is_full_listing && !self.has_states)
        {
            warning.get_or_insert(format!(
                "no record has a value for `{field}`, so everyone counts the same"
            ));
        }
        records.retain(|record| !self.shared_ids.contains(&record.id));
        if !self.unknown_states.is_empty() {
            let states = abbreviate_list(self.unknown_states.iter().map(String::as_str));
            notes.add(|| {
                format!(
                    "these states count as not active: {states}; to change that, set `active_when` or `inactive_when`"
                )
            });
        }
        if is_full_listing && !records.iter().any(Record::is_active) {
            let first_note = notes.first().map(String::from);
            let found = if self.entries + unread.locations.len() == 0 {
                ListingDefect::Empty { first_note }
            } else {
                ListingDefect::NobodyActive { first_note }
            };
            defect.get_or_insert(found);
        }
        Ok(self.listing)
    }
}

fn first_value(profile: &Claims, field: &str) -> Option<String> {
    profile
        .find_loosely(field)
        .values
        .first()
        .map(|value| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

/// Returns the person's display name, from a field of its own or else from its two parts.
fn name(profile: &Claims, fields: &Fields) -> Option<String> {
    let of_parts = |parts: [&str; 2]| {
        Some(format!(
            "{} {}",
            first_value(profile, parts[0])?,
            first_value(profile, parts[1])?
        ))
    };
    let whole = fields
        .name
        .iter()
        .find_map(|field| first_value(profile, field));
    whole.or_else(|| {
        [
            ["firstName", "lastName"],
            ["name.givenName", "name.familyName"],
        ]
        .into_iter()
        .find_map(of_parts)
    })
}

fn is_address(text: &str) -> bool {
    let is_part = |part: &str| {
        !part.is_empty()
            && !part.contains(|c: char| c.is_whitespace() || c.is_control() || "@,;<>".contains(c))
    };
    text.len() <= MAX_ID_BYTES
        && text
            .split_once('@')
            .is_some_and(|(local, domain)| is_part(local) && is_part(domain))
}
