//! Who would gain or lose which app under other rules.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::known::BATCH;
use super::subjects::Subject;
use super::{Admin, Result, run_blocking};
use crate::authz::{Policies, Requester, decide};
use crate::config::{Config, Permission, Route};
use crate::policy::{NO_MAPPING, Outcome, RequestFacts};
use crate::store::{Page, Paging, PeopleFilter, Person, PersonState};

/// Stands for a route. No route's name has a space.
const CONSOLE: &str = "the console";

#[derive(Clone)]
pub struct Comparison {
    pub other: Arc<Config>,
    /// The other's staged rules count as active.
    pub with_staged: bool,
    pub with_console: bool,
    /// Otherwise only the thousand who signed in last and a thousand of the directory, which takes the same time in any store.
    pub of_everyone: bool,
    pub client_ip: Option<IpAddr>,
    pub method: String,
}

#[derive(Default, Serialize, ToSchema)]
pub struct Preview {
    pub gain: Vec<Change>,
    pub lose: Vec<Change>,
    /// How many users were judged.
    pub users: usize,
    /// How many people of the directory were judged who have never signed in.
    pub people: usize,
    /// They were all that there are.
    pub complete: bool,
    /// Some rules ask for the client's address, which was not given.
    pub lacked_address: bool,
    /// Some rules ask about the request, so another method or address may fare otherwise.
    pub depends_on_request: bool,
    /// Some rules start or end later. All were judged as of now.
    pub changes_later: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Change {
    #[serde(flatten)]
    pub person: Person,
    /// False for someone whom only the directory knows. Their issuer and subject are empty.
    pub signed_in: bool,
    pub route: String,
    pub from: &'static str,
    pub to: &'static str,
    /// What decides the new outcome.
    pub by: Option<String>,
}

/// Someone under the present rules, and under the other.
type Sides = (Option<Subject>, Option<Subject>);

impl Admin {
    pub async fn preview(&self, comparison: Comparison) -> Result<Preview> {
        self.need(Permission::ReadRules)?;
        let mut preview = Preview {
            complete: true,
            ..Preview::default()
        };
        let mut linked = HashSet::new();
        let mut paging = Some(Paging::first(BATCH));
        while let Some(present) = paging {
            let Page { mut rows, next } = match comparison.of_everyone {
                true => self.store.users().list(&present).await?,
                false => Page {
                    rows: self.store.users().most_recent(BATCH + 1).await?,
                    next: None,
                },
            };
            preview.complete &= rows.len() <= BATCH;
            rows.truncate(BATCH);
            let users = self.open_users(rows).await?;
            let before = self.subjects(&users, &self.config).await?;
            let after = self.subjects(&users, &comparison.other).await?;
            linked.extend(
                before
                    .iter()
                    .flatten()
                    .filter_map(|subject| subject.person_id.clone()),
            );
            let people = users
                .iter()
                .map(|user| Some(user.row.person.clone()))
                .zip(before.into_iter().zip(after))
                .collect();
            preview.users += users.len();
            preview = self.compare(&comparison, people, preview).await?;
            paging = next.map(|after| Paging {
                after: Some(after),
                ..present
            });
        }
        // Those who have never signed in are known only to the directory.
        let shows_people =
            !self.config.directory.sources.is_empty() && self.rights.may(Permission::ReadDirectory);
        let mut paging = shows_people.then(|| Paging::first(BATCH));
        while let Some(present) = paging {
            let Page { mut rows, next } = self
                .store
                .directory()
                .list_people(PeopleFilter::default(), &present)
                .await?;
            rows.retain(|row| {
                row.state == PersonState::Active
                    && row.user_id.is_none()
                    && !linked.contains(&row.id)
            });
            let before = self.expected_subjects(&rows, &self.config).await?;
            let after = self.expected_subjects(&rows, &comparison.other).await?;
            preview.people += before.iter().flatten().count();
            preview.complete &= comparison.of_everyone || next.is_none();
            preview = self
                .compare(
                    &comparison,
                    before
                        .into_iter()
                        .zip(after)
                        .map(|sides| (None, sides))
                        .collect(),
                    preview,
                )
                .await?;
            paging = next.filter(|_| comparison.of_everyone).map(|after| Paging {
                after: Some(after),
                ..present
            });
        }
        Ok(preview)
    }

