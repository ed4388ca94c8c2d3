//! Held users, and the commands that decide on them.

use serde_json::json;

use crate::harness::{WIKI, World, eventually};

#[tokio::test]
async fn a_held_user_is_queued_once_however_often_they_come() {
    let world = World::start().await;
    let mut browser = world.browser("partner");
    let callback = browser.open_until(WIKI, "/handoff").await;
    browser.step(&callback).await;
    let mut visits = tokio::task::JoinSet::new();
    for _ in 0..20 {
        let mut tab = browser.clone();
        visits.spawn(async move { tab.open(WIKI).await });
    }
    for page in visits.join_all().await {
        assert_eq!(
            page.assert(403, "Approval pending")
                .header("x-doorward-outcome"),
            Some("require_approval")
        );
    }
    world
        .browser("partner")
        .open("https://tracker.test/")
        .await
        .assert(403, "Approval pending");

    let requests = world.list("requests").await;
    let [request] = requests.as_slice() else {
        panic!("{requests:?}")
    };
    let facts = ["email", "policy", "state", "rule"].map(|name| request[name].as_str().unwrap());
    assert_eq!(
        facts,
        ["partner@partner.example", "staff", "pending", "partners"]
    );
    world.app.assert_untouched();
}

#[tokio::test]
async fn approval_moves_the_page_on_and_revocation_holds_the_user_again() {
    let world = World::start().await;
    let mut browser = world.browser("partner");
    let poll = format!(
        "{WIKI}{}",
        browser.open(WIKI).await.find(r#"data-poll="([^"]*)""#)
    );
    assert_eq!(browser.fetch(&poll).await.json(), json!({"waiting": true}));

    let first = world.only_id("requests").await;
    assert!(
        world
            .command(&format!("requests approve {first}"))
            .await
            .success()
            .contains("routes: tracker, wiki")
    );
    eventually("the page is told", async || {
        (browser.fetch(&poll).await.json()["waiting"] == false).then_some(())
    })
    .await;
    world.app.assert_untouched();
    browser.open(WIKI).await.assert_app();
    browser.open("https://tracker.test/").await.assert_app();
    assert!(world.list("requests").await.is_empty());
    assert_eq!(world.list("grants").await[0]["expires_at"], json!(null));

    let revoke = format!("grants revoke {}", world.only_id("grants").await);
    world.command(&revoke).await.success();
    browser
        .fetch_until(WIKI, 403)
        .await
        .assert(403, "require_approval");
    assert_ne!(world.only_id("requests").await, first);
    assert!(world.list("grants").await.is_empty());
    world
        .command(&revoke)
        .await
        .assert_failure(1, "no grant in force");
}

#[tokio::test]
async fn a_grant_ends_by_itself() {
    let world = World::with("policies.staff.approval.grant_for = '30d'").await;
    let mut browser = world.signed_in("partner").await;
    world
        .command("requests approve partner@partner.example --for 3s")
        .await
        .success();
    browser.fetch_until(WIKI, 200).await;
    browser.fetch_until(WIKI, 403).await;

    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    let grant = world.list("grants").await.remove(0);
    let instant = |name| {
        grant[name]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
            .as_second()
    };
    assert_eq!(instant("expires_at") - instant("created_at"), 30 * 86400);
}

#[tokio::test]
async fn a_rejected_request_stands_until_it_is_reopened() {
    let world = World::start().await;
    let mut browser = world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    world
        .command(&format!("requests reject {id}"))
        .await
        .success();
    eventually("the user is told", async || {
        browser
            .open(WIKI)
            .await
            .text
            .contains("was declined")
            .then_some(())
    })
    .await;
    assert_eq!(
        browser.fetch(WIKI).await.header("x-doorward-outcome"),
        Some("reject")
    );
    assert!(world.list("requests").await.is_empty());
    assert!(
        world
            .command("requests list --all")
            .await
            .success()
            .contains("rejected")
    );
    world
        .command(&format!("requests approve {id}"))
        .await
        .assert_failure(1, "is rejected, not pending");
    world.app.assert_untouched();

    world
        .command(&format!("requests reopen {id}"))
        .await
        .success();
    world
        .command(&format!("requests approve {id}"))
        .await
        .success();
    browser.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn of_two_decisions_at_once_exactly_one_stands() {
    let world = World::start().await;
    world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    let approve = format!("requests approve {id}");
    let reject = format!("requests reject {id}");
    let (approved, rejected) = tokio::join!(world.command(&approve), world.command(&reject));
    let mut codes = [approved.code, rejected.code];
    codes.sort();
    assert_eq!(codes, [Some(0), Some(1)]);
    assert_eq!(
        world.list("grants").await.len(),
        usize::from(approved.code == Some(0))
    );
}

#[tokio::test]
async fn a_grant_never_overrides_a_rejection() {
    let world = World::start().await;
    let mut browser = world.signed_in("partner").await;
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    browser.fetch_until(WIKI, 200).await;
    world.provider.set_user(
        "partner",
        json!({"email": "partner@partner.example", "groups": ["sales"]}),
    );
    world
        .browser("partner")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
}

#[tokio::test]
async fn another_subject_with_the_same_address_inherits_nothing() {
    let world = World::start().await;
    let mut first = world.signed_in("partner").await;
    world
        .provider
        .set_user("namesake", json!({"email": "partner@partner.example"}));
    let mut second = world.signed_in("namesake").await;
    world
        .command("requests approve partner@partner.example")
        .await
        .assert_failure(1, "several requests");

    let request = world
        .list("requests")
        .await
        .into_iter()
        .find(|request| request["subject"] == "partner")
        .unwrap();
    world
        .command(&format!(
            "requests approve {}",
            request["id"].as_str().unwrap()
        ))
        .await
        .success();
    first.fetch_until(WIKI, 200).await;
    second.open(WIKI).await.assert(403, "Approval pending");
    world
        .browser("namesake")
        .open(WIKI)
        .await
        .assert(403, "Approval pending");
}

#[tokio::test]
async fn a_held_form_is_not_resent_by_the_page() {
    let world = World::start().await;
    let page = world
        .signed_in("partner")
        .await
        .submit(&format!("{WIKI}/save"), "a=1")
        .await;
    page.assert(403, "Nothing was submitted");
    assert!(
        !page.text.contains("<script>") && !page.text.contains("refresh"),
        "{page:?}"
    );
}

#[tokio::test]
async fn a_revoked_grant_is_shown_as_revoked() {
    let world = World::start().await;
    let mut browser = world.browser("partner");
    browser.open(WIKI).await.assert(403, "Approval pending");
    let approve = "requests approve partner@partner.example --for 8h";
    world.command(approve).await.success();
    let me = format!("{WIKI}/.doorward/me");
    browser.open(&me).await.assert(200, "granted until");

    let revoke = "grants revoke partner@partner.example";
    world.command(revoke).await.success();
    let page = browser.open(&me).await;
    page.assert(200, "the grant was revoked");
    assert!(!page.text.contains("granted until"));
}
