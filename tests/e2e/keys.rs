//! Rotating keys and the master secret, with nobody signed out.

use serde_json::Value;

use crate::harness::{AUTH, Browser, WIKI, World, eventually, hr_with};

async fn published(browser: &mut Browser) -> Vec<Value> {
    browser.fetch(&format!("{AUTH}/jwks.json")).await.json()["keys"]
        .as_array()
        .unwrap()
        .iter()
        .map(|key| key["kid"].clone())
        .collect()
}

async fn signer(world: &World, browser: &mut Browser) -> Value {
    browser.fetch(WIKI).await.assert_app();
    jsonwebtoken::decode_header(world.app.take_one().header("x-doorward-assertion").unwrap())
        .unwrap()
        .kid
        .into()
}

#[tokio::test]
async fn a_new_key_is_published_before_it_is_used() {
    let world = World::start().await;
    let mut engineer = world.signed_in("engineer").await;
    let old = signer(&world, &mut engineer).await;
    world.command("keys rotate").await.success();
    eventually("both are published", async || {
        (published(&mut engineer).await.len() == 2).then_some(())
    })
    .await;
    assert_eq!(signer(&world, &mut engineer).await, old);
    let states: Vec<_> = world
        .list("keys")
        .await
        .iter()
        .map(|key| key["state"].clone())
        .collect();
    assert_eq!(states, ["next", "next", "active", "active"]);
    world
        .command("keys retire")
        .await
        .assert_failure(1, "not in use until");
}

#[tokio::test]
async fn retiring_old_keys_keeps_sessions_sign_ins_under_way_and_the_directory() {
    let mut world = World::with_people("").await;
    let mut seller = world.signed_in("seller").await;
    let mut late = world.browser("seller");
    let old = signer(&world, &mut seller).await;
    let callback = late.open_until(WIKI, "/callback").await;
    world.command("keys rotate --after 1s").await.success();
    eventually("they are retired", async || {
        (world.command("keys retire").await.code == Some(0)).then_some(())
    })
    .await;
    let keys = eventually("one is left", async || {
        Some(published(&mut seller).await).filter(|keys| keys.len() == 1)
    })
    .await;
    assert!(keys[0] != old && signer(&world, &mut seller).await == keys[0]);
    late.open(&callback).await.assert_app();

    world.restart(&hr_with("")).await;
    seller.doorward = world.doorward.address();
    seller.fetch(WIKI).await.assert_app();
    assert_eq!(
        (
            world.members("division/sales").await.as_str(),
            world.list("keys").await.len()
        ),
        ("seller", 2)
    );
}

#[tokio::test]
async fn the_master_secret_changes_by_way_of_the_previous_one() {
    let [old, new] = ["o", "n"].map(|letter| letter.repeat(32));
    let mut world = World::with(&format!("server.secret = '{old}'")).await;
    let mut engineer = world.signed_in("engineer").await;
    world.write_config(&format!("server.secret = '{new}'"));
    world
        .command("keys retire")
        .await
        .assert_failure(1, "`previous_secret`");
    world
        .reload(&format!(
            "server = {{ secret = '{new}', previous_secret = '{old}' }}"
        ))
        .await;
    world.command("keys retire").await.success();
    world.restart(&format!("server.secret = '{new}'")).await;
    engineer.doorward = world.doorward.address();
    engineer.fetch(WIKI).await.assert_app();
    world.write_config(&format!("server.secret = '{old}'"));
    world
        .command("users list")
        .await
        .assert_failure(1, "the master secret is not the one");
}
