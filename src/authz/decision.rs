//! The one function that decides who may get in. It does no I/O and reads no clock.
//!
//! The proxy, forward-auth, open streams, the console, `explain`, `preview` and `me` all call
//! `decide`. Each loads the facts before the call, and carries out any effects after it.
//!
//! A gate is the rules between a user and an app: their identity provider's policy, its mapping
//! (which assigns a role and tenants), and the route's policy. A ruling is what one policy says. A
//! policy holds a user if it requires approval, and an approved request gives them a grant for that
//! policy. A staged rule is on trial, and is not enforced. The directory is doorward's list of
//! people, which comes from sources such as LDAP.

use std::collections::HashSet;

use jiff::Timestamp;

use crate::authn::Principal;
use crate::authn::login::Identity;
use crate::config::{Provider, Route, StepUpRequirement};
use crate::policy::{
    Assignment, Claims, DirectoryFacts, EvaluationContext, Exclusion, FinalResult, Gate, Node,
    Outcome, RequestFacts, Ruling,
};

/// Whom a decision is about.
#[derive(Clone, Copy)]
pub enum Requester<'a> {
    /// A real request has shown the credential of this principal, a user or a program.
    Authenticated(&'a Principal),
    /// A user from the store or the directory is tried, with no credential at hand.
    Known(&'a Identity),
    /// Bare claims are tried, as `explain` and `test` do. They may come with a provider's name.
    Claims(&'a Claims, Option<&'a str>),
}

/// The rules to apply, and how to apply them.
#[derive(Clone, Copy)]
pub struct Policies<'a> {
    /// This is `None` where no app is asked for, as in the console.
    pub route: Option<&'a Route>,
    pub gate: Gate<'a>,
    /// Staged rules count as if they were active.
    pub with_staged: bool,
    pub trace: Trace,
}

/// How much the decision tells of how it came about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trace {
    Off,
    Full,
    /// The reader may not see the directory, so comparisons with it are hidden.
    WithoutDirectory,
}

/// What the store knows of the requester.
#[derive(Clone, Default)]
pub struct Facts<'a> {
    pub is_administrator: bool,
    /// The directory's facts about the matching person, if there is one.
    pub directory: Option<&'a DirectoryFacts>,
    pub blocked_until: Option<Timestamp>,
    /// The requester has a grant in force for each policy that is named here.
    pub grants: HashSet<String>,
}

pub struct Decision<'a> {
    pub basis: Basis<'a>,
    /// If the sign-in is too old or too weak for the route, this says how.
    pub step_up: Option<String>,
    /// The role and the tenants that the mapping gives.
    pub assignment: Assignment,
    /// If the mapping gives no role or no tenant, this says which. The basis may still be a hold
    /// that comes first.
    pub unmapped: Option<&'static str>,
    /// These policies would have held the requester, but for a grant.
    pub grants_used: Vec<&'a str>,
    /// A dated rule, the end of a block or the sign-in's age could change the decision then.
    pub next_change: Timestamp,
    /// A rule asked for the method or the client's address, so another request may fare otherwise.
    pub used_request: bool,
    /// A staged rule was passed over, so the decision could differ with `with_staged`.
    pub met_staged: bool,
    /// A rule asked for the client's address or the provider, and it was not given.
    pub lacked_context: bool,
    pub trace: Vec<Node>,
}

