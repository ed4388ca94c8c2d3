//! Pairs people with the users who are linked to them, which is the input for the manifests.

use foldhash::HashMap;
use jiff::Timestamp;

use super::facts::FactFinder;
use super::manifest::Step;
use super::person::{Person, from_json, key_of, to_json};
use super::{Membership, Result};
use crate::authn::login::Identity;
use crate::config::directory::Directory;
use crate::config::{Config, SERVICE_TOKENS};
use crate::keys::Sealer;
use crate::keys::kinds::CLAIMS;
use crate::policy::{Claims, DirectoryFacts, EvaluationContext, MembershipEvaluator};
use crate::store::{PersonRow, PersonState, StoreError, UserRow};

pub struct LinkedPeople {
    pub people: Vec<Person>,
    /// Maps a person's id to their users, with the most recent sign-in first.
    users: HashMap<String, Vec<UserRow>>,
}

/// The facts, claims and stored memberships of one person, ready for evaluating rulesets.
pub struct Candidate<'c> {
    pub memberships: Vec<Membership>,
    pub facts: DirectoryFacts,
    latest: Option<(Identity, &'c UserRow)>,
    /// Whether the stored memberships were worked out before any claims were known.
    is_first_sign_in: bool,
    no_claims: Claims,
}

/// Rebuilds a user's identity from their stored claims.
pub fn identity_of(
    user: &UserRow,
    config: &Config,
    sealer: &Sealer,
) -> std::result::Result<Option<Identity>, StoreError> {
    let identity = Identity::of_user(
        config,
        &user.person,
        &sealer.open(CLAIMS, &user.sealed_claims)?,
    );
    // A service token's claims were typed in for it, and do not identify a person.
    Ok(identity.filter(|identity| identity.provider().name != SERVICE_TOKENS))
}

impl LinkedPeople {
    /// Links each user to a person. A user whom no source lists becomes a person of their own, if
    /// `may_add` allows it.
    pub fn take(
        mut people: Vec<Person>,
        mut users: Vec<UserRow>,
        may_add: impl Fn(&UserRow) -> bool,
        (config, sealer): (&Config, &Sealer),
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
            let is_theirs = |index: &&usize| {
                people
                    .get(**index)
                    .is_some_and(|person| person.may_be(&identity, &config.directory))
            };
            let key = key_of(&identity, &config.directory);
            let holder = |holders: &HashMap<String, usize>| {
                holders.get(key.as_ref()?).filter(is_theirs).copied()
            };
            let place = holder(&by_key).or_else(|| holder(&by_leavers_alias));
            let place = place.or_else(|| leavers.get(user.person_id.as_ref()?).copied());
            let own = unlisted.get(&user.id).copied();
            if let Some((place, own)) = place.zip(own) {
                hand_over(&mut people, own, place)?;
            }
            let place = match place.or(own) {
                Some(place) => place,
                None if may_add(&user) => {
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
            let Some(person) = people.get_mut(place) else {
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

    pub fn users_of(&self, person: &Person) -> &[UserRow] {
        self.users.get(&person.row.id).map_or(&[], Vec::as_slice)
    }

    pub fn candidate(
        &self,
        person: &Person,
        finder: &mut FactFinder<'_>,
        (config, sealer): (&Config, &Sealer),
    ) -> Result<Candidate<'_>> {
        let memberships = from_json(&person.row.memberships)?;
        let user = self.users_of(person).first();
        let mut facts = finder.facts(person, &memberships)?;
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
fn hand_over(people: &mut [Person], from: usize, to: usize) -> Result<()> {
    let Ok([from, to]) = people.get_disjoint_mut([from, to]) else {
        return Ok(());
    };
    let mut kept: Vec<Membership> = from_json(&to.row.memberships)?;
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
    pub fn lapse(&self, row: &Membership, settings: &Directory, now: Timestamp) -> Step {
        let is_denied = self.facts.has_left || (self.is_first_sign_in && row.lapsed_at.is_none());
        row.clone()
            .lapsed(settings.grace(&row.ruleset).filter(|_| !is_denied), now)
    }

    /// Returns an evaluator of this person's memberships, or `None` for a leaver, who qualifies for
    /// nothing.
    pub fn membership_evaluator(
        &self,
        with_staged: bool,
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
                    with_staged,
                    ..context
                },
                mapping,
            )
        })
    }
}
