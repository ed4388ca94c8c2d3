//! Stores sessions, service tokens, and the cookies that identify a session on each host.
//!
//! A *service token* is a secret that a program shows instead of signing in. It is stored as a
//! session with one cookie, whose `host` begins with `service token`, which is no host's name.
//! Cookies and tokens are stored only as hashes (`Fingerprint`), and `sealed_*` values are
//! encrypted. A *recheck* asks the provider, during a session, whether it still vouches for the
//! user.

use std::net::IpAddr;

use jiff::Timestamp;

use super::audit::{self, Actor, Entry};
use super::events::Event;
use super::logouts::was_logged_out;
use super::paging::{Cursor, Listed, Page, Paging};
use super::session_ending::{delete, end};
use super::sql::sql;
use super::users::upsert_user;
use super::{Millis, Result, Store, StoreError, Transaction, changes, millis};
use crate::base::secret::{Fingerprint, random_id};
use crate::base::time::rfc3339;

/// The most cookies that a session keeps for one host. Tabs that sign in together each get a
/// cookie, and the browser may keep any one of them.
const MAX_COOKIES_PER_HOST: i64 = 32;

/// A user as of their latest sign-in. In a session's row, the address is that session's own.
#[derive(Clone, Debug, serde::Serialize, sqlx_macros::FromRow, utoipa::ToSchema)]
#[schema(as = Person)]
pub struct Account {
    pub email: Option<String>,
    pub name: Option<String>,
    pub provider: String,
    pub issuer: String,
    pub subject: String,
}

impl Account {
    /// Returns the email address, or the subject if the user has no address.
    pub fn label(&self) -> &str {
        self.email.as_ref().unwrap_or(&self.subject)
    }

    /// Returns the name cut to 500 characters, because users may choose their own names and
    /// PostgreSQL limits the size of an index entry.
    pub(super) fn short_name(&self) -> Option<String> {
        self.name.as_ref().map(|name| format!("{name:.500}"))
    }

    pub fn has_email(&self, address: &str) -> bool {
        self.email
            .as_ref()
            .is_some_and(|email| email.eq_ignore_ascii_case(address))
    }
}

/// What the provider reports about a sign-in, apart from the claims.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct SignInDetails {
    /// When the user last authenticated at the provider, converted to doorward's clock.
    pub authenticated_at: Option<Timestamp>,
    /// The time at which the provider says that the session must end, if it names one.
    pub ends_at: Option<Timestamp>,
    /// The provider's logout messages identify the user by this value, and the session by
    /// `provider_session`.
    pub provider_subject: Option<String>,
    pub provider_session: Option<String>,
    /// Whether the provider can be asked about this session again later.
    pub can_recheck: bool,
}

pub struct NewSession {
    pub person: Account,
    pub terms: SignInDetails,
    /// The hash of the browser's login cookie, by which sign-ins from its other tabs are
    /// recognized.
    pub browser: Fingerprint,
    /// When the browser was redirected to the provider.
    pub begun_at: Timestamp,
    pub sealed_claims: String,
    /// What the provider issued with the sign-in, such as a refresh token, encrypted.
    pub sealed_tokens: String,
    pub expires_at: Timestamp,
}

/// How a session comes to be created.
pub enum Origin<'a> {
    /// A user signed in from this client address.
    SignIn(IpAddr),
    /// This actor created a service token with these limits.
    Token(&'a Actor, &'a TokenLimits),
}

/// The optional restrictions on a service token: its owner and its routes.
#[derive(Default)]
pub struct TokenLimits {
    /// The owner's email address.
    pub owner: Option<String>,
    /// Every id and address under which the owner may be recorded as a leaver or as blocked.
    pub owners_names: Vec<String>,
    /// The routes on which the token is valid. An empty list means all routes.
    pub routes: Vec<String>,
}

impl TokenLimits {
    fn is_none(&self) -> bool {
        self.owner.is_none() && self.routes.is_empty()
    }
}

/// Returns the host name under which a token with limits is stored. An older node that does not
/// know about limits never looks up this name, so it cannot mistake the token for an unrestricted
/// one.
fn with_limits(host: &str) -> String {
    format!("{host} with limits")
}

pub struct NewCookie<'a> {
    pub value: Fingerprint,
    pub host: &'a str,
    /// The session cookie that the browser had until now.
    pub replaces: Option<Fingerprint>,
}

