//! Updates the manifests with the claims of new sign-ins, a few people at a time.
//!
//! A manifest is the stored list of a ruleset's members, and its rules may read the claims of a
//! person's latest sign-in. A user (an account at a provider) is linked to the person who has the
//! same key, usually the address. A generation is one whole state of the directory, and is written
//! as its differences from the last.

use foldhash::HashSet;
use jiff::Timestamp;

use super::generation::GENERATION_LOCK;
use super::linked_people::LinkedPeople;
use super::person::{identity_of, key_of};
use super::{DirectoryService, Result};
use crate::base::blocking::run_blocking;
use crate::store::{Generation, PeopleSelector, PersonRow};

const BATCH_SIZE: usize = 250;

impl DirectoryService {
    /// Updates the memberships of up to `BATCH_SIZE` users whose stored claims are newer than
    /// the manifests.
    pub async fn apply_new_sign_ins(&self) -> Result<()> {
        // This runs several times a second, so the lock is taken only if there is work.
        if self
            .store
            .users()
            .with_unsettled_claims(1)
            .await?
            .is_empty()
        {
            return Ok(());
        }
        let lock = self.store.lock_job(GENERATION_LOCK).await?;
        let service = self.with_saved_rules().await?;
        let now = Timestamp::now();
        let mut users = self.store.users().with_unsettled_claims(BATCH_SIZE).await?;
        // `unsettled` counts the writes to a user's claims that the manifests do not reflect. Only
        // the number read here is settled, so a sign-in during this run is handled by the next.
        let settled: Vec<_> = users
            .iter()
            .map(|user| (user.id.clone(), user.unsettled))
            .collect();
        let mut keys = HashSet::default();
        for user in &users {
            keys.extend(
                identity_of(user, &service.config, &self.sealer)?
                    .and_then(|identity| key_of(&identity, &self.config.directory)),
            );
        }
        let ids: HashSet<_> = settled.iter().map(|(id, _)| id.clone()).collect();
        let former: HashSet<_> = users
            .iter()
            .filter_map(|user| user.person_id.clone())
            .collect();
        let [user_ids, link_keys, former_person_ids] =
            [&ids, &keys, &former].map(|set| set.iter().map(String::as_str).collect::<Vec<_>>());
        let rows = self
            .store
            .directory()
            .people_with_managers(PeopleSelector {
                ids: &former_person_ids,
                keys: &link_keys,
                user_ids: &user_ids,
            })
            .await?;
        let is_affected = {
            let ids = ids.clone();
            move |row: &PersonRow| {
                ids.contains(&row.id)
                    || former.contains(&row.id)
                    || row.user_id.as_ref().is_some_and(|id| ids.contains(id))
                    || row.link_key.as_ref().is_some_and(|key| keys.contains(key))
            }
        };
        // A person's other user may have signed in later than the one whose claims were renewed.
        let others = rows
            .iter()
            .filter(|row| is_affected(row))
            .filter_map(|row| row.user_id.as_deref());
        users.extend(
            self.store
                .users()
                .find_by_ids(&others.filter(|id| !ids.contains(*id)).collect::<Vec<_>>())
                .await?,
        );
        let mut next = run_blocking(move || {
            let people = service.decrypt_people(rows)?;
            let linked_people = LinkedPeople::link(
                people,
                users,
                |user| ids.contains(&user.id),
                &service.config,
                &service.sealer,
            )?;
            service.build_generation(linked_people, |person| is_affected(&person.row), now)
        })
        .await?;
        // Only some people were evaluated, so the next change that is due for the others must be
        // kept.
        let stored_change = self
            .store
            .directory()
            .head()
            .await?
            .next_change
            .map(|at| at.instant());
        next.next_change = next.next_change.into_iter().chain(stored_change).min();
        if !self.config.directory.sources.is_empty() {
            // Rulesets read the latest claims even for these users' older sessions, so cached
            // decisions must be dropped.
            next.changed_users
                .extend(settled.iter().map(|(id, _)| id.clone()));
        }
        self.store
            .directory()
            .advance(&lock, &Generation { settled, ..next }, &self.actor, now)
            .await?;
        Ok(())
    }
}
