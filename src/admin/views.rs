//! The records that administrators are shown. The API and the command line write them as JSON.
//!
//! The doc comments of these types are published in the API's OpenAPI description. A `Account` holds
//! a user's address, name, provider, issuer and subject, and is not a person of the directory.

use serde::Serialize;
use utoipa::ToSchema;

use crate::authn::credentials::service_token;
use crate::base::time::rfc3339;
use crate::config::Config;
use crate::policy::Claims;
use crate::store::{
    Account, AuditRow, BlockRow, GrantRow, Millis, RequestRow, RequestState, SessionRow, VersionRow,
};

/// Formats a stored time as RFC 3339.
pub fn time(column: Millis) -> String {
    rfc3339(column.instant())
}

/// A user's request for access, opened when a policy requires approval.
#[derive(Serialize, ToSchema)]
pub struct Request {
    /// The request's id.
    pub id: String,
    /// The id of the user who asked.
    pub user_id: String,
    #[serde(flatten)]
    pub person: Account,
    /// The name of the policy that requires approval.
    pub policy: String,
    /// `pending`, `approved`, `rejected`, or `lapsed` if nobody decided in time.
    pub state: RequestState,
    /// The name of the route on which the user was stopped.
    pub route: String,
    /// The names of all the routes that an approval would open.
    pub routes: Vec<String>,
    /// The rule that required approval. Null if no rule matched and the policy's `otherwise` did.
    pub rule: Option<String>,
    /// The reason that the user gave, if any.
    pub reason: Option<String>,
    /// The note given with the decision, if any. The user sees it.
    pub note: Option<String>,
    /// How many approvers have approved so far.
    pub approvals: i64,
    /// How many approvals are needed.
    pub quorum: usize,
    /// When the user asked.
    pub created_at: String,
    /// When the request lapses if nobody decides it. Null unless it is pending and has a deadline.
    pub lapses_at: Option<String>,
    /// When it was decided, or null.
    pub decided_at: Option<String>,
    /// Who decided it, or null.
    pub decided_by: Option<String>,
    /// True if it was rejected and the user has asked again since.
    pub superseded: bool,
    /// When the resulting grant expires. Null if there is no grant, or it lasts until revoked.
    pub grant_expires_at: Option<String>,
    /// When the resulting grant was revoked. Null if it was not.
    pub grant_revoked_at: Option<String>,
}

impl Request {
    pub fn new(row: RequestRow, config: &Config) -> Self {
        Self {
            routes: config
                .routes_under(&row.policy, &row.person.provider)
                .iter()
                .map(|route| route.name.clone())
                .collect(),
            // The policy may have been removed since the request was opened.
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
            grant_revoked_at: row.grant_revoked_at.map(time),
            grant_expires_at: row.grant_expires_at.map(time),
        }
    }
}

/// A request for access, with the user's claims and the approvals so far.
#[derive(Serialize, ToSchema)]
pub struct Dossier {
    #[serde(flatten)]
    pub request: Request,
    /// The user's latest claims, as the rules see them.
    #[schema(value_type = Object)]
    pub claims: Claims,
    /// The approvals that have been given.
    pub approved_by: Vec<Approver>,
}

/// One approval of a request.
#[derive(Serialize, ToSchema)]
pub struct Approver {
    /// Who approved.
    pub name: String,
    /// The approver's note, if any.
    pub note: Option<String>,
    /// When they approved.
    pub at: String,
}

/// The access that an approved request gave. It counts on every route that uses its policy.
#[derive(Serialize, ToSchema)]
pub struct Grant {
    /// The grant's id.
    pub id: String,
    /// The id of the user who holds it.
    pub user_id: String,
    #[serde(flatten)]
    pub person: Account,
    /// The name of the policy whose approval it satisfies.
    pub policy: String,
    /// Who approved the request, if that is known.
    pub granted_by: Option<String>,
    /// When it was granted.
    pub created_at: String,
    /// When it expires. Null if it lasts until it is revoked.
    pub expires_at: Option<String>,
}

impl From<GrantRow> for Grant {
    fn from(row: GrantRow) -> Self {
        Self {
            id: row.id,
            user_id: row.user_id,
            person: row.person,
            policy: row.policy,
            granted_by: row.granted_by,
            created_at: time(row.created_at),
            expires_at: row.expires_at.map(time),
        }
    }
}

