//! Pairs people with the users who are linked to them, which is the input for the manifests.
//!
//! A user is an account at an identity provider, and a person is an entry of the directory. They
//! are linked if they have the same key, usually the email address. A manifest is the stored list
//! of a ruleset's members. A leaver is a person who is deactivated or removed, and someone is
//! unlisted if no source has a record of them.

use foldhash::HashMap;
use jiff::Timestamp;

use super::Result;
use super::facts::FactsBuilder;
use super::manifest::{Membership, Transition};
use super::person::{Person, from_json, identity_of, key_of, to_json};
use crate::authn::login::Identity;
use crate::config::Config;
use crate::config::directory::Directory;
use crate::keys::Sealer;
use crate::policy::{Claims, DirectoryFacts, EvaluationContext, MembershipEvaluator};
use crate::store::{PersonRow, PersonState, UserRow};

/// Which rules decide a membership.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rules {
    InForce,
    /// Staged rules count too. They decide nothing yet, so this is for previews.
    WithStaged,
}

pub struct LinkedPeople {
    pub people: Vec<Person>,
    /// Maps a person's id to their users, with the most recent sign-in first.
    users: HashMap<String, Vec<UserRow>>,
}

/// The facts, claims and stored memberships of one person, ready for evaluating rulesets.
pub struct Candidate<'c> {
    pub memberships: Vec<Membership>,
    pub facts: DirectoryFacts,
    /// The person's user who signed in last, whose claims the rules read.
    latest: Option<(Identity, &'c UserRow)>,
    /// Whether the stored memberships were worked out before any claims were known.
    is_first_sign_in: bool,
    /// An empty set of claims, for an evaluator to borrow if `latest` is `None`.
    no_claims: Claims,
}

impl LinkedPeople {
    /// Links each user to a person. A user whom no source lists becomes a person of their own, if
    /// `can_add` allows it.
    pub fn link(
        mut people: Vec<Person>,
        mut users: Vec<UserRow>,
        can_add: impl Fn(&UserRow) -> bool,
        config: &Config,
        sealer: &Sealer,
    ) -> Result<Self> {
        let index = |name: fn(&PersonRow) -> Option<&String>| -> HashMap<String, usize> {
            people
                .iter()
                .enumerate()
                .filter_map(|(index, person)| Some((name(&person.row)?.clone(), index)))
                .collect()
        };
        let by_key = index(|row| row.link_key.as_ref());
        let unlisted = index(|row| (row.state == PersonState::Unlisted).then_some(&row.id));
        let leavers = index(|row| row.state.has_left().then_some(&row.id));
        // A further address links a user only to a leaver, so that it can never give access.
        let mut by_leavers_alias = HashMap::default();
        if config.directory.links_by_address() {
            for (index, person) in people
                .iter()
                .enumerate()
                .filter(|(_, person)| person.row.state.has_left())
            {
                by_leavers_alias.extend(
                    person
                        .addresses()
                        .into_iter()
                        .map(|address| (address, index)),
                );
            }
        }
        let mut linked: HashMap<String, Vec<UserRow>> = HashMap::default();
        users.sort_by_key(|user| std::cmp::Reverse(user.signed_in_at.instant()));
        for user in users {
            let Some(identity) = identity_of(&user, config, sealer)? else {
                continue;
            };
            let can_link = |index: &&usize| {
                people
                    .get(**index)
                    .is_some_and(|person| person.can_link_to(&identity, &config.directory))
            };
            let key = key_of(&identity, &config.directory);
            let holder = |holders: &HashMap<String, usize>| {
                holders.get(key.as_ref()?).filter(can_link).copied()
            };
            let position = holder(&by_key).or_else(|| holder(&by_leavers_alias));
            let position = position.or_else(|| leavers.get(user.person_id.as_ref()?).copied());
            let own = unlisted.get(&user.id).copied();
            if let Some((position, own)) = position.zip(own) {
                transfer_memberships(&mut people, own, position)?;
            }
            let position = match position.or(own) {
                Some(position) => position,
                None if can_add(&user) => {
                    people.push(Person {
                        row: PersonRow {
                            id: user.id.clone(),
                            ..PersonRow::default()
                        },
                        ..Person::default()
                    });
                    people.len() - 1
                }
                None => continue,
            };
            let Some(person) = people.get_mut(position) else {
                continue;
            };
            if person.records.is_empty() {
                person.row.email = identity.email().map(String::from);
            }
            linked.entry(person.row.id.clone()).or_default().push(user);
        }
        Ok(Self {
            people,
            users: linked,
        })
    }

