//! Stores the users who have signed in, which of them is the administrator, and the tenants seen.
//!
//! A *user* is an account at a provider, known by its issuer and subject. A *person* is an entry of
//! the directory, to which users may be linked. Despite its name, the type `Account` describes a
//! user. A *tenant* is a name that a provider's mapping reads from a user's claims.
//!
//! The directory is read through the view `current_people`. A person's row is rewritten when they
//! change, and `born` is the generation of the directory that wrote it. An alias (another address
//! of theirs) belongs to one such row, so it is joined on both `id` and `born`.

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::events::Event;
use super::paging::{Cursor, Listed, Page, Paging};
use super::sql::{Query, prefix_end, sql};
use super::{Account, KnownNames, Millis, Result, Store, Transaction, blocks, changes, millis};
use crate::base::secret::random_id;

#[derive(Clone, Debug, sqlx_macros::FromRow)]
pub struct UserRow {
    pub id: String,
    /// How the provider identifies and describes this user. It is not the directory's person, who
    /// is `person_id`.
    #[sqlx(flatten)]
    pub person: Account,
    /// The user's latest claims, encrypted.
    pub sealed_claims: String,
    pub is_administrator: bool,
    pub created_at: Millis,
    pub signed_in_at: Millis,
    /// When the user was first let through to an app. `None` if they never were, as someone who is
    /// denied can still sign in.
    pub admitted_at: Option<Millis>,
    /// The number of writes to the user's claims that the manifests (the stored members of each
    /// ruleset) do not reflect yet. It is a count and not a flag, so that a sync can subtract the
    /// writes that it saw without losing one that came meanwhile.
    pub unsettled: i64,
    /// The id of the directory's person to whom the user was last linked. It outlasts the link, so
    /// that someone who has left stays out even if their address changes.
    pub person_id: Option<String>,
}

impl Listed for UserRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.id)
    }
}

#[derive(sqlx_macros::FromRow)]
pub struct TenantRow {
    pub name: String,
    pub created_at: Millis,
}

impl Listed for TenantRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.name)
    }
}

const ADMINISTRATOR_ID: &str = "SELECT user_id FROM administrator";

/// Starts a query for `UserRow`s. It ends in `WHERE TRUE`, so that callers can append `AND ...`.
fn users() -> Query {
    sql(
        "SELECT *, EXISTS (SELECT 1 FROM administrator WHERE user_id = users.id) AS is_administrator FROM users WHERE TRUE",
    )
}

/// The users who have signed in, the administrator, and the tenants.
#[derive(Clone, Copy)]
pub struct UserStore<'s> {
    pub(super) store: &'s Store,
}

