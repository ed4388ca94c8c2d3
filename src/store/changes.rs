//! The change feed: numbered rows that tell every process what to drop from its cache.
//!
//! A *follower* is a process that polls the feed. The `record_*` functions only add a row to the
//! feed, and are called in the transaction that makes the change itself.

use jiff::{SignedDuration, Timestamp};

use super::migrate::refuse_newer;
use super::sql::sql;
use super::{Result, Store, StoreError, Transaction, millis};
use crate::base::secret::random_bytes;

/// The time within which every process that can reach the store has applied a change.
pub const CHANGE_PROPAGATION_TIME: std::time::Duration = std::time::Duration::from_secs(1);
/// How long rows are kept. A follower that is further behind finds a gap, and drops its whole
/// cache.
const RETENTION: SignedDuration = SignedDuration::from_hours(1);
const USER: &str = "user";
const PERSON: &str = "person";
const DOCUMENT: &str = "document";
/// The topic of every `Change::Everything`, whether or not the rules were its cause.
const RULES: &str = "rules";

#[derive(Debug, PartialEq, Eq)]
pub enum Change {
    /// The sessions, requests or grants of the user with this id have changed.
    User(String),
    /// The directory's person with this key has changed. A key is the value, such as an address, by
    /// which users are linked to a person.
    Person(String),
    /// A provider's metadata, a certificate, or the ACME state for ordering one has changed.
    Document,
    /// Everything cached may be stale: the rules, the keys, the blocks or much of the directory
    /// have changed, or the follower cannot know what it missed.
    Everything,
}

/// A follower's position in the feed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    number: i64,
    /// A random value that tells changes with the same number apart. A store that was rolled back
    /// reuses numbers, but not stamps.
    stamp: i64,
}

#[derive(Debug)]
pub struct Changes {
    pub changes: Vec<Change>,
    /// The position to pass to the next call of `ChangeStore::after`.
    pub latest: Position,
    /// Whether the store was rolled back, so that it no longer has the last change that the
    /// follower saw.
    pub went_back: bool,
}

#[derive(sqlx_macros::FromRow)]
struct ChangeRow {
    topic: String,
    /// What changed: a user's id or a person's key. It is not read for the other topics.
    subject: String,
    previous_stamp: i64,
}

/// The change feed.
#[derive(Clone, Copy)]
pub struct ChangeStore<'s> {
    pub(super) store: &'s Store,
}

impl ChangeStore<'_> {
    /// Returns the position of the newest change. Fails if the store's file was replaced or its
    /// schema is newer than this build knows, which is how a running server notices either.
    pub async fn latest(self) -> Result<Position> {
        self.store.check_same_file()?;
        let head =
            sql("SELECT latest, stamp, (SELECT MAX(version) FROM migrations) FROM change_head");
        let (number, stamp, format) = match head.row(&self.store.feed_reader).await {
            Ok(row) => row.ok_or(StoreError::Damaged("change feed"))?,
            // A newer schema may lack these columns, so check for one before reporting the error.
            Err(error @ StoreError::Sql(sqlx::Error::Database(_))) => {
                refuse_newer(self.store.format().await?)?;
                return Err(error);
            }
            Err(error) => return Err(error),
        };
        refuse_newer(format)?;
        Ok(Position { number, stamp })
    }

    /// Returns the changes since `seen`, or only `Change::Everything` if the feed has a gap or was
    /// rolled back.
    pub async fn after(self, seen: Position) -> Result<Changes> {
        let latest = self.latest().await?;
        if latest == seen {
            return Ok(Changes {
                changes: Vec::new(),
                latest,
                went_back: false,
            });
        }
        let rows: Vec<ChangeRow> = sql(
            "SELECT topic, subject, previous_stamp FROM changes WHERE number > $1 AND number <= $2 ORDER BY number",
        )
        .bind(seen.number)
        .bind(latest.number)
        .rows(&self.store.feed_reader)
        .await?;
        let has_gap = rows.len() as i64 != latest.number - seen.number;
        // The numbers fit, but the next change follows some other change than the one that was
        // seen.
        let has_forked = !has_gap
            && rows
                .first()
                .is_some_and(|first| first.previous_stamp != seen.stamp);
        let went_back = latest.number <= seen.number || has_forked;
        if has_gap || went_back {
            return Ok(Changes {
                changes: vec![Change::Everything],
                latest,
                went_back,
            });
        }
        let change = |row: ChangeRow| match row.topic.as_str() {
            USER => Change::User(row.subject),
            PERSON => Change::Person(row.subject),
            DOCUMENT => Change::Document,
            _ => Change::Everything,
        };
        Ok(Changes {
            changes: rows.into_iter().map(change).collect(),
            latest,
            went_back,
        })
    }
}

/// Tells followers to drop what they have cached about this user.
pub(super) async fn record_user(
    transaction: &mut Transaction,
    user_id: &str,
    now: Timestamp,
) -> Result<()> {
    record(transaction, USER, user_id, now).await
}

pub(super) async fn record_person(
    transaction: &mut Transaction,
    key: &str,
    now: Timestamp,
) -> Result<()> {
    record(transaction, PERSON, key, now).await
}

pub(super) async fn record_document(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    record(transaction, DOCUMENT, "", now).await
}

/// Tells followers to drop their whole cache. `cause` is stored in the row, but they ignore it.
pub(super) async fn record_everything(
    transaction: &mut Transaction,
    cause: &str,
    now: Timestamp,
) -> Result<()> {
    record(transaction, RULES, cause, now).await
}

async fn record(
    transaction: &mut Transaction,
    topic: &str,
    subject: &str,
    now: Timestamp,
) -> Result<()> {
    sql(
        "INSERT INTO changes (number, topic, subject, created_at, previous_stamp)
         SELECT latest + 1, $1, $2, $3, stamp FROM change_head",
    )
    .bind(topic)
    .bind(subject)
    .bind(millis(now))
    .execute(&mut *transaction)
    .await?;
    let stamp = i64::from_be_bytes(random_bytes());
    sql("UPDATE change_head SET latest = latest + 1, stamp = $1")
        .bind(stamp)
        .execute(&mut *transaction)
        .await?;
    Ok(())
}

pub(super) async fn sweep(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    let oldest = now.checked_sub(RETENTION).unwrap_or(Timestamp::MIN);
    sql("DELETE FROM changes WHERE created_at < $1")
        .bind(millis(oldest))
        .execute(&mut *transaction)
        .await?;
    Ok(())
}
