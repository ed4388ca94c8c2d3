//! The directory's records as the console, the API and the command line show them.
//!
//! The directory is doorward's copy of the organization's list of people. A sync reads them from a
//! source, such as LDAP. A ruleset is a named set of people, defined by rules, and an apply updates
//! a group in another system to match one. The doc comments of these types are published in the
//! API's OpenAPI description.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::directory::{SourceReport, StagedChange};
use crate::policy::{Claims, State};
use crate::store::PersonState;

/// The result of the last sync of a source, or the last apply of a resource.
#[derive(Serialize, ToSchema)]
pub struct LastRun {
    /// `ok`, `failed`, `never_run`, or `held` if the run stopped to wait for confirmation, as when it
    /// would remove more people than `removal_limit` allows.
    pub state: &'static str,
    /// When it was last attempted, or null.
    pub tried_at: Option<String>,
    /// When it last succeeded, or null.
    pub succeeded_at: Option<String>,
    /// Why the last run failed or was held. Null if it succeeded.
    // The API has published this field under its earlier name.
    #[serde(rename = "trouble")]
    pub error: Option<String>,
    /// The code to send as `confirm` to let a held run go ahead. Null unless it is held.
    pub confirm: Option<String>,
}

/// A source of people for the directory, and the result of its last sync.
#[derive(Serialize, ToSchema)]
pub struct SourceStatus {
    /// The source's name in the configuration.
    pub name: String,
    /// `file`, `ldap`, `scim` or `okta`.
    pub r#type: &'static str,
    /// True for the source that decides whether a person is active.
    pub primary: bool,
    /// How often it is synced. Null if it has no schedule.
    pub every: Option<String>,
    /// For a SCIM source, the base URL to give to the SCIM client. Otherwise null.
    pub url: Option<String>,
    #[serde(flatten)]
    pub last_run: LastRun,
    /// The counts from the last successful sync, or null.
    pub report: Option<SourceReport>,
}

/// A group in another system that is kept in sync with a ruleset, and the result of its last apply.
#[derive(Serialize, ToSchema)]
pub struct ResourceStatus {
    /// The resource's name in the configuration.
    pub name: String,
    /// `ldap`, `scim`, `okta` or `google`.
    pub r#type: &'static str,
    /// The group in the other system, as the configuration names it.
    pub group: String,
    /// The ruleset whose members the group should have.
    pub ruleset: String,
    /// True if members that doorward did not add are removed too.
    pub authoritative: bool,
    /// How often it is applied. Null if it has no schedule.
    pub every: Option<String>,
    #[serde(flatten)]
    pub last_run: LastRun,
    /// A summary of the last successful apply, or null.
    pub report: Option<String>,
}

/// One source's record of one person.
#[derive(Serialize, ToSchema)]
pub struct SourceIdentity {
    /// The source's name.
    pub source: String,
    /// The record's id in that source.
    pub id: String,
    /// The person's id in the directory.
    pub person_id: String,
    /// Whether this source has the person as `active`, `deactivated` or `removed`.
    pub state: PersonState,
    /// The person's email address in this source, if any.
    pub email: Option<String>,
    /// The person's name in this source, if any.
    pub name: Option<String>,
    /// The fields that the source has for the person.
    #[schema(value_type = Object)]
    pub profile: Claims,
}

/// A person in the directory, joined from the records of all sources.
#[derive(Serialize, ToSchema)]
pub struct DirectoryPerson {
    /// The person's id in the directory.
    pub id: String,
    /// Their email address, if any.
    pub email: Option<String>,
    /// Their name, if a source has one.
    pub name: Option<String>,
    /// `active`, `deactivated`, `removed`, or `unlisted` for a user whom no source lists.
    pub state: PersonState,
    /// Their manager's id in the directory, if any.
    pub manager_id: Option<String>,
    /// Their manager's email address, if any.
    pub manager_email: Option<String>,
    /// The id of their user account, or of the one that signed in last if they have several. Null
    /// if they have never signed in.
    pub user_id: Option<String>,
    /// Each source's record of them.
    pub identities: Vec<SourceIdentity>,
    /// The rulesets and attributes that they are a member of.
    pub memberships: Vec<Member>,
}

/// An `active` member qualifies. An `expiring` one no longer does, but stays until a grace period
/// ends. A `removed` one is a former member.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MemberState {
    Active,
    Expiring,
    Removed,
}

impl MemberState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Expiring => "expiring",
            Self::Removed => "removed",
        }
    }
}

/// One person's membership of a ruleset or an attribute.
#[derive(Serialize, ToSchema)]
pub struct Member {
    /// The name of the ruleset or attribute.
    pub ruleset: String,
    /// The person's id in the directory.
    pub person_id: String,
    /// The person's email address, if any.
    pub email: Option<String>,
    /// `active`, `expiring` or `removed`.
    pub state: MemberState,
    /// The first of the ruleset's rules that they match, or last matched.
    pub rule: String,
    /// When they became a member.
    pub created_at: String,
    /// When their grace period ends or ended. Null if they have none.
    pub expires_at: Option<String>,
    /// When the membership ended. Null for a current member.
    pub deleted_at: Option<String>,
    /// Whether the staged rules would have them `added` or `removed`. Present only in a list of
    /// staged changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change: Option<StagedChange>,
}

/// One rule of a ruleset, and how many members qualified through it.
#[derive(Serialize, ToSchema)]
pub struct RuleCount {
    /// The rule's name.
    pub rule: String,
    /// `active`, `inactive`, or `staged` if it can be previewed but has no effect yet.
    pub state: &'static str,
    /// How many members qualify through it.
    pub active: i64,
    /// How many of its members are in their grace period.
    pub expiring: i64,
}

/// A ruleset or an attribute, and how many members it has.
#[derive(Serialize, ToSchema)]
#[schema(as = Manifest)]
pub struct RulesetSummary {
    /// A ruleset's name such as `staff`, or an attribute's such as `division/sales`.
    pub name: String,
    /// How long members stay after they stop qualifying. Null if they are removed at once.
    pub grace: Option<String>,
    /// How many members qualify.
    pub active: i64,
    /// How many members are in their grace period.
    pub expiring: i64,
    /// The same counts for each rule.
    pub rules: Vec<RuleCount>,
}

impl RulesetSummary {
    /// Returns whether one of its rules is staged: written, but with no effect yet.
    pub fn has_staged_rule(&self) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.state == State::Staged.as_str())
    }
}

/// A field of people's profiles, such as `division`, whose values can be used as attributes.
#[derive(Serialize, ToSchema)]
pub struct DimensionView {
    /// The dimension's name.
    pub name: String,
    /// The sources whose profiles have this field. Empty if only the configuration defines it.
    pub sources: Vec<String>,
    /// How many attributes it has. Null if its values are not turned into attributes.
    pub attributes: Option<usize>,
    /// How long people keep one of its attributes after they lose the value. Null if they lose it
    /// at once.
    pub grace: Option<String>,
}

/// The set of people who share one value of a dimension, such as `division/sales`.
#[derive(Serialize, ToSchema)]
pub struct AttributeView {
    /// An id derived from the attribute's name, for use in URLs.
    pub id: String,
    /// The name of its dimension, such as `division`.
    pub dimension: String,
    /// The value as a source or the configuration spells it.
    pub title: String,
    /// The attribute that the configuration names as its replacement, if any.
    pub successor: Option<String>,
    /// A likely new name: set if this value has vanished and all its people now have that one.
    pub suggested_successor: Option<String>,
    #[serde(flatten)]
    pub manifest: RulesetSummary,
}
