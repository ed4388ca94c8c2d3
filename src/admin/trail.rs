//! Reads the audit trail, filtered by event, user, route and time.

use serde::Deserialize;

use super::views::AuditEntry;
use super::{Admin, AdminError, Result};
use crate::config::{Permission, choose_from};
use crate::policy::Bound;
use crate::store::{AuditFilter, Event, Page, Paging};

/// As typed. Every one that is given must match.
#[derive(Default, Deserialize, clap::Args, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct TrailQuery {
    /// Only this event, such as denied or approved
    #[arg(long)]
    pub event: Option<String>,
    /// Only what this user did or what was done to them: an address, a subject or an id
    #[arg(long)]
    pub user: Option<String>,
    /// Only on this route
    #[arg(long)]
    pub route: Option<String>,
    /// From this date or time on, such as 2027-01-04 or 2027-01-04T09:00:00Z
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// Before this date or time
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
}

impl Admin {
    pub async fn audit(&self, query: &TrailQuery, paging: &Paging) -> Result<Page<AuditEntry>> {
        self.need(Permission::ReadAudit)?;
        let [event, user, route, since, until] = [
            &query.event,
            &query.user,
            &query.route,
            &query.since,
            &query.until,
        ]
        .map(|value| {
            value
                .as_deref()
                .map(str::trim)
                .filter(|value| !value.is_empty())
        });
        if let Some(unknown) = event.filter(|event| !Event::WORDS.contains(event)) {
            return Err(AdminError::Invalid(format!(
                "there is no event {unknown:?}; {}",
                choose_from(unknown, Event::WORDS.iter().copied())
            )));
        }
        let instant = |text: &str| {
            Bound::instant(text).ok_or_else(|| {
                AdminError::Invalid(format!(
                    "{text:?} is no date; write it like 2027-01-04 or 2027-01-04T09:00:00Z"
                ))
            })
        };
        let since = since.map(instant).transpose()?;
        let until = until.map(instant).transpose()?;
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
