//! Writes the directory's next generation in short transactions, then makes it current with one
//! commit.
//!
//! A *generation* is one whole state of the directory of people. A person's row counts from the
//! generation `born`, and no longer in the generation `died`, so readers do not see the next
//! generation until `directory_head` names it. A *user* is an account at a provider, which may be
//! linked to a person. *Followers* are the processes that read the change feed.

use std::collections::HashSet;
use std::time::Instant;

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::events::Event;
use super::people::DirectoryStore;
use super::sql::{Parameter, sql};
use super::{
    FormerMember, JobLock, KnownNames, MemberCount, Millis, PersonRow, Result, Store, Transaction,
    changes, millis, offboarding, session_ending,
};

const ROWS_AT_ONCE: usize = 1000;
const SESSIONS_AT_ONCE: usize = 200;
/// With more changed people and users than this, followers are told to drop their whole cache.
const MAX_NAMED_CHANGES: usize = 500;

/// The differences between the current generation and the next.
#[derive(Default)]
pub struct Generation {
    /// The ids of the people whose current row is replaced or removed.
    pub replaced: Vec<String>,
    /// The rows to add, for people who are new or have changed.
    pub people: Vec<PersonRow>,
    /// The memberships that have ended. Their ids are assigned when they are written.
    pub former: Vec<FormerMember>,
    /// The amounts to add to the stored member counts.
    pub counts: Vec<MemberCount>,
    /// When the passing of time alone could next change the members of a ruleset.
    pub next_change: Option<Timestamp>,
    /// The new encrypted catalogue of profile keys and attribute values. `None` keeps the stored
    /// one.
    pub sealed_catalogue: Option<String>,
    /// The audit entries to write when the generation becomes current.
    pub entries: Vec<Entry>,
    /// The keys of the people whose cached decisions may now be wrong. `changed_users` does the
    /// same by user id.
    pub changed_keys: Vec<String>,
    pub changed_users: Vec<String>,
    /// Whether followers must drop their whole cache, whoever is named above.
    pub concerns_everyone: bool,
    /// Pairs of a user id and the id of the person to whom that user is now linked.
    pub links: Vec<(String, String)>,
    /// The ids of the users whose sessions end, because their person is deactivated or removed.
    pub leavers: Vec<String>,
    /// The people whose grants, requests, votes and tokens end.
    pub departed: KnownNames,
    /// Pairs of a user id and the number of writes to their claims that this generation accounts
    /// for.
    pub settled: Vec<(String, i64)>,
}

/// A series of writes, split into transactions with pauses between them for other writers.
struct Batches<'s> {
    store: &'s Store,
    lock: &'s JobLock,
    open: Transaction,
    began: Instant,
    rows: usize,
}

impl<'s> Batches<'s> {
    async fn begin(store: &'s Store, lock: &'s JobLock) -> Result<Self> {
        Ok(Self {
            store,
            lock,
            open: store.write_in(lock).await?,
            began: Instant::now(),
            rows: 0,
        })
    }

    /// Reserves room for `rows` more rows. If they do not fit, commits and begins a new
    /// transaction.
    async fn with_room_for(self, rows: usize) -> Result<Self> {
        if self.rows + rows <= ROWS_AT_ONCE {
            return Ok(Self {
                rows: self.rows + rows,
                ..self
            });
        }
        self.open.commit().await?;
        // Without a pause, another process would never find SQLite's lock free, since it only polls
        // for it.
        tokio::time::sleep(self.began.elapsed() / 2).await;
        Ok(Self {
            rows,
            ..Self::begin(self.store, self.lock).await?
        })
    }
}

