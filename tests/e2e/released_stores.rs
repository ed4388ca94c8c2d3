//! The store that each release left opens whole. `tests/stores/make.py` makes them.
//!
//! Their sessions, grants and graces last ten years, which is the most that doorward allows.

use std::path::{Path, PathBuf};

use serde_json::Value;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, Connection, SqliteConnection};

use crate::harness::{App, Browser, Process, WIKI, run};

fn dumps() -> Vec<PathBuf> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stores")).unwrap();
    files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "sql"))
        .collect()
}

fn beside(dump: &Path, extension: &str) -> String {
    std::fs::read_to_string(dump.with_extension(extension)).unwrap()
}

/// The app stands in for everything that the configuration names, so each provider is as good as down.
async fn unpack(dump: &Path, folder: &Path, app: &App) {
    std::fs::write(
        folder.join("doorward.toml"),
        beside(dump, "toml").replace("$PEER", &app.url),
    )
    .unwrap();
    std::fs::create_dir(folder.join("data")).unwrap();
    let options = SqliteConnectOptions::new()
        .filename(folder.join("data/doorward.db"))
        .create_if_missing(true);
    let mut store = SqliteConnection::connect_with(&options).await.unwrap();
    sqlx::raw_sql(AssertSqlSafe(beside(dump, "sql")))
        .execute(&mut store)
        .await
        .unwrap();
    store.close().await.unwrap();
}

/// A later release may print more fields.
fn drop_new_fields(printed: &mut Value, recorded: &Value) {
    match (printed, recorded) {
        (Value::Object(fields), Value::Object(known)) => {
            fields.retain(|name, _| known.contains_key(name));
            for (name, field) in fields {
                drop_new_fields(field, &known[name]);
            }
        }
        (Value::Array(rows), Value::Array(known)) => {
            for (row, known) in rows.iter_mut().zip(known) {
                drop_new_fields(row, known);
            }
        }
        _ => {}
    }
}

async fn assert_opens_whole(dump: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let app = App::start(false).await;
    let record: Value = serde_json::from_str(&beside(dump, "json")).unwrap();
    unpack(dump, folder.path(), &app).await;

    for (line, recorded) in record["commands"].as_object().unwrap() {
        let words: Vec<_> = line.split(' ').chain(["--json"]).collect();
        let mut printed: Value =
            serde_json::from_str(&run(folder.path(), &words).await.success()).unwrap();
        drop_new_fields(&mut printed, recorded);
        assert_eq!(
            &printed,
            recorded,
            "`doorward {line}` on {}",
            dump.display()
        );
    }

    let doorward = Process::serve(folder.path()).await;
    let mut browser = Browser::new(doorward.address(), "nobody");
    browser.tls = false;
    browser.request("GET", WIKI, &[], "").await.assert(401, "");
    for (user, headers) in record["admitted"].as_object().unwrap() {
        let headers = headers.as_object().unwrap();
        let headers: Vec<_> = headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str().unwrap()))
            .collect();
        browser
            .request("GET", WIKI, &headers, "")
            .await
            .assert_app();
        let received = app.take();
        assert!(
            received
                .iter()
                .any(|one| one.header("x-forwarded-user") == Some(user.as_str())),
            "{received:?}"
        );
    }
    drop(doorward);

    // This opens every value that the older key sealed.
    run(folder.path(), &["keys", "retire"]).await.success();
}

#[tokio::test]
async fn each_released_store_prints_what_it_did_and_admits_its_callers() {
    let dumps = dumps();
    assert!(!dumps.is_empty());
    for dump in dumps {
        assert_opens_whole(&dump).await;
    }
}
