//! Works out the next generation: everyone's current memberships, and how they differ from the
//! store.
//!
//! A generation is one whole state of the directory. A membership says that a person is in a
//! ruleset, or has an attribute such as `division/sales`. When its rules stop holding it lapses,
//! and counts as expiring until its grace period ends. A user (an account at a provider) is linked
//! to the person who has the same key, usually the address. A leaver is a person who is deactivated
//! or removed.

use std::collections::BTreeMap;

use foldhash::HashSet;
use jiff::Timestamp;

use super::facts::FactsBuilder;
use super::linked_people::{Candidate, LinkedPeople, Rules};
use super::manifest::{Membership, Transition};
use super::person::{Person, PersonSummary, to_json};
use super::{DirectoryService, Result};
use crate::config::directory::BY_PROFILE;
use crate::policy::RuleIndex;
use crate::store::{FormerMember, Generation, MemberCount, PersonRow, UserRow, millis};

/// The name of the job lock that is held while a generation is worked out and written.
pub const GENERATION_LOCK: &str = "directory";

struct GenerationBuilder<'r> {
    service: &'r DirectoryService,
    /// An index of all rulesets, which spares evaluating the rules that cannot hold for a person.
    shortlist: RuleIndex<'r>,
    now: Timestamp,
    next: Generation,
    /// The earliest instant at which time alone changes a membership, or `Timestamp::MAX` for
    /// never.
    next_change: Timestamp,
    /// The change in the numbers of members, by ruleset and rule.
    counts: BTreeMap<(String, String), CountChange>,
}

#[derive(Default)]
struct CountChange {
    active: i64,
    expiring: i64,
}

impl DirectoryService {
    /// Works out the next generation for those of `linked_people` whom `wanted` selects.
    pub(super) fn build_generation(
        &self,
        mut linked_people: LinkedPeople,
        wanted: impl Fn(&Person) -> bool,
        now: Timestamp,
    ) -> Result<Generation> {
        let config = &*self.config;
        let settings = &*self.config.directory;
        let shortlist = RuleIndex::new(config.all_rulesets().map(|ruleset| &**ruleset));
        let mut builder = GenerationBuilder {
            service: self,
            shortlist,
            now,
            next: Generation::default(),
            next_change: Timestamp::MAX,
            counts: BTreeMap::new(),
        };
        let mut facts_builder = FactsBuilder::new(
            settings,
            linked_people.people.iter().map(|person| &person.row),
        )?;
        let listed = linked_people
            .people
            .iter()
            .filter(|person| !person.records.is_empty());
        let listed: HashSet<_> = listed.map(|person| person.row.id.clone()).collect();
        for mut person in std::mem::take(&mut linked_people.people)
            .into_iter()
            .filter(wanted)
        {
            let candidate =
                linked_people.candidate(&person, &mut facts_builder, config, &self.sealer)?;
            let memberships = builder.memberships(&person, candidate);
            let users: Vec<_> = linked_people
                .users_of(&person)
                .iter()
                .map(|user| user.id.clone())
                .collect();
            builder.add_links(&person, linked_people.users_of(&person), &listed);
            person.row.user_id = users.first().cloned();
            person.row.memberships = to_json(&memberships);
            // Someone whom no source lists has a row only for as long as they have memberships.
            let is_kept = !person.records.is_empty() || !memberships.is_empty();
            builder.add_changes(person, is_kept, users)?;
        }
        Ok(builder.finish())
    }
}

