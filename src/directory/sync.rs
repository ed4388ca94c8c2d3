//! Runs a sync, which reads the sources and writes the directory's next generation. A sync of no
//! sources only refreshes the manifests.
//!
//! A source is where people come from, such as an HR file, and a listing is what one read of it
//! found: a record for each person. A generation is one whole state of the directory. A manifest is
//! the stored list of a ruleset's members. A sync that would remove too many people, or whose
//! listing looks wrong, is held: it changes nothing until it is run again with a confirmation code.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;

use super::catalogue::AttributeCatalogue;
use super::error::{DirectoryError, JobError};
use super::generation::GENERATION_LOCK;
use super::job::{Job, Removals};
use super::join::{join, take_records};
use super::linked_people::LinkedPeople;
use super::merge::{Merged, merge};
use super::notes::Notes;
use super::person::{Person, to_json};
use super::progress::{Progress, no_progress};
use super::renames::RenameDetector;
use super::report::SourceReport;
use super::sources::{self, Listing};
use super::{DirectoryService, Result};
use crate::base::blocking::run_blocking;
use crate::config::directory::{PeopleSource, RemovalLimit};
use crate::managed::{SavedRulesError, load_effective_config};
use crate::store::{Entry, Event, Generation, JobRow, Paging, PersonRow, PersonState, UserRow};

/// The sources and options of one sync.
#[derive(Clone, Default)]
pub struct SyncRequest {
    pub sources: Vec<Arc<PeopleSource>>,
    /// Whether to drop the records of sources that are no longer in the configuration.
    pub drops_unconfigured_sources: bool,
    /// The confirmation codes of held syncs that may now go ahead.
    pub confirmed: Vec<String>,
    /// The id of a person whose removed records are to be dropped. Such records are otherwise kept,
    /// to turn away whoever signs in as that person.
    pub person_to_forget: Option<String>,
}

#[derive(Default, serde::Serialize, utoipa::ToSchema)]
pub struct Synced {
    pub sources: Vec<SourceReport>,
    /// The number of people whose record or memberships were written.
    pub people_changed: usize,
    /// The number of memberships that began.
    pub members_added: i64,
    /// The number of memberships that ended.
    pub members_removed: usize,
    /// The number of users whose sessions were ended.
    pub signed_out: usize,
    /// Warnings about the directory as a whole: its managers, attributes and renames.
    pub notes: Vec<String>,
}

/// The sources that keep a sync from going ahead, each by name and with its cause.
type Stopped = Vec<(String, JobError)>;

/// What the store holds before a sync.
struct StoredDirectory {
    people: Vec<PersonRow>,
    users: Vec<UserRow>,
    catalogue: AttributeCatalogue,
}

