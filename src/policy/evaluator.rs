//! Evaluates rules for one user. The same code decides and, when asked, writes the trace.

use std::collections::BTreeMap;
use std::net::IpAddr;

use foldhash::HashMap;
use jiff::Timestamp;

use super::claims::{Claims, Found};
use super::comparison::{Comparison, Reads};
use super::condition::{Condition, Fact, Truth};
use super::directory::DirectoryFacts;
use super::mapping::{Placement, Tenants};
use super::rule::{Rule, Ruleset, Schedule, State};
use super::trace::{self, Node, Tracer};

pub type Labels = BTreeMap<String, Vec<String>>;

/// The facts about a request that rules can test. A fact that is `None` counts as a missing claim
/// does.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestFacts<'a> {
    pub client_ip: Option<IpAddr>,
    pub method: Option<&'a str>,
}

/// The rule engine's input: the facts about the user and the request, the time, and the options.
#[derive(Clone, Copy, Debug)]
pub struct EvaluationContext<'a> {
    pub claims: &'a Claims,
    pub subject: Option<&'a str>,
    pub provider: Option<&'a str>,
    pub is_administrator: bool,
    pub directory: Option<&'a DirectoryFacts>,
    /// When the last block on the user ends. It is `Timestamp::MAX` for a block that lasts until it
    /// is lifted.
    pub blocked_until: Option<Timestamp>,
    pub request: RequestFacts<'a>,
    pub now: Timestamp,
    /// Whether to evaluate staged rules as if they were active.
    pub with_staged: bool,
    pub with_trace: bool,
    /// Whether the trace must hide directory data, because its reader may not see the directory.
    pub hides_directory: bool,
}

impl<'a> EvaluationContext<'a> {
    pub fn new(claims: &'a Claims, now: Timestamp) -> Self {
        let subject = claims.string("sub");
        let request = RequestFacts::default();
        Self {
            claims,
            subject,
            provider: None,
            is_administrator: false,
            directory: None,
            blocked_until: None,
            request,
            now,
            with_staged: false,
            with_trace: false,
            hides_directory: false,
        }
    }

    /// Returns whether the trace must hide this comparison's values and result.
    fn hides(&self, comparison: &Comparison) -> bool {
        let reads_directory = match &comparison.reads {
            Reads::Session => false,
            Reads::Person => {
                !self
                    .claims
                    .find_by(&comparison.claim, comparison.any_name_case)
                    .present
            }
            Reads::Addresses | Reads::Source(_) => true,
        };
        self.hides_directory && reads_directory
    }

    fn claims_for(&self, reads: &Reads) -> Option<&'a Claims> {
        match reads {
            Reads::Session | Reads::Addresses => Some(self.claims),
            Reads::Person => Some(
                self.directory
                    .and_then(|facts| facts.latest_claims.as_ref())
                    .unwrap_or(self.claims),
            ),
            Reads::Source(source) => self.directory?.record(source),
        }
    }

    fn find(
        &self,
        Comparison {
            claim,
            any_name_case,
            reads,
            ..
        }: &Comparison,
    ) -> Option<Found<'a>> {
        let claims = self.claims_for(reads)?;
        let mut found = match reads {
            Reads::Source(_) => claims.find_loosely(claim),
            _ => claims.find_by(claim, *any_name_case),
        };
        match (reads, self.directory) {
            (Reads::Person, Some(facts)) if !found.present && !found.withheld => {
                found = facts
                    .records
                    .first()
                    .map_or(found, |(_, profile)| profile.find_loosely(claim));
            }
            (Reads::Addresses, Some(facts)) => {
                found.values.extend(facts.email.as_deref().map(Into::into))
            }
            _ => {}
        }
        Some(found)
    }
}

pub(super) struct Evaluator<'a> {
    pub context: EvaluationContext<'a>,
    labels: &'a Labels,
    pub placement: Placement,
    /// The roles that the user would have been given if a role rule that was in doubt had held.
    pub roles_in_doubt: Vec<&'a str>,
    /// A cache of claim look-ups. An entry is `None` if the source has no record of the person.
    found: HashMap<(&'a str, bool, &'a Reads), Option<Found<'a>>>,
    memberships: HashMap<&'a str, Truth>,
    pub tracer: Tracer,
    /// The first instant at which a rule that was looked at starts or expires.
    pub next_change: Timestamp,
    /// Whether a rule looked at the client's address or the method.
    pub used_request: bool,
    /// Whether a staged rule was reached within its dates.
    pub met_staged: bool,
    /// Whether a rule asked for the client's address or the provider, and the context lacked it.
    pub lacked_circumstance: bool,
}

impl<'a> Evaluator<'a> {
    pub fn new(context: EvaluationContext<'a>, labels: &'a Labels) -> Self {
        Self {
            context,
            labels,
            placement: Placement::default(),
            roles_in_doubt: Vec::new(),
            found: HashMap::default(),
            memberships: HashMap::default(),
            tracer: Tracer::new(context.with_trace),
            next_change: Timestamp::MAX,
            used_request: false,
            met_staged: false,
            lacked_circumstance: false,
        }
    }

