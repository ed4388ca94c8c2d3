//! The console's list of blocks, and the forms that block and unblock someone.
//!
//! A block bans one person whatever the rules say, for a set time or until it is lifted. It also
//! ends their grants, waiting requests and service tokens, and lifting it does not bring those
//! back.

use askama::Template;
use axum::body::Body;
use axum::response::Response;

use super::{ConsoleContext, Frame, Report, show};
use crate::admin::views::Block;
use crate::admin::{AdminError, Invalid};
use crate::base::time::parse_duration;
use crate::config::Permission;
use crate::web::failure::Failure;
use crate::web::form::{DEFAULT_MAX_BYTES, Form};

#[derive(Template)]
#[template(path = "console/blocks.html")]
struct BlocksPage {
    frame: Frame,
    blocks: Vec<Block>,
    /// Whether the viewer may block and unblock.
    may_manage: bool,
    /// The link to the next page, if there is one.
    next: Option<String>,
}

pub async fn list(console: ConsoleContext) -> Result<Response, Failure> {
    let page = console
        .admin
        .blocks(&console.paging_newest_first()?)
        .await?;
    show(&BlocksPage {
        frame: console.frame("Blocks").await?,
        blocks: page.rows,
        may_manage: console.admin.rights.may(Permission::ManageUsers),
        next: console.next_link(page.next),
    })
}

/// Blocks the form's `user` for the duration in `for`, or until the block is lifted if that is
/// blank.
pub async fn block(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let read_length =
        |text| parse_duration(text).ok_or(AdminError::Invalid(Invalid::MalformedDuration));
    let result = match form.get("for").map(read_length).transpose() {
        Ok(length) => {
            console
                .admin
                .block(
                    form.get("user").ok_or(Failure::BadQuery)?,
                    length,
                    form.get("reason"),
                )
                .await
        }
        Err(error) => Err(error),
    };
    go_back(&console, &form, result.map(|block| block.summary())).await
}

pub async fn lift(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let result = console
        .admin
        .unblock(form.get("user").ok_or(Failure::BadQuery)?)
        .await;
    go_back(
        &console,
        &form,
        result.map(|_| "The block is lifted. What it ended does not come back.".into()),
    )
    .await
}

/// Redirects to the user's page if the form came from there, and otherwise to the list of blocks. A
/// missing permission fails the request, while a mistake in the form is shown on that page.
async fn go_back(
    console: &ConsoleContext,
    form: &Form,
    result: Result<String, AdminError>,
) -> Result<Response, Failure> {
    if let Err(error @ AdminError::Forbidden(_)) = result {
        return Err(error.into());
    }
    let mut report = Report::default();
    report.add(result)?;
    let path = match form
        .get("user")
        .filter(|_| form.get("back") == Some("user"))
    {
        Some(user) => format!("/users/{}", console.admin.user(user).await?.id),
        None => "/blocks".into(),
    };
    console.redirect_with_report(&path, report).await
}
