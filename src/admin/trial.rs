//! Judges claims with no server, for `explain` and `test`.

use std::collections::HashSet;

use jiff::Timestamp;
use serde::Serialize;

use crate::authn::login::interpret;
use crate::base::quoting::printable;
use crate::config::{StepUpRequirement, Target};
use crate::policy::{
    Claims, DirectoryFacts, End, EvaluationContext, Node, Outcome, Placement, RequestFacts, Tenants,
};

pub struct Trial<'a> {
    pub target: &'a Target,
    pub claims: Claims,
    pub request: RequestFacts<'a>,
    pub at: Timestamp,
    pub is_administrator: bool,
    pub grants: HashSet<String>,
    pub blocked_until: Option<Timestamp>,
    pub directory: Option<&'a DirectoryFacts>,
    /// The trace is for someone who may not see the directory.
    pub hides_directory: bool,
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct Finding {
    pub outcome: &'static str,
    /// `None` for the catch-all.
    pub rule: Option<String>,
    pub policy: Option<String>,
    pub role: Option<String>,
    pub tenants: Option<Vec<String>>,
    pub notes: Vec<String>,
    #[schema(value_type = Vec<Object>)]
    pub trace: Vec<Node>,
}

impl Trial<'_> {
    pub fn run(self) -> Finding {
        let Self {
            target,
            mut claims,
            request,
            at,
            is_administrator,
            grants,
            blocked_until,
            directory,
            hides_directory,
        } = self;
        let mut notes = Vec::new();
        if let Some(address) = interpret(target.provider.as_deref(), &mut claims) {
            notes.push(format!("{address:?} is not believed, so `email` is missing; see the provider's `trust_email` and `email_domains`"));
        }
        if target.refuses_provider() {
            notes.push("the route's `providers` does not include this provider".into());
            return Finding {
                outcome: Outcome::Reject.as_str(),
                rule: None,
                policy: None,
                role: None,
                tenants: None,
                notes,
                trace: Vec::new(),
            };
        }
        if let Some(route) = &target.route
            && let Err(reason) = (StepUpRequirement {
                max_age: None,
                ..route.demand.clone()
            })
            .met_until(&claims, None, at)
        {
            notes.push(format!(
                "{reason}; this outcome comes only after another sign-in"
            ));
        }
        let provider = target
            .provider
            .as_ref()
            .map(|provider| provider.name.as_str());
        let context = EvaluationContext {
            provider,
            request,
            is_administrator,
            blocked_until,
            directory,
            hides_directory,
            with_trace: true,
            ..EvaluationContext::new(&claims, at)
        };
        let judgement = target.gate().judge(context);
        let is_granted = |policy: &str| grants.contains(policy);
        let (outcome, ruling) = judgement.outcome(is_granted);

        let granted = judgement
            .holds
            .iter()
            .map(|hold| &hold.policy.name)
            .filter(|policy| is_granted(policy));
        notes.extend(granted.map(|policy| format!("the user has a grant for the policy {policy}")));
        match judgement.end {
            End::Unavailable(lack) => notes.push(lack.into()),
            End::Barred(bar) => notes.push(bar.describe().into()),
            _ => {}
        }
        if directory.is_some_and(|facts| facts.only_restricts) && !hides_directory {
            notes.push(
                "their address is an alias in the directory, or no longer their person's: it opens nothing, but what stops that person stops them"
                    .into(),
            );
        }
        if judgement.lacked_circumstance {
            notes.push("a rule asks for the client's address or the provider, which was not given; the server may judge otherwise".into());
        }
        if judgement.met_staged {
            let (staged, _) = target
                .gate()
                .judge(EvaluationContext {
                    with_staged: true,
                    with_trace: false,
                    ..context
                })
                .outcome(is_granted);
            if staged != outcome {
                notes.push(format!(
                    "with the staged rules in force, the outcome would be {}",
                    staged.as_str()
                ));
            }
        }
        let Placement { role, tenants } = judgement.placement;
        Finding {
            outcome: outcome.as_str(),
            rule: ruling
                .and_then(|ruling| ruling.rule_name())
                .map(String::from),
            policy: ruling.map(|ruling| ruling.policy.name.clone()),
            role,
            tenants: tenants.as_ref().map(Tenants::names),
            notes,
            trace: judgement.trace,
        }
    }
}

impl Finding {
    pub fn text(&self) -> String {
        let rule = self.rule.as_deref().unwrap_or("the catch-all");
        let by = self
            .policy
            .as_ref()
            .map(|policy| format!(", by {rule} of policy {policy}"))
            .unwrap_or_default();
        let lines = self
            .trace
            .iter()
            .flat_map(Node::lines)
            .chain(self.notes.iter().map(|note| format!("Note: {note}.")));
        lines
            .chain([format!("Outcome: {}{by}", self.outcome)])
            .map(|line| printable(&line))
            .collect::<Vec<_>>()
            .join("\n")
    }
}
