//! The console's pages for users and tenants.
//!
//! A user is an account at an identity provider that has signed in. The directory's people are in
//! `directory.rs`. A tenant is an organisation to which users belong, taken from a claim.

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;

use super::claims::claim_rows;
use super::grants::{GrantRow, grant_rows};
use super::{ConsoleContext, Frame, PAGE_SIZE, Report, non_blank, plural, show};
use crate::admin::views::{Session, Tenant, User};
use crate::config::Permission;
use crate::store::{GrantFilter, Paging};
use crate::web::failure::Failure;
use crate::web::form::DEFAULT_MAX_BYTES;

#[derive(Deserialize)]
struct Search {
    #[serde(default)]
    search: String,
}

#[derive(Template)]
#[template(path = "console/users.html")]
struct UsersPage {
    frame: Frame,
    search: String,
    users: Vec<User>,
    next: Option<String>,
}

pub async fn list(console: ConsoleContext) -> Result<Response, Failure> {
    let Search { search } = console.context.query()?;
    let page = console
        .admin
        .users(non_blank(&search), &console.paging_newest_first()?)
        .await?;
    show(&UsersPage {
        frame: console.frame("Users").await?,
        search,
        users: page.rows,
        next: console.next_link(page.next),
    })
}

#[derive(Template)]
#[template(path = "console/user.html")]
struct UserPage {
    frame: Frame,
    user: User,
    claims: Vec<(String, Vec<String>)>,
    grants: Vec<GrantRow>,
    sessions: Vec<Session>,
    /// Whether the viewer may block the user and end their sessions.
    may_manage: bool,
    may_audit: bool,
}

pub async fn one(console: ConsoleContext) -> Result<Response, Failure> {
    let admin = &console.admin;
    // This page has no links to further pages, so it shows more grants and sessions than a list
    // does.
    let latest = Paging::latest(4 * PAGE_SIZE);
    let user = admin.user(console.context.parameter("id")).await?;
    let grants = admin
        .grants(
            GrantFilter {
                user_id: Some(&user.id),
                ..GrantFilter::default()
            },
            &latest,
        )
        .await?
        .rows;
    show(&UserPage {
        frame: console.frame("Users").await?,
        claims: claim_rows(&user.claims),
        grants: grant_rows(&console, grants),
        sessions: admin.sessions(Some(&user.id), &latest).await?.rows,
        may_manage: admin.rights.may(Permission::ManageUsers),
        may_audit: admin.rights.may(Permission::ReadAudit),
        user,
    })
}

/// Ends the session that the form names, or all of the user's sessions if it names none.
pub async fn sign_out(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let user = console.admin.user(console.context.parameter("id")).await?;
    let ended = match form.get("session") {
        Some(id) => console.admin.revoke_session(id).await.map(|_| 1)?,
        None => console.admin.sign_out_everywhere(&user.id).await?.len(),
    };
    console
        .redirect_with_report(
            &format!("/users/{}", user.id),
            Report {
                done: vec![format!("Ended {}.", plural(ended, "session"))],
                ..Report::default()
            },
        )
        .await
}

#[derive(Template)]
#[template(path = "console/tenants.html")]
struct TenantsPage {
    frame: Frame,
    tenants: Vec<Tenant>,
    next: Option<String>,
}

pub async fn tenants(console: ConsoleContext) -> Result<Response, Failure> {
    let page = console
        .admin
        .tenants(&console.paging_oldest_first()?)
        .await?;
    show(&TenantsPage {
        frame: console.frame("Tenants").await?,
        tenants: page.rows,
        next: console.next_link(page.next),
    })
}