impl DirectoryService {
    /// Syncs the sources in `request`. Either all of them take effect, or none does.
    pub async fn sync(&self, request: SyncRequest, progress: &Progress) -> Result<Synced> {
        let mut locks = Vec::new();
        let mut jobs = BTreeMap::new();
        let mut listings = BTreeMap::new();
        for source in &request.sources {
            let job = Job::Sync(source.name.clone());
            // The source stays locked until the sync ends, so that an older listing cannot
            // overwrite a newer one.
            locks.push(self.store.lock_job(&job.name()).await?);
            let row = self.store.jobs().get(&job.name()).await?;
            progress(&format!("{}: reading", source.name));
            match sources::read(self, source, &row, progress).await {
                Ok(listing) => listings.insert(source.name.clone(), listing),
                Err(error) => {
                    let cause = JobError::SourceUnreadable(error);
                    let stopped = self.record_stop(&job, &row, cause).await;
                    return Err(DirectoryError::Failed(vec![stopped]));
                }
            };
            jobs.insert(source.name.clone(), row);
        }
        if !listings.is_empty() {
            // New sign-ins are handled first. If a change at the source shared a pass with a first
            // sign-in, a lost membership would be blamed on the claims and get no grace period.
            self.apply_new_sign_ins().await?;
        }
        match self.write_generation(request, listings, progress).await? {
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
        let mut recorded = Vec::new();
        for (source, cause) in stopped {
            let row = jobs.remove(&source).unwrap_or_default();
            recorded.push(self.record_stop(&Job::Sync(source), &row, cause).await);
        }
        if recorded.iter().all(|job| job.is_held()) {
            DirectoryError::Held(recorded)
        } else {
            DirectoryError::Failed(recorded)
        }
    }

    /// Recomputes every manifest under the current rules and time, without reading any source.
    pub async fn refresh(&self) -> Result<()> {
        self.sync(SyncRequest::default(), &no_progress())
            .await
            .map(drop)
    }

    /// The inner `Err` means that a source was held or passed a limit, and nothing was written. The
    /// outer one is a failure of the store or of a task.
    async fn write_generation(
        &self,
        request: SyncRequest,
        listings: BTreeMap<String, Listing>,
        progress: &Progress,
    ) -> Result<std::result::Result<Synced, Stopped>> {
        let lock = self.store.lock_job(GENERATION_LOCK).await?;
        let service = self.with_saved_rules().await?;
        let now = Timestamp::now();
        progress("working out who belongs to each ruleset");
        let stored = StoredDirectory {
            people: self.store.directory().all_people().await?,
            users: self.store.users().list(&Paging::ALL).await?.rows,
            catalogue: self.catalogue().await?,
        };
        let (next, synced) =
            match run_blocking(move || service.compute_generation(stored, &request, listings, now))
                .await?
            {
                Ok(computed) => computed,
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
    /// the lock. Saved rules are those that were edited in the console, and are kept in the store.
    pub(super) async fn with_saved_rules(&self) -> Result<Self> {
        match load_effective_config(&self.config, &self.store).await {
            Ok(config) => Ok(Self {
                config,
                ..self.clone()
            }),
            Err(SavedRulesError::Store(error)) => Err(error.into()),
            // If the saved rules cannot be used, the earlier ones stay in force, as in the server.
            Err(_) => Ok(self.clone()),
        }
    }

    /// Works out the next generation and its report without any I/O. The two errors are as in
    /// `write_generation`.
    fn compute_generation(
        &self,
        stored: StoredDirectory,
        request: &SyncRequest,
        listings: BTreeMap<String, Listing>,
        now: Timestamp,
    ) -> Result<std::result::Result<(Generation, Synced), Stopped>> {
        let StoredDirectory {
            people: rows,
            users,
            catalogue,
        } = stored;
        let settings = &*self.config.directory;
        let mut notes = Notes::default();
        let (mut people, mut vanished) = self.decrypt_and_detect_renames(rows, &listings)?;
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
                None if request.drops_unconfigured_sources => {
                    merges.push(Merged::for_dropped_source(source, &theirs))
                }
                _ => records.extend(theirs),
            }
        }
        records.retain(|assigned| {
            assigned.record.state != PersonState::Removed
                || assigned.person_id != request.person_to_forget
                || request.person_to_forget.is_none()
        });
        let people = join(people, records, settings, &mut notes);
        let mut stopped: Stopped = merges
            .iter_mut()
            .filter_map(|merged| self.find_hold(merged, &people, &request.confirmed))
            .collect();
        let next_catalogue = catalogue.next(&people, settings, &mut notes)?;
        if let Err(error) = next_catalogue.check_header_size(settings) {
            stopped.extend(
                request
                    .sources
                    .iter()
                    .map(|source| (source.name.clone(), JobError::TooManyValues(error.clone()))),
            );
        }
        if !stopped.is_empty() {
            return Ok(Err(stopped));
        }
        let mut next = self.build_generation(
            LinkedPeople::link(people, users, |_| true, &self.config, &self.sealer)?,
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
            request
                .person_to_forget
                .iter()
                .map(|id| Entry::new(Event::PersonForgotten, None, format!("person {id}"))),
        );
        // The counts are net changes, so adding the memberships that ended gives those that began.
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
    fn decrypt_and_detect_renames(
        &self,
        rows: Vec<PersonRow>,
        listings: &BTreeMap<String, Listing>,
    ) -> Result<(Vec<Person>, BTreeMap<String, String>)> {
        let detector = |(name, listing)| {
            Some((
                name,
                RenameDetector::new(self.config.directory.source(name)?, listing, &self.config),
            ))
        };
        let mut detectors: BTreeMap<_, _> = listings
            .iter()
            .map(|(name, listing)| (name.as_str(), listing))
            .filter_map(detector)
            .collect();
        let listed = listings.values().flat_map(|listing| &listing.records);
        let profiles: HashMap<_, _> = listed
            .map(|new| ((new.source.as_str(), new.id.as_str()), &new.profile))
            .collect();
        let open = |row| {
            let mut person = Person::open(row, &self.sealer)?;
            for old in &mut person.records {
                if let Some(detector) = detectors.get_mut(old.source.as_str()) {
                    detector.add_stored(old);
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
        let vanished = detectors
            .into_iter()
            .filter_map(|(name, detector)| Some((name.to_owned(), detector.finish()?)));
        Ok((people, vanished.collect()))
    }

    /// Returns the source's name and its hold, if its removals need confirmation. It first adds to
    /// `merged.lost` the people whom this source has just made inactive.
    fn find_hold(
        &self,
        merged: &mut Merged,
        people: &[Person],
        confirmed: &[String],
    ) -> Option<(String, JobError)> {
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
        // A source that is being dropped from the configuration has no limit of its own.
        let limit = self
            .config
            .directory
            .source(source)
            .map_or(RemovalLimit { percent: 0 }, |source| source.removal_limit);
        let removals = Removals {
            labels: &merged.lost,
            total: merged.were_active,
            limit,
            suspicion: merged.suspicion.as_deref(),
        };
        let hold = Job::Sync(source.clone()).find_hold(&removals, confirmed)?;
        Some((source.clone(), JobError::Held(hold)))
    }
}
