//! Commands that act on a user accept an email address.

use serde_json::json;

use crate::harness::{WIKI, World};

/// Approves every pending request, and returns the ids of all grants.
async fn approve_all(world: &World) -> Vec<String> {
    for request in world.list("requests").await {
        let approve = format!("requests approve {}", request["id"].as_str().unwrap());
        world.command(&approve).await.success();
    }
    ids_of(world, "grants").await
}

async fn ids_of(world: &World, what: &str) -> Vec<String> {
    let rows = world.list(what).await;
    rows.iter()
        .map(|row| row["id"].as_str().unwrap().to_owned())
        .collect()
}

/// Signs in two users who share the address partner@partner.example.
async fn sign_in_namesakes(world: &World) {
    let claims = json!({"email": "partner@partner.example", "email_verified": true});
    world.provider.set_user("namesake", claims);
    world.signed_in("partner").await;
    world.signed_in("namesake").await;
}

#[tokio::test]
async fn a_grant_is_revoked_by_its_users_address_in_any_letter_case() {
    let world = World::start().await;
    let mut leaver = world.partner("leaver").await;
    let mut bystander = world.partner("bystander").await;
    approve_all(&world).await;
    leaver.fetch_until(WIKI, 200).await;
    bystander.fetch_until(WIKI, 200).await;

    let revoke = "grants revoke Leaver@partner.example";
    assert_eq!(
        world.command(revoke).await.success(),
        "Revoked the grant of leaver@partner.example for the policy staff.\n"
    );
    leaver.fetch_until(WIKI, 403).await;
    bystander.fetch(WIKI).await.assert_app();
    world
        .command(revoke)
        .await
        .assert_failure(1, "no grant in force is for the address");
}

#[tokio::test]
async fn an_address_with_several_grants_lists_them_and_revokes_none() {
    let world = World::start().await;
    sign_in_namesakes(&world).await;
    let grants = approve_all(&world).await;
    assert_eq!(grants.len(), 2);

    let output = world.command("grants revoke partner@partner.example").await;
    output.assert_failure(1, "several grants");
    for id in &grants {
        output.assert_failure(1, id);
    }
    assert_eq!(ids_of(&world, "grants").await, grants);

    let by_id = format!("grants revoke {}", grants[0]);
    world.command(&by_id).await.success();
    assert_eq!(world.only_id("grants").await, grants[1]);
}

#[tokio::test]
async fn an_address_that_several_users_have_is_an_error_that_lists_them() {
    let world = World::start().await;
    sign_in_namesakes(&world).await;
    let users = ids_of(&world, "users").await;
    assert_eq!(users.len(), 2);

    for command in [
        "audit --user",
        "explain --route wiki --user",
        "users transfer-admin",
    ] {
        let line = format!("{command} partner@partner.example");
        let output = world.command(&line).await;
        output.assert_failure(1, "several users match");
        for id in &users {
            output.assert_failure(1, id);
        }
    }
}
