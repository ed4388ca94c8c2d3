//! One person of the directory under several addresses, or under one that has changed on one side only.

use serde_json::{Value, json};

use crate::harness::{Browser, WIKI, World, eventually};

const SETTINGS: &str =
    "sources.hr = { type = 'file', path = 'people.json', every = false, fields.state = 'status' }
    rulesets.leads.rules = [{ all = [{ claim = 'groups', equals = 'leads' }] }]
    [policies.staff]
    rules = [
        { action = 'reject', all = [{ source = 'hr', claim = 'kind', equals = 'external' }] },
        { action = 'approve', all = [{ claim = 'groups', equals = 'staff' }] },
    ]
    otherwise = 'require_approval'
    approval = { approvers = 'leads', quorum = 2 }";

/// With `changes` to the record of `jo`, whose alias is `joanna`.
async fn sync(world: &World, changes: Value) -> String {
    let person = |id: &str, kind| json!({"id": id, "email": format!("{id}@example.com"), "status": "active", "kind": kind});
    let mut jo = person("jo", "internal");
    jo["email"] = json!(["jo@example.com", "joanna@example.com"]);
    jo.as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    let people = json!([jo, person("head", "internal"), person("temp", "external")]);
    std::fs::write(world.path("people.json"), people.to_string()).unwrap();
    world.command("directory sync").await.success()
}

async fn start() -> World {
    let world = World::with(SETTINGS).await;
    sync(&world, json!({})).await;
    world
}

async fn sign_in(world: &World, name: &str, group: &str) -> Browser {
    world.provider.set_user(
        name,
        json!({"email": format!("{name}@example.com"), "groups": [group]}),
    );
    let browser = world.signed_in(name).await;
    let unsettled = "SELECT MAX(unsettled) FROM users";
    eventually("the sign-in is taken in", async || {
        (world.sql(unsettled).await == Some(0)).then_some(())
    })
    .await;
    browser
}

#[tokio::test]
async fn a_reject_rule_holds_though_the_address_changes_on_either_side() {
    let world = start().await;
    let mut jo = sign_in(&world, "jo", "staff").await;
    for email in [json!("renamed@example.com"), Value::Null] {
        sync(&world, json!({"email": email})).await;
        jo.fetch_until(WIKI, 200).await;
        sync(&world, json!({"email": email, "kind": "external"})).await;
        jo.fetch_until(WIKI, 403).await;
    }
    sync(&world, json!({"kind": "external"})).await;
    assert!(
        sync(&world, json!({"email": "#N/A"}))
            .await
            .contains("a spreadsheet's error")
    );
    world.provider.set_user(
        "jo",
        json!({"email": "elsewhere@example.com", "groups": ["staff"]}),
    );
    assert_eq!(
        world
            .browser("jo")
            .open(WIKI)
            .await
            .header("x-doorward-outcome"),
        Some("reject")
    );
}

#[tokio::test]
async fn a_block_on_an_alias_follows_the_person_to_each_address() {
    let world = start().await;
    world
        .command("users block joanna@example.com")
        .await
        .success();
    assert_eq!(
        sign_in(&world, "jo", "staff")
            .await
            .fetch(WIKI)
            .await
            .status,
        403
    );
    sync(&world, json!({"email": "renamed@example.com"})).await;
    let mut renamed = sign_in(&world, "renamed", "staff").await;
    assert_eq!(renamed.fetch(WIKI).await.status, 403);
    sign_in(&world, "head", "staff")
        .await
        .fetch(WIKI)
        .await
        .assert_app();
    world
        .command("users unblock joanna@example.com")
        .await
        .success();
    renamed.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn an_account_under_an_alias_loses_its_grant_when_the_person_is_blocked_or_leaves() {
    for is_blocked in [true, false] {
        let world = start().await;
        sign_in(&world, "joanna", "guests").await;
        world
            .command("requests approve joanna@example.com")
            .await
            .success();
        assert_eq!(world.list("grants").await.len(), 1);
        if is_blocked {
            world.command("users block jo@example.com").await.success();
        } else {
            sync(&world, json!({"status": "inactive"})).await;
        }
        assert!(world.list("grants").await.is_empty());
    }
}

#[tokio::test]
async fn an_alias_neither_decides_its_persons_request_nor_votes_a_second_time() {
    for (requester, voters) in [("jo", ["joanna", "head"]), ("guest", ["jo", "joanna"])] {
        let world = start().await;
        sign_in(&world, requester, "guests").await;
        let id = world.only_id("requests").await;
        for (voter, grants) in [(voters[0], 0), (voters[1], 0), ("lead", 1)] {
            let (mut browser, page) = world.colleague(voter, &["leads"]).await;
            browser.decide(&page, &id, "approve", &[]).await;
            assert_eq!(
                world.list("grants").await.len(),
                grants,
                "{requester} {voter}"
            );
        }
    }
}

#[tokio::test]
async fn an_alias_gets_no_further_than_its_person_who_has_no_role() {
    let settings = format!(
        "rulesets.externals.rules = [{{ all = [{{ source = 'hr', claim = 'kind', equals = 'external' }}] }}]
        providers.corp.roles.rules = [{{ role = 'viewer', all = [{{ not = {{ ruleset = 'externals' }} }}] }}]
        {SETTINGS}"
    );
    let no_rejections = settings.replace("action = 'reject'", "action = 'approve'");
    let world = World::with(&no_rejections).await;
    sync(&world, json!({})).await;
    let mut jo = sign_in(&world, "jo", "staff").await;
    let mut alias = sign_in(&world, "joanna", "staff").await;
    alias.fetch_until(WIKI, 200).await;

    sync(&world, json!({"kind": "external"})).await;
    for browser in [&mut jo, &mut alias] {
        browser.fetch_until(WIKI, 403).await;
        browser.open(WIKI).await.assert(403, "Access unavailable");
    }
}
