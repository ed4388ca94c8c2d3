//! Works out one ruleset's current members from the stored people, without writing anything.
//!
//! A ruleset is a named set of rules that picks people, and its manifest is the stored list of its
//! members, which may lag behind the rules. A staged rule decides nothing yet, and is evaluated
//! only to show what it would change.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use super::facts::FactsBuilder;
use super::linked_people::{LinkedPeople, Rules};
use super::manifest::{Membership, Transition};
use super::person::Person;
use super::{DirectoryService, Result};
use crate::base::blocking::run_blocking;
use crate::config::directory::BY_PROFILE;
use crate::store::{Paging, PersonRow, PersonState};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum StagedChange {
    Added,
    Removed,
}

/// A person who is in a ruleset's manifest, qualifies for it now, or would under staged rules.
pub struct RulesetMember {
    pub person_id: String,
    pub email: Option<String>,
    /// Whether a source, such as an HR file, has a record of the person. Otherwise they are known
    /// only from signing in.
    pub is_listed: bool,
    pub membership: Membership,
    /// When the membership ended, if it has ended but is still in the stored manifest.
    pub ended_at: Option<Timestamp>,
    /// How the staged rules would change this membership.
    pub staged: Option<StagedChange>,
}

impl DirectoryService {
    /// Returns the ruleset's members as of now, sorted by email address. `ruleset` may also name an
    /// attribute, such as `division/sales`. The result includes those with an `ended_at`, and with
    /// `with_staged` those whom staged rules would add, so a caller that wants only actual members
    /// must filter it.
    pub async fn current_members(
        &self,
        ruleset: &str,
        with_staged: bool,
    ) -> Result<Vec<RulesetMember>> {
        let rules = if with_staged {
            Rules::WithStaged
        } else {
            Rules::InForce
        };
        self.members_under(ruleset, rules).await
    }

    pub(super) async fn members_under(
        &self,
        ruleset: &str,
        rules: Rules,
    ) -> Result<Vec<RulesetMember>> {
        let rows = self.store.directory().all_people().await?;
        let users = self.store.users().list(&Paging::ALL).await?.rows;
        let service = self.clone();
        let name = ruleset.to_owned();
        run_blocking(move || {
            // Every user whom no source lists counts as a person of their own.
            let linked_people = LinkedPeople::link(
                service.decrypt_people(rows)?,
                users,
                |_| true,
                &service.config,
                &service.sealer,
            )?;
            service.evaluate_memberships(&linked_people, &name, rules, Timestamp::now())
        })
        .await
    }

    pub(super) fn decrypt_people(&self, rows: Vec<PersonRow>) -> Result<Vec<Person>> {
        rows.into_iter()
            .map(|row| Ok(Person::open(row, &self.sealer)?))
            .collect()
    }

    fn evaluate_memberships(
        &self,
        linked_people: &LinkedPeople,
        name: &str,
        rules: Rules,
        now: Timestamp,
    ) -> Result<Vec<RulesetMember>> {
        let config = &*self.config;
        let settings = &*self.config.directory;
        let ruleset: Option<&Arc<_>> = config.ruleset(name);
        let mut facts_builder = FactsBuilder::new(
            settings,
            linked_people.people.iter().map(|person| &person.row),
        )?;
        let mut members = Vec::new();
        for person in &linked_people.people {
            let candidate =
                linked_people.candidate(person, &mut facts_builder, config, &self.sealer)?;
            let rule = |rules| match ruleset {
                Some(ruleset) => candidate
                    .membership_evaluator(rules, now)?
                    .qualifying_rule(ruleset),
                // A name that is not a ruleset's is taken for an attribute, which a source gives.
                // No rule is involved, so `BY_PROFILE` stands in for the name of one.
                None => candidate
                    .facts
                    .attributes
                    .iter()
                    .any(|own| own == name)
                    .then_some(BY_PROFILE),
            };
            let rule_in_force = rule(Rules::InForce);
            let stored = candidate
                .memberships
                .iter()
                .find(|each| each.ruleset == name);
            let rule_if_staged = match rules {
                Rules::InForce => rule_in_force,
                Rules::WithStaged => rule(Rules::WithStaged),
            };
            let step = match rule_in_force {
                Some(rule) => Some(Transition::Stays(Membership::qualified(
                    name, rule, stored, now,
                ))),
                None => stored.map(|stored| candidate.lapse(stored, settings, now)),
            };
            // A member who matches no rule stays until their grace period ends. If a staged rule
            // would keep them, they count as added by it.
            let (membership, ended_at, staged) = match (step, rule_if_staged) {
                (Some(Transition::Stays(kept)), None) => {
                    (kept, None, rule_in_force.map(|_| StagedChange::Removed))
                }
                (Some(Transition::Stays(kept)), Some(_)) if rule_in_force.is_some() => {
                    (kept, None, None)
                }
                (_, Some(rule)) => (
                    Membership::qualified(name, rule, None, now),
                    None,
                    Some(StagedChange::Added),
                ),
                (Some(Transition::Ends(ended, at)), None) => (ended, Some(at), None),
                (None, None) => continue,
            };
            let PersonRow {
                id, email, state, ..
            } = &person.row;
            let is_listed = *state != PersonState::Unlisted;
            members.push(RulesetMember {
                person_id: id.clone(),
                email: email.clone(),
                is_listed,
                membership,
                ended_at,
                staged,
            });
        }
        members.sort_by_cached_key(|each| {
            (
                each.email.as_ref().map(|email| email.to_ascii_lowercase()),
                each.person_id.clone(),
            )
        });
        Ok(members)
    }
}