/// What settled a decision.
#[derive(Clone, Copy)]
pub enum Basis<'a> {
    /// The route is open to everyone.
    Public,
    /// The ruling is that of the last policy, if there was a policy.
    Approved(Option<Ruling<'a>>),
    /// This is the first policy that wants a grant which the requester does not have.
    Held(Ruling<'a>),
    Rejected(Ruling<'a>),
    /// The provider's mapping gives no role or no tenant. The text says which.
    Unmapped(&'static str),
    /// The requester is blocked, or has left according to the directory.
    Excluded(Exclusion),
    /// The route's `providers` does not include the requester's.
    OtherProvider,
    /// The credential does not count on the route. The text says why.
    WrongCredential(&'static str),
}

/// Decides whether `requester` gets past `policies`. Ask `Decision::admits` for the answer, because
/// the basis can be `Approved` while a step-up, a newer or stronger sign-in, is still needed.
pub fn decide<'a>(
    requester: Requester<'a>,
    policies: Policies<'a>,
    request: RequestFacts<'a>,
    facts: &Facts<'a>,
    now: Timestamp,
) -> Decision<'a> {
    let context = EvaluationContext {
        request,
        is_administrator: facts.is_administrator,
        directory: facts.directory,
        blocked_until: facts.blocked_until,
        with_staged: policies.with_staged,
        with_trace: policies.trace != Trace::Off,
        hides_directory: policies.trace == Trace::WithoutDirectory,
        ..requester.context(now)
    };
    let is_excluded = context.exclusion().is_some();
    let principal = requester.principal();

    // This is until when the sign-in is good enough for the route, or else why it is not.
    let mut sign_in = Ok(Timestamp::MAX);
    match policies.route {
        None => {}
        // A public route asks nobody who they are. Only a stream that began before the route
        // became public has a principal, and a block still ends that.
        Some(route) if route.is_public() && !(is_excluded && principal.is_some()) => {
            return Decision::without_rules(Basis::Public);
        }
        // An exclusion comes first, so that nobody is sent to sign in again only to be rejected.
        Some(_) if is_excluded => {}
        Some(route) => {
            if context
                .provider
                .is_some_and(|name| !route.accepts_provider(name))
            {
                return Decision::without_rules(Basis::OtherProvider);
            }
            if let Some(objection) =
                principal.and_then(|principal| principal.rejection_reason(route))
            {
                return Decision::without_rules(Basis::WrongCredential(objection));
            }
            sign_in = match principal {
                Some(principal) => principal.meets(&route.step_up, now),
                None => without_max_age(&route.step_up).met_until(context.claims, None, now),
            };
        }
    }

    let judgement = policies.gate.judge(context);
    let is_granted = |hold: &&Ruling<'a>| facts.grants.contains(&hold.policy.name);
    let first_hold = judgement.holds.iter().find(|hold| !is_granted(hold));
    let basis = match (first_hold, judgement.end) {
        (Some(hold), _) => Basis::Held(*hold),
        (None, FinalResult::Approved(ruling)) => Basis::Approved(ruling),
        (None, FinalResult::Rejected(ruling)) => Basis::Rejected(ruling),
        (None, FinalResult::Unmapped(lack)) => Basis::Unmapped(lack),
        (None, FinalResult::Excluded(exclusion)) => Basis::Excluded(exclusion),
    };
    let granted = judgement.holds.iter().filter(is_granted);
    let recent_until = *sign_in.as_ref().unwrap_or(&Timestamp::MAX);
    Decision {
        basis,
        step_up: sign_in.err().map(|error| error.to_string()),
        grants_used: granted.map(|hold| hold.policy.name.as_str()).collect(),
        assignment: judgement.assignment,
        unmapped: match judgement.end {
            FinalResult::Unmapped(lack) => Some(lack),
            _ => None,
        },
        next_change: judgement.next_change.min(recent_until),
        used_request: judgement.used_request,
        met_staged: judgement.met_staged,
        lacked_context: judgement.lacked_context,
        trace: judgement.trace,
    }
}

/// Without a credential there is no sign-in whose age could be told, so only `acr` is checked.
fn without_max_age(requirement: &StepUpRequirement) -> StepUpRequirement {
    StepUpRequirement {
        max_age: None,
        ..requirement.clone()
    }
}

impl<'a> Requester<'a> {
    fn principal(self) -> Option<&'a Principal> {
        match self {
            Self::Authenticated(principal) => Some(principal),
            Self::Known(_) | Self::Claims(..) => None,
        }
    }

    fn context(self, now: Timestamp) -> EvaluationContext<'a> {
        match self {
            Self::Authenticated(principal) => principal.identity.context(now),
            Self::Known(identity) => identity.context(now),
            Self::Claims(claims, provider) => EvaluationContext {
                provider,
                ..EvaluationContext::new(claims, now)
            },
        }
    }
}

impl<'a> Policies<'a> {
    /// Returns what a user of `provider` must pass to reach `route`.
    pub fn of_route(route: &'a Route, provider: &'a Provider) -> Self {
        Self {
            route: Some(route),
            ..Self::of_gate(route.gate(provider))
        }
    }

    /// Returns the provider's own policy and mapping, which come before any app's.
    pub fn of_provider(provider: &'a Provider) -> Self {
        Self::of_gate(provider.gate())
    }

    /// Returns a gate's rules alone, with no route's requirements, no staged rules and no trace.
    pub fn of_gate(gate: Gate<'a>) -> Self {
        Self {
            route: None,
            gate,
            with_staged: false,
            trace: Trace::Off,
        }
    }
}

impl<'a> Decision<'a> {
    fn without_rules(basis: Basis<'a>) -> Self {
        Self {
            basis,
            step_up: None,
            assignment: Assignment::default(),
            unmapped: None,
            grants_used: Vec::new(),
            next_change: Timestamp::MAX,
            used_request: false,
            met_staged: false,
            lacked_context: false,
            trace: Vec::new(),
        }
    }

    /// Says whether the policies settled it, and not something that comes before them.
    pub fn reached_rules(&self) -> bool {
        let is_by_rules = matches!(
            self.basis,
            Basis::Approved(_) | Basis::Held(_) | Basis::Rejected(_) | Basis::Unmapped(_)
        );
        is_by_rules && self.step_up.is_none()
    }

    /// Says whether the requester gets in as they are now.
    pub fn admits(&self) -> bool {
        self.step_up.is_none() && self.outcome_after_step_up() == Outcome::Approve
    }

    /// Returns the outcome that the requester gets once their sign-in is recent and strong enough.
    pub fn outcome_after_step_up(&self) -> Outcome {
        match self.basis {
            Basis::Public | Basis::Approved(_) => Outcome::Approve,
            Basis::Held(_) => Outcome::RequireApproval,
            Basis::Unmapped(_) => Outcome::Unavailable,
            Basis::Rejected(_)
            | Basis::Excluded(_)
            | Basis::OtherProvider
            | Basis::WrongCredential(_) => Outcome::Reject,
        }
    }

    /// Returns the policy and the rule that settled it, if a policy did.
    pub fn ruling(&self) -> Option<Ruling<'a>> {
        match self.basis {
            Basis::Approved(ruling) => ruling,
            Basis::Held(ruling) | Basis::Rejected(ruling) => Some(ruling),
            Basis::Public
            | Basis::Unmapped(_)
            | Basis::Excluded(_)
            | Basis::OtherProvider
            | Basis::WrongCredential(_) => None,
        }
    }
}
