//! Who is blocked, and the forms that block and unblock.

use askama::Template;
use axum::body::Body;
use axum::response::Response;

use super::{Desk, Frame, Report, show};
use crate::admin::AdminError;
use crate::admin::views::Block;
use crate::base::time::{DURATION_CURE, parse_duration};
use crate::config::Permission;
use crate::web::failure::Failure;
use crate::web::form::{Form, USUAL_BYTES};

#[derive(Template)]
#[template(path = "console/blocks.html")]
struct BlocksPage {
    frame: Frame,
    blocks: Vec<Block>,
    may_manage: bool,
    next: Option<String>,
}

pub async fn list(desk: Desk) -> Result<Response, Failure> {
    let page = desk.admin.blocks(&desk.paging(true)?).await?;
    show(&BlocksPage {
        frame: desk.frame("Blocks").await?,
        blocks: page.rows,
        may_manage: desk.admin.rights.may(Permission::ManageUsers),
        next: desk.next_link(page.next),
    })
}

pub async fn block(mut desk: Desk, body: Body) -> Result<Response, Failure> {
    let form = desk.form(body, USUAL_BYTES).await?;
    let read_length = |text| parse_duration(text).ok_or_else(|| AdminError::Invalid(DURATION_CURE.into()));
    let result = match form.get("for").map(read_length).transpose() {
        Ok(length) => desk.admin.block(form.get("user").ok_or(Failure::BadQuery)?, length, form.get("reason")).await,
        Err(error) => Err(error),
    };
    go_back(&desk, &form, result.map(|block| block.summary())).await
}

pub async fn lift(mut desk: Desk, body: Body) -> Result<Response, Failure> {
    let form = desk.form(body, USUAL_BYTES).await?;
    let result = desk.admin.unblock(form.get("user").ok_or(Failure::BadQuery)?).await;
    go_back(&desk, &form, result.map(|_| "The block is lifted. What it ended does not come back.".into())).await
}

/// To the user's page if the form was there, and otherwise to the list.
async fn go_back(desk: &Desk, form: &Form, result: Result<String, AdminError>) -> Result<Response, Failure> {
    if let Err(error @ AdminError::Forbidden(_)) = result {
        return Err(error.into());
    }
    let mut report = Report::default();
    report.add(result)?;
    let path = match form.get("user").filter(|_| form.get("back") == Some("user")) {
        Some(user) => format!("/users/{}", desk.admin.user(user).await?.id),
        None => "/blocks".into(),
    };
    desk.go_to(&path, report).await
}
