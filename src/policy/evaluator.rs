//! Evaluates rules for one user. The same code decides and, when asked, writes the trace.

use std::collections::BTreeMap;
use std::net::IpAddr;

use foldhash::HashMap;
use jiff::Timestamp;

use super::claims::{Claims, Found};
use super::comparison::Comparison;
use super::condition::{Condition, Fact, Truth};
use super::mapping::{Placement, Tenants};
use super::rule::{Rule, Ruleset, Schedule, State};
use super::trace::{self, Node, Tracer};

pub type Labels = BTreeMap<String, Vec<String>>;

/// What is not given counts as a missing claim does.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestFacts<'a> {
    pub client_ip: Option<IpAddr>,
    pub method: Option<&'a str>,
}

/// All that the engine knows.
#[derive(Clone, Copy, Debug)]
pub struct Situation<'a> {
    pub claims: &'a Claims,
    pub subject: Option<&'a str>,
    pub provider: Option<&'a str>,
    pub is_administrator: bool,
    pub request: RequestFacts<'a>,
    pub now: Timestamp,
    /// Judge as if staged rules were active.
    pub with_staged: bool,
    pub with_trace: bool,
}

impl<'a> Situation<'a> {
    pub fn new(claims: &'a Claims, now: Timestamp) -> Self {
        let (subject, request) = (claims.string("sub"), RequestFacts::default());
        Self {
            claims,
            subject,
            provider: None,
            is_administrator: false,
            request,
            now,
            with_staged: false,
            with_trace: false,
        }
    }
}

pub(super) struct Evaluator<'a> {
    pub situation: Situation<'a>,
    labels: &'a Labels,
    pub placement: Placement,
    found: HashMap<(&'a str, bool), Found<'a>>,
    memberships: HashMap<&'a str, Truth>,
    pub tracer: Tracer,
    /// The first instant at which a rule that was looked at starts or expires.
    pub next_change: Timestamp,
    pub used_request: bool,
    pub met_staged: bool,
    pub lacked_circumstance: bool,
}

impl<'a> Evaluator<'a> {
    pub fn new(situation: Situation<'a>, labels: &'a Labels) -> Self {
        Self {
            situation,
            labels,
            placement: Placement::default(),
            found: HashMap::default(),
            memberships: HashMap::default(),
            tracer: Tracer::new(situation.with_trace),
            next_change: Timestamp::MAX,
            used_request: false,
            met_staged: false,
            lacked_circumstance: false,
        }
    }

    /// A rule that is not in force fails. `effect` says what it gives, for the trace.
    pub fn rule<T>(&mut self, rule: &'a Rule<T>, effect: &str, doubt_holds: bool) -> Truth {
        let title = || if effect.is_empty() { rule.label.clone() } else { format!("{} ({effect})", rule.label) };
        if let Some(why) = self.why_not_in_force(rule.schedule) {
            self.tracer.leaf(|| Node::new(title(), "skipped").noting([why]));
            return Truth::Fails;
        }
        let start = self.tracer.mark();
        let truth = self.condition(&rule.condition);
        self.tracer.group(start, || {
            let applies = truth == Truth::Holds || (truth == Truth::Doubt && doubt_holds);
            let doubt =
                if doubt_holds { "doubt counts in a rule that stops or holds" } else { "doubt never opens the door" };
            Node::new(title(), truth.as_str())
                .noting((truth == Truth::Doubt).then_some(doubt))
                .applying(applies.then_some(rule.id))
        });
        truth
    }

