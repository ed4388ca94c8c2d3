//! Keeps a group in another system in step with a ruleset's manifest.

mod google;
mod ldap;
mod okta;
mod plan;
mod renames;
mod scim;

use foldhash::HashSet;
use jiff::Timestamp;

pub use plan::{Plan, PlannedMember};

use super::jobs::{Job, Removals, Stop};
use super::remote::PAUSES;
use super::{DirectoryError, DirectoryService, Prospect, Result};
use crate::base::secret::Fingerprint;
use crate::config::directory::{Group, Resource};
use crate::store::{Entry, Event, Provisioned, job_of_source};

/// After this many consecutive failures, the other system is assumed to be down.
const MOST_FAILURES: usize = 5;

type Remotely<T> = std::result::Result<T, String>;

/// An account in the other system.
#[derive(Clone, Debug)]
struct Account {
    /// The identifier by which the group lists this account as a member.
    id: String,
    /// The canonical identifier, by which accounts are compared.
    key: String,
    emails: Vec<String>,
}

impl Account {
    fn new(id: &str, emails: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self {
            id: id.into(),
            key: id.into(),
            emails: emails
                .into_iter()
                .map(|email| email.as_ref().to_ascii_lowercase())
                .collect(),
        }
    }
}

/// Reads and changes one group in another system. Adding an existing member succeeds, as does
/// removing someone who is not a member.
trait GroupConnector {
    /// Lists the group's members. `expected` holds the keys of likely members, for a system that
    /// has to be asked about each account.
    async fn members(&mut self, expected: &[String]) -> Remotely<Vec<Account>>;
    /// Returns at least the accounts that have one of `emails`.
    async fn accounts(&mut self, emails: &[&str], members: &[Account]) -> Remotely<Vec<Account>>;
    /// Returns `member` with their addresses, if this is a system where an account's id can change.
    async fn renameable(
        &mut self,
        _member: &Account,
        _listed: Option<&Account>,
    ) -> Remotely<Option<Account>> {
        Ok(None)
    }
    /// Adds a member. Returns their key if the system reports one, as it may differ from the key
    /// that was planned.
    async fn add(&mut self, account: &str) -> Remotely<Option<String>>;
    async fn remove(&mut self, account: &str, key: &str) -> Remotely<()>;
}

pub fn job_of_resource(name: &str) -> String {
    format!("resources/{name}")
}

/// Identifies the remote group. Added members are recorded under this and not under the resource's
/// name, so that a resource can be renamed, or pointed at another group.
fn fingerprint(resource: &Resource) -> Fingerprint {
    let (type_name, url) = resource.at.describe();
    // An LDAP URL is left out: replicas are one system, and the group's DN names its directory.
    let server = if matches!(resource.at, Group::Ldap(_)) {
        ""
    } else {
        url.as_str().trim_end_matches('/')
    };
    Fingerprint::of_parts(&[type_name, server, &resource.group.to_lowercase()])
}

impl DirectoryService {
    /// Works out what `apply` would do, without changing the store or the group.
    pub async fn plan(&self, resource: &Resource) -> Result<Plan> {
        let wanted = self.wanted(resource).await?;
        let failed = |Stop { cause, .. }| {
            DirectoryError::Failed(format!(
                "the resource {} cannot be read: {cause}",
                resource.name
            ))
        };
        self.reach(resource, wanted, None).await.map_err(failed)
    }

    /// Checks that the group can be read, whatever the state of the directory.
    pub async fn probe(&self, resource: &Resource) -> Remotely<()> {
        self.reach(resource, Vec::new(), None)
            .await
            .map(drop)
            .map_err(|stop| stop.cause)
    }

