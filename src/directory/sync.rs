//! Runs a sync, which reads the sources and writes the directory's next generation. A sync of no
//! sources only refreshes the manifests.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;

use super::jobs::{Job, Removals, Stop};
use super::join::{join, take_records};
use super::linked_people::LinkedPeople;
use super::merge::{Merged, SourceReport, merge};
use super::person::{Person, to_json};
use super::renames::RenameDetector;
use super::sources::{self, Listing};
use super::{Catalogue, DirectoryError, DirectoryService, Notes, Result, run_blocking};
use crate::config::directory::{PeopleSource, RemovalLimit};
use crate::managed::{SavedRulesError, in_force};
use crate::store::{Entry, Event, Generation, JobRow, Paging, PersonRow, PersonState, UserRow};

/// The name of the job lock that is held while a generation is worked out and written.
pub const TURN: &str = "directory";

/// A callback that receives a progress message at each step of a sync.
pub type Progress = Arc<dyn Fn(&str) + Send + Sync>;

/// The sources and options of one sync.
#[derive(Clone, Default)]
pub struct SyncOrder {
    pub sources: Vec<Arc<PeopleSource>>,
    /// Whether to drop the records of sources that are no longer in the configuration.
    pub drops_the_rest: bool,
    /// The confirmation codes of held syncs that may now go ahead.
    pub confirmed: Vec<String>,
    /// The id of a person whose removed records are to be dropped.
    pub forgets: Option<String>,
}

#[derive(Default, serde::Serialize, utoipa::ToSchema)]
pub struct Synced {
    pub sources: Vec<SourceReport>,
    /// People whose record or manifests were written.
    pub people_changed: usize,
    /// Rows of manifests: how many more are active, and how many have ended.
    pub members_added: i64,
    pub members_removed: usize,
    /// Users whose sessions were ended.
    pub signed_out: usize,
    /// About the directory as a whole: managers, attributes and renames.
    pub notes: Vec<String>,
}

type Stopped = Vec<(String, Stop)>;

impl DirectoryService {
    /// Syncs the sources in `order`. Either all of them take effect, or none does.
    pub async fn sync(&self, order: SyncOrder, progress: &Progress) -> Result<Synced> {
        let mut turns = Vec::new();
        let mut jobs = BTreeMap::new();
        let mut listings = BTreeMap::new();
        for source in &order.sources {
            let job = Job::Sync(source.name.clone());
            // The source stays locked until the sync ends, so that an older listing cannot
            // overwrite a newer one.
            turns.push(self.store.lock_job(&job.name()).await?);
            let row = self.store.jobs().get(&job.name()).await?;
            progress(&format!("{}: reading", source.name));
            match sources::read(self, source, &row, progress).await {
                Ok(listing) => listings.insert(source.name.clone(), listing),
                Err(cause) => {
                    return Err(self
                        .record_stop(&job, &row, format!("{cause}. Nothing was changed").into())
                        .await);
                }
            };
            jobs.insert(source.name.clone(), row);
        }
        if !listings.is_empty() {
            // New sign-ins are handled first. If a change at the source shared a pass with a first
            // sign-in, a lost membership would be blamed on the claims and get no grace period.
            self.settle().await?;
        }
        match self.rewrite(order, listings, progress).await? {
            Ok(synced) => {
                for report in &synced.sources {
                    let notes = [report.notes.as_slice(), &synced.notes].concat();
                    let job = Job::Sync(report.source.clone());
                    let row = jobs.remove(&report.source).unwrap_or_default();
                    self.record_success(
                        &job,
                        &row,
                        to_json(&SourceReport {
                            notes,
                            ..report.clone()
                        }),
                    )
                    .await?;
                }
                Ok(synced)
            }
            Err(stopped) => Err(self.record_stops(stopped, jobs).await),
        }
    }