impl DirectoryStore<'_> {
    /// Writes the next generation and makes it current. `lock` must be the directory's job lock, so
    /// that only one process writes generations at a time.
    pub async fn advance(
        self,
        lock: &JobLock,
        next: &Generation,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<()> {
        let head = self.head().await?;
        let number = head.generation + 1;
        let next_change = next.next_change.map(millis);
        let is_same =
            next.replaced.is_empty() && next.people.is_empty() && next.sealed_catalogue.is_none();
        let has_no_other_writes = next.entries.is_empty()
            && next.settled.is_empty()
            && next.links.is_empty()
            && next.departed.is_empty();
        if is_same && has_no_other_writes && next_change == head.next_change {
            return Ok(());
        }
        self.delete_unused_generations(lock, head.generation)
            .await?;
        let mut transaction = self.write_rows(lock, next, number).await?;
        switch(&mut transaction, next, next_change, now).await?;
        for entry in &next.entries {
            audit::record(&mut transaction, actor, entry.clone(), now).await?;
        }
        let cause = "they have left the directory";
        offboarding::end_entitlements(&mut transaction, &next.departed, cause, actor, now).await?;
        // Leavers are refused from this commit on, so sessions beyond the first batch can be ended
        // after it.
        let mut leavers = next.leavers.chunks(SESSIONS_AT_ONCE);
        end_sessions(
            &mut transaction,
            leavers.next().unwrap_or_default(),
            actor,
            now,
        )
        .await?;
        transaction.commit().await?;
        for users in leavers {
            let mut transaction = self.store.write().await?;
            end_sessions(&mut transaction, users, actor, now).await?;
            transaction.commit().await?;
        }
        self.delete_unused_generations(lock, number).await
    }

    /// Writes the next generation's rows in batches, and returns the last transaction uncommitted.
    async fn write_rows(
        self,
        lock: &JobLock,
        next: &Generation,
        number: i64,
    ) -> Result<Transaction> {
        let mut batches = Batches::begin(self.store, lock).await?;
        for ids in next.replaced.chunks(ROWS_AT_ONCE) {
            batches = batches.with_room_for(ids.len()).await?;
            // The `+ 0` keeps the planner off the index on `died`, so that it looks rows up by id.
            let mut query = sql("UPDATE people SET died = ");
            query
                .push_bind(number)
                .push(" WHERE died + 0 IS NULL AND id IN ")
                .push_list(ids);
            query.execute(&mut batches.open).await?;
        }
        for people in next.people.chunks(ROWS_AT_ONCE) {
            batches = batches.with_room_for(people.len()).await?;
            let mut query = sql(
                "INSERT INTO people (id, born, sort_key, link_key, email, state, manager_id, user_id, names, sources,
                 memberships, sealed_records) ",
            );
            query.push_rows(people.iter().map(|person| -> [Parameter; 12] {
                let PersonRow {
                    id,
                    link_key,
                    email,
                    state,
                    manager_id,
                    user_id,
                    names,
                    sources,
                    memberships,
                    sealed_records,
                    aliases: _,
                } = person;
                [
                    id.into(),
                    number.into(),
                    person.sort_key().into(),
                    link_key.into(),
                    email.into(),
                    state.as_str().into(),
                    manager_id.into(),
                    user_id.into(),
                    names.into(),
                    sources.into(),
                    memberships.into(),
                    sealed_records.into(),
                ]
            }));
            query.execute(&mut batches.open).await?;
        }
        let aliases: Vec<_> = next
            .people
            .iter()
            .flat_map(|person| person.aliases.iter().map(|address| (&person.id, address)))
            .collect();
        for aliases in aliases.chunks(ROWS_AT_ONCE) {
            batches = batches.with_room_for(aliases.len()).await?;
            let mut query = sql("INSERT INTO aliases (person_id, born, address) ");
            query.push_rows(aliases.iter().map(|(id, address)| -> [Parameter; 3] {
                [id.into(), number.into(), address.into()]
            }));
            query.execute(&mut batches.open).await?;
        }
        for (batch, former) in next.former.chunks(ROWS_AT_ONCE).enumerate() {
            batches = batches.with_room_for(former.len()).await?;
            let mut query = sql(
                "INSERT INTO former_members (id, born, ruleset, rule, person_id, email, created_at, expires_at, deleted_at) ",
            );
            query.push_rows(former.iter().zip(batch * ROWS_AT_ONCE..).map(
                |(member, index)| -> [Parameter; 9] {
                    let FormerMember {
                        ruleset,
                        rule,
                        person_id,
                        email,
                        created_at,
                        expires_at,
                        deleted_at,
                        ..
                    } = member;
                    [
                        // The padding makes the ids sort in the order in which they were written.
                        format!("{number:010}-{index:09}").into(),
                        number.into(),
                        ruleset.into(),
                        rule.into(),
                        person_id.into(),
                        email.into(),
                        created_at.into(),
                        expires_at.into(),
                        deleted_at.into(),
                    ]
                },
            ));
            query.execute(&mut batches.open).await?;
        }
        // A first link can be committed before the switch, as it matters only once its person is a
        // leaver. A changed link must be in the last transaction, because the old link is all that
        // tells the next sync that the user has grants to lose.
        let departed: HashSet<_> = next.departed.user_ids.iter().collect();
        let (changed, first): (Vec<_>, Vec<_>) = next
            .links
            .iter()
            .partition(|(user_id, _)| departed.contains(user_id));
        for (user_id, person_id) in first {
            batches = batches.with_room_for(2).await?;
            link(&mut batches.open, user_id, person_id).await?;
        }
        for (user_id, person_id) in changed {
            link(&mut batches.open, user_id, person_id).await?;
        }
        Ok(batches.open)
    }

    /// Undoes any generation that never became current, and deletes the rows of past generations.
    async fn delete_unused_generations(self, lock: &JobLock, present: i64) -> Result<()> {
        for statement in [
            "DELETE FROM people WHERE (id, born) IN (SELECT id, born FROM people WHERE born > $1 LIMIT $2)",
            "DELETE FROM former_members WHERE id IN (SELECT id FROM former_members WHERE born > $1 LIMIT $2)",
            "UPDATE people SET died = NULL WHERE (id, born) IN (SELECT id, born FROM people WHERE died > $1 LIMIT $2)",
            "DELETE FROM people WHERE (id, born) IN (SELECT id, born FROM people WHERE died <= $1 LIMIT $2)",
        ] {
            loop {
                let mut transaction = self.store.write_in(lock).await?;
                let began = Instant::now();
                let changed = sql(statement)
                    .bind(present)
                    .bind(ROWS_AT_ONCE as i64)
                    .execute(&mut transaction)
                    .await?;
                transaction.commit().await?;
                if changed < ROWS_AT_ONCE as u64 {
                    break;
                }
                tokio::time::sleep(began.elapsed() / 2).await;
            }
        }
        Ok(())
    }
}

