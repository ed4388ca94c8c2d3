//! The console's pages for the directory's sources, identities and resources.

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;

use super::people::claim_rows;
use super::{ConsoleContext, Frame, Report, show};
use crate::admin::directory::views::{
    DirectoryPerson, ResourceStatus, SourceIdentity, SourceStatus,
};
use crate::config::Permission;
use crate::directory::{Plan, PlannedMember, silent};
use crate::web::failure::Failure;
use crate::web::form::USUAL_BYTES;

const CHANGES_SHOWN: usize = 100;

#[derive(Template)]
#[template(path = "console/directory/sources.html")]
struct SourcesPage {
    frame: Frame,
    sources: Vec<SourceStatus>,
    may_manage: bool,
}

pub async fn sources(console: ConsoleContext) -> Result<Response, Failure> {
    let may_manage = console.admin.rights.may(Permission::ManageDirectory);
    show(&SourcesPage {
        sources: console.admin.sources().await?,
        frame: console.frame("Directory").await?,
        may_manage,
    })
}

pub async fn sync(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, USUAL_BYTES).await?;
    let mut report = Report::default();
    let synced = console
        .admin
        .sync(
            Some(console.visit.parameter("id")),
            form.all("confirm").map(String::from).collect(),
            &silent(),
        )
        .await;
    report.add_run(synced.map(|synced| {
        synced
            .sources
            .iter()
            .map(|source| format!("Synced {}.", source.summary()))
            .collect()
    }))?;
    console.go_to("/directory", report).await
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Search {
    source: String,
    search: String,
}

#[derive(Template)]
#[template(path = "console/directory/identities.html")]
struct IdentitiesPage {
    frame: Frame,
    query: Search,
    sources: Vec<String>,
    identities: Vec<SourceIdentity>,
    next: Option<String>,
}

pub async fn identities(console: ConsoleContext) -> Result<Response, Failure> {
    let query: Search = console.visit.query()?;
    let [source, search] = [&query.source, &query.search]
        .map(|text| Some(text.trim()).filter(|text| !text.is_empty()));
    let page = console
        .admin
        .identities(source, search, &console.paging(false)?)
        .await?;
    let sources = console
        .admin
        .config
        .directory
        .sources
        .iter()
        .map(|source| source.name.clone())
        .collect();
    show(&IdentitiesPage {
        frame: console.frame("Directory").await?,
        query,
        sources,
        identities: page.rows,
        next: console.next_link(page.next),
    })
}

#[derive(Template)]
#[template(path = "console/directory/person.html")]
struct PersonPage {
    frame: Frame,
    person: DirectoryPerson,
}

pub async fn person(console: ConsoleContext) -> Result<Response, Failure> {
    show(&PersonPage {
        person: console.admin.person(console.visit.parameter("id")).await?,
        frame: console.frame("Directory").await?,
    })
}

#[derive(Template)]
#[template(path = "console/directory/resources.html")]
struct ResourcesPage {
    frame: Frame,
    resources: Vec<ResourceStatus>,
}

pub async fn resources(console: ConsoleContext) -> Result<Response, Failure> {
    show(&ResourcesPage {
        resources: console.admin.resources().await?,
        frame: console.frame("Directory").await?,
    })
}

#[derive(Template)]
#[template(path = "console/directory/plan.html")]
struct PlanPage {
    frame: Frame,
    plan: Plan,
    may_manage: bool,
}

impl PlanPage {
    /// Returns the planned removals and additions, each with its label and its CSS class.
    fn changes(&self) -> [(&str, &str, &[PlannedMember]); 2] {
        [
            ("remove", "bad", &self.plan.remove),
            ("add", "good", &self.plan.add),
        ]
    }
}

pub async fn plan(console: ConsoleContext) -> Result<Response, Failure> {
    let may_manage = console.admin.rights.may(Permission::ManageDirectory);
    show(&PlanPage {
        plan: console.admin.plan(console.visit.parameter("id")).await?,
        frame: console.frame("Directory").await?,
        may_manage,
    })
}

pub async fn apply(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, USUAL_BYTES).await?;
    let mut report = Report::default();
    let applied = console
        .admin
        .apply(
            console.visit.parameter("id"),
            form.all("confirm").map(String::from).collect(),
        )
        .await;
    report
        .add_run(applied.map(|plan| format!("Applied {}: {}.", plan.resource, plan.summary())))?;
    console.go_to("/directory/resources", report).await
}