    async fn record_stops(
        &self,
        stopped: Stopped,
        mut jobs: BTreeMap<String, JobRow>,
    ) -> DirectoryError {
        let mut messages = Vec::new();
        let is_held = stopped.iter().all(|(_, stop)| stop.hold.is_some());
        for (source, stop) in stopped {
            let row = jobs.remove(&source).unwrap_or_default();
            messages.push(
                self.record_stop(&Job::Sync(source), &row, stop)
                    .await
                    .to_string(),
            );
        }
        (if is_held {
            DirectoryError::Held
        } else {
            DirectoryError::Failed
        })(messages.join("\n"))
    }

    /// Recomputes every manifest under the current rules and time, without reading any source.
    pub async fn refresh(&self) -> Result<()> {
        self.sync(SyncOrder::default(), &silent()).await.map(drop)
    }

    async fn rewrite(
        &self,
        order: SyncOrder,
        listings: BTreeMap<String, Listing>,
        progress: &Progress,
    ) -> Result<std::result::Result<Synced, Stopped>> {
        let lock = self.store.lock_job(TURN).await?;
        let service = self.with_saved_rules().await?;
        let now = Timestamp::now();
        progress("working out the manifests");
        let stored = (
            self.store.directory().all_people().await?,
            self.store.users().list(&Paging::ALL).await?.rows,
            self.catalogue().await?,
        );
        let (next, synced) =
            match run_blocking(move || service.work_out(stored, &order, listings, now)).await? {
                Ok(worked_out) => worked_out,
                Err(stopped) => return Ok(Err(stopped)),
            };
        if !next.people.is_empty() {
            progress(&format!("writing {} people", next.people.len()));
        }
        self.store
            .directory()
            .advance(&lock, &next, &self.actor, now)
            .await?;
        Ok(Ok(synced))
    }

    /// Returns this service with the latest saved rules, which may have changed while it waited for
    /// the lock.
    pub(super) async fn with_saved_rules(&self) -> Result<Self> {
        match in_force(&self.config, &self.store).await {
            Ok(config) => Ok(Self {
                config,
                ..self.clone()
            }),
            Err(SavedRulesError::Store(error)) => Err(error.into()),
            // If the saved rules cannot be used, the earlier ones stay in force, as in the server.
            Err(_) => Ok(self.clone()),
        }
    }

    fn work_out(
        &self,
        (rows, users, catalogue): (Vec<PersonRow>, Vec<UserRow>, Catalogue),
        order: &SyncOrder,
        listings: BTreeMap<String, Listing>,
        now: Timestamp,
    ) -> Result<std::result::Result<(Generation, Synced), Stopped>> {
        let settings = &*self.config.directory;
        let mut notes = Notes::default();
        let (mut people, mut vanished) = self.open_beside(rows, &listings)?;
        people
            .iter_mut()
            .flat_map(|person| &mut person.records)
            .for_each(|record| record.expire(now));
        let mut stored = take_records(&mut people);
        let mut records = Vec::new();
        let mut merges = Vec::new();
        for (source, listing) in listings {
            let mut merged = merge(&source, stored.remove(&source).unwrap_or_default(), listing);
            let suspicions = merged
                .suspicion
                .take()
                .into_iter()
                .chain(vanished.remove(&source));
            merged.suspicion = suspicions.reduce(|first, second| format!("{first}; {second}"));
            records.append(&mut merged.records);
            merges.push(merged);
        }
        for (source, theirs) in stored {
            match settings.source(&source) {
                None if order.drops_the_rest => merges.push(Merged::of_dropped(source, &theirs)),
                _ => records.extend(theirs),
            }
        }
        records.retain(|owned| {
            owned.record.state != PersonState::Removed
                || owned.person_id != order.forgets
                || order.forgets.is_none()
        });
        let people = join(people, records, settings, &mut notes);
        let mut stopped: Stopped = merges
            .iter_mut()
            .filter_map(|merged| self.guard(merged, &people, &order.confirmed))
            .collect();
        let next_catalogue = catalogue.next(&people, settings, &mut notes)?;
        if let Err(error) = next_catalogue.check_size(settings) {
            stopped.extend(
                order
                    .sources
                    .iter()
                    .map(|source| (source.name.clone(), error.to_string().into())),
            );
        }
        if !stopped.is_empty() {
            return Ok(Err(stopped));
        }
        let mut next = self.revise(
            LinkedPeople::take(people, users, |_| true, (&self.config, &self.sealer))?,
            |_| true,
            now,
        )?;
        next.sealed_catalogue = (next_catalogue != catalogue)
            .then(|| next_catalogue.seal(&self.sealer))
            .transpose()?;
        let sources: Vec<_> = merges.into_iter().map(|merged| merged.report).collect();
        let changed = sources.iter().filter(|report| report.has_changes());
        next.entries
            .extend(changed.map(|report| Entry::new(Event::Synced, None, report.summary())));
        next.entries.extend(
            order
                .forgets
                .iter()
                .map(|id| Entry::new(Event::PersonForgotten, None, format!("person {id}"))),
        );
        let members_added = next
            .counts
            .iter()
            .map(|count| count.active + count.expiring)
            .sum::<i64>()
            + next.former.len() as i64;
        let people_changed = next.people.len();
        let members_removed = next.former.len();
        let signed_out = next.leavers.len();
        Ok(Ok((
            next,
            Synced {
                sources,
                people_changed,
                members_added,
                members_removed,
                signed_out,
                notes: notes.finish(),
            },
        )))
    }

