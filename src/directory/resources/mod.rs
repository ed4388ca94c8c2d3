//! Keeps a group in another system in step with a ruleset's manifest.
//!
//! Such a group, with its settings, is a resource. A ruleset is a named set of rules that picks
//! people, and its manifest is the list of its members. People come from sources, such as an HR
//! file, of which the first is the primary one.

mod connector;
mod google;
mod ldap;
mod okta;
mod plan;
mod renames;
mod run;
mod scim;

pub use plan::{Plan, PlannedMember};

use super::error::{DirectoryError, JobError};
use super::job::Job;
use super::linked_people::Rules;
use super::members::RulesetMember;
use super::{DirectoryService, Result};
use crate::base::secret::Fingerprint;
use crate::config::directory::{Group, Resource};
use crate::store::job_of_source;
use run::{Mode, Run};

/// Identifies the remote group. Added members are recorded under this and not under the resource's
/// name, so that a resource can be renamed, or pointed at another group.
fn group_fingerprint(resource: &Resource) -> Fingerprint {
    let type_name = resource.system.type_name();
    let url = resource.system.url();
    // An LDAP URL is left out: replicas are one system, and the group's DN names its directory.
    let server = if matches!(resource.system, Group::Ldap(_)) {
        ""
    } else {
        url.as_str().trim_end_matches('/')
    };
    Fingerprint::of_parts(&[type_name, server, &resource.group.to_lowercase()])
}

impl DirectoryService {
    /// Works out what `apply` would do, without changing the store or the group.
    pub async fn plan(&self, resource: &Resource) -> Result<Plan> {
        let wanted = self.desired_members(resource).await?;
        let failed = |cause| DirectoryError::ResourceUnreadable {
            name: resource.name.clone(),
            cause: Box::new(cause),
        };
        self.connect_and_run(resource, wanted, Mode::Plan)
            .await
            .map_err(failed)
    }

    /// Checks that the group can be read, whatever the state of the directory.
    pub async fn probe(&self, resource: &Resource) -> std::result::Result<(), JobError> {
        self.connect_and_run(resource, Vec::new(), Mode::Plan)
            .await
            .map(drop)
    }

    /// Brings the group into step with the manifest, and returns the plan that was carried out. If
    /// that would remove too many members, it changes nothing and returns `Held` with a code.
    /// `confirmed` holds the codes that an administrator has given to let it go ahead.
    pub async fn apply(&self, resource: &Resource, confirmed: &[String]) -> Result<Plan> {
        let job = Job::Apply(resource.name.clone());
        let _lock = self.store.lock_job(&job.name()).await?;
        let row = self.store.jobs().get(&job.name()).await?;
        let wanted = self.desired_members(resource).await?;
        match self
            .connect_and_run(resource, wanted, Mode::Apply { confirmed })
            .await
        {
            Ok(plan) => self
                .record_success(&job, &row, plan.summary())
                .await
                .map(|()| plan),
            Err(cause) => {
                let stopped = self.record_stop(&job, &row, cause).await;
                if stopped.is_held() && stopped.recording_error.is_none() {
                    Err(DirectoryError::Held(vec![stopped]))
                } else {
                    Err(DirectoryError::Failed(vec![stopped]))
                }
            }
        }
    }

    /// Returns the people who belong in the group. Only those whom a source lists count, since
    /// nothing but their provider vouches for anyone else's address.
    async fn desired_members(&self, resource: &Resource) -> Result<Vec<RulesetMember>> {
        // Until the primary source has been synced, its people would look like members to remove.
        for primary in self.config.directory.sources.iter().take(1) {
            if self
                .store
                .jobs()
                .get(&job_of_source(&primary.name))
                .await?
                .succeeded_at
                .is_none()
            {
                return Err(DirectoryError::NeverSynced {
                    name: primary.name.clone(),
                });
            }
        }
        let mut members = self
            .members_under(&resource.ruleset, Rules::InForce)
            .await?;
        members.retain(|each| each.is_listed && each.ended_at.is_none());
        Ok(members)
    }

    async fn connect_and_run(
        &self,
        resource: &Resource,
        wanted: Vec<RulesetMember>,
        mode: Mode<'_>,
    ) -> std::result::Result<Plan, JobError> {
        let config = &*self.config;
        let group = resource.group.as_str();
        let run = Run {
            service: self,
            resource,
            group: group_fingerprint(resource),
            wanted,
            mode,
        };
        match &resource.system {
            Group::Ldap(settings) => {
                run.execute(ldap::LdapConnector::new(settings, group, config))
                    .await
            }
            Group::Scim(api) => {
                run.execute(scim::ScimConnector::find(api, group, config).await?)
                    .await
            }
            Group::Okta(api) => {
                run.execute(okta::OktaConnector::new(api, group, config)?)
                    .await
            }
            Group::Google(api) => {
                run.execute(google::GoogleConnector::new(api, group, config)?)
                    .await
            }
        }
    }
}
