//! What someone had ends when they leave, and does not come back with them or pass on with their address.

use crate::harness::{Browser, CONSOLE, PEOPLE, WIKI, World, eventually};

const HELD: &str = "rulesets.leads.rules = [{ all = [{ claim = 'groups', equals = 'leads' }] }]
    policies.staff = { rules = [], otherwise = 'require_approval', approval = { approvers = 'leads', quorum = 2 } }";

fn without_seller() -> String {
    PEOPLE.replace("Sales,active", "Sales,inactive")
}

async fn granted_seller(world: &World) -> Browser {
    let mut seller = world.signed_in("seller").await;
    world
        .command("requests approve seller@example.com")
        .await
        .success();
    seller.fetch_until(WIKI, 200).await;
    seller
}

async fn until_held(browser: &mut Browser) {
    eventually("they are held", async || {
        (browser.open(WIKI).await.header("x-doorward-outcome") == Some("require_approval"))
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_leaver_who_comes_back_needs_a_new_approval() {
    let world = World::with_people(HELD).await;
    let mut seller = granted_seller(&world).await;
    world.signed_in("engineer").await;
    world.sync(&PEOPLE.replace("Board", "Legal")).await;
    assert_eq!(
        (
            world.list("grants").await.len(),
            world.list("requests").await.len()
        ),
        (1, 1)
    );
    world
        .sync(&without_seller().replace("Engineering,active", "Engineering,inactive"))
        .await;
    assert_eq!(
        (
            world.list("grants").await.len(),
            world.list("requests").await.len()
        ),
        (0, 0)
    );
    assert!(
        world.audit("grant_revoked").await[0]["detail"]
            .as_str()
            .unwrap()
            .contains("left the directory")
    );
    world.sync(PEOPLE).await;
    until_held(&mut seller).await;
}

#[tokio::test]
async fn an_old_account_keeps_no_grant_when_its_address_passes_to_a_newcomer() {
    let newcomer = "4,seller@example.com,2,Sales,active\n";
    let replaced = PEOPLE.replace("3,seller", "4,seller");
    let beside_the_leaver = format!("{}{newcomer}", without_seller());
    let renamed = format!("{}{newcomer}", PEOPLE.replace("3,seller", "3,former"));
    for syncs in [
        vec![without_seller(), replaced.clone()],
        vec![replaced],
        vec![beside_the_leaver],
        vec![renamed],
    ] {
        let world = World::with_people(HELD).await;
        let mut seller = granted_seller(&world).await;
        for people in &syncs {
            world.sync(people).await;
        }
        assert!(world.list("grants").await.is_empty(), "{syncs:?}");
        until_held(&mut seller).await;
    }
}

#[tokio::test]
async fn a_vote_counts_only_while_its_voter_could_give_it() {
    for fate in ["leaves", "is blocked", "is no lead", "stays"] {
        let world = World::with_people(HELD).await;
        world.signed_in("engineer").await;
        let id = world.only_id("requests").await;
        let (mut first, page) = world.colleague("seller", &["leads"]).await;
        first
            .decide(&page, &id, "approve", &[])
            .await
            .assert(200, "more approvals are needed");
        match fate {
            "leaves" => drop([
                world.sync(&without_seller()).await,
                world.sync(PEOPLE).await,
            ]),
            "is blocked" => drop(
                world
                    .command("users block seller@example.com")
                    .await
                    .success(),
            ),
            "is no lead" => drop(world.colleague("seller", &[]).await),
            _ => {}
        }
        let (mut second, _) = world.colleague("second", &["leads"]).await;
        let page = second.open(CONSOLE).await;
        second.decide(&page, &id, "approve", &[]).await;
        let counts = (
            world.list("grants").await.len(),
            world.audit("vote_withdrawn").await.len(),
        );
        assert_eq!(
            counts,
            if fate == "stays" { (1, 0) } else { (0, 1) },
            "the first voter {fate}"
        );
    }
}

#[tokio::test]
async fn a_token_ends_with_its_owner_and_counts_only_on_its_routes() {
    let world = World::with_people(
        "policies.staff.rules = [{ action = 'approve', all = [{ provider = 'service-tokens' }] }]",
    )
    .await;
    let status = async |token: &str, url: &str| {
        world
            .browser("")
            .request("GET", url, &[("x-doorward-token", token.trim())], "")
            .await
            .status
    };
    world
        .command("tokens create job --route wikki")
        .await
        .assert_failure(2, "wiki");
    let limited = world
        .command("tokens create job --owner Seller@example.com --route wiki")
        .await
        .success();
    let other = world
        .command("tokens create job --owner engineer@example.com")
        .await
        .success();
    assert_eq!(
        [
            status(&limited, WIKI).await,
            status(&limited, "https://tracker.test").await
        ],
        [200, 403]
    );
    assert_eq!(status(&other, "https://tracker.test").await, 200);
    let listed = &world.list("tokens").await[0];
    assert_eq!(
        (listed["owner"].as_str(), listed["routes"][0].as_str()),
        (Some("seller@example.com"), Some("wiki"))
    );
    // A node of the format before would find it there, and know nothing of its limits.
    assert_eq!(
        world
            .sql("SELECT COUNT(*) FROM cookies WHERE host = 'service token'")
            .await,
        Some(0)
    );

    world.sync(&PEOPLE.replace("seller@", "renamed@")).await;
    assert_eq!(status(&limited, WIKI).await, 200);
    world
        .sync(&without_seller().replace("seller@", "renamed@"))
        .await;
    world.sync(PEOPLE).await;
    eventually("the token has ended", async || {
        (status(&limited, WIKI).await == 401).then_some(())
    })
    .await;
    assert_eq!(status(&other, WIKI).await, 200);
}