#[derive(sqlx_macros::FromRow)]
pub struct SessionRow {
    pub id: String,
    pub user_id: String,
    #[sqlx(flatten)]
    pub person: Account,
    pub sealed_claims: String,
    pub sealed_tokens: String,
    pub is_administrator: bool,
    pub created_at: Millis,
    pub expires_at: Millis,
    pub authenticated_at: Option<Millis>,
    /// When the session began or was last rechecked, successfully or not. `None` if it cannot be
    /// rechecked.
    pub checked_at: Option<Millis>,
    /// The time of the first of the rechecks that have failed in a row, if the latest one failed.
    pub failing_since: Option<Millis>,
    /// When the session last made a request. It is kept up only while `[session] idle` is set.
    pub used_at: Option<Millis>,
    /// The address of a service token's owner.
    pub owner: Option<String>,
    routes: Option<String>,
}

impl SessionRow {
    /// Returns the routes on which a service token is valid. `None` means all routes.
    pub fn routes(&self) -> Result<Option<Vec<String>>> {
        let read =
            |json: &String| serde_json::from_str(json).map_err(|_| StoreError::Damaged("token"));
        self.routes.as_ref().map(read).transpose()
    }

    pub fn last_used_at(&self) -> Timestamp {
        self.used_at.unwrap_or(self.created_at).instant()
    }
}

impl Listed for SessionRow {
    fn cursor(&self) -> Cursor {
        Cursor::new(self.created_at, &self.id)
    }
}

/// Builds a query for `SessionRow`s that ends in `$rest`.
macro_rules! all_sessions {
    ($rest:literal) => {
        concat!(
            "SELECT s.id, s.user_id, s.provider, s.sealed_claims, s.sealed_tokens, s.created_at, s.expires_at,
                    s.authenticated_at, s.checked_at, s.failing_since, s.used_at, s.owner, s.routes, s.email,
                    u.name, u.issuer, u.subject,
                    EXISTS (SELECT 1 FROM administrator WHERE user_id = u.id) AS is_administrator
             FROM sessions s JOIN users u ON u.id = s.user_id ",
            $rest
        )
    };
}

/// The sessions and service tokens, with their cookies.
#[derive(Clone, Copy)]
pub struct SessionStore<'s> {
    pub(super) store: &'s Store,
}

