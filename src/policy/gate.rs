//! The whole way in: the provider's policy, then its mapping, then the route's policy.

use jiff::Timestamp;

use super::condition::Truth;
use super::evaluator::{EvaluationContext, Evaluator, Labels};
use super::mapping::{Mapping, Placement};
use super::rule::{Action, Policy, Rule};
use super::trace::Node;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Approve,
    Reject,
    RequireApproval,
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
    pub labels: &'a Labels,
}

/// What one policy says.
#[derive(Clone, Copy, Debug)]
pub struct Ruling<'a> {
    pub policy: &'a Policy,
    pub action: Action,
    /// `None` when the catch-all decided.
    pub rule: Option<&'a Rule<Action>>,
    /// The rule held only because its doubts were counted against the user.
    pub in_doubt: bool,
}

/// Where a user ends up once every hold is granted.
#[derive(Clone, Copy, Debug)]
pub enum End<'a> {
    /// With the last policy's ruling, if there was a policy.
    Approved(Option<Ruling<'a>>),
    Rejected(Ruling<'a>),
    Unavailable(&'static str),
    /// No rule or grant overrides that.
    Barred(Bar),
}

/// Why someone is rejected before any rule is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bar {
    Blocked,
    Left,
}

impl Bar {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Blocked => "they are blocked; see `doorward users blocks`",
            Self::Left => "the directory has them as deactivated or removed",
        }
    }
}

#[derive(Debug)]
pub struct Judgement<'a> {
    /// Policies that need a grant, in order. None after a rejection, which no grant would help.
    pub holds: Vec<Ruling<'a>>,
    pub end: End<'a>,
    pub placement: Placement,
    /// When a dated rule could next change this.
    pub next_change: Timestamp,
    /// Another request by the same user could be judged otherwise.
    pub used_request: bool,
    /// A staged rule stood in the way, so judging with staged rules could differ.
    pub met_staged: bool,
    /// A rule asked for the client's address or the provider, and the situation did not give it.
    pub lacked_circumstance: bool,
    pub trace: Vec<Node>,
}

impl<'a> Gate<'a> {
    pub fn judge(self, context: EvaluationContext<'a>) -> Judgement<'a> {
        if !context.directory.is_some_and(|facts| facts.only_restricts) {
            return self.judge_as_given(context);
        }
        let as_user = self.judge_as_given(EvaluationContext {
            directory: None,
            ..context
        });
        as_user.stricter(self.judge_as_given(context))
    }

    fn judge_as_given(self, context: EvaluationContext<'a>) -> Judgement<'a> {
        let mut evaluator = Evaluator::new(context, self.labels);
        evaluator.next_change = context.next_change_of_bar();
        let bar = context.bar();
        let at_provider = self
            .provider_policy
            .filter(|_| bar.is_none())
            .map(|policy| rule_on(policy, &mut evaluator));
        let mut at_route = None;
        let mut lack = None;
        if bar.is_none() && at_provider.is_none_or(|ruling| ruling.action != Action::Reject) {
            lack = self.mapping.place(&mut evaluator);
            at_route = self
                .route_policy
                .filter(|_| lack.is_none())
                .map(|policy| rule_on(policy, &mut evaluator));
        }
        let end = match (bar, at_route.or(at_provider), lack) {
            (Some(bar), ..) => End::Barred(bar),
            (None, _, Some(lack)) => End::Unavailable(lack),
            (None, Some(ruling), _) if ruling.action == Action::Reject => End::Rejected(ruling),
            (None, last, _) => End::Approved(last),
        };
        let is_hold = |ruling: &Ruling<'_>| {
            ruling.action == Action::RequireApproval && !matches!(end, End::Rejected(_))
        };
        let holds = at_provider
            .into_iter()
            .chain(at_route)
            .filter(is_hold)
            .collect();
        let Evaluator {
            placement,
            next_change,
            used_request,
            met_staged,
            lacked_circumstance,
            tracer,
            ..
        } = evaluator;
        Judgement {
            holds,
            end,
            placement,
            next_change,
            used_request,
            met_staged,
            lacked_circumstance,
            trace: tracer.finish(),
        }
    }
}

impl EvaluationContext<'_> {
    pub fn bar(&self) -> Option<Bar> {
        if self.blocked_until.is_some_and(|end| self.now < end) {
            return Some(Bar::Blocked);
        }
        let facts = self.directory?;
        (facts.has_left || facts.leaves_at.is_some_and(|end| end <= self.now)).then_some(Bar::Left)
    }

    /// When a block next ends, or an account expires.
    fn next_change_of_bar(&self) -> Timestamp {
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

/// The first rule in force that holds decides. Doubt holds in every rule that does not open the door.
fn rule_on<'a>(policy: &'a Policy, evaluator: &mut Evaluator<'a>) -> Ruling<'a> {
    let start = evaluator.tracer.mark();
    let by_rule = policy.rules.iter().find_map(|rule| {
        let doubt_holds = rule.gives != Action::Approve;
        let truth = evaluator.rule(rule, rule.gives.as_str(), doubt_holds);
        let in_doubt = truth == Truth::Doubt;
        (truth == Truth::Holds || (in_doubt && doubt_holds)).then_some(Ruling {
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
    /// This one, unless `other` rejects the user or holds them where this does not.
    fn stricter(self, other: Self) -> Self {
        let rejects = |judgement: &Self| matches!(judgement.end, End::Rejected(_) | End::Barred(_));
        let (mut kept, dropped) = if rejects(&other) {
            (other, self)
        } else {
            (self, other)
        };
        for hold in dropped.holds {
            if !rejects(&kept)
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
        kept.lacked_circumstance |= dropped.lacked_circumstance;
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
            (None, End::Approved(ruling)) => (Outcome::Approve, ruling),
            (None, End::Rejected(ruling)) => (Outcome::Reject, Some(ruling)),
            (None, End::Unavailable(_)) => (Outcome::Unavailable, None),
            (None, End::Barred(_)) => (Outcome::Reject, None),
        }
    }
}
