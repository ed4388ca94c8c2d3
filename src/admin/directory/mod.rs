//! Reports the status of the directory's sources and resources, and syncs, plans and applies them.

mod identities;
mod manifests;
pub mod views;

use std::sync::Arc;

pub use manifests::MemberQuery;

use super::views::time;
use super::{Admin, AdminError, Result};
use crate::base::time::describe;
use crate::config::directory::{Feed, Resource};
use crate::config::{Permission, find_named};
use crate::directory::{
    DirectoryError, DirectoryService, Plan, Progress, SourceReport, SyncOrder, Synced,
    job_of_resource,
};
use crate::store::{JobRow, job_of_source};
use views::{LastRun, ResourceStatus, SourceStatus};

impl From<DirectoryError> for AdminError {
    fn from(error: DirectoryError) -> Self {
        match error {
            DirectoryError::Store(error) => Self::Store(error),
            DirectoryError::Held(_) => Self::Conflict(error.to_string()),
            _ => Self::Invalid(error.to_string()),
        }
    }
}

fn last_run(job: JobRow) -> LastRun {
    let state = match (&job.hold, &job.trouble, job.succeeded_at) {
        (Some(_), ..) => "held",
        (_, Some(_), _) => "failed",
        (.., Some(_)) => "ok",
        _ => "never_run",
    };
    LastRun {
        state,
        tried_at: job.tried_at.map(time),
        succeeded_at: job.succeeded_at.map(time),
        trouble: job.trouble,
        confirm: job.hold,
    }
}

impl Admin {
    fn service(&self, permission: Permission) -> Result<DirectoryService> {
        self.need(permission)?;
        let store = self.store.clone();
        let config = Arc::clone(&self.config);
        let actor = self.actor.clone();
        Ok(DirectoryService {
            store,
            sealer: Arc::clone(self.sealer()?),
            config,
            actor,
        })
    }

    pub async fn sources(&self) -> Result<Vec<SourceStatus>> {
        self.need(Permission::ReadDirectory)?;
        let mut statuses = Vec::new();
        for source in &self.config.directory.sources {
            let job = self.store.jobs().get(&job_of_source(&source.name)).await?;
            statuses.push(SourceStatus {
                name: source.name.clone(),
                r#type: source.feed.type_name(),
                primary: statuses.is_empty(),
                every: source.every.map(describe),
                url: matches!(source.feed, Feed::Scim(_))
                    .then(|| self.config.scim_url(&source.name)),
                report: SourceReport::of(&job),
                last_run: last_run(job),
            });
        }
        Ok(statuses)
    }

    /// Syncs the named source, or every source if none is named. `confirmed` has the codes that let
    /// held runs proceed.
    pub async fn sync(
        &self,
        name: Option<&str>,
        confirmed: Vec<String>,
        progress: &Progress,
    ) -> Result<Synced> {
        let service = self.service(Permission::ManageDirectory)?;
        let all = &self.config.directory.sources;
        let sources = match name {
            Some(name) => {
                vec![Arc::clone(
                    find_named("source", name, all, |source| &source.name)
                        .map_err(AdminError::NotFound)?,
                )]
            }
            None => all.clone(),
        };
        let order = SyncOrder {
            sources,
            drops_the_rest: name.is_none(),
            confirmed,
            forgets: None,
        };
        let progress = Arc::clone(progress);
        to_its_end(async move { service.sync(order, &progress).await }).await
    }

    pub async fn resources(&self) -> Result<Vec<ResourceStatus>> {
        self.need(Permission::ReadDirectory)?;
        let mut statuses = Vec::new();
        for resource in &self.config.directory.resources {
            let job = self
                .store
                .jobs()
                .get(&job_of_resource(&resource.name))
                .await?;
            statuses.push(ResourceStatus {
                name: resource.name.clone(),
                r#type: resource.at.describe().0,
                group: resource.group.clone(),
                ruleset: resource.ruleset.clone(),
                authoritative: resource.is_authoritative,
                every: resource.every.map(describe),
                report: job.report.clone(),
                last_run: last_run(job),
            });
        }
        Ok(statuses)
    }

    fn resource(&self, name: &str) -> Result<&Arc<Resource>> {
        find_named(
            "resource",
            name,
            &self.config.directory.resources,
            |resource| &resource.name,
        )
        .map_err(AdminError::NotFound)
    }

    /// Compares a resource's group with its ruleset, and changes nothing.
    pub async fn plan(&self, name: &str) -> Result<Plan> {
        Ok(self
            .service(Permission::ReadDirectory)?
            .plan(self.resource(name)?)
            .await?)
    }

    /// Updates a resource's group to match its ruleset. `confirmed` has the codes that let a held
    /// run proceed.
    pub async fn apply(&self, name: &str, confirmed: Vec<String>) -> Result<Plan> {
        let service = self.service(Permission::ManageDirectory)?;
        let resource = Arc::clone(self.resource(name)?);
        to_its_end(async move { service.apply(&resource, &confirmed).await }).await
    }
}

/// Spawns a run as its own task, so that it finishes even if the client disconnects and no change
/// goes unrecorded.
async fn to_its_end<T: Send + 'static>(
    run: impl Future<Output = std::result::Result<T, DirectoryError>> + Send + 'static,
) -> Result<T> {
    Ok(tokio::spawn(run).await??)
}