    /// Decrypts the stored people, but drops each profile that a listing replaces, or a large
    /// directory would be in memory twice. As the old profiles are gone afterwards, this also
    /// reports, by source, which values that rules name have vanished from them.
    fn open_beside(
        &self,
        rows: Vec<PersonRow>,
        listings: &BTreeMap<String, Listing>,
    ) -> Result<(Vec<Person>, BTreeMap<String, String>)> {
        let watch = |(name, listing)| {
            Some((
                name,
                RenameDetector::new(self.config.directory.source(name)?, listing, &self.config),
            ))
        };
        let mut watches: BTreeMap<_, _> = listings
            .iter()
            .map(|(name, listing)| (name.as_str(), listing))
            .filter_map(watch)
            .collect();
        let listed = listings.values().flat_map(|listing| &listing.records);
        let profiles: HashMap<_, _> = listed
            .map(|new| ((new.source.as_str(), new.id.as_str()), &new.profile))
            .collect();
        let open = |row| {
            let mut person = Person::open(row, &self.sealer)?;
            for old in &mut person.records {
                if let Some(watch) = watches.get_mut(old.source.as_str()) {
                    watch.add_stored(old);
                }
                if let Some(new) = profiles
                    .get(&(old.source.as_str(), old.id.as_str()))
                    .copied()
                {
                    old.profile = if *new == old.profile {
                        Arc::clone(new)
                    } else {
                        Arc::default()
                    };
                }
            }
            Ok(person)
        };
        let people = rows.into_iter().map(open).collect::<Result<_>>()?;
        let vanished = watches
            .into_iter()
            .filter_map(|(name, watch)| Some((name.to_owned(), watch.finish()?)));
        Ok((people, vanished.collect()))
    }

    fn guard(
        &self,
        merged: &mut Merged,
        people: &[Person],
        confirmed: &[String],
    ) -> Option<(String, Stop)> {
        let source = &merged.report.source;
        // A new, inactive record can make a leaver of someone who was active in another source.
        let were_active = people.iter().filter(|person| {
            person
                .stored
                .as_ref()
                .is_some_and(|old| old.state == PersonState::Active)
        });
        let ended_by = were_active
            .filter_map(|person| person.records.first())
            .filter(|leading| !leading.is_active());
        merged.lost.extend(
            ended_by
                .filter(|leading| leading.source == *source)
                .map(|leading| leading.label().to_owned()),
        );
        let limit = self
            .config
            .directory
            .source(source)
            .map_or(RemovalLimit { percent: 0 }, |source| source.removal_limit);
        let removals = Removals {
            labels: &merged.lost,
            of: merged.were_active,
            limit,
            suspicion: merged.suspicion.as_deref(),
        };
        Some((
            source.clone(),
            Job::Sync(source.clone()).guard(&removals, confirmed)?,
        ))
    }
}

/// Returns a progress callback that discards its messages.
pub fn silent() -> Progress {
    Arc::new(|_| {})
}
