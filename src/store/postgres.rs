//! Opens a store in PostgreSQL, which several nodes can share.

use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgConnection};

use super::connections::Pool;
use super::{BUSY_TIMEOUT, Backend, Result, Store, StoreError};
use crate::base::secret::Secret;
use crate::config::parse_postgres_url;

/// These session settings keep a frozen or vanished node from holding on to its locks.
const SETTINGS: [(&str, &str); 5] = [
    ("lock_timeout", "5s"),
    ("idle_in_transaction_session_timeout", "10s"),
    ("tcp_keepalives_idle", "10"),
    ("tcp_keepalives_interval", "5"),
    ("tcp_keepalives_count", "3"),
];

/// Returns the connection options, or `None` if the URL cannot be parsed.
pub fn options(url: &Secret) -> Option<PgConnectOptions> {
    let options = parse_postgres_url(url)?;
    Some(
        options
            .application_name("doorward")
            .options(SETTINGS)
            .disable_statement_logging(),
    )
}

/// Formats the database's URL without credentials, for use in messages.
pub fn describe(options: &PgConnectOptions) -> String {
    format!(
        "postgres://{}:{}/{}",
        options.get_host(),
        options.get_port(),
        options.get_database().unwrap_or(options.get_username())
    )
}

/// Opens one connection that belongs to no pool.
pub async fn connect(options: &PgConnectOptions) -> Result<PgConnection> {
    Ok(
        tokio::time::timeout(BUSY_TIMEOUT, PgConnection::connect_with(options))
            .await
            .map_err(|_| StoreError::Timeout)??,
    )
}

/// Gives a migration's text columns the "C" collation, so that text is compared byte by byte as in
/// SQLite, whatever the database's locale.
pub fn in_dialect(migration: &str) -> String {
    migration.replace(" TEXT", " TEXT COLLATE \"C\"")
}

pub async fn open(url: &Secret) -> Result<Store> {
    let cannot_open = |place, cause| StoreError::Open {
        place,
        cause,
        help: "check `[server] store`, and that the database exists and is running",
    };
    let options = options(url)
        .ok_or_else(|| cannot_open("in PostgreSQL".into(), "its URL cannot be read".into()))?;
    // Connect once directly, because a pool would retry until its timeout and not report the cause.
    connect(&options)
        .await
        .map_err(|error| cannot_open(describe(&options), error.to_string()))?
        .close()
        .await?;
    // `deadline` is the time that each statement on the pool may take.
    let pool = |size, deadline| {
        Pool::Postgres(
            PgPoolOptions::new()
                .max_connections(size)
                .acquire_timeout(BUSY_TIMEOUT)
                .connect_lazy_with(options.clone()),
            deadline,
        )
    };
    Ok(Store {
        writer: pool(2, Duration::from_secs(60)),
        readers: pool(4, BUSY_TIMEOUT),
        feed_reader: pool(1, BUSY_TIMEOUT),
        background_readers: pool(2, Duration::from_secs(120)),
        backend: Backend::Postgres(options.into()).into(),
    })
}