impl SessionStore<'_> {
    /// Records a sign-in and returns the session's id, or `None` if the provider has already logged
    /// the session out.
    ///
    /// A browser has only one session, so that signing out ends all of its access. If the same user
    /// signed in from another tab meanwhile, this sign-in joins that session. Any other session in
    /// the browser is ended.
    pub async fn start(
        self,
        new: &NewSession,
        cookie: &NewCookie<'_>,
        origin: Origin<'_>,
        now: Timestamp,
    ) -> Result<Option<String>> {
        let mut transaction = self.store.write().await?;
        if was_logged_out(&mut transaction, new).await? {
            return Ok(None);
        }
        let user_id = upsert_user(&mut transaction, &new.person, &new.sealed_claims, now).await?;
        let earlier: Vec<(String, String, String, Millis)> =
            sql("SELECT id, user_id, provider, created_at FROM sessions
             WHERE expires_at > $1 AND user_id = $2 AND browser_hash = $3
             UNION SELECT id, user_id, provider, created_at FROM sessions
             WHERE expires_at > $1 AND id = (SELECT session_id FROM cookies WHERE cookie_hash = $4)")
            .bind(millis(now))
            .bind(&user_id)
            .bind(new.browser.to_string())
            .bind(cookie.replaces.map(|old| old.to_string()))
            .rows(&mut transaction)
            .await?;

        let mut joined = None;
        let mut replaced = String::new();
        for (id, owner, provider, created_at) in earlier {
            let is_other_tab = owner == user_id
                && provider == new.person.provider
                && created_at.instant() > new.begun_at;
            if is_other_tab && joined.is_none() {
                joined = Some(id);
            } else {
                delete(&mut transaction, &id, now).await?;
                replaced += &format!(", in place of {id}");
            }
        }
        // Joining a session replaces its claims and tokens, but never makes it last longer.
        let id = joined.unwrap_or_else(random_id);
        sql(
            "INSERT INTO sessions
             (id, user_id, provider, browser_hash, sealed_claims, sealed_tokens, created_at, expires_at, email,
              authenticated_at, provider_subject, provider_session, checked_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)
             ON CONFLICT (id) DO UPDATE
             SET browser_hash = $4, sealed_claims = $5, sealed_tokens = $6, email = $9, authenticated_at = $10,
                 provider_subject = $11, provider_session = $12, checked_at = $13, failing_since = NULL,
                 leased_until = NULL, expires_at = CASE WHEN sessions.expires_at < $8 THEN sessions.expires_at ELSE $8 END",
        )
        .bind(&id)
        .bind(&user_id)
        .bind(&new.person.provider)
        .bind(new.browser.to_string())
        .bind(&new.sealed_claims)
        .bind(&new.sealed_tokens)
        .bind(millis(now))
        .bind(millis(new.expires_at))
        .bind(&new.person.email)
        .bind(new.terms.authenticated_at.map(millis))
        .bind(&new.terms.provider_subject)
        .bind(&new.terms.provider_session)
        .bind(new.terms.can_recheck.then(|| millis(now)))
        .execute(&mut transaction)
        .await?;
        sql("DELETE FROM cookies WHERE cookie_hash = $1")
            .bind(cookie.replaces.map(|old| old.to_string()))
            .execute(&mut transaction)
            .await?;
        let host = match origin {
            Origin::Token(_, limits) if !limits.is_none() => {
                limit_token(&mut transaction, &id, limits).await?;
                with_limits(cookie.host)
            }
            _ => cookie.host.into(),
        };
        add_cookie(&mut transaction, &id, cookie.value, &host, now).await?;
        // A new session is recorded in the feed too, so that a node notices if the store is rolled
        // back to before it.
        changes::record_user(&mut transaction, &user_id, now).await?;
        let (event, actor, detail) = match origin {
            Origin::SignIn(client) => {
                let user = Actor {
                    name: new.person.label().into(),
                    user_id: Some(user_id.clone()),
                    client: Some(client),
                };
                (
                    Event::SignedIn,
                    user,
                    format!("session {id}, through {}{replaced}", new.person.provider),
                )
            }
            Origin::Token(maker, _) => (
                Event::TokenCreated,
                maker.clone(),
                format!("token {id}, until {}", rfc3339(new.expires_at)),
            ),
        };
        audit::record(
            &mut transaction,
            &actor,
            Entry::new(event, Some(&user_id), detail),
            now,
        )
        .await?;
        transaction.commit().await?;
        Ok(Some(id))
    }

    /// Adds a cookie for `host` to a session. Does nothing if the session has ended meanwhile.
    pub async fn add_cookie(
        self,
        session_id: &str,
        value: Fingerprint,
        host: &str,
        now: Timestamp,
    ) -> Result<()> {
        let mut transaction = self.store.write().await?;
        add_cookie(&mut transaction, session_id, value, host, now).await?;
        transaction.commit().await
    }

    /// Returns the unexpired session that has this cookie for `host`. For a service token, the
    /// caller must still enforce `SessionRow::routes`.
    pub async fn find_by_cookie(
        self,
        cookie: Fingerprint,
        host: &str,
        now: Timestamp,
    ) -> Result<Option<SessionRow>> {
        sql(all_sessions!(
            "WHERE s.expires_at > $1
             AND s.id = (SELECT session_id FROM cookies WHERE cookie_hash = $2 AND host IN ($3, $4))"
        ))
        .bind(millis(now))
        .bind(cookie.to_string())
        .bind(host)
        .bind(with_limits(host))
        .row(&self.store.readers)
        .await
    }

    /// Records the time of the session's latest request, for the idle timeout.
    pub async fn record_use(self, id: &str, now: Timestamp) -> Result<()> {
        let mut transaction = self.store.write().await?;
        let query = sql("UPDATE sessions SET used_at = $1 WHERE id = $2")
            .bind(millis(now))
            .bind(id);
        query.execute(&mut transaction).await?;
        transaction.commit().await
    }

    /// Ends up to 1,000 browser sessions that have made no request after `since`. If `id` is given,
    /// only that session is considered.
    pub async fn end_idle(self, id: Option<&str>, since: Timestamp, now: Timestamp) -> Result<()> {
        let mut idle = sql("SELECT id FROM sessions WHERE COALESCE(used_at, created_at) <= ");
        idle.push_bind(millis(since)).filter("id", id);
        idle.push(" AND id NOT IN (SELECT session_id FROM cookies WHERE host LIKE 'service token%') LIMIT 1000");
        let mut transaction = self.store.write().await?;
        for id in idle.values::<String>(&mut transaction).await? {
            let cause = Some("it was unused for `[session] idle`");
            end(
                &mut transaction,
                &id,
                Event::SessionEnded,
                cause,
                &Actor::named("doorward"),
                now,
            )
            .await?;
        }
        transaction.commit().await
    }

    pub async fn get(self, id: &str, now: Timestamp) -> Result<Option<SessionRow>> {
        sql(all_sessions!("WHERE s.expires_at > $1 AND s.id = $2"))
            .bind(millis(now))
            .bind(id)
            .row(&self.store.readers)
            .await
    }

    pub async fn sealed_tokens(self, session_id: &str) -> Result<Option<String>> {
        let query = sql("SELECT sealed_tokens FROM sessions WHERE id = $1").bind(session_id);
        query.value(&self.store.readers).await
    }

    /// Lists the unexpired sessions, including service tokens.
    pub async fn list(
        self,
        user_id: Option<&str>,
        paging: &Paging,
        now: Timestamp,
    ) -> Result<Page<SessionRow>> {
        // The `+ 0` keeps the planner off the expiry index, so that it uses the index that gives
        // the sort order.
        let mut query = sql(all_sessions!("WHERE s.expires_at + 0 > "));
        query.push_bind(millis(now));
        query.filter("s.user_id", user_id);
        self.store
            .page(query, ["s.created_at", "s.id"], paging)
            .await
    }

    /// Ends the sessions in one transaction, recording the given audit event for each.
    pub async fn end(self, ids: &[(&str, Event)], actor: &Actor, now: Timestamp) -> Result<()> {
        let mut transaction = self.store.write().await?;
        for (id, event) in ids {
            end(&mut transaction, id, *event, None, actor, now).await?;
        }
        transaction.commit().await
    }
}

