//! The directory's records as the console, the API and the command line show them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::directory::{SourceReport, StagedChange};
use crate::policy::{Claims, State};
use crate::store::PersonState;

#[derive(Serialize, ToSchema)]
pub struct LastRun {
    /// `ok`, `held`, `failed` or `never_run`.
    pub state: &'static str,
    pub tried_at: Option<String>,
    pub succeeded_at: Option<String>,
    pub trouble: Option<String>,
    /// The code that lets a held run through.
    pub confirm: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SourceStatus {
    pub name: String,
    pub r#type: &'static str,
    pub primary: bool,
    pub every: Option<String>,
    /// Where a SCIM client pushes.
    pub url: Option<String>,
    #[serde(flatten)]
    pub last_run: LastRun,
    /// Of the last sync that succeeded.
    pub report: Option<SourceReport>,
}

#[derive(Serialize, ToSchema)]
pub struct ResourceStatus {
    pub name: String,
    pub r#type: &'static str,
    pub group: String,
    pub ruleset: String,
    pub authoritative: bool,
    pub every: Option<String>,
    #[serde(flatten)]
    pub last_run: LastRun,
    /// Of the last apply that succeeded.
    pub report: Option<String>,
}

/// What one source says of one person.
#[derive(Serialize, ToSchema)]
pub struct SourceIdentity {
    pub source: String,
    /// In that source.
    pub id: String,
    pub person_id: String,
    pub state: PersonState,
    pub email: Option<String>,
    pub name: Option<String>,
    #[schema(value_type = Object)]
    pub profile: Claims,
}

#[derive(Serialize, ToSchema)]
pub struct DirectoryPerson {
    pub id: String,
    pub email: Option<String>,
    pub name: Option<String>,
    pub state: PersonState,
    pub manager_id: Option<String>,
    pub manager_email: Option<String>,
    /// The linked user who signed in last.
    pub user_id: Option<String>,
    pub identities: Vec<SourceIdentity>,
    pub memberships: Vec<Member>,
}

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

/// A row of a manifest.
#[derive(Serialize, ToSchema)]
pub struct Member {
    pub ruleset: String,
    pub person_id: String,
    pub email: Option<String>,
    pub state: MemberState,
    pub rule: String,
    pub created_at: String,
    /// When the grace ends, or ended.
    pub expires_at: Option<String>,
    pub deleted_at: Option<String>,
    /// What the staged rules would do, where that was asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change: Option<StagedChange>,
}

#[derive(Serialize, ToSchema)]
pub struct RuleCount {
    pub rule: String,
    /// `active`, `staged` or `inactive`.
    pub state: &'static str,
    pub active: i64,
    pub expiring: i64,
}

/// A ruleset, or that of an attribute.
#[derive(Serialize, ToSchema)]
pub struct Manifest {
    /// Such as `staff`, or `division/sales`.
    pub name: String,
    pub grace: Option<String>,
    pub active: i64,
    pub expiring: i64,
    /// Each with the members whom it qualified.
    pub rules: Vec<RuleCount>,
}

impl Manifest {
    pub fn has_staged_rule(&self) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.state == State::Staged.as_str())
    }
}

#[derive(Serialize, ToSchema)]
pub struct DimensionView {
    pub name: String,
    /// Those with this key in a profile. None for one of the administrator's own.
    pub sources: Vec<String>,
    /// Null unless its values are made attributes.
    pub attributes: Option<usize>,
    pub grace: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct AttributeView {
    /// The same for as long as the name is.
    pub id: String,
    pub dimension: String,
    /// As a source or the file writes it.
    pub title: String,
    pub successor: Option<String>,
    /// It has vanished, and all its people have gone to this one.
    pub suggested_successor: Option<String>,
    #[serde(flatten)]
    pub manifest: Manifest,
}
