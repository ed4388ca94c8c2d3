//! Tests of the store. They run on SQLite, or on the PostgreSQL server whose URL is in
//! `TEST_POSTGRES`.

use super::sql::sql;
use super::*;
use crate::approval::{self, ApprovalVote, VoteResult};
use crate::base::secret::{Fingerprint, Secret, random_id};

async fn new_store() -> (Store, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let name = format!("test_{}", random_id());
    let Ok(server) = std::env::var("TEST_POSTGRES") else {
        return (
            Store::open(StoreLocation::Folder(folder.path()))
                .await
                .unwrap(),
            folder,
        );
    };
    let mut connection =
        postgres::connect(&postgres::options(&Secret::new(format!("{server}/postgres"))).unwrap())
            .await
            .unwrap();
    sqlx::raw_sql(sqlx::AssertSqlSafe(format!("CREATE DATABASE {name}")))
        .execute(&mut connection)
        .await
        .unwrap();
    (
        Store::open(StoreLocation::Postgres(&Secret::new(format!(
            "{server}/{name}"
        ))))
        .await
        .unwrap(),
        folder,
    )
}

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}

/// Signs `subject` in until second 100, and returns the session.
async fn sign_in(store: &Store, subject: &str) -> SessionRow {
    let mark = Fingerprint::of(subject.as_bytes());
    let person = Account {
        email: None,
        name: None,
        provider: "p".into(),
        issuer: "i".into(),
        subject: subject.into(),
    };
    let new = NewSession {
        person,
        terms: SignInDetails::default(),
        browser: mark,
        begun_at: at(0),
        sealed_claims: String::new(),
        sealed_tokens: String::new(),
        expires_at: at(100),
    };
    store
        .sessions()
        .start(
            &new,
            &NewCookie {
                value: mark,
                host: "host",
                replaces: None,
            },
            Origin::Token(&Actor::named("test"), &TokenLimits::default()),
            at(0),
        )
        .await
        .unwrap();
    store
        .sessions()
        .find_by_cookie(mark, "host", at(0))
        .await
        .unwrap()
        .unwrap()
}

#[tokio::test]
async fn a_session_and_a_grant_end_at_their_exact_instant() {
    let (store, _folder) = new_store().await;
    let user_id = sign_in(&store, "a").await.user_id;
    assert!(
        store
            .sessions()
            .find_by_cookie(Fingerprint::of(b"a"), "host", at(99))
            .await
            .unwrap()
            .is_some()
    );
    assert!(
        store
            .sessions()
            .find_by_cookie(Fingerprint::of(b"a"), "host", at(100))
            .await
            .unwrap()
            .is_none()
    );

    let actor = Actor::named("test");
    let new = NewRequest {
        user_id: &user_id,
        policy: "staff",
        route: "wiki",
        rule: None,
        reason: None,
        lapses_at: at(10),
        replaces: None,
        max_per_day: 1,
    };
    let Queued::New(request) = store.requests().queue(&new, &actor, at(1)).await.unwrap() else {
        panic!("not queued")
    };
    let vote = ApprovalVote {
        length: Some(Duration::from_secs(51)),
        note: None,
        email: None,
        quorum: 1,
        void_votes: &[],
    };
    assert_eq!(
        approval::approve(&store, &request, &vote, &actor, at(10))
            .await
            .unwrap(),
        VoteResult::TooLate
    );
    assert_eq!(
        approval::approve(&store, &request, &vote, &actor, at(9))
            .await
            .unwrap(),
        VoteResult::Done
    );
    assert_eq!(
        store.requests().queue(&new, &actor, at(59)).await.unwrap(),
        Queued::Already(ApprovalStatus::Granted {
            until: Some(at(60))
        })
    );
    assert_eq!(
        store
            .requests()
            .queue(&new, &actor, at(86_400))
            .await
            .unwrap(),
        Queued::TooMany
    );
    assert_eq!(
        store
            .requests()
            .approval_status(&user_id, "staff", at(60))
            .await
            .unwrap(),
        None
    );
    assert_eq!(
        store
            .requests()
            .approval_status(&user_id, "another", at(59))
            .await
            .unwrap(),
        None
    );
}

#[tokio::test]
async fn a_follower_gets_changes_in_order_or_is_told_that_it_missed_some() {
    let (store, _folder) = new_store().await;
    let a = sign_in(&store, "a").await;
    let b = sign_in(&store, "b").await;
    let start = store.changes().latest().await.unwrap();
    store
        .sessions()
        .end(
            &[(&b.id, Event::SignedOut), (&a.id, Event::SignedOut)],
            &Actor::named("test"),
            at(1),
        )
        .await
        .unwrap();
    let changes = async |seen| store.changes().after(seen).await.unwrap().changes;
    assert_eq!(
        changes(start).await,
        [Change::User(b.user_id), Change::User(a.user_id)]
    );
    assert_eq!(changes(store.changes().latest().await.unwrap()).await, []);
    store.sweep(at(4000)).await.unwrap();
    assert_eq!(changes(start).await, [Change::Everything]);
}

