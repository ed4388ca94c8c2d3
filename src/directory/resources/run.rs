//! Plans the changes to one remote group, and carries them out.
//!
//! The group is in another system, such as LDAP or Okta, and a resource is its configuration. A
//! claim here is no OIDC claim, but the stored record (`Provisioned`) that doorward added a member
//! and so may remove them. Releasing a claim deletes it. A hold stops a run that would remove too
//! many members, until an administrator confirms it.

use std::sync::Arc;

use foldhash::HashSet;
use jiff::Timestamp;

use super::connector::GroupConnector;
use super::plan::{Plan, PlannedMember};
use super::renames;
use crate::base::secret::Fingerprint;
use crate::config::directory::Resource;
use crate::directory::DirectoryService;
use crate::directory::error::{JobError, MemberError};
use crate::directory::job::{Job, Removals};
use crate::directory::members::RulesetMember;
use crate::directory::remote::{RETRY_DELAYS, RemoteError};
use crate::store::{Entry, Event, Provisioned, StoreError};

/// After this many consecutive failures, the other system is assumed to be down.
const MAX_CONSECUTIVE_FAILURES: usize = 5;

#[derive(Clone, Copy)]
pub enum Mode<'r> {
    /// The run changes neither the store nor the group.
    Plan,
    /// The run makes the changes. `confirmed` has the codes of the holds that may go ahead.
    Apply { confirmed: &'r [String] },
}

pub struct Run<'r> {
    pub service: &'r DirectoryService,
    pub resource: &'r Resource,
    /// Identifies the remote group in the stored claims.
    pub group: Fingerprint,
    /// The people who belong in the group.
    pub wanted: Vec<RulesetMember>,
    pub mode: Mode<'r>,
}

impl Run<'_> {
    pub(super) async fn execute(
        self,
        mut connector: impl GroupConnector,
    ) -> Result<Plan, JobError> {
        let store = &self.service.store;
        let resource = self.resource;
        let mut added = store.provisioned().list(self.group).await?;
        let members = connector
            .members(
                &added
                    .iter()
                    .map(|claim| claim.account.clone())
                    .collect::<Vec<_>>(),
            )
            .await?;
        let emails: Vec<_> = self
            .wanted
            .iter()
            .filter_map(|each| each.email.as_deref())
            .collect();
        let accounts = connector.accounts(&emails, &members).await?;
        for (claim, key) in renames::find(
            &mut connector,
            &self.wanted,
            &members,
            &accounts,
            &mut added,
        )
        .await?
        {
            let former = std::mem::replace(&mut claim.account, key);
            if matches!(self.mode, Mode::Apply { .. }) {
                store.provisioned().claim(self.group, claim).await?;
                store.provisioned().release(self.group, &former).await?;
            }
        }
        let mut plan = Plan::new(resource, &self.wanted, &members, &accounts, &added);
        let labels = plan
            .remove
            .iter()
            .map(|member| member.label().to_owned())
            .collect();
        let removals = Removals {
            labels: &labels,
            total: members.len(),
            limit: resource.removal_limit,
            suspicion: None,
        };
        let job = Job::Apply(resource.name.clone());
        match self.mode {
            Mode::Plan => plan.confirm = job.find_hold(&removals, &[]).map(|hold| hold.code),
            Mode::Apply { confirmed } => {
                if let Some(hold) = job.find_hold(&removals, confirmed) {
                    return Err(JobError::Held(hold));
                }
                self.carry_out(&plan, &mut connector).await?;
            }
        }
        Ok(plan)
    }

    /// Makes the planned changes, removals first. A failure for one member does not stop the
    /// others.
    async fn carry_out(
        &self,
        plan: &Plan,
        connector: &mut impl GroupConnector,
    ) -> Result<(), JobError> {
        for key in &plan.stale_keys {
            self.service
                .store
                .provisioned()
                .release(self.group, key)
                .await?;
        }
        let mut tally = ChangeTally::default();
        // A removal counts as done only once the group has been read back without the member.
        let mut removed = Vec::new();
        for member in &plan.remove {
            if tally.can_continue() {
                let outcome = connector.remove(&member.account, &member.key).await;
                if tally.record(member, outcome.map_err(MemberError::from)) {
                    removed.push(member);
                }
            }
        }
        let remaining = find_still_members(&removed, connector)
            .await
            .map_err(Arc::new);
        for member in removed {
            let outcome = match &remaining {
                Ok(keys) if keys.contains(&member.key) => Err(MemberError::StillMember),
                Ok(_) => self.record_removal(member).await.map_err(MemberError::from),
                Err(cause) => Err(MemberError::RemovalUnverified(Arc::clone(cause))),
            };
            tally.done += usize::from(tally.record(member, outcome));
        }
        tally.consecutive_failures = 0;
        for member in &plan.add {
            if tally.can_continue() {
                let outcome = self.add(member, connector).await;
                tally.done += usize::from(tally.record(member, outcome));
            }
        }
        match tally.first_failure {
            None => Ok(()),
            Some(FailedChange { member, cause }) => Err(JobError::PartlyApplied {
                member,
                cause: Box::new(cause),
                done: tally.done,
                total: plan.add.len() + plan.remove.len(),
            }),
        }
    }

    async fn add(
        &self,
        member: &PlannedMember,
        connector: &mut impl GroupConnector,
    ) -> Result<(), MemberError> {
        let store = &self.service.store;
        let person_id = member.person_id.clone().unwrap_or_default();
        let email = member.label().into();
        let claim = Provisioned {
            account: member.key.clone(),
            person_id,
            email,
        };
        // The claim comes first, so that a crash cannot leave a member who is never removed.
        store.provisioned().claim(self.group, &claim).await?;
        if let Some(account) = connector
            .add(&member.account)
            .await?
            .filter(|key| *key != member.key)
        {
            store
                .provisioned()
                .claim(self.group, &Provisioned { account, ..claim })
                .await?;
            store.provisioned().release(self.group, &member.key).await?;
        }
        Ok(self.audit_change(Event::MemberAdded, member, "to").await?)
    }

    async fn record_removal(&self, member: &PlannedMember) -> Result<(), StoreError> {
        self.audit_change(Event::MemberRemoved, member, "from")
            .await?;
        self.service
            .store
            .provisioned()
            .release(self.group, &member.key)
            .await
    }

    async fn audit_change(
        &self,
        event: Event,
        member: &PlannedMember,
        preposition: &str,
    ) -> Result<(), StoreError> {
        let DirectoryService { store, actor, .. } = self.service;
        let Resource { name, group, .. } = self.resource;
        let entry = Entry::new(
            event,
            None,
            format!("{} {preposition} {group} (resource {name})", member.label()),
        );
        store.audit().record(actor, entry, Timestamp::now()).await
    }
}