    fn why_not_in_force(&mut self, schedule: Schedule) -> Option<&'static str> {
        let now = self.situation.now;
        if schedule.state == State::Inactive {
            return Some("it is inactive");
        }
        for instant in [schedule.starts_at, schedule.expires_at].into_iter().flatten().filter(|instant| *instant > now)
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
        (schedule.state == State::Staged && !self.situation.with_staged).then_some("it is staged")
    }

    fn condition(&mut self, condition: &'a Condition) -> Truth {
        match condition {
            Condition::All(parts) => self.combine(parts, "all of", Truth::Holds, Truth::Fails),
            Condition::Any(parts) => self.combine(parts, "any of", Truth::Fails, Truth::Holds),
            Condition::Compare(comparison) => self.compare(condition, comparison),
            Condition::Fact { fact, negated, .. } => self.fact(condition, fact, *negated),
        }
    }

    /// `decisive` if any part is; else doubt if any part is in doubt; else `neutral`.
    fn combine(&mut self, parts: &'a [Condition], title: &str, neutral: Truth, decisive: Truth) -> Truth {
        let start = self.tracer.mark();
        let mut result = neutral;
        for part in parts {
            let truth = self.condition(part);
            if truth != neutral && result != decisive {
                result = truth;
            }
            // A trace shows the other parts too, which cannot change the result.
            if result == decisive && !self.situation.with_trace {
                break;
            }
        }
        if parts.len() > 1 {
            self.tracer.group(start, || Node::new(title.into(), result.as_str()));
        }
        result
    }

    fn compare(&mut self, condition: &Condition, comparison: &'a Comparison) -> Truth {
        let (claims, name) = (self.situation.claims, (comparison.claim.as_str(), comparison.any_name_case));
        let found = self.found.entry(name).or_insert_with(|| claims.find_by(name.0, name.1));
        let truth = comparison.truth(found, self.labels);
        self.tracer.leaf(|| {
            let seen = found.values.iter().map(|value| value.to_string()).collect();
            let notes = trace::notes(comparison, found, truth, claims, self.labels);
            Node::new(condition.to_string(), truth.as_str()).seeing(seen).noting(notes)
        });
        truth
    }

    fn fact(&mut self, condition: &Condition, fact: &'a Fact, negated: bool) -> Truth {
        let Situation { subject, provider, request, .. } = self.situation;
        let Placement { role, tenants } = &self.placement;
        self.used_request |= matches!(fact, Fact::ClientIp(_) | Fact::Method(_));
        let plain = match fact {
            Fact::Ruleset(ruleset) => return self.membership(condition, ruleset, negated),
            Fact::Subject(wanted) => subject.map(|seen| seen == wanted),
            Fact::Provider(wanted) => provider.map(|seen| seen == wanted),
            Fact::Role(wanted) => role.as_ref().map(|seen| seen == wanted),
            Fact::Tenant(wanted) => tenants.as_ref().map(|seen| seen.includes(wanted)),
            Fact::ClientIp(list) => request.client_ip.map(|seen| list.load().contains_address(seen)),
            Fact::Method(wanted) => request.method.map(|seen| wanted.iter().any(|method| method == seen)),
        };
        self.lacked_circumstance |= plain.is_none() && matches!(fact, Fact::ClientIp(_) | Fact::Provider(_));
        let truth = Truth::of(plain, negated);
        self.tracer.leaf(|| {
            let seen = match fact {
                Fact::Subject(_) => Vec::from_iter(subject.map(String::from)),
                Fact::Provider(_) => Vec::from_iter(provider.map(String::from)),
                Fact::Role(_) => Vec::from_iter(role.clone()),
                Fact::Tenant(_) => tenants.as_ref().map(Tenants::names).unwrap_or_default(),
                Fact::ClientIp(_) => Vec::from_iter(request.client_ip.map(|address| address.to_string())),
                Fact::Method(_) | Fact::Ruleset(_) => Vec::from_iter(request.method.map(String::from)),
            };
            Node::new(condition.to_string(), truth.as_str())
                .seeing(seen)
                .noting(plain.is_none().then_some("it is not known"))
        });
        truth
    }

    /// Worked out once for each ruleset, however many rules use it.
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
            self.memberships.insert(&ruleset.name, best);
            best
        });
        let truth = if member == Truth::Doubt { member } else { Truth::of(Some(member == Truth::Holds), negated) };
        self.tracer.group(start, || {
            Node::new(condition.to_string(), truth.as_str()).noting(known.map(|_| "as worked out above"))
        });
        truth
    }
}
