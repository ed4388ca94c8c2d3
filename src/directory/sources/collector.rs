//! Turns a source's entries into records according to its `fields`, and sets bad entries aside.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;
use serde_json::Value;

use super::{Listing, Profile};
use crate::base::quoting::quoted;
use crate::config::Config;
use crate::config::directory::{Activity, Feed, Fields, PeopleSource};
use crate::config::sheet::words::{is_error, truth_value};
use crate::directory::person::check_depth;
use crate::directory::remote::ldap::normal_dn;
use crate::directory::{Progress, Record, some_of};
use crate::policy::Claims;
use crate::store::PersonState;

const PROGRESS_EVERY: usize = 10_000;
/// A record with more aliases fails the sync, because a denial would not follow one that was left
/// out. Active Directory holds fewer, and so does the largest user that a SCIM client can push.
const MOST_ADDRESSES: usize = 5000;
const LONGEST_ID: usize = 256;
const PLAINLY_INACTIVE: [&str; 7] = [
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
    pub place: String,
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
    pub fn new(place: String, profile: Profile) -> Self {
        Self {
            place,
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
    /// Maps each id to the place where it was first seen, and the index of its record.
    seen: HashMap<String, (String, usize)>,
    /// The fields that must have a value in some record, and have had none yet.
    missing: Vec<String>,
    shared_ids: BTreeSet<String>,
    odd_states: BTreeSet<String>,
    has_states: bool,
    /// This names the first record that has more than `MOST_ADDRESSES`.
    with_too_many_addresses: Option<String>,
    entries: usize,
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
            odd_states: BTreeSet::new(),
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

    pub fn take(
        &mut self,
        Entry {
            place,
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
            return self.refuse(place, &cause, first(&profile, &fields.id));
        }
        self.missing
            .retain(|field| profile.find_loosely(field).values.is_empty());
        let Some(id) = first(&profile, &fields.id).filter(|id| id.len() <= LONGEST_ID) else {
            let cause = format!(
                "its `{}` is empty, or longer than {LONGEST_ID} bytes",
                fields.id
            );
            return self.refuse(place, &cause, first(&profile, &fields.email));
        };
        let written_state = fields
            .state
            .as_ref()
            .and_then(|field| Some((field, first(&profile, field)?)));
        if let Some((field, error)) = written_state.filter(|(_, text)| is_error(text)) {
            return self.refuse(
                place,
                &format!("its `{field}` is {error}, a spreadsheet's error"),
                [id],
            );
        }
        let is_disabled = is_disabled || ends_at.is_some_and(|end| end <= Timestamp::now());
        let state = if !is_disabled && self.is_active(&profile) {
            PersonState::Active
        } else {
            PersonState::Deactivated
        };
        if let Some(error) = first(&profile, &fields.key)
            .filter(|text| is_error(text) && state == PersonState::Active)
        {
            return self.refuse(
                place,
                &format!("its `{}` is {error}, a spreadsheet's error", fields.key),
                [id],
            );
        }
        let (email, key) = self.address_and_key(
            &profile,
            fields,
            (state == PersonState::Active).then_some(&place),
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
        if addresses.len() > MOST_ADDRESSES {
            self.with_too_many_addresses.get_or_insert(place);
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
            manager: first(&profile, &fields.manager),
            aliases: aliases.iter().map(|alias| normal_dn(alias)).collect(),
            addresses: addresses.into_iter().collect(),
            ends_at: ends_at.filter(|_| state == PersonState::Active),
            profile: profile.into(),
        };
        self.add(record, place);
    }

    fn add(&mut self, record: Record, place: String) {
        match self.seen.get(&record.id) {
            Some((_, index)) if self.listing.records.get(*index) == Some(&record) => {}
            Some((first, _)) => {
                let cause = format!(
                    "its id {} is also that of {first}, and neither is taken",
                    quoted(&record.id)
                );
                self.shared_ids.insert(record.id.clone());
                self.refuse(place, &cause, [record.id]);
            }
            None => {
                self.seen
                    .insert(record.id.clone(), (place, self.listing.records.len()));
                self.listing.records.push(record);
            }
        }
    }

    /// Sets a bad entry aside, with a note. `names` are values that may be its person's id or
    /// address.
    pub fn refuse(&mut self, place: String, cause: &str, names: impl IntoIterator<Item = String>) {
        let Listing { unread, notes, .. } = &mut self.listing;
        notes.add(|| format!("{place}: {cause}"));
        let spelt = |name: String| {
            if name.contains('@') {
                vec![name.to_ascii_lowercase(), name]
            } else {
                vec![name]
            }
        };
        unread.rows_by_name.extend(
            names
                .into_iter()
                .flat_map(spelt)
                .map(|name| (name, unread.places.len())),
        );
        unread.places.push(place);
    }

    fn is_active(&mut self, profile: &Claims) -> bool {
        let Some(field) = &self.source.fields.state else {
            return true;
        };
        let value = first(profile, field).unwrap_or_default();
        self.has_states |= !value.is_empty();
        let is_active = self.source.activity.is_active(&value);
        let is_guess = matches!(self.source.activity, Activity::Usual(_))
            && truth_value(&value).is_none()
            && !PLAINLY_INACTIVE.contains(&value.to_lowercase().as_str());
        if !is_active && is_guess {
            self.odd_states.insert(quoted(&value));
        }
        is_active
    }

    /// Returns the entry's email address and key. If `place` is given, a problem with either is
    /// noted.
    fn address_and_key(
        &mut self,
        profile: &Claims,
        fields: &Fields,
        place: Option<&String>,
    ) -> (Option<String>, Option<String>) {
        let written = first(profile, &fields.email);
        let email = written.clone().filter(|text| is_address(text));
        let key = if fields.key == fields.email {
            email.clone()
        } else {
            first(profile, &fields.key)
        };
        match (place, written.filter(|_| email.is_none())) {
            (Some(place), Some(text)) => self
                .listing
                .notes
                .add(|| format!("{place}: {} is not an address", quoted(&text))),
            (Some(place), None) if key.is_none() => {
                self.listing.notes.add(|| {
                    format!(
                        "{place}: it has no `{}`, so no user is linked to it",
                        fields.key
                    )
                });
            }
            _ => {}
        }
        (email, key.map(|key| self.config.directory.key_of(&key)))
    }

    pub fn finish(mut self) -> Result<Listing, String> {
        if let Some(place) = &self.with_too_many_addresses {
            return Err(format!(
                "{place} has more than the limit of {MOST_ADDRESSES} aliases; remove some at the source"
            ));
        }
        let Listing {
            records,
            unread,
            notes,
            doubt,
            fault,
            ..
        } = &mut self.listing;
        // A client pushes one user at a time, and the first need not have every field.
        let is_whole = !matches!(self.source.feed, Feed::Scim(_));
        if let Some(field) = self
            .missing
            .first()
            .filter(|_| is_whole && self.entries > 0)
        {
            return Err(format!(
                "no record has a value for `{field}`; check the export, and the source's `fields` and `dimensions`"
            ));
        }
        if let Some(field) = self
            .source
            .fields
            .state
            .as_ref()
            .filter(|_| is_whole && !self.has_states)
        {
            doubt.get_or_insert(format!(
                "no record has a value for `{field}`, so everyone counts the same"
            ));
        }
        records.retain(|record| !self.shared_ids.contains(&record.id));
        if !self.odd_states.is_empty() {
            let states = some_of(self.odd_states.iter().map(String::as_str));
            notes.add(|| {
                format!(
                    "these states count as not active: {states}; to say otherwise, set `active_when` or `inactive_when`"
                )
            });
        }
        if is_whole && !records.iter().any(Record::is_active) {
            let first_note = notes
                .kept
                .first()
                .map(|note| format!(" ({note})"))
                .unwrap_or_default();
            let cause = if self.entries + unread.places.len() == 0 {
                "it is empty"
            } else {
                "it has nobody who is active"
            };
            fault.get_or_insert(format!("{cause}{first_note}"));
        }
        Ok(self.listing)
    }
}

fn first(profile: &Claims, field: &str) -> Option<String> {
    profile
        .find_loosely(field)
        .values
        .first()
        .map(|value| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

fn name(profile: &Claims, fields: &Fields) -> Option<String> {
    let of_parts = |parts: [&str; 2]| {
        Some(format!(
            "{} {}",
            first(profile, parts[0])?,
            first(profile, parts[1])?
        ))
    };
    let whole = fields.name.iter().find_map(|field| first(profile, field));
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
    text.len() <= LONGEST_ID
        && text
            .split_once('@')
            .is_some_and(|(local, domain)| is_part(local) && is_part(domain))
}
