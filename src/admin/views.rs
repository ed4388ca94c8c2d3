//! The records that administrators are shown. The API and the command line write them as JSON.

use serde::Serialize;
use utoipa::ToSchema;

use crate::authn::credentials::service_token;
use crate::base::time::rfc3339;
use crate::config::Config;
use crate::policy::Claims;
use crate::store::{
    AuditRow, BlockRow, GrantRow, Millis, Person, RequestRow, RequestState, SessionRow, VersionRow,
};

pub fn time(column: Millis) -> String {
    rfc3339(column.instant())
}

#[derive(Serialize, ToSchema)]
pub struct Request {
    pub id: String,
    pub user_id: String,
    #[serde(flatten)]
    pub person: Person,
    pub policy: String,
    pub state: RequestState,
    /// Where the user was held.
    pub route: String,
    /// Every route that a grant would open.
    pub routes: Vec<String>,
    /// Null for the catch-all.
    pub rule: Option<String>,
    pub reason: Option<String>,
    /// The approvers', which the user sees.
    pub note: Option<String>,
    /// How many have approved so far.
    pub approvals: i64,
    pub quorum: usize,
    pub created_at: String,
    pub lapses_at: Option<String>,
    pub decided_at: Option<String>,
    pub decided_by: Option<String>,
    /// It was rejected, and its user has made another since.
    pub superseded: bool,
    pub grant_expires_at: Option<String>,
}

impl Request {
    pub fn new(row: RequestRow, config: &Config) -> Self {
        Self {
            routes: config
                .routes_under(&row.policy, &row.person.provider)
                .iter()
                .map(|route| route.name.clone())
                .collect(),
            quorum: config
                .approvals
                .get(&row.policy)
                .map_or(1, |approval| approval.quorum),
            id: row.id,
            user_id: row.user_id,
            person: row.person,
            policy: row.policy,
            state: row.state,
            route: row.route,
            rule: row.rule,
            reason: row.reason,
            note: row.note,
            approvals: row.approvals,
            created_at: time(row.created_at),
            lapses_at: row
                .lapses_at
                .filter(|_| row.state == RequestState::Pending)
                .map(time),
            decided_at: row.decided_at.map(time),
            decided_by: row.decided_by,
            superseded: row.superseded_at.is_some(),
            grant_expires_at: row.grant_expires_at.map(time),
        }
    }
}

/// A request with all that an approver goes by.
#[derive(Serialize, ToSchema)]
pub struct Dossier {
    #[serde(flatten)]
    pub request: Request,
    /// As the rules see them.
    #[schema(value_type = Object)]
    pub claims: Claims,
    pub approved_by: Vec<Approver>,
}

#[derive(Serialize, ToSchema)]
pub struct Approver {
    pub name: String,
    pub note: Option<String>,
    pub at: String,
}

#[derive(Serialize, ToSchema)]
pub struct Grant {
    pub id: String,
    pub user_id: String,
    #[serde(flatten)]
    pub person: Person,
    pub policy: String,
    pub granted_by: Option<String>,
    pub created_at: String,
    /// Null means until revoked.
    pub expires_at: Option<String>,
}

