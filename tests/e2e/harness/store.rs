//! A world's store: SQLite, or a database of its own on the PostgreSQL server whose URL is in `TEST_POSTGRES`.

use std::cell::Cell;
use std::path::Path;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};

use super::World;

thread_local! {
    static KEEPS_TO_SQLITE: Cell<bool> = const { Cell::new(false) };
}

/// For a test of the file itself.
pub fn keep_to_sqlite() {
    KEEPS_TO_SQLITE.set(true);
}

fn server() -> Option<String> {
    std::env::var("TEST_POSTGRES")
        .ok()
        .filter(|_| !KEEPS_TO_SQLITE.get())
}

pub fn is_on_postgres() -> bool {
    server().is_some()
}

fn database(folder: &Path) -> String {
    format!(
        "test_{}",
        folder
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .trim_start_matches('.')
    )
}

fn url(folder: &Path) -> Option<String> {
    Some(format!("{}/{}", server()?, database(folder)))
}

pub async fn create(folder: &Path) {
    if let Some(server) = server() {
        let mut connection = PgConnection::connect(&format!("{server}/postgres"))
            .await
            .unwrap();
        sqlx::raw_sql(AssertSqlSafe(format!(
            "CREATE DATABASE \"{}\"",
            database(folder)
        )))
        .execute(&mut connection)
        .await
        .unwrap();
    }
}

pub fn settings(folder: &Path) -> String {
    url(folder)
        .map(|url| {
            format!(
                "server = {{ store = '{url}', secret = '{}' }}",
                "s".repeat(32)
            )
        })
        .unwrap_or_default()
}

/// Every table, each before those that refer to it.
const TABLES: &str = "keys users administrator tenants sessions cookies token_owners blocks blocked_ids tickets \
    spent_codes seen_messages documents requests approvals grants audit outbox rule_versions directory_head people aliases \
    former_members member_counts directory_jobs scim_resources provisioned changes";

impl World {
    /// Copies every table aside, as the database's own backup would.
    pub async fn snapshot_store(&self) {
        let copy = |table| {
            format!(
                "DROP TABLE IF EXISTS saved_{table}; CREATE TABLE saved_{table} AS SELECT * FROM {table};"
            )
        };
        self.transact(
            &TABLES
                .split_whitespace()
                .chain(["change_head"])
                .map(copy)
                .collect::<String>(),
        )
        .await;
    }

    /// Puts the snapshot back behind doorward's back. The feed's counter stays, as when just as many changes follow
    /// before a node looks again.
    pub async fn rewind_store(&self) {
        let emptied = TABLES
            .split_whitespace()
            .rev()
            .map(|table| format!("DELETE FROM {table};"));
        let filled = TABLES
            .split_whitespace()
            .map(|table| format!("INSERT INTO {table} SELECT * FROM saved_{table};"));
        let restamped = format!("UPDATE change_head SET stamp = {};", fastrand::u32(..));
        self.transact(&emptied.chain(filled).chain([restamped]).collect::<String>())
            .await;
    }

    /// Under doorward's own write lock.
    async fn transact(&self, script: &str) {
        if let Some(url) = url(self.folder.path()) {
            let script = format!(
                "BEGIN; SELECT pg_advisory_xact_lock(7237125663627506276); {script} COMMIT"
            );
            let mut store = PgConnection::connect(&url).await.unwrap();
            sqlx::raw_sql(AssertSqlSafe(script))
                .execute(&mut store)
                .await
                .unwrap();
            return;
        }
        let options = SqliteConnectOptions::new().filename(self.path("data/doorward.db"));
        let mut store = SqliteConnection::connect_with(&options).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(format!("BEGIN IMMEDIATE; {script} COMMIT")))
            .execute(&mut store)
            .await
            .unwrap();
        store.close().await.unwrap();
    }

    /// For a run of many worlds, whose databases would fill the disk.
    pub async fn drop_database(&self) {
        if let Some(server) = server() {
            let statement = format!(
                "DROP DATABASE \"{}\" WITH (FORCE)",
                database(self.folder.path())
            );
            let mut connection = PgConnection::connect(&format!("{server}/postgres"))
                .await
                .unwrap();
            sqlx::raw_sql(AssertSqlSafe(statement))
                .execute(&mut connection)
                .await
                .unwrap();
        }
    }

    /// Runs SQL on the store behind doorward's back, and gives the first column of a row if there is one.
    pub async fn sql(&self, statement: &str) -> Option<i64> {
        if let Some(url) = url(self.folder.path()) {
            let mut store = PgConnection::connect(&url).await.unwrap();
            return sqlx::query_scalar(AssertSqlSafe(statement))
                .fetch_optional(&mut store)
                .await
                .unwrap();
        }
        let options = SqliteConnectOptions::new().filename(self.path("data/doorward.db"));
        let mut store = SqliteConnection::connect_with(&options).await.unwrap();
        let value = sqlx::query_scalar(AssertSqlSafe(statement))
            .fetch_optional(&mut store)
            .await
            .unwrap();
        store.close().await.unwrap();
        value
    }
}
