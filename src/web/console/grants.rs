//! The console's list of grants, and the form that revokes one.
//!
//! A grant records that one user is approved for one policy, for a set time or until it is revoked.

use askama::Template;
use axum::body::Body;
use axum::response::Response;

use super::{ConsoleContext, Frame, Report, show};
use crate::admin::views::Grant;
use crate::store::GrantFilter;
use crate::web::failure::Failure;
use crate::web::form::DEFAULT_MAX_BYTES;

pub(super) struct GrantRow {
    pub grant: Grant,
    pub can_revoke: bool,
}

#[derive(Template)]
#[template(path = "console/grants.html")]
struct GrantsPage {
    frame: Frame,
    grants: Vec<GrantRow>,
    /// The link to the next page, if there is one.
    next: Option<String>,
}

pub(super) fn grant_rows(console: &ConsoleContext, grants: Vec<Grant>) -> Vec<GrantRow> {
    grants
        .into_iter()
        .map(|grant| GrantRow {
            can_revoke: console.admin.can_revoke(&grant),
            grant,
        })
        .collect()
}

pub async fn list(console: ConsoleContext) -> Result<Response, Failure> {
    let page = console
        .admin
        .grants(GrantFilter::default(), &console.paging_newest_first()?)
        .await?;
    show(&GrantsPage {
        frame: console.frame("Grants").await?,
        grants: grant_rows(&console, page.rows),
        next: console.next_link(page.next),
    })
}

/// Revokes the grant, and returns to the user's page if the form came from there, and otherwise to
/// the list.
pub async fn revoke(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let grant = console
        .admin
        .revoke_grant(console.context.parameter("id"))
        .await?;
    let back = if form.get("back") == Some("user") {
        format!("/users/{}", grant.user_id)
    } else {
        "/grants".into()
    };
    let done = vec![format!(
        "Revoked the grant of {} for the policy {}.",
        grant.person.label(),
        grant.policy
    )];
    console
        .redirect_with_report(
            &back,
            Report {
                done,
                ..Report::default()
            },
        )
        .await
}
