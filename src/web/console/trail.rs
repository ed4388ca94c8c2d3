//! The console's page for reading and filtering the audit trail.
//!
//! The audit trail is doorward's record of sign-ins, denials and changes to access.

use askama::Template;
use axum::response::Response;

use super::{ConsoleContext, Frame, show};
use crate::admin::views::AuditEntry;
use crate::admin::{AdminError, AuditQuery};
use crate::store::{Event, Page};
use crate::web::failure::Failure;

#[derive(Template)]
#[template(path = "console/audit.html")]
struct TrailPage {
    frame: Frame,
    query: AuditQuery,
    /// The names of all routes, for the filter's menu.
    routes: Vec<String>,
    entries: Vec<AuditEntry>,
    next: Option<String>,
}

/// Returns the CSS class that colours an event's name in the template.
fn tone(event: &str) -> &'static str {
    match event {
        "approved" | "approval_given" => "good",
        "requested" | "reopened" | "rules_changed" | "administrator_changed" => "wait",
        _ if ["denied", "rejected", "failed", "revoked", "refused"]
            .iter()
            .any(|end| event.ends_with(end)) =>
        {
            "bad"
        }
        _ => "",
    }
}

pub async fn list(console: ConsoleContext) -> Result<Response, Failure> {
    let query = console.context.query()?;
    let mut frame = console.frame("Audit").await?;
    let page = match console
        .admin
        .audit(&query, &console.paging_newest_first()?)
        .await
    {
        Ok(page) => page,
        Err(error @ AdminError::Forbidden(_)) => return Err(error.into()),
        // A mistake in the filter is shown above an empty list, so that it can be corrected.
        Err(error) => frame.report.add(Err(error)).map(|()| Page {
            rows: Vec::new(),
            next: None,
        })?,
    };
    let routes = console
        .admin
        .config
        .routes
        .iter()
        .map(|route| route.name.clone())
        .collect();
    show(&TrailPage {
        frame,
        query,
        routes,
        entries: page.rows,
        next: console.next_link(page.next),
    })
}
