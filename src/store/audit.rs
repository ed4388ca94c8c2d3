//! Stores the audit trail. Each change writes its entry in the same transaction as the change.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};

use jiff::Timestamp;

use super::events::Event;
use super::paging::{Cursor, Listed, Page, Paging};
use super::sql::{prefix_end, sql};
use super::{Millis, Result, Store, Transaction, millis};
use crate::base::secret::random_id;

/// A longer detail is cut when it is stored.
const MAX_DETAIL_CHARS: usize = 1500;
const DELETED_AT_ONCE: i64 = 5000;

/// Who did something, and from where.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Actor {
    pub name: String,
    pub user_id: Option<String>,
    pub client: Option<IpAddr>,
}

impl Actor {
    /// Creates an actor that is not a signed-in user, such as doorward itself, a provider, or the
    /// command line.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            user_id: None,
            client: None,
        }
    }
}

/// What happened, and to whom.
#[derive(Clone, Debug)]
pub struct Entry {
    pub event: Event,
    pub user_id: Option<String>,
    pub route: Option<String>,
    pub policy: Option<String>,
    pub rule: Option<String>,
    pub detail: Option<String>,
}

impl Entry {
    pub fn new(event: Event, user_id: Option<&str>, detail: impl Into<String>) -> Self {
        Self {
            event,
            user_id: user_id.map(String::from),
            route: None,
            policy: None,
            rule: None,
            detail: Some(detail.into()),
        }
    }
}

/// An entry with its repeats. Writing the same `id` again adds to the count.
pub struct AggregatedEntry {
    pub id: String,
    pub actor: Actor,
    pub entry: Entry,
    pub count: i64,
    pub first_at: Timestamp,
    pub last_at: Timestamp,
}

#[derive(Debug, sqlx_macros::FromRow)]
pub struct AuditRow {
    pub id: String,
    pub created_at: Millis,
    pub event: String,
    pub actor: String,
    pub actor_id: Option<String>,
    pub client: Option<String>,
    pub user_id: Option<String>,
    /// The address, or else the subject, of the user in `user_id` when the entry was written.
    pub user_name: Option<String>,
    pub route: Option<String>,
    pub policy: Option<String>,
    pub rule: Option<String>,
    pub detail: Option<String>,
    /// How many times this happened, counting the first. `last_at` is the time of the last.
    pub repeats: i64,
    pub last_at: Millis,
}

impl Listed for AuditRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.id)
    }
}

#[derive(Clone, Copy, Default)]
pub struct AuditFilter<'a> {
    pub event: Option<&'a str>,
    pub user_id: Option<&'a str>,
    /// Selects what this user did, except to themselves. Filtering by `user_id` finds those
    /// entries.
    pub actor_id: Option<&'a str>,
    pub route: Option<&'a str>,
    /// Selects entries from this time on. `until` is the first time that is left out.
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

/// The audit trail.
#[derive(Clone, Copy)]
pub struct AuditStore<'s> {
    pub(super) store: &'s Store,
}