/// A user's session, or a service token.
#[derive(Serialize, ToSchema)]
pub struct Session {
    /// The session's id. It is not the cookie or the token, and gives no access.
    pub id: String,
    /// The id of the user whose session it is.
    pub user_id: String,
    #[serde(flatten)]
    pub person: Account,
    /// True for a service token, and false for a user's sign-in.
    pub service_token: bool,
    /// When it began.
    pub created_at: String,
    /// When it expires.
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

/// An account at an identity provider that has signed in at least once.
#[derive(Serialize, ToSchema)]
pub struct User {
    /// doorward's id for the user.
    pub id: String,
    #[serde(flatten)]
    pub person: Account,
    /// The id of the matching person in the directory, if there is one.
    pub person_id: Option<String>,
    /// The role that the user's latest claims map to, if any.
    pub role: Option<String>,
    /// The tenants that the user's latest claims map to.
    pub tenants: Vec<String>,
    /// True if the user is the administrator.
    pub administrator: bool,
    /// True if a block on the user is in force.
    pub blocked: bool,
    /// The administrator's user id. Null for the administrator, and for a user who has never been
    /// let in.
    pub member_of: Option<String>,
    /// When the user was first let in. Null if they never were.
    pub admitted_at: Option<String>,
    /// When the user last signed in.
    pub signed_in_at: String,
    /// The claims as the identity provider last sent them.
    #[schema(value_type = Object)]
    pub claims: Claims,
}

/// A block, which locks someone out whatever the rules say.
#[derive(Serialize, ToSchema)]
pub struct Block {
    /// The block's id.
    pub id: String,
    /// The blocked email address, or the user's subject if they have no address.
    pub name: String,
    /// The blocked email address, if there is one.
    pub email: Option<String>,
    /// The ids of the users that the block has matched so far. They stay blocked if their address
    /// changes.
    pub user_ids: Vec<String>,
    /// The reason that was given, if any.
    pub reason: Option<String>,
    /// Who set the block.
    pub created_by: String,
    /// When it was set.
    pub created_at: String,
    /// When it ends. Null if it lasts until it is lifted.
    pub expires_at: Option<String>,
}

impl Block {
    /// `user_ids` are the users to whom the block is attached.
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

/// An organization that users belong to, according to a claim from their identity provider.
#[derive(Serialize, ToSchema)]
pub struct Tenant {
    /// The tenant's name, as in the claim.
    pub name: String,
    /// When it was first seen.
    pub created_at: String,
}

/// One entry in the audit trail.
#[derive(Serialize, ToSchema)]
pub struct AuditEntry {
    /// The entry's id.
    pub id: String,
    /// When it happened, or first happened if `count` is more than 1.
    pub at: String,
    /// What happened, such as `signed_in`, `denied` or `approved`.
    pub event: String,
    /// Who did it. For a command this is `command line`, with the name of the system user.
    pub actor: String,
    /// The user id of whoever did it, if that was a user or a service token.
    pub actor_id: Option<String>,
    /// The IP address that it was done from, if known.
    pub client_ip: Option<String>,
    /// Whom it concerns: their email address at the time, or else their subject.
    pub user: Option<String>,
    /// The id of the user whom it concerns, if any.
    pub user_id: Option<String>,
    /// The name of the route involved, if any.
    pub route: Option<String>,
    /// The name of the policy involved, if any.
    pub policy: Option<String>,
    /// The name of the rule involved, if any.
    pub rule: Option<String>,
    /// The cause, reason, note or duration, cut at 1,500 characters.
    pub detail: Option<String>,
    /// How many times it happened. Repeated denials and failures within an hour are aggregated into
    /// one entry.
    pub count: i64,
    /// When it last happened.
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

/// One part of the rules: a policy, list, ruleset, attribute, role or mapping.
#[derive(Serialize, ToSchema)]
pub struct Part {
    /// The part's kind and name, such as `policies/staff`.
    pub id: String,
    /// True if the configuration file marks it `managed = true`, so that it can be edited here.
    pub managed: bool,
    /// The version number. Version 0 is the one in the configuration file.
    pub version: i64,
    /// The part's content as TOML. Lists of parts leave it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub toml: Option<String>,
}

/// One saved version of a managed part of the rules.
#[derive(Serialize, ToSchema)]
pub struct Version {
    /// The part's id, such as `policies/staff`.
    pub id: String,
    /// The version number, counted from 1.
    pub version: i64,
    /// Who saved it.
    pub author: String,
    /// When it was saved.
    pub created_at: String,
}

impl From<VersionRow> for Version {
    fn from(row: VersionRow) -> Self {
        Self {
            id: row.part,
            version: row.version,
            author: row.author,
            created_at: time(row.created_at),
        }
    }
}