/// How the changes of one run have gone so far.
#[derive(Default)]
struct ChangeTally {
    done: usize,
    consecutive_failures: usize,
    first_failure: Option<FailedChange>,
}

struct FailedChange {
    member: String,
    cause: MemberError,
}

impl ChangeTally {
    fn can_continue(&self) -> bool {
        self.consecutive_failures < MAX_CONSECUTIVE_FAILURES
    }

    /// Records the outcome of one change, and returns whether it succeeded.
    fn record(&mut self, member: &PlannedMember, outcome: Result<(), MemberError>) -> bool {
        let Err(cause) = outcome else {
            self.consecutive_failures = 0;
            return true;
        };
        self.consecutive_failures += 1;
        self.first_failure.get_or_insert_with(|| FailedChange {
            member: member.label().into(),
            cause,
        });
        false
    }
}

/// Returns the keys of those in `removed` who are still members. A system may answer "done" or "no
/// such member" and do nothing. Its listing may also lag, so this tries up to three times.
async fn find_still_members(
    removed: &[&PlannedMember],
    connector: &mut impl GroupConnector,
) -> Result<HashSet<String>, RemoteError> {
    let mut remaining: Vec<_> = removed.iter().map(|member| member.key.clone()).collect();
    let mut delays = RETRY_DELAYS.iter().take(2);
    while !remaining.is_empty() {
        let members: HashSet<_> = connector
            .members(&remaining)
            .await?
            .into_iter()
            .map(|member| member.key)
            .collect();
        remaining.retain(|key| members.contains(key));
        match delays.next().filter(|_| !remaining.is_empty()) {
            Some(pause) => tokio::time::sleep(*pause).await,
            None => break,
        }
    }
    Ok(remaining.into_iter().collect())
}