impl AuditStore<'_> {
    /// Writes an audit entry for a change made in another system, which has no store transaction to
    /// join.
    pub async fn record(self, actor: &Actor, entry: Entry, now: Timestamp) -> Result<()> {
        let mut transaction = self.store.write().await?;
        record(&mut transaction, actor, entry, now).await?;
        transaction.commit().await
    }

    pub async fn list(self, filter: AuditFilter<'_>, paging: &Paging) -> Result<Page<AuditRow>> {
        let mut query = sql("SELECT * FROM audit WHERE TRUE");
        // The user is the most selective filter. Wrapping the other columns in expressions keeps
        // the planner off their indexes.
        let [event, route] = if filter.user_id.is_some() {
            ["event || ''", "route || ''"]
        } else {
            ["event", "route"]
        };
        for (column, value) in [
            (event, filter.event),
            (route, filter.route),
            ("user_id", filter.user_id),
            ("actor_id", filter.actor_id),
        ] {
            query.filter(column, value);
        }
        if filter.actor_id.is_some() {
            // The indexes on `actor_id` are partial, with this same condition.
            query.push(" AND (actor_id <> user_id OR user_id IS NULL)");
        }
        for (test, bound, is_upper) in [(" >= ", filter.since, false), (" < ", filter.until, true)]
        {
            // When the cursor bounds the same end of the range, `+ 0` makes the planner seek to the
            // cursor and not to this bound.
            let column = if paging.after.is_some() && paging.newest_first == is_upper {
                "created_at + 0"
            } else {
                "created_at"
            };
            if let Some(bound) = bound {
                query
                    .push(" AND ")
                    .push(column)
                    .push(test)
                    .push_bind(millis(bound));
            }
        }
        self.store.page(query, ["created_at", "id"], paging).await
    }

    /// Returns up to 100 entries whose id begins with `prefix`, oldest first.
    pub async fn find_by_id_prefix(self, prefix: &str) -> Result<Vec<AuditRow>> {
        sql("SELECT * FROM audit WHERE id >= $1 AND id < $2 ORDER BY created_at LIMIT 100")
            .bind(prefix)
            .bind(prefix_end(prefix))
            .rows(&self.store.background_readers)
            .await
    }

    pub async fn add_aggregated(self, entries: &[AggregatedEntry]) -> Result<()> {
        let mut transaction = self.store.write().await?;
        for aggregated in entries {
            insert(&mut transaction, aggregated).await?;
        }
        transaction.commit().await
    }

    /// Deletes entries older than `oldest`, in small transactions so that sign-ins can write in
    /// between.
    pub async fn delete_before(self, oldest: Timestamp) -> Result<()> {
        let delete = || {
            sql("DELETE FROM audit WHERE id IN (SELECT id FROM audit WHERE created_at < $1 LIMIT $2)")
                .bind(millis(oldest))
                .bind(DELETED_AT_ONCE)
        };
        while self.store.write_one(delete()).await? > 0 {}
        Ok(())
    }
}

pub(super) async fn record(
    transaction: &mut Transaction,
    actor: &Actor,
    entry: Entry,
    now: Timestamp,
) -> Result<()> {
    // The id starts with a counter, to keep the order of entries that one process writes within a
    // millisecond.
    static SEQUENCE: AtomicU32 = AtomicU32::new(0);
    let id = format!(
        "{:08x}{}",
        SEQUENCE.fetch_add(1, Ordering::Relaxed),
        random_id()
    );
    insert(
        transaction,
        &AggregatedEntry {
            id,
            actor: actor.clone(),
            entry,
            count: 1,
            first_at: now,
            last_at: now,
        },
    )
    .await
}

async fn insert(transaction: &mut Transaction, aggregated: &AggregatedEntry) -> Result<()> {
    let AggregatedEntry {
        id,
        actor,
        entry,
        count,
        first_at,
        last_at,
    } = aggregated;
    sql(
        "INSERT INTO audit
         (id, created_at, event, actor, actor_id, client, user_id, user_name, route, policy, rule, detail, repeats, last_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, (SELECT COALESCE(email, subject) FROM users WHERE id = $7), $8, $9, $10, $11, $12, $13)
         ON CONFLICT (id) DO UPDATE SET repeats = audit.repeats + $12, last_at = $13",
    )
    .bind(id)
    .bind(millis(*first_at))
    .bind(entry.event.as_str())
    .bind(&actor.name)
    .bind(&actor.user_id)
    .bind(actor.client.map(|address| address.to_string()))
    .bind(&entry.user_id)
    .bind(&entry.route)
    .bind(&entry.policy)
    .bind(&entry.rule)
    .bind(entry.detail.as_ref().map(|detail| detail.chars().take(MAX_DETAIL_CHARS).collect::<String>()))
    .bind(count)
    .bind(millis(*last_at))
    .execute(&mut *transaction)
    .await?;
    Ok(())
}
