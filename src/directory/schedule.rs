//! Runs the server's background work for the directory: scheduled syncs and applies, and updates of
//! the manifests.
//!
//! A sync reads people from a source, such as LDAP. An apply updates a resource, which is a group
//! in another system. A manifest is the stored list of a ruleset's members. A job is held if it
//! waits for an administrator's confirmation.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use tokio::task::JoinSet;

use super::job::Job;
use super::progress::no_progress;
use super::sync::SyncRequest;
use super::{DirectoryError, DirectoryService, Result};
use crate::base::time::after;
use crate::config::Config;
use crate::config::directory::Feed;
use crate::policy::List;
use crate::store::JobRow;

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A failed job is due again after this long, if its own interval is not shorter.
const RETRY_AFTER: Duration = Duration::from_mins(5);
/// This is also the longest pause after a run that succeeded.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// Returns a `DirectoryService` with the latest configuration.
type LatestService = Arc<dyn Fn() -> DirectoryService + Send + Sync>;

/// Runs the background jobs until the future is dropped. Each source and resource has its own task,
/// so that one that is down delays no other.
pub async fn run_scheduler(latest: LatestService) {
    let mut tasks = JoinSet::new();
    let mut started = HashSet::new();
    let for_manifests = Arc::clone(&latest);
    tasks.spawn(async move {
        let mut applied = None;
        loop {
            let began = Instant::now();
            pause(
                update_manifests(&for_manifests(), &mut applied).await,
                began,
            )
            .await;
        }
    });
    loop {
        let settings = Arc::clone(&latest().config.directory);
        let sources = settings
            .sources
            .iter()
            .map(|source| Job::Sync(source.name.clone()));
        let resources = settings
            .resources
            .iter()
            .map(|resource| Job::Apply(resource.name.clone()));
        // The task of a job that a reload removes stays and idles, so that no run is cut short.
        for job in sources
            .chain(resources)
            .filter(|job| started.insert(job.name()))
        {
            let latest = Arc::clone(&latest);
            tasks.spawn(async move {
                loop {
                    let began = Instant::now();
                    pause(run_if_due(&latest(), &job).await, began).await;
                }
            });
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Sleeps between runs. A long run is followed by a pause half as long, up to a limit, so that a
/// stream of changes leaves processor time for requests.
async fn pause(result: Result<()>, began: Instant) {
    let wait = match result {
        Ok(()) => POLL_INTERVAL
            .max(began.elapsed() / 2)
            .min(PAUSE_AFTER_FAILURE),
        Err(error) => {
            tracing::error!(cause = error.to_string(), "the directory is not up to date");
            if matches!(error, DirectoryError::Held(_)) {
                POLL_INTERVAL
            } else {
                PAUSE_AFTER_FAILURE
            }
        }
    };
    tokio::time::sleep(wait).await;
}

/// Whether the job's interval, `every`, has passed since its last attempt. A job with no interval
/// is never due.
fn is_due(row: &JobRow, every: Option<Duration>, now: Timestamp) -> bool {
    const MAX_CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(1);
    let has_failed = row.error.is_some() && row.hold.is_none();
    let wait = every.map(|every| {
        if has_failed {
            every.min(RETRY_AFTER)
        } else {
            every
        }
    });
    // A run that lies in the future shows that the clock was set back.
    let is_over = |wait| {
        row.tried_at.is_none_or(|at| {
            now >= after(at.instant(), wait) || now.duration_until(at.instant()) > MAX_CLOCK_SKEW
        })
    };
    wait.is_some_and(is_over)
}

async fn run_if_due(service: &DirectoryService, job: &Job) -> Result<()> {
    let settings = &service.config.directory;
    let (source, resource) = match job {
        Job::Sync(name) => (settings.source(name), None),
        Job::Apply(name) => (
            None,
            settings
                .resources
                .iter()
                .find(|resource| resource.name == *name),
        ),
    };
    let every = source
        .and_then(|source| source.every)
        .or(resource.and_then(|resource| resource.every));
    let is_pushed_to = source.is_some_and(|source| matches!(source.feed, Feed::Scim(_)));
    let store = &service.store;
    let name = job.name();
    // A SCIM source is also synced whenever its client has written something since the last run.
    let must_run = |row: JobRow| {
        (is_pushed_to && row.pushes != row.seen_pushes) || is_due(&row, every, Timestamp::now())
    };
    if (every.is_none() && !is_pushed_to) || !must_run(store.jobs().get(&name).await?) {
        return Ok(());
    }
    // Every node finds the job due. The first to get the lock runs it, and the others then find
    // that it is no longer due. This is not the job's own lock, because `sync` and `apply` take
    // that one themselves.
    let _lock = store.lock_job(&format!("schedule of {name}")).await?;
    if !must_run(store.jobs().get(&name).await?) {
        return Ok(());
    }
    if let Some(source) = source {
        let synced = service
            .sync(
                SyncRequest {
                    sources: vec![Arc::clone(source)],
                    ..SyncRequest::default()
                },
                &no_progress(),
            )
            .await?;
        for report in synced.sources.iter().filter(|report| report.has_changes()) {
            tracing::info!(
                changes = report.summary(),
                notes = report.notes.len() + synced.notes.len(),
                "synced a source"
            );
        }
    }
    if let Some(resource) = resource {
        let plan = service.apply(resource, &[]).await?;
        if !plan.add.is_empty() || !plan.remove.is_empty() {
            tracing::info!(
                resource = resource.name,
                changes = plan.summary(),
                "applied a resource"
            );
        }
    }
    Ok(())
}

/// The configuration and lists under which the manifests were last worked out. A list's file can
/// change while the configuration stays the same.
struct AppliedRules {
    config: Arc<Config>,
    lists: Vec<Arc<List>>,
}

/// Recomputes all manifests if the rules have changed or a membership is due to change with time,
/// and then takes in the claims of new sign-ins.
async fn update_manifests(
    service: &DirectoryService,
    applied: &mut Option<AppliedRules>,
) -> Result<()> {
    let config = &service.config;
    if config.all_rulesets().next().is_none() && config.directory.sources.is_empty() {
        return Ok(());
    }
    let lists: Vec<_> = config
        .lists
        .iter()
        .map(|list| list.list.load_full())
        .collect();
    let is_same = |applied: &AppliedRules| {
        Arc::ptr_eq(&applied.config, config)
            && applied
                .lists
                .iter()
                .zip(&lists)
                .all(|(one, other)| Arc::ptr_eq(one, other))
    };
    let is_time = service
        .store
        .directory()
        .head()
        .await?
        .next_change
        .is_some_and(|at| at.instant() <= Timestamp::now());
    if is_time || !applied.as_ref().is_some_and(is_same) {
        service.refresh().await?;
        *applied = Some(AppliedRules {
            config: Arc::clone(config),
            lists,
        });
    }
    service.apply_new_sign_ins().await
}
