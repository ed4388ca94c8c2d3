//! Works out who would gain or lose which app under other rules.
//!
//! It judges users, who have signed in, and people, who are known only from the directory, on every
//! route under both configurations. A staged rule is one that is written but has no effect yet. A
//! grace is the time for which someone stays in a ruleset after they stop qualifying.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::known_users::BATCH;
use super::subjects::Subject;
use super::{Admin, Result};
use crate::authz::{Policies, Requester, decide};
use crate::base::blocking::run_blocking;
use crate::config::{Config, Permission, Route};
use crate::policy::{NO_MAPPING, Outcome, RequestFacts};
use crate::store::{Account, Page, Paging, PeopleFilter, PersonState};

/// A change in console rights is reported under this route name. It cannot clash with a real one,
/// which never has a space.
const CONSOLE: &str = "the console";

/// Describes what to compare the configuration in force with, and for which request.
#[derive(Clone)]
pub struct Comparison {
    /// The configuration whose effect is previewed.
    pub other: Arc<Config>,
    /// If true, the staged rules of `other` count as active.
    pub with_staged: bool,
    /// If true, changes in console rights are reported too.
    pub with_console: bool,
    /// If false, only the 1,000 users who signed in last and 1,000 people in the directory are
    /// compared, so that the time does not grow with the store.
    pub of_everyone: bool,
    /// Everyone is judged as if their request came from this address. `None` means that it is
    /// unknown.
    pub client_ip: Option<IpAddr>,
    pub method: String,
}

/// Who would gain or lose access under other rules.
#[derive(Default, Serialize, ToSchema)]
pub struct Preview {
    /// One entry for each user and route where access would begin.
    pub gain: Vec<Change>,
    /// One entry for each user and route where access would end.
    pub lose: Vec<Change>,
    /// How many users who have signed in were checked.
    pub users: usize,
    /// How many people in the directory who have never signed in were checked.
    pub people: usize,
    /// True if everyone was checked, and not just a sample.
    pub complete: bool,
    /// True if some rules depend on the client's IP address, which was not given.
    pub lacked_address: bool,
    /// True if some rules depend on the request, so that another method or IP address may give
    /// another result.
    pub depends_on_request: bool,
    /// True if some rules start or expire later. Everyone was checked as of now.
    pub changes_later: bool,
}

/// A change in one user's access to one route.
#[derive(Serialize, ToSchema)]
pub struct Change {
    #[serde(flatten)]
    pub person: Account,
    /// False for a person in the directory who has never signed in. Their `issuer` and `subject`
    /// are then empty.
    pub signed_in: bool,
    /// The route's name, or `the console` for a change in their rights in the web console.
    pub route: String,
    /// The outcome under the current rules: `approve`, `reject`, `require_approval` or
    /// `unavailable`.
    pub from: &'static str,
    /// The outcome under the other rules.
    pub to: &'static str,
    /// The rule and policy that decide the new outcome, if any.
    pub by: Option<String>,
}

/// One user or person under both configurations. A side is `None` if no provider of that
/// configuration would sign them in.
struct Candidate {
    /// This is `None` for a person in the directory who has never signed in.
    user: Option<Account>,
    before: Option<Subject>,
    after: Option<Subject>,
}

/// One side of the comparison, for one candidate.
struct Side<'a> {
    subject: Option<&'a Subject>,
    signed_in: bool,
    config: &'a Config,
    with_staged: bool,
}