    /// Brings the group into step with the manifest, and returns the plan that was carried out.
    pub async fn apply(&self, resource: &Resource, confirmed: &[String]) -> Result<Plan> {
        let job = Job::Apply(resource.name.clone());
        let _lock = self.store.lock_job(&job.name()).await?;
        let row = self.store.jobs().get(&job.name()).await?;
        match self
            .reach(resource, self.wanted(resource).await?, Some(confirmed))
            .await
        {
            Ok(plan) => self
                .record_success(&job, &row, plan.summary())
                .await
                .map(|()| plan),
            Err(stop) => Err(self.record_stop(&job, &row, stop).await),
        }
    }

    /// Returns the people who belong in the group. Only those whom a source lists count, since
    /// nothing but their provider vouches for anyone else's address.
    async fn wanted(&self, resource: &Resource) -> Result<Vec<Prospect>> {
        for primary in self.config.directory.sources.iter().take(1) {
            if self
                .store
                .jobs()
                .get(&job_of_source(&primary.name))
                .await?
                .succeeded_at
                .is_none()
            {
                return Err(DirectoryError::Failed(format!(
                    "the source {} has never been synced; run `doorward directory sync`",
                    primary.name
                )));
            }
        }
        let mut roster = self.roster(&resource.ruleset, false).await?;
        roster.retain(|each| each.is_listed && each.ended_at.is_none());
        Ok(roster)
    }

    async fn reach(
        &self,
        resource: &Resource,
        wanted: Vec<Prospect>,
        confirmed: Option<&[String]>,
    ) -> std::result::Result<Plan, Stop> {
        let config = &*self.config;
        let group = resource.group.as_str();
        let run = Run {
            service: self,
            resource,
            group: fingerprint(resource),
            wanted,
            confirmed,
        };
        match &resource.at {
            Group::Ldap(settings) => {
                run.with(ldap::LdapConnector::new(settings, group, config))
                    .await
            }
            Group::Scim(api) => {
                run.with(scim::ScimConnector::find(api, group, config).await?)
                    .await
            }
            Group::Okta(api) => {
                run.with(okta::OktaConnector::new(api, group, config)?)
                    .await
            }
            Group::Google(api) => {
                run.with(google::GoogleConnector::new(api, group, config)?)
                    .await
            }
        }
    }
}

struct Run<'r> {
    service: &'r DirectoryService,
    resource: &'r Resource,
    group: Fingerprint,
    wanted: Vec<Prospect>,
    /// The confirmation codes of an apply, or `None` for a run that only plans.
    confirmed: Option<&'r [String]>,
}