#[tokio::test]
async fn a_follower_notices_that_the_store_went_back_however_many_changes_follow() {
    for later_changes in 0..3 {
        let (store, _folder) = new_store().await;
        sign_in(&store, "kept").await;
        sign_in(&store, "lost").await;
        let seen = store.changes().latest().await.unwrap();
        let undo = [
            "UPDATE change_head SET latest = latest - 1, stamp = (SELECT previous_stamp FROM changes WHERE number = latest)",
            "DELETE FROM changes WHERE number > (SELECT latest FROM change_head)",
        ];
        for statement in undo {
            sql(statement).execute(&store.writer).await.unwrap();
        }
        for number in 0..later_changes {
            sign_in(&store, &format!("later-{number}")).await;
        }
        let feed = store.changes().after(seen).await.unwrap();
        assert!(
            feed.went_back && feed.changes == [Change::Everything],
            "{later_changes}: {feed:?}"
        );
    }
}

#[tokio::test]
async fn a_sweep_deletes_what_has_expired_and_nothing_else() {
    let (store, _folder) = new_store().await;
    sign_in(&store, "a").await;
    store
        .tickets()
        .add(Fingerprint::of(b"t"), "purpose", "", at(100), 1, at(0))
        .await
        .unwrap();
    let rows = "SELECT (SELECT COUNT(*) FROM sessions) + (SELECT COUNT(*) FROM cookies) + (SELECT COUNT(*) FROM tickets)";
    for (second, left) in [(99, 3), (100, 0)] {
        store.sweep(at(second)).await.unwrap();
        assert_eq!(
            sql(rows).one_value::<i64>(&store.readers).await.unwrap(),
            left
        );
    }
}

#[tokio::test]
async fn text_is_found_and_ordered_byte_by_byte_whatever_it_holds() {
    let (store, _folder) = new_store().await;
    for subject in ["a-b", "A_c", "ab", "é", "nul\0"] {
        sign_in(&store, subject).await;
    }
    let found = async |start| {
        store
            .users()
            .search(start, false, 9)
            .await
            .unwrap()
            .into_iter()
            .map(|user| user.person.subject)
            .collect::<Vec<_>>()
    };
    assert_eq!(found("A").await, ["a-b", "A_c", "ab"]);
    assert_eq!(
        [found("é").await, found("nul\0").await],
        [["é"], ["nul\u{fffd}"]]
    );
}

#[tokio::test]
async fn of_many_writers_at_once_exactly_one_wins() {
    let (store, _folder) = new_store().await;
    let mut tasks = tokio::task::JoinSet::new();
    let user_id = sign_in(&store, "a").await.user_id;
    for _ in 0..8 {
        let store = store.clone();
        let user_id = user_id.clone();
        tasks.spawn(async move {
            let policy = "staff";
            let route = "wiki";
            let rule = None;
            let reason = None;
            let replaces = None;
            let new = NewRequest {
                user_id: &user_id,
                policy,
                route,
                rule,
                reason,
                lapses_at: at(10),
                replaces,
                max_per_day: 9,
            };
            let is_queued = matches!(
                store
                    .requests()
                    .queue(&new, &Actor::named("test"), at(1))
                    .await
                    .unwrap(),
                Queued::New(_)
            );
            usize::from(is_queued)
                + usize::from(
                    store
                        .tickets()
                        .record_message(Fingerprint::of(b"m"), at(10))
                        .await
                        .unwrap(),
                )
        });
    }
    assert_eq!(tasks.join_all().await.into_iter().sum::<usize>(), 2);
}

#[tokio::test]
async fn a_turn_has_one_holder_who_cannot_write_once_it_is_lost() {
    let (store, _folder) = new_store().await;
    let turn = store.lock_job("work").await.unwrap();
    store.lock_job("other work").await.unwrap();
    assert!(
        tokio::time::timeout(Duration::from_millis(200), store.lock_job("work"))
            .await
            .is_err()
    );
    store.write_in(&turn).await.unwrap().commit().await.unwrap();
    if let JobLock::Postgres { process, .. } = &turn {
        sql("SELECT pg_terminate_backend($1::INT, 5000)")
            .bind(process)
            .execute(&store.readers)
            .await
            .unwrap();
        assert!(matches!(
            store.write_in(&turn).await,
            Err(StoreError::LockLost)
        ));
    }
    drop(turn);
    store.lock_job("work").await.unwrap();
}

#[tokio::test]
async fn a_backup_and_a_change_of_keys_know_every_table_and_sealed_column() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(StoreLocation::Folder(folder.path()))
        .await
        .unwrap();
    let columns = sql(
        "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'",
    );
    for (table, column) in columns
        .rows::<(String, String)>(&store.readers)
        .await
        .unwrap()
    {
        assert!(
            copying::TABLES
                .iter()
                .chain(&["migrations", "changes", "change_head"])
                .any(|known| *known == table),
            "{table}"
        );
        let is_listed = SEALED_COLUMNS
            .iter()
            .any(|known| (known.table, known.column) == (&table, &column));
        assert_eq!(
            is_listed,
            column.starts_with("sealed_") && table != "keys",
            "{table}.{column}"
        );
    }
}
