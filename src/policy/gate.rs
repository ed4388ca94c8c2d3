//! Evaluates all the rules between a user and an app: the provider's policy, then its mapping,
//! then the route's policy.
//!
//! Those rules together are a *gate*. A *policy* approves, rejects or requires approval, and what
//! it says of a user is its *ruling*. A *mapping* gives the user a role and tenants. A ruling that
//! requires approval is a *hold*, which only a *grant* (an approved request for access) lifts.
//! Grants are not known here: the caller applies them to the `Judgement`.
//!
//! A condition that cannot be told is *in doubt*. A *staged* rule is on trial, and counts only if
//! the context asks for that.

use jiff::Timestamp;

use super::assignment::Assignment;
use super::context::EvaluationContext;
use super::evaluator::{Evaluator, OnDoubt};
use super::labels::Labels;
use super::mapping::Mapping;
use super::rule::{Action, Policy, Rule};
use super::trace::Node;
use super::truth::Truth;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Approve,
    Reject,
    RequireApproval,
    /// The mapping gave the user no role or no tenant, which keeps them out.
    Unavailable,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Approve => Action::Approve.as_str(),
            Self::Reject => Action::Reject.as_str(),
            Self::RequireApproval => Action::RequireApproval.as_str(),
            Self::Unavailable => "unavailable",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Gate<'a> {
    pub provider_policy: Option<&'a Policy>,
    pub mapping: &'a Mapping,
    pub route_policy: Option<&'a Policy>,
    /// The named values that the route supplies for rules to compare with a claim.
    pub labels: &'a Labels,
}

/// What one policy says.
#[derive(Clone, Copy, Debug)]
pub struct Ruling<'a> {
    pub policy: &'a Policy,
    pub action: Action,
    /// This is `None` if no rule applied, so that the policy's `otherwise` decided.
    pub rule: Option<&'a Rule<Action>>,
    /// The rule applied although its condition was in doubt.
    pub in_doubt: bool,
}

/// The result for a user who has a grant from every policy that requires approval.
#[derive(Clone, Copy, Debug)]
pub enum FinalResult<'a> {
    /// This holds the last policy's ruling, if there was a policy.
    Approved(Option<Ruling<'a>>),
    Rejected(Ruling<'a>),
    /// The mapping gave the user no role or no tenant, for this reason.
    Unmapped(&'static str),
    /// The user is blocked or has left, which no rule or grant overrides.
    Excluded(Exclusion),
}

/// Why someone is rejected before any rule is evaluated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exclusion {
    Blocked,
    Left,
}

impl Exclusion {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Blocked => "they are blocked; see `doorward users blocks`",
            Self::Left => "the directory has them as deactivated or removed",
        }
    }
}

#[derive(Debug)]
pub struct Judgement<'a> {
    /// The rulings that require approval, in order. The list is empty after a rejection, which no
    /// grant would change.
    pub holds: Vec<Ruling<'a>>,
    /// The result once every hold has a grant. `Approved` alone does not let the user in.
    pub end: FinalResult<'a>,
    pub assignment: Assignment,
    /// The first instant at which the passing of time could change this judgement.
    pub next_change: Timestamp,
    /// A rule tested the request, so another request by the same user could be judged otherwise.
    pub used_request: bool,
    /// A staged rule was reached, so judging with staged rules could differ.
    pub met_staged: bool,
    /// A rule asked for the client's address or the provider, and the context lacked it.
    pub lacked_context: bool,
    pub trace: Vec<Node>,
}

impl<'a> Gate<'a> {
    pub fn judge(self, context: EvaluationContext<'a>) -> Judgement<'a> {
        // Facts that may only restrict must not let the user in. So the user is then judged both
        // without and with them, and the second judgement can only keep them out or add holds.
        if !context.directory.is_some_and(|facts| facts.only_restricts) {
            return self.judge_once(context);
        }
        let without_directory = self.judge_once(EvaluationContext {
            directory: None,
            ..context
        });
        without_directory.stricter(self.judge_once(context))
    }

    fn judge_once(self, context: EvaluationContext<'a>) -> Judgement<'a> {
        let mut evaluator = Evaluator::new(context, self.labels);
        evaluator.next_change = context.next_change_of_exclusion();
        let exclusion = context.exclusion();
        let at_provider = self
            .provider_policy
            .filter(|_| exclusion.is_none())
            .map(|policy| evaluate_policy(policy, &mut evaluator));
        let mut at_route = None;
        let mut unmapped_reason = None;
        if exclusion.is_none() && at_provider.is_none_or(|ruling| ruling.action != Action::Reject) {
            unmapped_reason = self.mapping.apply(&mut evaluator);
            at_route = self
                .route_policy
                .filter(|_| unmapped_reason.is_none())
                .map(|policy| evaluate_policy(policy, &mut evaluator));
        }
        let end = match (exclusion, at_route.or(at_provider), unmapped_reason) {
            (Some(exclusion), ..) => FinalResult::Excluded(exclusion),
            (None, _, Some(unmapped_reason)) => FinalResult::Unmapped(unmapped_reason),
            (None, Some(ruling), _) if ruling.action == Action::Reject => {
                FinalResult::Rejected(ruling)
            }
            (None, last, _) => FinalResult::Approved(last),
        };
        let is_hold = |ruling: &Ruling<'_>| {
            ruling.action == Action::RequireApproval && !matches!(end, FinalResult::Rejected(_))
        };
        let holds = at_provider
            .into_iter()
            .chain(at_route)
            .filter(is_hold)
            .collect();
        let Evaluator {
            assignment,
            next_change,
            used_request,
            met_staged,
            lacked_context,
            tracer,
            ..
        } = evaluator;
        Judgement {
            holds,
            end,
            assignment,
            next_change,
            used_request,
            met_staged,
            lacked_context,
            trace: tracer.finish(),
        }
    }
}

impl EvaluationContext<'_> {
    /// Returns why the user is kept out whatever the rules say, if they are blocked or have left.
    pub fn exclusion(&self) -> Option<Exclusion> {
        if self.blocked_until.is_some_and(|end| self.now < end) {
            return Some(Exclusion::Blocked);
        }
        let facts = self.directory?;
        (facts.has_left || facts.leaves_at.is_some_and(|end| end <= self.now))
            .then_some(Exclusion::Left)
    }

