//! Evaluates access rules against facts about a user. The engine does no I/O and reads no clock.
//!
//! A *policy* is an ordered list of rules that approve, reject or require approval. A *ruleset* is
//! a named set of people, which rules can refer to. A *mapping* gives a user a role and tenants.
//! `Gate::judge` applies them all to one user. A condition holds, fails or is *in doubt*; a rule in
//! doubt applies only if it keeps people out.

mod assignment;
mod bound;
mod case;
mod claims;
mod comparison;
mod condition;
mod context;
mod directory;
mod evaluator;
mod gate;
mod labels;
mod leaves;
mod list;
mod mapping;
mod membership;
mod pattern;
mod rule;
mod rule_index;
mod shadow;
mod trace;
mod truth;

pub use assignment::{Assignment, Tenants};
pub use bound::Bound;
pub use case::Case;
pub use claims::{Claims, FETCHED_IDS, is_same_name};
pub use comparison::{ClaimSource, Comparison, LabelTest, Test, TextTest, has_domain};
pub use condition::{Condition, Fact};
pub use context::{EvaluationContext, RequestFacts};
pub use directory::DirectoryFacts;
pub use gate::{Exclusion, FinalResult, Gate, Outcome, Ruling};
pub use labels::Labels;
pub use leaves::{Leaf, LeafCollector};
pub use list::{List, ListBuilder, ListKind, SharedList};
pub use mapping::{ADMINISTRATOR, Mapping, NO_MAPPING, Roles, TenantClaim};
pub use membership::MembershipEvaluator;
pub use pattern::Pattern;
pub use rule::{Action, Policy, Rule, Ruleset, Schedule, State};
pub use rule_index::RuleIndex;
pub use shadow::shadowed;
pub use trace::Node;