async fn link(transaction: &mut Transaction, user_id: &str, person_id: &str) -> Result<()> {
    let query = sql("UPDATE users SET person_id = $1 WHERE id = $2")
        .bind(person_id)
        .bind(user_id);
    query.execute(transaction).await.map(drop)
}

/// Makes the next generation current, and tells followers what changed.
async fn switch(
    transaction: &mut Transaction,
    next: &Generation,
    next_change: Option<Millis>,
    now: Timestamp,
) -> Result<()> {
    sql("UPDATE directory_head
         SET generation = generation + 1, next_change = $1, sealed_catalogue = COALESCE($2, sealed_catalogue)")
    .bind(next_change)
    .bind(&next.sealed_catalogue)
    .execute(&mut *transaction)
    .await?;
    for counts in next.counts.chunks(ROWS_AT_ONCE) {
        let mut query = sql("INSERT INTO member_counts (ruleset, rule, active, expiring) ");
        query.push_rows(counts.iter().map(
            |MemberCount {
                 ruleset,
                 rule,
                 active,
                 expiring,
             }|
             -> [Parameter; 4] {
                [ruleset.into(), rule.into(), active.into(), expiring.into()]
            },
        ));
        query.push(
            " ON CONFLICT (ruleset, rule) DO UPDATE
             SET active = member_counts.active + excluded.active, expiring = member_counts.expiring + excluded.expiring",
        );
        query.execute(&mut *transaction).await?;
    }
    for (user_id, seen) in &next.settled {
        let query = sql("UPDATE users SET unsettled = unsettled - $1 WHERE id = $2")
            .bind(seen)
            .bind(user_id);
        query.execute(&mut *transaction).await?;
    }
    if next.concerns_everyone
        || next.changed_keys.len() + next.changed_users.len() > MAX_NAMED_CHANGES
    {
        return changes::record_everything(transaction, "directory", now).await;
    }
    for key in &next.changed_keys {
        changes::record_person(transaction, key, now).await?;
    }
    for user_id in &next.changed_users {
        changes::record_user(transaction, user_id, now).await?;
    }
    Ok(())
}

async fn end_sessions(
    transaction: &mut Transaction,
    users: &[String],
    actor: &Actor,
    now: Timestamp,
) -> Result<()> {
    if users.is_empty() {
        return Ok(());
    }
    let mut query = sql("SELECT id FROM sessions WHERE user_id IN ");
    query.push_list(users);
    for id in query.values::<String>(&mut *transaction).await? {
        session_ending::end(
            transaction,
            &id,
            Event::SessionEnded,
            Some("they have left the directory"),
            actor,
            now,
        )
        .await?;
    }
    Ok(())
}