impl Admin {
    /// Compares the configuration in force with the other one, and changes nothing. People who have
    /// never signed in are covered only if the caller may read the directory.
    pub async fn preview(&self, comparison: Comparison) -> Result<Preview> {
        self.require(Permission::ReadRules)?;
        let mut preview = Preview {
            complete: true,
            ..Preview::default()
        };
        // These people have been judged as users, and are skipped in the directory's turn.
        let mut linked = HashSet::new();
        let mut paging = Some(Paging::first(BATCH));
        while let Some(this_page) = paging {
            let Page { mut rows, next } = match comparison.of_everyone {
                true => self.store.users().list(&this_page).await?,
                false => Page {
                    // One extra row shows whether anyone was left out of the sample.
                    rows: self.store.users().most_recent(BATCH + 1).await?,
                    next: None,
                },
            };
            preview.complete &= rows.len() <= BATCH;
            rows.truncate(BATCH);
            let users = self.load_known_users(rows).await?;
            let before = self.load_subjects(&users, &self.config).await?;
            let after = self.load_subjects(&users, &comparison.other).await?;
            linked.extend(
                before
                    .iter()
                    .flatten()
                    .filter_map(|subject| subject.person_id.clone()),
            );
            let candidates = users
                .iter()
                .zip(before.into_iter().zip(after))
                .map(|(user, (before, after))| Candidate {
                    user: Some(user.row.person.clone()),
                    before,
                    after,
                })
                .collect();
            preview.users += users.len();
            preview = self.compare(&comparison, candidates, preview).await?;
            paging = next.map(|after| Paging {
                after: Some(after),
                ..this_page
            });
        }
        // Those who have never signed in are known only to the directory.
        let shows_people =
            !self.config.directory.sources.is_empty() && self.rights.may(Permission::ReadDirectory);
        let mut paging = shows_people.then(|| Paging::first(BATCH));
        while let Some(this_page) = paging {
            let Page { mut rows, next } = self
                .store
                .directory()
                .list_people(PeopleFilter::default(), &this_page)
                .await?;
            rows.retain(|row| {
                row.state == PersonState::Active
                    && row.user_id.is_none()
                    && !linked.contains(&row.id)
            });
            let before = self.load_expected_subjects(&rows, &self.config).await?;
            let after = self
                .load_expected_subjects(&rows, &comparison.other)
                .await?;
            preview.people += before.iter().flatten().count();
            preview.complete &= comparison.of_everyone || next.is_none();
            let candidates = before
                .into_iter()
                .zip(after)
                .map(|(before, after)| Candidate {
                    user: None,
                    before,
                    after,
                })
                .collect();
            preview = self.compare(&comparison, candidates, preview).await?;
            paging = next.filter(|_| comparison.of_everyone).map(|after| Paging {
                after: Some(after),
                ..this_page
            });
        }
        Ok(preview)
    }

    /// Adds the changes for these candidates to `preview`, on a thread that may block.
    async fn compare(
        &self,
        comparison: &Comparison,
        candidates: Vec<Candidate>,
        mut preview: Preview,
    ) -> Result<Preview> {
        let comparison = comparison.clone();
        let config = Arc::clone(&self.config);
        let now = self.now;
        run_blocking(move || {
            for candidate in candidates {
                comparison.record_changes(candidate, &config, now, &mut preview);
            }
            Ok(preview)
        })
        .await
    }
}

impl Comparison {
    /// Returns the comparison for an edit of the rules: of everyone, with their console rights, for
    /// a GET request.
    pub fn for_edit(other: Arc<Config>) -> Self {
        Self {
            other,
            with_staged: false,
            with_console: true,
            of_everyone: true,
            client_ip: None,
            method: "GET".into(),
        }
    }

    /// Adds to `preview` each route on which the candidate would start or stop being let in. A
    /// change between two outcomes that both keep them out is not recorded.
    fn record_changes(
        &self,
        candidate: Candidate,
        present: &Config,
        now: Timestamp,
        preview: &mut Preview,
    ) {
        let Candidate {
            user,
            before: mut was,
            after: mut would_be,
        } = candidate;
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
        let present_side = Side {
            subject: was.as_ref(),
            signed_in,
            config: present,
            with_staged: false,
        };
        let other_side = Side {
            subject: would_be.as_ref(),
            signed_in,
            config: &self.other,
            with_staged: self.with_staged,
        };
        let before = self.outcomes(present_side, now, preview);
        let after = self.outcomes(other_side, now, preview);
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
                    .has_any_beyond(&before)
                    .then(|| change(CONSOLE, Outcome::Reject, Outcome::Approve, None)),
            );
            preview.lose.extend(
                before
                    .has_any_beyond(&after)
                    .then(|| change(CONSOLE, Outcome::Approve, Outcome::Reject, None)),
            );
        }
    }

    /// Returns, for each route's name, the outcome and a description of what decided it. It also
    /// sets the flags of `preview` that say what else the outcomes depend on.
    fn outcomes<'c>(
        &self,
        side: Side<'c>,
        now: Timestamp,
        preview: &mut Preview,
    ) -> BTreeMap<&'c str, (Outcome, Option<String>)> {
        let Side {
            subject,
            signed_in,
            config,
            with_staged,
        } = side;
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
            preview.lacked_address |= decision.lacked_context;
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