impl Run<'_> {
    async fn with(self, mut connector: impl GroupConnector) -> std::result::Result<Plan, Stop> {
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
            (&members, &accounts),
            &mut added,
        )
        .await?
        {
            let former = std::mem::replace(&mut claim.account, key);
            if self.confirmed.is_some() {
                store.provisioned().claim(self.group, claim).await?;
                store.provisioned().release(self.group, &former).await?;
            }
        }
        let mut plan = Plan::new(resource, &self.wanted, (&members, &accounts), &added);
        let labels = plan
            .remove
            .iter()
            .map(|member| member.label().to_owned())
            .collect();
        let removals = Removals {
            labels: &labels,
            of: members.len(),
            limit: resource.removal_limit,
            suspicion: None,
        };
        let stop =
            Job::Apply(resource.name.clone()).guard(&removals, self.confirmed.unwrap_or_default());
        match (stop, self.confirmed) {
            (stop, None) => plan.confirm = stop.and_then(|stop| stop.hold),
            (Some(stop), Some(_)) => return Err(stop),
            (None, Some(_)) => self.carry_out(&plan, &mut connector).await?,
        }
        Ok(plan)
    }

    /// Makes the planned changes, removals first. A failure for one member does not stop the
    /// others.
    async fn carry_out(
        &self,
        plan: &Plan,
        connector: &mut impl GroupConnector,
    ) -> std::result::Result<(), Stop> {
        for key in &plan.gone {
            self.service
                .store
                .provisioned()
                .release(self.group, key)
                .await?;
        }
        let mut tally = Changes::default();
        let mut removed = Vec::new();
        for member in &plan.remove {
            if tally.may_go_on()
                && tally.note(member, connector.remove(&member.account, &member.key).await)
            {
                removed.push(member);
            }
        }
        let remaining = read_back(&removed, connector).await;
        for member in removed {
            let outcome = match &remaining {
                Ok(keys) if keys.contains(&member.key) => {
                    Err("they are still a member after their removal".into())
                }
                Ok(_) => self.record_removal(member).await.map_err(|stop| stop.cause),
                Err(cause) => Err(format!("the group cannot be read back: {cause}")),
            };
            tally.done += usize::from(tally.note(member, outcome));
        }
        tally.failures_in_a_row = 0;
        for member in &plan.add {
            if tally.may_go_on() {
                let outcome = self.add(member, connector).await.map_err(|stop| stop.cause);
                tally.done += usize::from(tally.note(member, outcome));
            }
        }
        let done = tally.done;
        let all = plan.add.len() + plan.remove.len();
        tally.first_failure.map_or(Ok(()), |cause| {
            Err(format!(
                "{cause}. {done} of {all} changes were made, and the next run tries the rest"
            )
            .into())
        })
    }

    async fn add(
        &self,
        member: &PlannedMember,
        connector: &mut impl GroupConnector,
    ) -> std::result::Result<(), Stop> {
        let store = &self.service.store;
        let person_id = member.person_id.clone().unwrap_or_default();
        let email = member.label().into();
        let claim = Provisioned {
            account: member.key.clone(),
            person_id,
            email,
        };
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
        self.record(Event::MemberAdded, member, "to").await
    }

    async fn record_removal(&self, member: &PlannedMember) -> std::result::Result<(), Stop> {
        self.record(Event::MemberRemoved, member, "from").await?;
        Ok(self
            .service
            .store
            .provisioned()
            .release(self.group, &member.key)
            .await?)
    }

    async fn record(
        &self,
        event: Event,
        member: &PlannedMember,
        word: &str,
    ) -> std::result::Result<(), Stop> {
        let DirectoryService { store, actor, .. } = self.service;
        let Resource { name, group, .. } = self.resource;
        let entry = Entry::new(
            event,
            None,
            format!("{} {word} {group} (resource {name})", member.label()),
        );
        Ok(store.audit().record(actor, entry, Timestamp::now()).await?)
    }
}

/// How the changes of one run have gone so far.
#[derive(Default)]
struct Changes {
    done: usize,
    failures_in_a_row: usize,
    first_failure: Option<String>,
}

impl Changes {
    fn may_go_on(&self) -> bool {
        self.failures_in_a_row < MOST_FAILURES
    }

    /// Records the outcome of one change, and returns whether it succeeded.
    fn note(&mut self, member: &PlannedMember, outcome: Remotely<()>) -> bool {
        let Err(cause) = outcome else {
            self.failures_in_a_row = 0;
            return true;
        };
        self.failures_in_a_row += 1;
        self.first_failure
            .get_or_insert(format!("for {:.100}, {cause}", member.label()));
        false
    }
}

/// Returns the keys of those in `removed` who are still members. A system may answer "done" or "no
/// such member" and do nothing. Its listing may also lag, so this tries up to three times.
async fn read_back(
    removed: &[&PlannedMember],
    connector: &mut impl GroupConnector,
) -> Remotely<HashSet<String>> {
    let mut remaining: Vec<_> = removed.iter().map(|member| member.key.clone()).collect();
    let mut pauses = PAUSES.iter().take(2);
    while !remaining.is_empty() {
        let members: HashSet<_> = connector
            .members(&remaining)
            .await?
            .into_iter()
            .map(|member| member.key)
            .collect();
        remaining.retain(|key| members.contains(key));
        match pauses.next().filter(|_| !remaining.is_empty()) {
            Some(pause) => tokio::time::sleep(*pause).await,
            None => break,
        }
    }
    Ok(remaining.into_iter().collect())
}