    /// Evaluates a rule, which fails if it is not in force. `effect` (what the rule gives) and
    /// `doubt_holds` affect only the trace.
    pub fn rule<T>(&mut self, rule: &'a Rule<T>, effect: &str, doubt_holds: bool) -> Truth {
        let title = || {
            if effect.is_empty() {
                rule.label.clone()
            } else {
                format!("{} ({effect})", rule.label)
            }
        };
        if let Some(why) = self.why_not_in_force(rule.schedule) {
            self.tracer
                .leaf(|| Node::new(title(), "skipped").noting([why]));
            return Truth::Fails;
        }
        let start = self.tracer.mark();
        let truth = self.condition(&rule.condition);
        self.tracer.group(start, || {
            let applies = truth == Truth::Holds || (truth == Truth::Doubt && doubt_holds);
            let doubt = if doubt_holds {
                "doubt counts in a rule that stops or holds"
            } else {
                "doubt never opens the door"
            };
            Node::new(title(), truth.as_str())
                .noting((truth == Truth::Doubt).then_some(doubt))
                .applying(applies.then_some(rule.id))
        });
        truth
    }

    fn why_not_in_force(&mut self, schedule: Schedule) -> Option<&'static str> {
        let now = self.context.now;
        if schedule.state == State::Inactive {
            return Some("it is inactive");
        }
        for instant in [schedule.starts_at, schedule.expires_at]
            .into_iter()
            .flatten()
            .filter(|instant| *instant > now)
        {
            self.next_change = self.next_change.min(instant);
        }
        if schedule.starts_at.is_some_and(|start| now < start) {
            return Some("it has not started");
        }
        if schedule.expires_at.is_some_and(|end| now >= end) {
            return Some("it has expired");
        }
        self.met_staged |= schedule.state == State::Staged;
        (schedule.state == State::Staged && !self.context.with_staged).then_some("it is staged")
    }

    fn condition(&mut self, condition: &'a Condition) -> Truth {
        match condition {
            Condition::All(parts) => self.combine(parts, "all of", Truth::Holds, Truth::Fails),
            Condition::Any(parts) => self.combine(parts, "any of", Truth::Fails, Truth::Holds),
            Condition::Compare(comparison) => self.compare(condition, comparison),
            Condition::Fact { fact, negated, .. } => self.fact(condition, fact, *negated),
        }
    }

    /// Returns `decisive` if any part has that result, else doubt if any part is in doubt, else
    /// `neutral`.
    fn combine(
        &mut self,
        parts: &'a [Condition],
        title: &str,
        neutral: Truth,
        decisive: Truth,
    ) -> Truth {
        let start = self.tracer.mark();
        let mut result = neutral;
        for part in parts {
            let truth = self.condition(part);
            if truth != neutral && result != decisive {
                result = truth;
            }
            // A trace shows the remaining parts too, although they cannot change the result.
            if result == decisive && !self.context.with_trace {
                break;
            }
        }
        if parts.len() > 1 {
            self.tracer
                .group(start, || Node::new(title.into(), result.as_str()));
        }
        result
    }

    fn compare(&mut self, condition: &Condition, comparison: &'a Comparison) -> Truth {
        let context = &self.context;
        let key = (
            comparison.claim.as_str(),
            comparison.any_name_case,
            &comparison.reads,
        );
        let Some(found) = self
            .found
            .entry(key)
            .or_insert_with(|| context.find(comparison))
        else {
            let truth = Truth::of(None, comparison.negated);
            let note = "that source has no active record of them";
            self.tracer.leaf(|| match context.hides(comparison) {
                true => Node::hidden(condition.to_string()),
                false => Node::new(condition.to_string(), truth.as_str()).noting([note]),
            });
            return truth;
        };
        let truth = comparison.truth(found, self.labels);
        self.tracer.leaf(|| {
            if context.hides(comparison) {
                return Node::hidden(condition.to_string());
            }
            let seen = found.values.iter().map(|value| value.to_string()).collect();
            let claims = context
                .claims_for(&comparison.reads)
                .unwrap_or(context.claims);
            let notes = trace::notes(comparison, found, truth, claims, self.labels);
            Node::new(condition.to_string(), truth.as_str())
                .seeing(seen)
                .noting(notes)
        });
        truth
    }

    fn fact(&mut self, condition: &Condition, fact: &'a Fact, negated: bool) -> Truth {
        let EvaluationContext {
            subject,
            provider,
            request,
            directory,
            hides_directory,
            ..
        } = self.context;
        let Placement { role, tenants } = &self.placement;
        self.used_request |= matches!(fact, Fact::ClientIp(_) | Fact::Method(_));
        let plain = match fact {
            Fact::Ruleset(ruleset) => return self.membership(condition, ruleset, negated),
            Fact::User { id, names_source } => {
                let names = directory
                    .into_iter()
                    .flat_map(|facts| &facts.names)
                    .map(String::as_str);
                let is_subject = subject.map(|seen| !names_source && seen == id);
                is_subject
                    .into_iter()
                    .chain(names.map(|seen| seen == id))
                    .max()
            }
            Fact::Manager { name, is_indirect } => {
                directory.and_then(|facts| facts.reports_to(name, *is_indirect))
            }
            Fact::Value(wanted) => directory.map(|facts| facts.attributes.contains(wanted)),
            Fact::Provider(wanted) => provider.map(|seen| seen == wanted),
            Fact::Role(wanted) => role.as_ref().map(|seen| seen == wanted),
            Fact::Tenant(wanted) => tenants.as_ref().map(|seen| seen.includes(wanted)),
            Fact::ClientIp(list) => request
                .client_ip
                .map(|seen| list.load().contains_address(seen)),
            Fact::Method(wanted) => request
                .method
                .map(|seen| wanted.iter().any(|method| method == seen)),
        };
        self.lacked_circumstance |=
            plain.is_none() && matches!(fact, Fact::ClientIp(_) | Fact::Provider(_));
        let is_unread = match fact {
            Fact::Value(wanted) => directory.is_some_and(|facts| facts.cannot_tell(wanted)),
            Fact::Manager { .. } => directory.is_some_and(|facts| facts.has_unread_manager),
            Fact::Role(wanted) => {
                plain != Some(true) && self.roles_in_doubt.contains(&wanted.as_str())
            }
            _ => false,
        };
        let truth = if is_unread {
            Truth::Doubt
        } else {
            Truth::of(plain, negated)
        };
        self.tracer.leaf(|| {
            if hides_directory
                && matches!(
                    fact,
                    Fact::User { .. } | Fact::Manager { .. } | Fact::Value(_)
                )
            {
                return Node::hidden(condition.to_string());
            }
            let seen = match fact {
                Fact::User { names_source, .. } => {
                    let names = directory.into_iter().flat_map(|facts| facts.names.clone());
                    subject
                        .filter(|_| !names_source)
                        .map(String::from)
                        .into_iter()
                        .chain(names)
                        .collect()
                }
                Fact::Manager { .. } => directory
                    .map(|facts| facts.manager.clone())
                    .unwrap_or_default(),
                Fact::Value(wanted) => {
                    let dimension = wanted.split('/').next().unwrap_or_default();
                    directory
                        .into_iter()
                        .flat_map(|facts| facts.values_in(dimension))
                        .cloned()
                        .collect()
                }
                Fact::Provider(_) => Vec::from_iter(provider.map(String::from)),
                Fact::Role(_) => Vec::from_iter(role.clone()),
                Fact::Tenant(_) => tenants.as_ref().map(Tenants::names).unwrap_or_default(),
                Fact::ClientIp(_) => {
                    Vec::from_iter(request.client_ip.map(|address| address.to_string()))
                }
                Fact::Method(_) | Fact::Ruleset(_) => {
                    Vec::from_iter(request.method.map(String::from))
                }
            };
            Node::new(condition.to_string(), truth.as_str())
                .seeing(seen)
                .noting((plain.is_none() || is_unread).then_some("it is not known"))
        });
        truth
    }

    /// Evaluates membership of a ruleset. The result is cached, so each ruleset is evaluated once
    /// however many rules use it.
    fn membership(&mut self, condition: &Condition, ruleset: &'a Ruleset, negated: bool) -> Truth {
        let start = self.tracer.mark();
        let known = self.memberships.get(ruleset.name.as_str()).copied();
        let member = known.unwrap_or_else(|| {
            let mut best = Truth::Fails;
            for rule in &ruleset.rules {
                best = best.max(self.rule(rule, "", false));
                if best == Truth::Holds {
                    break;
                }
            }
            if best != Truth::Holds && self.is_in_grace(ruleset) {
                best = Truth::Holds;
            }
            self.memberships.insert(&ruleset.name, best);
            best
        });
        let has_no_value = |dimension: &String| {
            self.context
                .directory
                .is_none_or(|facts| facts.values_in(dimension).next().is_none())
        };
        let truth = match member {
            Truth::Doubt => member,
            Truth::Fails if negated && ruleset.dimension.as_ref().is_some_and(has_no_value) => {
                Truth::Doubt
            }
            _ => Truth::of(Some(member == Truth::Holds), negated),
        };
        // An attribute's name and its result together would reveal the person's value.
        if self.context.hides_directory && ruleset.dimension.is_some() {
            self.tracer.discard(start);
            self.tracer.leaf(|| Node::hidden(condition.to_string()));
            return truth;
        }
        self.tracer.group(start, || {
            Node::new(condition.to_string(), truth.as_str())
                .noting(known.map(|_| "as worked out above"))
        });
        truth
    }

    fn is_in_grace(&mut self, ruleset: &Ruleset) -> bool {
        let end = self
            .context
            .directory
            .and_then(|facts| facts.grace_ends(ruleset));
        let Some(end) = end.filter(|end| self.context.now < *end) else {
            return false;
        };
        self.next_change = self.next_change.min(end);
        let note = || {
            if end == Timestamp::MAX {
                "it is about to begin".into()
            } else {
                format!("until {end:.0}")
            }
        };
        self.tracer
            .leaf(|| Node::new("grace".into(), Truth::Holds.as_str()).noting([note()]));
        true
    }
}