impl UserStore<'_> {
    pub async fn list(self, paging: &Paging) -> Result<Page<UserRow>> {
        self.store.page(users(), ["created_at", "id"], paging).await
    }

    pub async fn find_by_ids(self, ids: &[&str]) -> Result<Vec<UserRow>> {
        let mut query = users();
        query.push(" AND id IN ").push_list(ids);
        query.rows(&self.store.background_readers).await
    }

    /// Returns users whose `unsettled` count is above zero, earliest sign-in first.
    pub async fn with_unsettled_claims(self, limit: usize) -> Result<Vec<UserRow>> {
        let mut query = users();
        query
            .push(" AND unsettled > 0 ORDER BY signed_in_at LIMIT ")
            .push_bind(limit as i64);
        query.rows(&self.store.background_readers).await
    }

    /// Returns the user id and last linked person id of each of these users who has ever been
    /// linked.
    pub async fn last_links(self, ids: &[&str]) -> Result<Vec<(String, String)>> {
        let mut query =
            sql("SELECT id, person_id FROM users WHERE person_id IS NOT NULL AND id IN ");
        query.push_list(ids);
        // A request may be waiting on a lookup of one user, so that uses the pool for requests.
        // Larger lookups must not hold up that pool.
        query
            .rows(if ids.len() == 1 {
                &self.store.readers
            } else {
                &self.store.background_readers
            })
            .await
    }

    /// Returns the user with this id, whose row holds their latest details and claims.
    pub async fn get(self, user_id: &str) -> Result<Option<UserRow>> {
        let mut query = users();
        query.filter("id", Some(user_id));
        query.row(&self.store.readers).await
    }

    /// Returns the users who signed in most recently, latest first.
    pub async fn most_recent(self, limit: usize) -> Result<Vec<UserRow>> {
        let mut query = users();
        query
            .push(" ORDER BY signed_in_at DESC, id DESC LIMIT ")
            .push_bind(limit as i64);
        query.rows(&self.store.background_readers).await
    }

    /// Finds users whose address, name or subject begins with `text`, or equals it if `is_whole` is
    /// set. ASCII case is ignored.
    /// `limit` applies to each of the three columns, so up to three times as many users are
    /// returned: matches by address first, then by name, then by subject, each user once.
    pub async fn search(self, text: &str, is_whole: bool, limit: usize) -> Result<Vec<UserRow>> {
        let start = text.to_ascii_lowercase();
        // A prefix is searched as a range, which can use the column's index.
        let end = if is_whole {
            start.clone()
        } else {
            prefix_end(&start)
        };
        let mut found: Vec<UserRow> = Vec::new();
        for column in ["lower(email)", "lower(name)", "lower(subject)"] {
            let mut query = users();
            query
                .push(format_args!(" AND {column} BETWEEN "))
                .push_bind(&start)
                .push(" AND ")
                .push_bind(&end);
            query
                .push(format_args!(" ORDER BY {column} LIMIT "))
                .push_bind(limit as i64);
            let mut rows: Vec<UserRow> = query.rows(&self.store.background_readers).await?;
            rows.retain(|row| found.iter().all(|known| known.id != row.id));
            found.append(&mut rows);
        }
        Ok(found)
    }

    /// Returns the administrator's user id, or `None` if nobody has been appointed.
    pub async fn administrator(self) -> Result<Option<String>> {
        sql(ADMINISTRATOR_ID).value(&self.store.readers).await
    }

    /// The provider at which the administrator last signed in.
    pub async fn administrators_provider(self) -> Result<Option<String>> {
        sql("SELECT provider FROM users WHERE id = (SELECT user_id FROM administrator)")
            .value(&self.store.readers)
            .await
    }

    /// Finds everyone known by this lower-case address: as their current address, as their subject,
    /// in a stored session, or in the directory.
    pub async fn known_by_address(self, address: &str) -> Result<KnownNames> {
        // A `sort_key` is the lower-case address, a space and the person's id. `~` sorts after
        // every character of an id, so the range holds exactly the people with this address. An
        // 'unlisted' row only stands in for a user whom no source lists, and users are found below.
        let people: Vec<(String, Option<String>)> =
            sql("SELECT id, email FROM current_people WHERE state <> 'unlisted' AND sort_key BETWEEN $1 AND $2
                 UNION SELECT p.id, p.email FROM aliases a JOIN current_people p ON p.id = a.person_id AND p.born = a.born
                 WHERE a.address = $3")
            .bind(format!("{address} "))
            .bind(format!("{address} ~"))
            .bind(address)
            .rows(&self.store.background_readers)
            .await?;
        let person_ids: Vec<_> = people.iter().map(|(id, _)| id.clone()).collect();
        let mut addresses: Vec<_> = people
            .iter()
            .filter_map(|(_, email)| Some(email.as_ref()?.to_ascii_lowercase()))
            .collect();
        addresses.push(address.into());
        let mut aliases = sql(
            "SELECT a.address FROM aliases a JOIN current_people p ON p.id = a.person_id AND p.born = a.born WHERE p.id IN ",
        );
        aliases.push_list(&person_ids);
        addresses.extend(
            aliases
                .values::<String>(&self.store.background_readers)
                .await?,
        );
        let mut query = sql("SELECT id FROM users WHERE lower(email) IN ");
        query
            .push_list(&addresses)
            .push(" UNION SELECT id FROM users WHERE person_id IN ")
            .push_list(&person_ids);
        query
            .push(" UNION SELECT id FROM users WHERE lower(subject) IN ")
            .push_list(&addresses);
        query
            .push(" UNION SELECT user_id FROM sessions WHERE lower(email) IN ")
            .push_list(&addresses);
        Ok(KnownNames {
            user_ids: query.values(&self.store.background_readers).await?,
            person_ids,
            addresses,
        })
    }

    /// Finds or creates a user who has no stored session, and returns their id and whether they are
    /// the administrator. Their stored details are replaced only if they date from before
    /// `replace_before`.
    pub async fn find_or_create(
        self,
        person: &Account,
        sealed_claims: &str,
        replace_before: Timestamp,
        now: Timestamp,
    ) -> Result<(String, bool)> {
        let known: Option<(String, Millis, bool)> = sql(
            "SELECT id, signed_in_at, EXISTS (SELECT 1 FROM administrator WHERE user_id = users.id)
             FROM users WHERE issuer = $1 AND subject = $2",
        )
        .bind(&person.issuer)
        .bind(&person.subject)
        .row(&self.store.readers)
        .await?;
        let is_administrator = match known {
            Some((id, seen_at, is_administrator)) if seen_at.instant() >= replace_before => {
                return Ok((id, is_administrator));
            }
            known => known.is_some_and(|(.., is_administrator)| is_administrator),
        };
        let mut transaction = self.store.write().await?;
        let id = upsert_user(&mut transaction, person, sealed_claims, now).await?;
        transaction.commit().await?;
        Ok((id, is_administrator))
    }

    /// Records when a user was first let through to an app, and adds any of `tenants` that has not
    /// been seen before. Takes the write lock only if something is new.
    pub async fn record_admission(
        self,
        user_id: &str,
        tenants: &[String],
        now: Timestamp,
    ) -> Result<()> {
        let mut is_known: bool = sql("SELECT admitted_at IS NOT NULL FROM users WHERE id = $1")
            .bind(user_id)
            .one_value(&self.store.readers)
            .await?;
        for name in tenants {
            let exists = sql("SELECT EXISTS (SELECT 1 FROM tenants WHERE name = $1)").bind(name);
            is_known = is_known && exists.one_value(&self.store.readers).await?;
        }
        if is_known {
            return Ok(());
        }
        let mut transaction = self.store.write().await?;
        sql("UPDATE users SET admitted_at = $1 WHERE id = $2 AND admitted_at IS NULL")
            .bind(millis(now))
            .bind(user_id)
            .execute(&mut transaction)
            .await?;
        for name in tenants {
            sql("INSERT INTO tenants (name, created_at) VALUES ($1, $2) ON CONFLICT DO NOTHING")
                .bind(name)
                .bind(millis(now))
                .execute(&mut transaction)
                .await?;
        }
        transaction.commit().await
    }

    pub async fn tenants(self, paging: &Paging) -> Result<Page<TenantRow>> {
        self.store
            .page(
                sql("SELECT name, created_at FROM tenants WHERE TRUE"),
                ["created_at", "name"],
                paging,
            )
            .await
    }

    /// Makes the user the administrator if there is none. Returns whether they are now the
    /// administrator.
    pub async fn appoint_administrator(
        self,
        user_id: &str,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<bool> {
        if let Some(holder) = self.administrator().await? {
            return Ok(holder == user_id);
        }
        let mut transaction = self.store.write().await?;
        // The table has at most one row, whose `seat` is 1, so only the first of several users who
        // get here at once is appointed.
        let taken =
            sql("INSERT INTO administrator (seat, user_id) VALUES (1, $1) ON CONFLICT DO NOTHING")
                .bind(user_id)
                .execute(&mut transaction)
                .await?;
        if taken == 1 {
            audit::record(
                &mut transaction,
                actor,
                Entry::new(
                    Event::AdministratorChanged,
                    Some(user_id),
                    "became the first administrator",
                ),
                now,
            )
            .await?;
        }
        let holder: String = sql(ADMINISTRATOR_ID).one_value(&mut transaction).await?;
        changes::record_user(&mut transaction, &holder, now).await?;
        transaction.commit().await?;
        Ok(holder == user_id)
    }

    /// Makes the user the administrator, in place of any current one.
    pub async fn transfer_administration(
        self,
        user_id: &str,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        let former: Option<String> = sql(ADMINISTRATOR_ID).value(&mut transaction).await?;
        sql("INSERT INTO administrator (seat, user_id) VALUES (1, $1) ON CONFLICT (seat) DO UPDATE SET user_id = $1")
            .bind(user_id)
            .execute(&mut transaction)
            .await?;
        audit::record(
            &mut transaction,
            actor,
            Entry::new(
                Event::AdministratorChanged,
                Some(user_id),
                "was made the administrator",
            ),
            now,
        )
        .await?;
        for changed in former.as_deref().into_iter().chain([user_id]) {
            changes::record_user(&mut transaction, changed, now).await?;
        }
        transaction.commit().await
    }
}

/// Returns the administrator, if there is one.
pub(super) async fn current_administrator(
    transaction: &mut Transaction,
) -> Result<Option<UserRow>> {
    let mut query = users();
    query.push(format_args!(" AND id = ({ADMINISTRATOR_ID})"));
    query.row(transaction).await
}

/// Replaces the current administrator with a user from before a restore, creating that user if the
/// backup lacks them.
/// The restored store must already have an administrator: this only updates that row, and appoints
/// nobody if there is none.
pub(super) async fn restore_administrator(
    transaction: &mut Transaction,
    user: &UserRow,
) -> Result<()> {
    let id = upsert_user(
        transaction,
        &user.person,
        &user.sealed_claims,
        user.signed_in_at.instant(),
    )
    .await?;
    sql("UPDATE administrator SET user_id = $1")
        .bind(id)
        .execute(transaction)
        .await?;
    Ok(())
}

/// Creates or updates a user, applies any block on their address, and returns their id.
pub(super) async fn upsert_user(
    transaction: &mut Transaction,
    person: &Account,
    sealed_claims: &str,
    now: Timestamp,
) -> Result<String> {
    let id: String = sql(
        "INSERT INTO users (id, issuer, subject, provider, email, name, created_at, signed_in_at, sealed_claims, unsettled)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $7, $8, 1)
         ON CONFLICT (issuer, subject) DO UPDATE
         SET provider = $4, email = $5, name = $6, signed_in_at = $7, sealed_claims = $8, unsettled = users.unsettled + 1
         RETURNING id",
    )
    .bind(random_id())
    .bind(&person.issuer)
    .bind(&person.subject)
    .bind(&person.provider)
    .bind(&person.email)
    .bind(person.short_name())
    .bind(millis(now))
    .bind(sealed_claims)
    .one_value(&mut *transaction)
    .await?;
    if let Some(email) = &person.email {
        blocks::attach_to_user(transaction, &id, &[email.to_ascii_lowercase()], now).await?;
    }
    Ok(id)
}