impl From<GrantRow> for Grant {
    fn from(
        GrantRow {
            id,
            user_id,
            person,
            policy,
            created_at,
            expires_at,
            granted_by,
        }: GrantRow,
    ) -> Self {
        Self {
            id,
            user_id,
            person,
            policy,
            granted_by,
            created_at: time(created_at),
            expires_at: expires_at.map(time),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Session {
    pub id: String,
    pub user_id: String,
    #[serde(flatten)]
    pub person: Person,
    pub service_token: bool,
    pub created_at: String,
    pub expires_at: String,
}

impl From<SessionRow> for Session {
    fn from(row: SessionRow) -> Self {
        let service_token = service_token::is_service_token(&row);
        let SessionRow {
            id,
            user_id,
            person,
            created_at,
            expires_at,
            ..
        } = row;
        Self {
            id,
            user_id,
            person,
            service_token,
            created_at: time(created_at),
            expires_at: time(expires_at),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct User {
    pub id: String,
    #[serde(flatten)]
    pub person: Person,
    /// In the directory, if they are linked to it.
    pub person_id: Option<String>,
    pub role: Option<String>,
    pub tenants: Vec<String>,
    pub administrator: bool,
    pub blocked: bool,
    /// The administrator's id, for every other user who has been admitted.
    pub member_of: Option<String>,
    pub admitted_at: Option<String>,
    pub signed_in_at: String,
    /// As the provider last sent them.
    #[schema(value_type = Object)]
    pub claims: Claims,
}

#[derive(Serialize, ToSchema)]
pub struct Block {
    pub id: String,
    /// Their address, or else their subject.
    pub name: String,
    pub email: Option<String>,
    /// The users whom it has met so far. It stays on them if their address changes.
    pub user_ids: Vec<String>,
    pub reason: Option<String>,
    pub created_by: String,
    pub created_at: String,
    /// Null means until it is lifted.
    pub expires_at: Option<String>,
}

impl Block {
    pub fn new(row: BlockRow, user_ids: Vec<String>) -> Self {
        let BlockRow {
            id,
            name,
            email,
            reason,
            created_by,
            created_at,
            expires_at,
        } = row;
        let expires_at = expires_at.map(time);
        Self {
            id,
            name,
            email,
            user_ids,
            reason,
            created_by,
            created_at: time(created_at),
            expires_at,
        }
    }

    /// Returns the confirmation for whoever has just created the block.
    pub fn summary(&self) -> String {
        let term = self
            .expires_at
            .as_ref()
            .map(|end| format!(" until {}", crate::base::time::friendly(end)))
            .unwrap_or_default();
        let effect = match self.user_ids.len() {
            0 => "Nobody has signed in with this address so far, so check its spelling.",
            _ => "Their grants, open requests, votes and tokens have ended.",
        };
        format!("Blocked {}{term}. {effect}", self.name)
    }
}

#[derive(Serialize, ToSchema)]
pub struct Tenant {
    pub name: String,
    pub created_at: String,
}

#[derive(Serialize, ToSchema)]
pub struct AuditEntry {
    pub id: String,
    pub at: String,
    pub event: String,
    /// Who did it.
    pub actor: String,
    pub actor_id: Option<String>,
    pub client_ip: Option<String>,
    /// Whom it concerns: their address at the time, or else their subject.
    pub user: Option<String>,
    pub user_id: Option<String>,
    pub route: Option<String>,
    pub policy: Option<String>,
    pub rule: Option<String>,
    pub detail: Option<String>,
    /// More than 1 where repeats were folded.
    pub count: i64,
    pub last_at: String,
}

impl From<AuditRow> for AuditEntry {
    fn from(row: AuditRow) -> Self {
        let AuditRow {
            id,
            event,
            actor,
            actor_id,
            user_id,
            route,
            policy,
            rule,
            detail,
            ..
        } = row;
        let at = time(row.created_at);
        let last_at = time(row.last_at);
        Self {
            id,
            at,
            event,
            actor,
            actor_id,
            client_ip: row.client,
            user: row.user_name,
            user_id,
            route,
            policy,
            rule,
            detail,
            count: row.repeats,
            last_at,
        }
    }
}

/// A policy, list, ruleset, attribute, role or mapping.
#[derive(Serialize, ToSchema)]
pub struct Part {
    /// Such as `policies/staff`.
    pub id: String,
    pub managed: bool,
    /// 0 is what the file says.
    pub version: i64,
    /// Absent from listings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub toml: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Version {
    pub id: String,
    pub version: i64,
    pub author: String,
    pub created_at: String,
}

impl From<VersionRow> for Version {
    fn from(
        VersionRow {
            part,
            version,
            author,
            created_at,
        }: VersionRow,
    ) -> Self {
        Self {
            id: part,
            version,
            author,
            created_at: time(created_at),
        }
    }
}