    /// Returns the person's users, with the most recent sign-in first.
    pub fn users_of(&self, person: &Person) -> &[UserRow] {
        self.users.get(&person.row.id).map_or(&[], Vec::as_slice)
    }

    pub fn candidate(
        &self,
        person: &Person,
        facts_builder: &mut FactsBuilder<'_>,
        config: &Config,
        sealer: &Sealer,
    ) -> Result<Candidate<'_>> {
        let memberships = from_json(&person.row.memberships)?;
        let user = self.users_of(person).first();
        let mut facts = facts_builder.facts(person, &memberships)?;
        // A person with neither a record nor a user counts as a leaver.
        facts.has_left |= person.records.is_empty() && user.is_none();
        let identity = user
            .map(|user| identity_of(user, config, sealer))
            .transpose()?
            .flatten();
        let is_first_sign_in = person.row.user_id.is_none() && user.is_some();
        Ok(Candidate {
            memberships,
            facts,
            is_first_sign_in,
            latest: identity.zip(user),
            no_claims: Claims::default(),
        })
    }
}

/// Moves the memberships of a user who was unlisted to the person whom a source now lists, so that
/// the user keeps them.
fn transfer_memberships(people: &mut [Person], from: usize, to: usize) -> Result<()> {
    let Ok([from, to]) = people.get_disjoint_mut([from, to]) else {
        return Ok(());
    };
    let mut kept: Vec<Membership> = from_json(&to.row.memberships)?;
    // A membership that both have stays on the old row, where it ends for want of a user.
    let (ended, moved): (Vec<_>, Vec<_>) = from_json::<Membership>(&from.row.memberships)?
        .into_iter()
        .partition(|own| kept.iter().any(|other| other.ruleset == own.ruleset));
    kept.extend(moved);
    from.row.memberships = to_json(&ended);
    to.row.memberships = to_json(&kept);
    Ok(())
}

impl Candidate<'_> {
    /// Lapses a membership for which no rule holds. A leaver gets no grace period, nor does someone
    /// who qualified only while their claims were unknown.
    pub fn lapse(&self, row: &Membership, settings: &Directory, now: Timestamp) -> Transition {
        let is_denied = self.facts.has_left || (self.is_first_sign_in && row.lapsed_at.is_none());
        row.clone()
            .lapsed(settings.grace(&row.ruleset).filter(|_| !is_denied), now)
    }

    /// Returns an evaluator of this person's memberships, or `None` for a leaver, who qualifies for
    /// nothing.
    pub fn membership_evaluator(
        &self,
        rules: Rules,
        now: Timestamp,
    ) -> Option<MembershipEvaluator<'_>> {
        let (context, mapping) = match &self.latest {
            Some((identity, user)) => (
                EvaluationContext {
                    is_administrator: user.is_administrator,
                    ..identity.context(now)
                },
                Some(&identity.provider().mapping),
            ),
            None => (EvaluationContext::new(&self.no_claims, now), None),
        };
        (!self.facts.has_left).then(|| {
            MembershipEvaluator::new(
                EvaluationContext {
                    directory: Some(&self.facts),
                    with_staged: rules == Rules::WithStaged,
                    ..context
                },
                mapping,
            )
        })
    }
}