    /// Each comes with who they are, if they have signed in.
    async fn compare(
        &self,
        comparison: &Comparison,
        batch: Vec<(Option<Person>, Sides)>,
        mut preview: Preview,
    ) -> Result<Preview> {
        let comparison = comparison.clone();
        let config = Arc::clone(&self.config);
        let now = self.now;
        run_blocking(move || {
            batch
                .into_iter()
                .for_each(|(user, sides)| comparison.run(user, sides, &config, now, &mut preview));
            Ok(preview)
        })
        .await
    }
}

impl Comparison {
    pub fn of_edit(other: Arc<Config>, of_everyone: bool) -> Self {
        Self {
            other,
            with_staged: false,
            with_console: true,
            of_everyone,
            client_ip: None,
            method: "GET".into(),
        }
    }

    fn run(
        &self,
        user: Option<Person>,
        (mut was, mut would_be): Sides,
        present: &Config,
        now: Timestamp,
        preview: &mut Preview,
    ) {
        let signed_in = user.is_some();
        let Some(person) =
            user.or_else(|| Some(was.as_ref().or(would_be.as_ref())?.identity.person()))
        else {
            return;
        };
        // Someone who would stop qualifying loses the app, even if only after a grace.
        for facts in [&mut was, &mut would_be]
            .into_iter()
            .flatten()
            .filter_map(|subject| subject.directory.as_mut())
        {
            facts.keep_begun_graces();
        }
        let before = self.outcomes(was.as_ref(), signed_in, present, false, now, preview);
        let after = self.outcomes(
            would_be.as_ref(),
            signed_in,
            &self.other,
            self.with_staged,
            now,
            preview,
        );
        let change = |route: &str, from: Outcome, to: Outcome, by| Change {
            person: person.clone(),
            signed_in,
            route: route.into(),
            from: from.as_str(),
            to: to.as_str(),
            by,
        };
        for route in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
            let no_route = (Outcome::Reject, None);
            match (
                before.get(route).unwrap_or(&no_route),
                after.get(route).unwrap_or(&no_route),
            ) {
                ((Outcome::Approve, _), (Outcome::Approve, _)) => {}
                ((from, _), (to @ Outcome::Approve, by)) => {
                    preview.gain.push(change(route, *from, *to, by.clone()))
                }
                ((from @ Outcome::Approve, _), (to, by)) => {
                    preview.lose.push(change(route, *from, *to, by.clone()))
                }
                _ => {}
            }
        }
        if let (true, Some(was), Some(would_be)) = (self.with_console, &was, &would_be) {
            let before = was.rights(present, now);
            let after = would_be.rights(&self.other, now);
            preview.gain.extend(
                after
                    .exceeds(&before)
                    .then(|| change(CONSOLE, Outcome::Reject, Outcome::Approve, None)),
            );
            preview.lose.extend(
                before
                    .exceeds(&after)
                    .then(|| change(CONSOLE, Outcome::Approve, Outcome::Reject, None)),
            );
        }
    }

    /// By route: the outcome, and what decides it.
    fn outcomes<'c>(
        &self,
        subject: Option<&Subject>,
        signed_in: bool,
        config: &'c Config,
        with_staged: bool,
        now: Timestamp,
        preview: &mut Preview,
    ) -> BTreeMap<&'c str, (Outcome, Option<String>)> {
        let request = RequestFacts {
            client_ip: self.client_ip,
            method: Some(&self.method),
        };
        let subject = subject.map(|subject| (&subject.identity, subject.facts()));
        let mut outcome = |route: &Route| {
            let Some((identity, facts)) = &subject else {
                // No provider would sign this user in, so they get what a stranger gets.
                let outcome = if route.is_public() {
                    Outcome::Approve
                } else {
                    Outcome::Reject
                };
                return (outcome, None);
            };
            let requester = Requester::Known(identity);
            let mut policies = Policies {
                with_staged,
                ..Policies::of_route(route, identity.provider())
            };
            let mut decision = decide(requester, policies, request, facts, now);
            // A role or a tenant comes from claims, which only a sign-in will bring.
            if !signed_in && decision.unmapped.is_some() {
                policies.gate.mapping = &NO_MAPPING;
                decision = decide(requester, policies, request, facts, now);
            }
            preview.lacked_address |= decision.lacked_circumstance;
            preview.depends_on_request |= decision.used_request;
            preview.changes_later |= decision.next_change != Timestamp::MAX;
            let by = decision.ruling().map(|ruling| ruling.describe());
            (decision.outcome_after_step_up(), by)
        };
        config
            .routes
            .iter()
            .map(|route| (route.name.as_str(), outcome(route)))
            .collect()
    }
}
