//! Reads the audit trail, filtered by event, user, route and time.
//!
//! The audit trail is the stored record of sign-ins, denials, approvals and administrative changes.
//! An entry names both its actor, who did it, and the user whom it concerns.

use serde::Deserialize;

use super::views::AuditEntry;
use super::{Admin, Invalid, Result};
use crate::config::{Permission, choose_from};
use crate::policy::Bound;
use crate::store::{AuditFilter, Event, Page, Paging};

/// Filters for the audit trail, not yet validated. An entry must match all that are given.
#[derive(Default, Deserialize, clap::Args, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    /// Only entries for this event, such as denied or approved
    #[arg(long)]
    pub event: Option<String>,
    /// Only what this user did, or what was done to them; give an email address, a subject or a
    /// user id
    #[arg(long)]
    pub user: Option<String>,
    /// Only entries for the route with this name
    #[arg(long)]
    pub route: Option<String>,
    /// Only entries at or after this time, such as 2027-01-04 or 2027-01-04T09:00:00Z
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// Only entries before this date or time
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
}

impl Admin {
    /// Lists the entries that match `query`. Its user matches as either the actor or the one
    /// concerned.
    pub async fn audit(&self, query: &AuditQuery, paging: &Paging) -> Result<Page<AuditEntry>> {
        self.require(Permission::ReadAudit)?;
        let event = non_blank(query.event.as_deref());
        let user = non_blank(query.user.as_deref());
        let route = non_blank(query.route.as_deref());
        if let Some(unknown) = event.filter(|event| !Event::WORDS.contains(event)) {
            return Err(Invalid::UnknownEvent {
                name: unknown.into(),
                help: choose_from(unknown, Event::WORDS.iter().copied()),
            }
            .into());
        }
        let parse_instant = |text: &str| {
            Bound::instant(text).ok_or_else(|| Invalid::MalformedDate { text: text.into() })
        };
        let since = non_blank(query.since.as_deref())
            .map(parse_instant)
            .transpose()?;
        let until = non_blank(query.until.as_deref())
            .map(parse_instant)
            .transpose()?;
        let wanted = AuditFilter {
            event,
            route,
            since,
            until,
            ..AuditFilter::default()
        };
        let page = match user {
            None => self.store.audit().list(wanted, paging).await?,
            Some(user) => {
                let id = self.find_user(user).await?.id;
                let done_to = self
                    .store
                    .audit()
                    .list(
                        AuditFilter {
                            user_id: Some(&id),
                            ..wanted
                        },
                        paging,
                    )
                    .await?;
                paging.merge(vec![
                    done_to,
                    self.store
                        .audit()
                        .list(
                            AuditFilter {
                                actor_id: Some(&id),
                                ..wanted
                            },
                            paging,
                        )
                        .await?,
                ])
            }
        };
        Ok(page.map(AuditEntry::from))
    }
}

/// Treats a blank filter as absent, because the console's form submits its empty fields.
fn non_blank(value: Option<&str>) -> Option<&str> {
    value.map(str::trim).filter(|value| !value.is_empty())
}
