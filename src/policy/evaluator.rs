//! Evaluates rules for one user. The same code decides and, when asked, writes the trace.
//!
//! A condition holds, fails or is *in doubt*, which means that it cannot be told. The *trace* is
//! the tree of steps that explains a result. A *ruleset* is a named set of people, in which someone
//! who stops qualifying may stay for a period of *grace*. An *attribute*, such as `division/sales`,
//! is a value that the directory gives a person in a *dimension*, here `division`. A *staged* rule
//! is on trial, and counts only if the context asks for that.

use foldhash::HashMap;
use jiff::Timestamp;

use super::assignment::{Assignment, Tenants};
use super::claims::Found;
use super::comparison::{ClaimSource, Comparison};
use super::condition::{Condition, Fact};
use super::context::EvaluationContext;
use super::labels::Labels;
use super::rule::{Rule, Ruleset, Schedule, State};
use super::trace::{self, Node, Tracer};
use super::truth::Truth;

/// What becomes of a rule whose condition is in doubt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnDoubt {
    /// The rule applies, because it keeps people out.
    Apply,
    /// The rule does not apply, because it would give something.
    Skip,
}

/// Identifies a look-up of a claim, whose result several comparisons can share.
#[derive(PartialEq, Eq, Hash)]
struct LookupKey<'a> {
    claim: &'a str,
    any_name_case: bool,
    reads: &'a ClaimSource,
}

pub(super) struct Evaluator<'a> {
    pub context: EvaluationContext<'a>,
    labels: &'a Labels,
    /// The user's role and tenants. It is empty until the provider's mapping has been applied.
    pub assignment: Assignment,
    /// The roles that the user would have been given if a role rule that was in doubt had held.
    pub roles_in_doubt: Vec<&'a str>,
    /// A cache of claim look-ups. An entry is `None` if the source has no record of the person.
    found: HashMap<LookupKey<'a>, Option<Found<'a>>>,
    /// A cache of the user's membership of each ruleset, by its name.
    memberships: HashMap<&'a str, Truth>,
    pub tracer: Tracer,
    /// The first instant at which a rule that was looked at starts or expires.
    pub next_change: Timestamp,
    /// Whether a rule looked at the client's address or the method.
    pub used_request: bool,
    /// Whether a staged rule was reached within its dates.
    pub met_staged: bool,
    /// Whether a rule asked for the client's address or the provider, and the context lacked it.
    pub lacked_context: bool,
}

impl<'a> Evaluator<'a> {
    pub fn new(context: EvaluationContext<'a>, labels: &'a Labels) -> Self {
        Self {
            context,
            labels,
            assignment: Assignment::default(),
            roles_in_doubt: Vec::new(),
            found: HashMap::default(),
            memberships: HashMap::default(),
            tracer: Tracer::new(context.with_trace),
            next_change: Timestamp::MAX,
            used_request: false,
            met_staged: false,
            lacked_context: false,
        }
    }

    /// Evaluates a rule, which fails if it is not in force. `effect` (what the rule gives) and
    /// `on_doubt` affect only the trace.
    pub fn evaluate_rule<T>(
        &mut self,
        rule: &'a Rule<T>,
        effect: &str,
        on_doubt: OnDoubt,
    ) -> Truth {
        let doubt_holds = on_doubt == OnDoubt::Apply;
        let title = || {
            if effect.is_empty() {
                rule.label.clone()
            } else {
                format!("{} ({effect})", rule.label)
            }
        };
        if let Some(why) = self.why_not_in_force(rule.schedule) {
            self.tracer
                .leaf(|| Node::new(title(), "skipped").with_notes([why]));
            return Truth::Fails;
        }
        let start = self.tracer.position();
        let truth = self.evaluate_condition(&rule.condition);
        self.tracer.group(start, || {
            let applies = truth == Truth::Holds || (truth == Truth::InDoubt && doubt_holds);
            let doubt = if doubt_holds {
                "a rule that rejects or requires approval applies when it is in doubt"
            } else {
                "a rule that is in doubt never grants access"
            };
            Node::new(title(), truth.as_str())
                .with_notes((truth == Truth::InDoubt).then_some(doubt))
                .with_applied_rule(applies.then_some(rule.id))
        });
        truth
    }