    /// Returns when a block next ends, or the account expires.
    fn next_change_of_exclusion(&self) -> Timestamp {
        let instants = [
            self.blocked_until,
            self.directory.and_then(|facts| facts.leaves_at),
        ];
        instants
            .into_iter()
            .flatten()
            .filter(|instant| self.now < *instant)
            .min()
            .unwrap_or(Timestamp::MAX)
    }
}

/// Finds the first rule in force that holds. A rule that is in doubt counts as holding, unless it
/// would approve.
fn evaluate_policy<'a>(policy: &'a Policy, evaluator: &mut Evaluator<'a>) -> Ruling<'a> {
    let start = evaluator.tracer.position();
    let by_rule = policy.rules.iter().find_map(|rule| {
        let on_doubt = if rule.gives == Action::Approve {
            OnDoubt::Skip
        } else {
            OnDoubt::Apply
        };
        let truth = evaluator.evaluate_rule(rule, rule.gives.as_str(), on_doubt);
        let in_doubt = truth == Truth::InDoubt;
        (truth == Truth::Holds || (in_doubt && on_doubt == OnDoubt::Apply)).then_some(Ruling {
            policy,
            action: rule.gives,
            rule: Some(rule),
            in_doubt,
        })
    });
    let ruling = by_rule.unwrap_or(Ruling {
        policy,
        action: policy.otherwise,
        rule: None,
        in_doubt: false,
    });
    if by_rule.is_none() {
        evaluator
            .tracer
            .leaf(|| Node::new("otherwise".into(), ruling.action.as_str()));
    }
    evaluator.tracer.group(start, || {
        Node::new(format!("policy {}", policy.name), ruling.action.as_str())
    });
    ruling
}

impl<'a> Ruling<'a> {
    pub fn rule_name(&self) -> Option<&'a str> {
        self.rule.map(|rule| rule.label.as_str())
    }

    pub fn describe(&self) -> String {
        format!(
            "`{}` in policy `{}`",
            self.rule_name().unwrap_or("otherwise"),
            self.policy.name
        )
    }
}

impl<'a> Judgement<'a> {
    /// Returns this judgement, unless `other` keeps the user out more firmly. If both let the user
    /// in, the approvals that only `other` requires are added.
    fn stricter(self, other: Self) -> Self {
        let is_other_stricter = match other.end {
            FinalResult::Rejected(_) | FinalResult::Excluded(_) => true,
            FinalResult::Unmapped(_) => matches!(self.end, FinalResult::Approved(_)),
            FinalResult::Approved(_) => false,
        };
        let (mut kept, dropped) = if is_other_stricter {
            (other, self)
        } else {
            (self, other)
        };
        for hold in dropped.holds {
            if matches!(kept.end, FinalResult::Approved(_))
                && kept
                    .holds
                    .iter()
                    .all(|own| own.policy.name != hold.policy.name)
            {
                kept.holds.push(hold);
            }
        }
        kept.next_change = kept.next_change.min(dropped.next_change);
        kept.used_request |= dropped.used_request;
        kept.met_staged |= dropped.met_staged;
        kept.lacked_context |= dropped.lacked_context;
        kept
    }

    /// Returns the outcome for a user with grants for some policies, and the ruling behind it.
    #[cfg(test)]
    pub fn outcome(&self, is_granted: impl Fn(&str) -> bool) -> (Outcome, Option<Ruling<'a>>) {
        match (
            self.holds
                .iter()
                .find(|hold| !is_granted(&hold.policy.name)),
            self.end,
        ) {
            (Some(hold), _) => (Outcome::RequireApproval, Some(*hold)),
            (None, FinalResult::Approved(ruling)) => (Outcome::Approve, ruling),
            (None, FinalResult::Rejected(ruling)) => (Outcome::Reject, Some(ruling)),
            (None, FinalResult::Unmapped(_)) => (Outcome::Unavailable, None),
            (None, FinalResult::Excluded(_)) => (Outcome::Reject, None),
        }
    }
}