impl GenerationBuilder<'_> {
    /// Returns the person's new memberships. It also records those that end, and updates the counts
    /// and `next_change`.
    fn memberships(&mut self, person: &Person, candidate: Candidate<'_>) -> Vec<Membership> {
        let settings = &self.service.config.directory;
        let now = self.now;
        let mut qualified = BTreeMap::new();
        self.next_change = person
            .records
            .iter()
            .filter_map(|record| record.ends_at)
            .fold(self.next_change, Timestamp::min);
        if let Some(mut evaluator) = candidate.membership_evaluator(Rules::InForce, now) {
            qualified.extend(
                candidate
                    .facts
                    .attributes
                    .iter()
                    .map(|name| (name.as_str(), BY_PROFILE)),
            );
            qualified.extend(evaluator.qualifying_rules(&self.shortlist));
            self.next_change = self.next_change.min(evaluator.next_change());
        }
        let mut memberships = Vec::new();
        for former in &candidate.memberships {
            let grace = settings.grace(&former.ruleset);
            let step = match qualified.remove(former.ruleset.as_str()) {
                Some(rule) => Transition::Stays(Membership::qualified(
                    &former.ruleset,
                    rule,
                    Some(former),
                    now,
                )),
                None => candidate.lapse(former, settings, now),
            };
            if !matches!(&step, Transition::Stays(same) if same == former) {
                self.count(former, -1);
            }
            match step {
                Transition::Stays(membership) => {
                    self.next_change = self
                        .next_change
                        .min(membership.expires_at(grace).unwrap_or(Timestamp::MAX));
                    if membership != *former {
                        self.count(&membership, 1);
                    }
                    memberships.push(membership);
                }
                Transition::Ends(membership, at) => self.next.former.push(FormerMember {
                    // The store assigns the id.
                    id: String::new(),
                    person_id: person.row.id.clone(),
                    email: person.row.email.clone(),
                    created_at: membership.created_at,
                    expires_at: membership.expires_at(grace).map(millis),
                    deleted_at: millis(at),
                    ruleset: membership.ruleset,
                    rule: membership.rule,
                }),
            }
        }
        for (ruleset, rule) in qualified {
            let membership = Membership::qualified(ruleset, rule, None, now);
            self.count(&membership, 1);
            memberships.push(membership);
        }
        memberships
    }

    fn count(&mut self, membership: &Membership, change: i64) {
        let count = self
            .counts
            .entry((membership.ruleset.clone(), membership.rule.clone()))
            .or_default();
        if membership.lapsed_at.is_none() {
            count.active += change;
        } else {
            count.expiring += change;
        }
    }

    /// Records which of `users` are newly linked to `person`. `listed` holds the ids of the people
    /// who have a record in some source.
    fn add_links(&mut self, person: &Person, users: &[UserRow], listed: &HashSet<String>) {
        for user in users.iter().filter(|user| {
            !person.records.is_empty() && user.person_id.as_ref() != Some(&person.row.id)
        }) {
            self.next
                .links
                .push((user.id.clone(), person.row.id.clone()));
            // The user's key has passed to another person, so the user is signed out and their
            // provider must confirm the key again.
            self.next
                .leavers
                .extend((user.person_id.is_some() && user.unsettled == 0).then(|| user.id.clone()));
            // The user's grants, requests, votes and tokens end here. If their former person
            // leaves, now or later, this user is no longer among that person's users.
            if user
                .person_id
                .as_ref()
                .is_some_and(|former| listed.contains(former))
                || person.row.state.has_left()
            {
                self.next.departed.user_ids.push(user.id.clone());
            }
        }
    }

    /// Adds to the generation whatever about `person` differs from the store. `is_kept` says
    /// whether the person has a row in the next generation, and `users` holds the ids of the users
    /// who are linked to them.
    fn add_changes(&mut self, mut person: Person, is_kept: bool, users: Vec<String>) -> Result<()> {
        let next = &mut self.next;
        let new = person.summary();
        let old = person.stored.take();
        let is_same = |old: &PersonSummary| {
            (old.row, old.records, old.hierarchy) == (new.row, new.records, new.hierarchy)
        };
        if old.as_ref().map_or(!is_kept, |old| is_kept && is_same(old)) {
            return Ok(());
        }
        let had_left = old.as_ref().is_some_and(|old| old.state.has_left());
        let leading_records = old
            .as_ref()
            .and_then(|old| old.leading.as_ref())
            .zip(new.leading.as_ref());
        // The same key under another id of the same source may be a newcomer who was given a
        // leaver's address.
        let has_new_holder = leading_records.is_some_and(|((old_source, old_id), (source, id))| {
            old_source == source && old_id != id
        });
        // A leaver's return also ends their grants: one may have been made while they were gone, or
        // left in the store by an earlier release.
        if new.state.has_left() != had_left || has_new_holder {
            let addresses = [
                old.as_ref().and_then(|old| old.key.as_ref()),
                person.row.email.as_ref(),
            ];
            let addresses = addresses
                .into_iter()
                .flatten()
                .map(|address| address.to_ascii_lowercase());
            let aliases = old
                .iter()
                .flat_map(|old| &old.addresses)
                .chain(&new.addresses)
                .cloned();
            next.departed.addresses.extend(addresses.chain(aliases));
            next.departed.person_ids.push(person.row.id.clone());
            next.departed.user_ids.extend(users.iter().cloned());
        }
        if (new.state.has_left() && !had_left) || has_new_holder {
            next.changed_users.extend(users.iter().cloned());
            next.leavers.extend(users);
        }
        if self.service.config.directory.is_consulted() {
            // All cached decisions are dropped if the change can reach users who are not named
            // below, such as those who report to this person.
            next.concerns_everyone |= old.as_ref().is_some_and(|old| {
                old.hierarchy != new.hierarchy || (old.state.has_left() && !new.state.has_left())
            });
            let former_key = old
                .as_ref()
                .and_then(|old| old.key.clone())
                .filter(|key| Some(key) != new.key.as_ref());
            // Users who were once linked to a person who now has no key watch that person's id in
            // the change feed.
            let was_keyless = old
                .as_ref()
                .is_some_and(|old| old.key.is_none() && old.leading.is_some());
            next.changed_keys.extend(
                former_key
                    .into_iter()
                    .chain(new.key)
                    .chain(was_keyless.then(|| person.row.id.clone())),
            );
            let dropped = old
                .iter()
                .flat_map(|old| &old.addresses)
                .filter(|address| !new.addresses.contains(address));
            next.changed_keys
                .extend(dropped.chain(&new.addresses).cloned());
            next.changed_users
                .extend(person.records.is_empty().then(|| person.row.id.clone()));
        }
        next.replaced
            .extend(old.as_ref().map(|_| person.row.id.clone()));
        if is_kept {
            if old.is_none_or(|old| old.records != new.records) {
                person.seal(&self.service.sealer)?;
            }
            next.people.push(PersonRow {
                aliases: new.addresses,
                ..person.row
            });
        }
        Ok(())
    }

    fn finish(mut self) -> Generation {
        // The rows are sorted to match the store's indexes.
        self.next
            .former
            .sort_by(|one, other| one.ruleset.cmp(&other.ruleset));
        let changed = self
            .counts
            .into_iter()
            .filter(|(_, change)| change.active != 0 || change.expiring != 0);
        Generation {
            counts: changed
                .map(
                    |((ruleset, rule), CountChange { active, expiring })| MemberCount {
                        ruleset,
                        rule,
                        active,
                        expiring,
                    },
                )
                .collect(),
            next_change: Some(self.next_change).filter(|at| *at != Timestamp::MAX),
            ..self.next
        }
    }
}