    pub fn evaluate_ruleset_rule(&mut self, rule: &'a Rule<()>) -> Truth {
        self.evaluate_rule(rule, "", OnDoubt::Skip)
    }

    /// Returns `None` if a rule with this schedule is in force. Also updates `next_change` and
    /// `met_staged`.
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

    fn evaluate_condition(&mut self, condition: &'a Condition) -> Truth {
        match condition {
            Condition::All(parts) => self.combine(parts, "all of", Truth::Holds, Truth::Fails),
            Condition::Any(parts) => self.combine(parts, "any of", Truth::Fails, Truth::Holds),
            Condition::Compare(comparison) => self.compare(condition, comparison),
            Condition::Fact { fact, negated, .. } => self.evaluate_fact(condition, fact, *negated),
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
        let start = self.tracer.position();
        let mut result = neutral;
        for part in parts {
            let truth = self.evaluate_condition(part);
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
        let key = LookupKey {
            claim: &comparison.claim,
            any_name_case: comparison.any_name_case,
            reads: &comparison.reads,
        };
        let Some(found) = self
            .found
            .entry(key)
            .or_insert_with(|| context.find(comparison))
        else {
            let truth = Truth::of(None, comparison.negated);
            let note = "that source has no active record of the user";
            self.tracer.leaf(|| match context.hides(comparison) {
                true => Node::hidden(condition.to_string()),
                false => Node::new(condition.to_string(), truth.as_str()).with_notes([note]),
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
                .with_seen(seen)
                .with_notes(notes)
        });
        truth
    }

    fn evaluate_fact(&mut self, condition: &Condition, fact: &'a Fact, negated: bool) -> Truth {
        let EvaluationContext {
            subject,
            provider,
            request,
            directory,
            hides_directory,
            ..
        } = self.context;
        let Assignment { role, tenants } = &self.assignment;
        self.used_request |= matches!(fact, Fact::ClientIp(_) | Fact::Method(_));
        // This is the result before negation, or `None` if what the fact tests is not known.
        let plain = match fact {
            Fact::Ruleset(ruleset) => return self.evaluate_membership(condition, ruleset, negated),
            Fact::User { id, names_source } => {
                let names = directory
                    .into_iter()
                    .flat_map(|facts| &facts.names)
                    .map(String::as_str);
                // Any match is enough. The result is `None` only if there is no subject and no
                // name.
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
        self.lacked_context |=
            plain.is_none() && matches!(fact, Fact::ClientIp(_) | Fact::Provider(_));
        let is_unreadable = match fact {
            Fact::Value(wanted) => {
                directory.is_some_and(|facts| facts.is_dimension_unreadable(wanted))
            }
            Fact::Manager { .. } => directory.is_some_and(|facts| facts.has_unread_manager),
            Fact::Role(wanted) => {
                plain != Some(true) && self.roles_in_doubt.contains(&wanted.as_str())
            }
            _ => false,
        };
        let truth = if is_unreadable {
            Truth::InDoubt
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
                .with_seen(seen)
                .with_notes(
                    (plain.is_none() || is_unreadable)
                        .then_some("doorward has no readable value for this"),
                )
        });
        truth
    }

    /// Evaluates membership of a ruleset. The result is cached, so each ruleset is evaluated once
    /// however many rules use it.
    fn evaluate_membership(
        &mut self,
        condition: &Condition,
        ruleset: &'a Ruleset,
        negated: bool,
    ) -> Truth {
        let start = self.tracer.position();
        let known = self.memberships.get(ruleset.name.as_str()).copied();
        let member = known.unwrap_or_else(|| {
            let mut best = Truth::Fails;
            for rule in &ruleset.rules {
                best = best.max(self.evaluate_ruleset_rule(rule));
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
            Truth::InDoubt => member,
            // Someone with no division cannot be said to be outside `division/sales`, just as a
            // negated test on a missing claim is in doubt.
            Truth::Fails if negated && ruleset.dimension.as_ref().is_some_and(has_no_value) => {
                Truth::InDoubt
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
                .with_notes(known.map(|_| "as worked out above"))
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
            .leaf(|| Node::new("grace".into(), Truth::Holds.as_str()).with_notes([note()]));
        true
    }
}