/// Stores a token's limits, and its owner's names so that it can be ended when they leave or are
/// blocked.
async fn limit_token(transaction: &mut Transaction, id: &str, limits: &TokenLimits) -> Result<()> {
    let routes = (!limits.routes.is_empty()).then(|| serde_json::json!(limits.routes).to_string());
    let query = sql("UPDATE sessions SET owner = $1, routes = $2 WHERE id = $3");
    query
        .bind(&limits.owner)
        .bind(routes)
        .bind(id)
        .execute(&mut *transaction)
        .await?;
    for name in &limits.owners_names {
        let query = sql(
            "INSERT INTO token_owners (name, session_id) VALUES ($1, $2) ON CONFLICT DO NOTHING",
        );
        query.bind(name).bind(id).execute(&mut *transaction).await?;
    }
    Ok(())
}

/// Adds a cookie if the session still exists, and drops the oldest beyond `MAX_COOKIES_PER_HOST`.
async fn add_cookie(
    transaction: &mut Transaction,
    session_id: &str,
    value: Fingerprint,
    host: &str,
    now: Timestamp,
) -> Result<()> {
    sql("DELETE FROM cookies WHERE session_id = $1 AND host = $2 AND cookie_hash NOT IN
         (SELECT cookie_hash FROM cookies WHERE session_id = $1 AND host = $2 ORDER BY created_at DESC LIMIT $3)")
    .bind(session_id)
    .bind(host)
    .bind(MAX_COOKIES_PER_HOST - 1)
    .execute(&mut *transaction)
    .await?;
    sql("INSERT INTO cookies (cookie_hash, session_id, host, created_at) SELECT $1, id, $2, $3 FROM sessions WHERE id = $4")
        .bind(value.to_string())
        .bind(host)
        .bind(millis(now))
        .bind(session_id)
        .execute(&mut *transaction)
        .await?;
    Ok(())
}

pub(super) async fn sweep(transaction: &mut Transaction, now: Timestamp) -> Result<()> {
    sql("DELETE FROM sessions WHERE expires_at <= $1")
        .bind(millis(now))
        .execute(&mut *transaction)
        .await?;
    Ok(())
}
