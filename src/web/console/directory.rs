//! The console's pages for the directory's sources, identities and resources.
//!
//! A source is a place from which people are read, such as LDAP, and a sync reads it. An identity
//! is one source's record of a person. A resource is a group in another system that doorward keeps
//! in step with a ruleset: a plan shows the changes that it needs, and an apply makes them. A sync
//! or an apply that looks like a mistake is held until its code is sent back in `confirm`.

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;

use super::claims::claim_rows;
use super::{ConsoleContext, Frame, Report, non_blank, show};
use crate::admin::directory::views::{
    DirectoryPerson, ResourceStatus, SourceIdentity, SourceStatus,
};
use crate::config::Permission;
use crate::directory::{Plan, PlannedMember, no_progress};
use crate::web::failure::Failure;
use crate::web::form::DEFAULT_MAX_BYTES;

/// The plan's template lists this many entries of each kind.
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
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let mut report = Report::default();
    let synced = console
        .admin
        .sync(
            Some(console.context.parameter("id")),
            form.all("confirm").map(String::from).collect(),
            &no_progress(),
        )
        .await;
    report.add_run(synced.map(|synced| {
        synced
            .sources
            .iter()
            .map(|source| format!("Synced {}.", source.summary()))
            .collect()
    }))?;
    console.redirect_with_report("/directory", report).await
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
    /// The names of all sources, for the filter's menu.
    sources: Vec<String>,
    identities: Vec<SourceIdentity>,
    next: Option<String>,
}

pub async fn identities(console: ConsoleContext) -> Result<Response, Failure> {
    let query: Search = console.context.query()?;
    let source = non_blank(&query.source);
    let search = non_blank(&query.search);
    let page = console
        .admin
        .identities(source, search, &console.paging_oldest_first()?)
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
        person: console
            .admin
            .person(console.context.parameter("id"))
            .await?,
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

/// The members whom a plan removes, or those whom it adds.
struct PlannedChanges<'a> {
    label: &'static str,
    css_class: &'static str,
    members: &'a [PlannedMember],
}

impl PlanPage {
    fn changes(&self) -> [PlannedChanges<'_>; 2] {
        [
            PlannedChanges {
                label: "remove",
                css_class: "bad",
                members: &self.plan.remove,
            },
            PlannedChanges {
                label: "add",
                css_class: "good",
                members: &self.plan.add,
            },
        ]
    }
}

pub async fn plan(console: ConsoleContext) -> Result<Response, Failure> {
    let may_manage = console.admin.rights.may(Permission::ManageDirectory);
    show(&PlanPage {
        plan: console.admin.plan(console.context.parameter("id")).await?,
        frame: console.frame("Directory").await?,
        may_manage,
    })
}

pub async fn apply(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let mut report = Report::default();
    let applied = console
        .admin
        .apply(
            console.context.parameter("id"),
            form.all("confirm").map(String::from).collect(),
        )
        .await;
    report
        .add_run(applied.map(|plan| format!("Applied {}: {}.", plan.resource, plan.summary())))?;
    console
        .redirect_with_report("/directory/resources", report)
        .await
}
