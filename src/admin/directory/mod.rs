//! Reports the status of the directory's sources and resources, and syncs, plans and applies them.
//!
//! The directory is doorward's copy of the organization's list of people, and a sync reads them
//! from a source, such as LDAP. A resource is a group in another system, which an apply updates to
//! have the members of a ruleset (a named set of people). A run of either kind is held if its
//! removals are too many or look suspect: it changes nothing, and gives a code to confirm it with.

mod identities;
mod manifests;
mod members;
pub mod views;

use std::sync::Arc;

pub use members::{MemberQuery, StagedRules};

use super::views::time;
use super::{Admin, NotFound, Result};
use crate::base::time::describe;
use crate::config::directory::{Feed, PeopleSource, Resource};
use crate::config::{Permission, choose_from};
use crate::directory::{
    DirectoryError, DirectoryService, Plan, Progress, SourceReport, SyncRequest, Synced,
    job_of_resource,
};
use crate::store::{JobRow, job_of_source};
use views::{LastRun, ResourceStatus, SourceStatus};

fn describe_last_run(job: JobRow) -> LastRun {
    // A held run also has an error, which says why it was held, so the hold is tested first.
    let state = match (&job.hold, &job.error, job.succeeded_at) {
        (Some(_), ..) => "held",
        (_, Some(_), _) => "failed",
        (.., Some(_)) => "ok",
        _ => "never_run",
    };
    LastRun {
        state,
        tried_at: job.tried_at.map(time),
        succeeded_at: job.succeeded_at.map(time),
        error: job.error,
        confirm: job.hold,
    }
}

impl Admin {
    /// Checks that the caller has `permission`, and returns a service that acts in their name.
    fn directory_service(&self, permission: Permission) -> Result<DirectoryService> {
        self.require(permission)?;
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
        self.require(Permission::ReadDirectory)?;
        let mut statuses = Vec::new();
        for source in &self.config.directory.sources {
            let job = self.store.jobs().get(&job_of_source(&source.name)).await?;
            statuses.push(SourceStatus {
                name: source.name.clone(),
                r#type: source.feed.type_name(),
                // The first source is the primary one.
                primary: statuses.is_empty(),
                every: source.every.map(describe),
                url: matches!(source.feed, Feed::Scim(_))
                    .then(|| self.config.scim_url(&source.name)),
                report: SourceReport::of(&job),
                last_run: describe_last_run(job),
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
        let service = self.directory_service(Permission::ManageDirectory)?;
        let sources = match name {
            Some(name) => vec![Arc::clone(self.find_source(name)?)],
            None => self.config.directory.sources.clone(),
        };
        let request = SyncRequest {
            sources,
            drops_unconfigured_sources: name.is_none(),
            confirmed,
            person_to_forget: None,
        };
        let progress = Arc::clone(progress);
        run_to_completion(async move { service.sync(request, &progress).await }).await
    }

    pub async fn resources(&self) -> Result<Vec<ResourceStatus>> {
        self.require(Permission::ReadDirectory)?;
        let mut statuses = Vec::new();
        for resource in &self.config.directory.resources {
            let job = self
                .store
                .jobs()
                .get(&job_of_resource(&resource.name))
                .await?;
            statuses.push(ResourceStatus {
                name: resource.name.clone(),
                r#type: resource.system.type_name(),
                group: resource.group.clone(),
                ruleset: resource.ruleset.clone(),
                authoritative: resource.is_authoritative,
                every: resource.every.map(describe),
                report: job.report.clone(),
                last_run: describe_last_run(job),
            });
        }
        Ok(statuses)
    }

    fn find_source(&self, name: &str) -> Result<&Arc<PeopleSource>> {
        let sources = &self.config.directory.sources;
        let found = sources.iter().find(|source| source.name == name);
        found.ok_or_else(|| {
            let help = choose_from(name, sources.iter().map(|source| source.name.as_str()));
            NotFound::Source {
                name: name.into(),
                help,
            }
            .into()
        })
    }

    fn find_resource(&self, name: &str) -> Result<&Arc<Resource>> {
        let resources = &self.config.directory.resources;
        let found = resources.iter().find(|resource| resource.name == name);
        found.ok_or_else(|| {
            let help = choose_from(
                name,
                resources.iter().map(|resource| resource.name.as_str()),
            );
            NotFound::Resource {
                name: name.into(),
                help,
            }
            .into()
        })
    }

    /// Compares a resource's group with its ruleset, and changes nothing.
    pub async fn plan(&self, name: &str) -> Result<Plan> {
        Ok(self
            .directory_service(Permission::ReadDirectory)?
            .plan(self.find_resource(name)?)
            .await?)
    }

    /// Updates a resource's group to match its ruleset, and returns the plan that was carried out.
    /// `confirmed` has the codes that let a held run proceed.
    pub async fn apply(&self, name: &str, confirmed: Vec<String>) -> Result<Plan> {
        let service = self.directory_service(Permission::ManageDirectory)?;
        let resource = Arc::clone(self.find_resource(name)?);
        run_to_completion(async move { service.apply(&resource, &confirmed).await }).await
    }
}

/// Spawns a run as its own task, so that it finishes even if the client disconnects and no change
/// goes unrecorded.
async fn run_to_completion<T: Send + 'static>(
    run: impl Future<Output = std::result::Result<T, DirectoryError>> + Send + 'static,
) -> Result<T> {
    Ok(tokio::spawn(run).await??)
}
