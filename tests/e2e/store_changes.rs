//! The store goes back in time, or on to a newer format, under a running node.

use crate::harness::{AUTH, Socket, WIKI, World};

#[tokio::test]
async fn a_node_notices_a_store_that_went_back_though_its_counter_is_the_same() {
    let world = World::start().await;
    let mut earlier = world.signed_in("engineer").await;
    world.snapshot_store().await;
    let mut later = world.signed_in("engineer").await;
    let mut socket = Socket::open(&later).await;
    world.rewind_store().await;
    assert!(socket.closes().await);
    later.fetch_until(WIKI, 401).await;
    earlier.fetch(WIKI).await.assert_app();
    world.doorward.logged("gone back in time").await;
}

#[tokio::test]
async fn a_node_admits_nobody_and_writes_nothing_while_the_store_has_a_newer_format() {
    let world = World::with("session.max_stale = '1h'").await;
    let mut browser = world.signed_in("engineer").await;
    let mut socket = Socket::open(&browser).await;
    world
        .sql("INSERT INTO migrations (version) VALUES (999)")
        .await;
    assert!(socket.closes().await);
    browser.fetch_until(WIKI, 503).await;
    assert_eq!(browser.fetch(&format!("{AUTH}/readyz")).await.status, 503);
    assert_eq!(world.browser("seller").open(WIKI).await.status, 503);
    world.doorward.logged("has format 999").await;
    world
        .sql("DELETE FROM migrations WHERE version = 999")
        .await;
    browser.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn a_restore_brings_back_nothing_that_was_revoked_unless_it_is_told_to() {
    let world = World::start().await;
    let mut engineer = world.signed_in("engineer").await;
    let mut partner = world.signed_in("partner").await;
    world.colleague("blocked", &[]).await;
    let mut blocked = world.signed_in("blocked").await;
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    world.command("backup copy.db").await.success();
    world
        .command("sessions revoke --user engineer@example.com")
        .await
        .success();
    world
        .command(&format!("grants revoke {}", world.only_id("grants").await))
        .await
        .success();
    world
        .command("users block blocked@example.com")
        .await
        .success();

    for (flag, statuses) in [("", [401, 403, 403]), (" --undo-revocations", [200; 3])] {
        world
            .command(&format!("restore copy.db --replace{flag}"))
            .await
            .success();
        world.forget_cached().await;
        for (browser, status) in [&mut engineer, &mut partner, &mut blocked]
            .into_iter()
            .zip(statuses)
        {
            browser.fetch_until(WIKI, status).await;
        }
    }
}
