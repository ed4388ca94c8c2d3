//! Evaluates access rules against facts about a user. The engine does no I/O and reads no clock.

mod bound;
mod case;
mod claims;
mod comparison;
mod condition;
mod directory;
mod evaluator;
mod gate;
mod list;
mod mapping;
mod membership;
mod rule;
mod shadow;
mod shortlist;
mod survey;
mod trace;

pub use bound::Bound;
pub use case::Case;
pub use claims::{Claims, FETCHED_IDS, is_same_name};
pub use comparison::{Comparison, LabelTest, Pattern, Reads, Test, TextTest, has_domain};
pub use condition::{Condition, Fact};
pub use directory::DirectoryFacts;
pub use evaluator::{EvaluationContext, Labels, RequestFacts};
pub use gate::{Bar, End, Gate, Outcome, Ruling};
pub use list::{List, ListBuilder, ListKind, SharedList};
pub use mapping::{ADMINISTRATOR, Mapping, NO_MAPPING, Placement, Roles, TenantClaim, Tenants};
pub use membership::MembershipEvaluator;
pub use rule::{Action, Policy, Rule, Ruleset, Schedule, State};
pub use shadow::shadowed;
pub use shortlist::Shortlist;
pub use survey::{Leaf, Survey};
pub use trace::Node;
