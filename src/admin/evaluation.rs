//! Evaluates the rules for a set of claims outside any request, for `explain` and `test`.
//!
//! It makes the same decision as a real request would, with no effects, and keeps a trace of every
//! rule and condition. A grant is the access that an approved request gave. A staged rule is
//! written but has no effect yet. A step-up is a new sign-in that a route asks for.

use jiff::Timestamp;
use serde::Serialize;

use crate::authn::login::normalize_claims;
use crate::authz::{Basis, Facts, Policies, Requester, Trace, decide};
use crate::base::quoting::printable;
use crate::config::Target;
use crate::policy::{Assignment, Claims, Node, Outcome, RequestFacts, Tenants};

/// Holds everything that is needed to evaluate the rules once.
pub struct Evaluation<'a> {
    /// The route, policy or provider to check.
    pub target: &'a Target,
    /// The claims as a provider sends them, before its claim mapping is applied.
    pub claims: Claims,
    pub request: RequestFacts<'a>,
    pub at: Timestamp,
    /// What is known of the user apart from claims: grants, blocks and the directory's record.
    pub facts: Facts<'a>,
    /// If true, the trace hides what the directory says, because its reader may not see that.
    pub hides_directory: bool,
}

/// How the rules decide a user's access, and why.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Finding {
    /// `approve`, `reject`, `require_approval` or `unavailable`.
    pub outcome: &'static str,
    /// The name of the deciding rule. Null if no rule matched and the policy's `otherwise` decided.
    pub rule: Option<String>,
    /// The name of the deciding policy, or null if no policy decided.
    pub policy: Option<String>,
    /// The role that the user's claims map to, if any.
    pub role: Option<String>,
    /// The tenants that the user's claims map to, if any.
    pub tenants: Option<Vec<String>>,
    /// Other things that affect the outcome, such as a grant or a block, in plain sentences.
    pub notes: Vec<String>,
    /// A tree of the policies, rules and conditions that were evaluated, with the result of each.
    #[schema(value_type = Vec<Object>)]
    pub trace: Vec<Node>,
    /// Whether the deciding policy asks for approval, and the user has a grant for it.
    #[serde(skip)]
    pub is_by_grant: bool,
}

impl Evaluation<'_> {
    pub fn run(self) -> Finding {
        let Self {
            target,
            mut claims,
            request,
            at,
            facts,
            hides_directory,
        } = self;
        let mut notes = Vec::new();
        if let Some(address) = normalize_claims(target.provider.as_deref(), &mut claims) {
            notes.push(format!(
                "{address:?} is not trusted, so `email` is missing; \
                 see the provider's `trust_email` and `email_domains`"
            ));
        }
        let provider = target
            .provider
            .as_ref()
            .map(|provider| provider.name.as_str());
        let requester = Requester::Claims(&claims, provider);
        let policies = Policies {
            route: target.route.as_deref(),
            gate: target.gate(),
            with_staged: false,
            trace: if hides_directory {
                Trace::WithoutDirectory
            } else {
                Trace::Full
            },
        };
        let decision = decide(requester, policies, request, &facts, at);
        let outcome = decision.outcome_after_step_up();
        let ruling = decision.ruling();

        if let Some(reason) = &decision.step_up {
            notes.push(format!(
                "{reason}; the user must sign in again to get this outcome"
            ));
        }
        for policy in &decision.grants_used {
            notes.push(format!("the user has a grant for the policy {policy}"));
        }
        // `unmapped` says why the provider's mapping to roles and tenants could not place the user.
        notes.extend(decision.unmapped.map(String::from));
        match decision.basis {
            Basis::OtherProvider => {
                notes.push("the route's `providers` does not include this provider".into());
            }
            Basis::Excluded(exclusion) => notes.push(exclusion.describe().into()),
            _ => {}
        }
        if facts
            .directory
            .is_some_and(|directory| directory.only_restricts)
            && !hides_directory
        {
            notes.push(
                "the user's email address is only an alias or a former address of a person in \
                 the directory: rules that deny that person apply to this user, but rules that \
                 approve that person do not"
                    .into(),
            );
        }
        if decision.lacked_context {
            notes.push(
                "a rule depends on the client's IP address or on the provider, which you did not \
                give, so a real request may get another outcome"
                    .into(),
            );
        }
        if decision.met_staged {
            let with_staged = Policies {
                with_staged: true,
                trace: Trace::Off,
                ..policies
            };
            let staged =
                decide(requester, with_staged, request, &facts, at).outcome_after_step_up();
            if staged != outcome {
                notes.push(format!(
                    "with the staged rules in force, the outcome would be {}",
                    staged.as_str()
                ));
            }
        }
        let Assignment { role, tenants } = decision.assignment;
        let is_by_grant = decision.grants_used.iter().any(|granted| {
            outcome == Outcome::Approve
                && ruling.is_some_and(|ruling| ruling.policy.name == *granted)
        });
        Finding {
            is_by_grant,
            outcome: outcome.as_str(),
            rule: ruling
                .and_then(|ruling| ruling.rule_name())
                .map(String::from),
            policy: ruling.map(|ruling| ruling.policy.name.clone()),
            role,
            tenants: tenants.as_ref().map(Tenants::names),
            notes,
            trace: decision.trace,
        }
    }
}

impl Finding {
    /// Returns the trace, the notes and the outcome as lines that are safe to print on a terminal.
    pub fn render(&self) -> String {
        let rule = self.rule.as_deref().unwrap_or("the catch-all");
        let grant = if self.is_by_grant {
            "a grant, as required by "
        } else {
            ""
        };
        let by = self
            .policy
            .as_ref()
            .map(|policy| format!(", by {grant}{rule} of policy {policy}"))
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
