//! What the directory does to a decision: linking, leavers, conditions and grace.

use serde_json::json;

use crate::harness::{CONSOLE, OWNER, PEOPLE, WIKI, World, eventually, hr_with};

const OPEN_TO_ALL: &str = "policies.staff = { rules = [], otherwise = 'approve' }\n";

#[tokio::test]
async fn an_open_session_follows_its_persons_attributes() {
    let world = World::with_people("").await;
    let mut seller = world.signed_in("seller").await;
    let mut engineer = world.signed_in("engineer").await;
    seller.fetch(WIKI).await.assert_app();
    assert_eq!(engineer.fetch(WIKI).await.status, 403);
    world
        .sync(
            &PEOPLE
                .replace("Sales", "Support")
                .replace("Engineering", "SALES"),
        )
        .await;
    seller.fetch_until(WIKI, 403).await;
    engineer.fetch_until(WIKI, 200).await;
    assert_eq!(
        world.members("sellers --all").await,
        "engineer seller:removed"
    );
}

#[tokio::test]
async fn someone_who_signed_in_before_they_were_listed_is_linked() {
    let world = World::with_people("").await;
    let (mut newcomer, _) = world.colleague("newcomer", &[]).await;
    assert_eq!(newcomer.open(WIKI).await.status, 403);
    world
        .sync(&format!("{PEOPLE}4,NEWCOMER@example.com,2,Sales,active\n"))
        .await;
    newcomer.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn a_leaver_is_signed_out_and_stays_out_whatever_the_rules_say() {
    let world = World::with_people(&format!("{OWNER}{OPEN_TO_ALL}")).await;
    for people in [
        PEOPLE.replace("Engineering,active", "Engineering,terminated"),
        PEOPLE.replace("2,engineer@example.com,1,Engineering,active\n", ""),
    ] {
        world.sync(PEOPLE).await;
        let mut engineer = world.signed_in("engineer").await;
        let mut seller = world.signed_in("seller").await;
        engineer.fetch_until(WIKI, 200).await;
        assert_eq!(engineer.open(CONSOLE).await.status, 200);
        assert!(world.sync(&people).await.contains("users signed out: 1"));
        engineer.fetch_until(WIKI, 401).await;
        assert_eq!(
            [
                engineer.open(WIKI).await.status,
                engineer.open(CONSOLE).await.status
            ],
            [403, 403]
        );
        seller.fetch(WIKI).await.assert_app();
    }
    assert!(
        world.audit("session_ended").await[0]["detail"]
            .to_string()
            .contains("they have left the directory")
    );
    world
        .command("directory forget seller@example.com")
        .await
        .assert_failure(1, "no source has removed");
    world
        .command("directory forget engineer@example.com")
        .await
        .success();
    world
        .signed_in("engineer")
        .await
        .fetch_until(WIKI, 200)
        .await;
}

#[tokio::test]
async fn only_a_believed_address_at_a_named_provider_links() {
    let second = "[providers.other]\ntype = 'passthrough'\nissuer = 'https://other.test'\njwks_uri = '$ISSUER/jwks'\naudience = 'a'\nheader = 'x-token'\n";
    let mut world = World::with_people("").await;
    world.provider.set_user(
        "poser",
        json!({"email": "seller@example.com", "email_verified": false}),
    );
    assert_eq!(world.browser("poser").open(WIKI).await.status, 403);
    let token = world
        .command("tokens create robot --claim email=seller@example.com")
        .await
        .success();
    let header = format!("Bearer {}", token.trim());
    assert_eq!(
        world
            .browser("")
            .request("GET", WIKI, &[("authorization", &header)], "")
            .await
            .status,
        403
    );

    world.write_config(&hr_with(second));
    world
        .command("check")
        .await
        .assert_failure(2, "`providers`, which is required when there are several");
    for (named, status) in [("other", 403), ("corp", 200)] {
        world
            .restart(&hr_with(&format!(
                "sources.hr.providers = ['{named}']\n{second}"
            )))
            .await;
        assert_eq!(
            world.browser("seller").open(WIKI).await.status,
            status,
            "{named}"
        );
    }
}

#[tokio::test]
async fn a_key_other_than_the_address_links_and_joins_sources() {
    let settings = "directory.key = 'preferred_username'\nsources.hr = { primary = true, fields.key = 'login' }\n\
        sources.badges = { type = 'file', path = 'badges.json', every = false, dimensions = ['site'] }\n\
        rulesets.sellers.rules = [{ all = [{ attribute = 'site/lyon' }, { source = 'badges', claim = 'floor', at_least = 2 }] }]";
    let world = World::with(&hr_with(settings)).await;
    let badges = json!([{"id": 7, "preferred_username": "seller", "site": "Lyon", "floor": 3}]);
    std::fs::write(world.path("badges.json"), badges.to_string()).unwrap();
    let people = "id,email,login,division,status\n1,other@example.com,seller,Sales,active\n2,head@example.com,head,Board,active\n";
    world.sync(people).await;
    assert_eq!(world.members("sellers").await, "other");
    let mut seller = world.signed_in("seller").await;
    seller.fetch(WIKI).await.assert_app();
    // The primary source decides, though the other still has them.
    world
        .sync(&people.replace("Sales,active", "Sales,inactive"))
        .await;
    seller.fetch_until(WIKI, 401).await;
}

#[tokio::test]
async fn a_subject_cannot_pass_for_the_id_of_a_source() {
    let world = World::with_people(
        "rulesets.sellers.rules = [{ any = [{ user = 'hr:3' }, { user = 'idp:3' }] }]",
    )
    .await;
    for (subject, email, outcome) in [
        ("hr:3", "stranger@example.com", "reject"),
        ("idp:3", "stranger@example.com", "approve"),
        ("any", "seller@example.com", "approve"),
    ] {
        let claims = json!({"sub": subject, "email": email, "email_verified": true});
        std::fs::write(world.path("claims.json"), claims.to_string()).unwrap();
        let why = world
            .command("explain --route wiki --claims claims.json")
            .await
            .stdout;
        assert!(
            why.contains(&format!("Outcome: {outcome}")),
            "{subject}: {why}"
        );
    }
}

#[tokio::test]
async fn the_manifest_and_the_route_agree_on_each_condition() {
    let mut world = World::with_people("").await;
    for (condition, members) in [
        ("{ manager = 'head@example.com' }", "engineer"),
        ("{ manager = 'hr:1', indirect = true }", "engineer seller"),
        ("{ not = { manager = '1' } }", "seller"),
        ("{ user = 'hr:3' }", "seller"),
        ("{ user = 'HEAD@example.com' }", "head"),
        (
            "{ source = 'hr', claim = 'Division', starts_with = 'Eng' }",
            "engineer",
        ),
        (
            "{ not = { attribute = 'division/sales' } }",
            "engineer head",
        ),
        (
            "{ claim = 'groups', equals = 'sales' }, { claim = 'division', equals = 'Sales' }",
            "seller",
        ),
        (
            "{ claim = 'email', email_domain = 'partner.example' }",
            "partner",
        ),
    ] {
        world
            .restart(&hr_with(&format!(
                "rulesets.sellers.rules = [{{ all = [{condition}] }}]"
            )))
            .await;
        for user in ["engineer", "seller", "partner"] {
            assert_eq!(
                world.browser(user).open(WIKI).await.status == 200,
                members.contains(user),
                "{user}: {condition}"
            );
        }
        world.sync(PEOPLE).await;
        let stored = world
            .sql("SELECT COUNT(*) FROM current_people WHERE memberships LIKE '%sellers%'")
            .await
            .unwrap();
        assert_eq!(
            (world.members("sellers").await.as_str(), stored as usize),
            (members, members.split(' ').count()),
            "{condition}"
        );
    }
}

#[tokio::test]
async fn a_ruleset_reads_the_latest_sign_in_before_the_profile() {
    let world = World::with_people(
        "rulesets.sellers.rules = [{ all = [{ claim = 'division', equals = 'Sales' }] }]",
    )
    .await;
    let mut earlier = world.signed_in("seller").await;
    earlier.fetch(WIKI).await.assert_app();
    world.provider.set_user(
        "seller",
        json!({"email": "seller@example.com", "email_verified": true, "division": "Legal"}),
    );
    assert_eq!(world.browser("seller").open(WIKI).await.status, 403);
    earlier.fetch_until(WIKI, 403).await;
    assert_eq!(world.members("sellers").await, "");
}

#[tokio::test]
async fn a_grace_keeps_a_mover_in_and_a_leaver_gets_none() {
    let world = World::with_people("rulesets.sellers.grace = '7d'").await;
    let mut seller = world.signed_in("seller").await;
    let joined = world.member_rows("sellers").await;
    world.sync(&PEOPLE.replace("Sales", "Support")).await;
    let row = world.member_rows("sellers").await.remove(0);
    assert_eq!(
        [&row["state"], &row["rule"], &row["created_at"]],
        [
            &json!("expiring"),
            &json!("in-sales"),
            &joined[0]["created_at"]
        ]
    );
    let left = row["expires_at"]
        .as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap()
        .duration_since(jiff::Timestamp::now());
    assert_eq!(left.as_hours(), 7 * 24 - 1);
    world.forget_cached().await;
    seller.fetch(WIKI).await.assert_app();

    world.sync(PEOPLE).await;
    assert_eq!(world.member_rows("sellers --all").await, joined);
    world
        .sync(&PEOPLE.replace("Sales,active", "Sales,no"))
        .await;
    assert_eq!(world.members("sellers --all").await, "seller:removed");
}

#[tokio::test]
async fn a_move_just_after_a_first_sign_in_has_its_grace() {
    // The server knows of no directory, so only the next sync can take the sign-in in.
    let world = World::start().await;
    world.write_config(&hr_with("rulesets.sellers.grace = '7d'"));
    world.sync(PEOPLE).await;
    world.signed_in("seller").await;
    assert_eq!(world.sql("SELECT MAX(unsettled) FROM users").await, Some(1));
    world.sync(&PEOPLE.replace("Sales", "Support")).await;
    assert_eq!(world.members("sellers").await, "seller:expiring");
}

#[tokio::test]
async fn a_grace_ends_by_itself_in_the_manifest_and_on_the_route() {
    let world = World::with_people("dimensions.division.grace = '1s'").await;
    let mut seller = world.signed_in("seller").await;
    let mut api = world.api("directory.read").await;
    world.sync(&PEOPLE.replace("Sales", "Board")).await;
    seller.fetch_until(WIKI, 403).await;
    let ended = async || {
        api.get("/directory/rulesets/division.sales/members?state=removed")
            .await["items"]
            .get(0)
            .cloned()
    };
    let row = eventually("the row has ended", ended).await;
    assert!(
        row["deleted_at"].is_string() && row["deleted_at"] == row["expires_at"],
        "{row}"
    );
}

#[tokio::test]
async fn a_rename_is_suggested_and_a_successor_keeps_the_rules() {
    let mut world = World::with_people("").await;
    let said = world.sync(&PEOPLE.replace("Sales", "Revenue")).await;
    assert!(
        said.contains(r#"add [attributes.division.sales] with successor = "division/revenue""#),
        "{said}"
    );
    assert_eq!(world.browser("seller").open(WIKI).await.status, 403);
    world
        .restart(&hr_with("attributes.division.sales.successor = 'revenue'"))
        .await;
    world.browser("seller").open(WIKI).await.assert_app();
    assert!(
        !world
            .command("directory sync")
            .await
            .success()
            .contains("successor")
    );
}

#[tokio::test]
async fn an_attribute_takes_rules_of_its_own() {
    let settings = "attributes.division.sales.rules = [{ name = 'seconded', all = [{ user = 'engineer@example.com' }] }]\n\
        dimensions.level = {}\nattributes.level.top.rules = [{ all = [{ claim = 'manager', present = false }] }]";
    let world = World::with_people(settings).await;
    world.browser("engineer").open(WIKI).await.assert_app();
    assert_eq!(
        world.members("division/sales --rule seconded").await,
        "engineer"
    );
    assert_eq!(
        [
            world.members("division/sales").await,
            world.members("level/top").await
        ],
        ["engineer seller", "head"]
    );
    world
        .command("rulesets members level/tpo")
        .await
        .assert_failure(1, "level/top");
}

#[tokio::test]
async fn staged_rules_are_shown_for_people_who_have_never_signed_in() {
    let rules = "rulesets.sellers.rules = [{ name = 'in-sales', all = [{ attribute = 'division/sales' }, { not = { ruleset = 'barred' } }] },\
        { name = 'board', state = 'staged', all = [{ attribute = 'division/board' }] },\
        { name = 'later', starts_at = 2999-01-01, all = [{ attribute = 'division/engineering' }] }]\n\
        rulesets.barred.rules = [{ state = 'staged', all = [{ user = 'hr:3' }] }]";
    let world = World::with_people(rules).await;
    world.signed_in("seller").await;
    assert_eq!(
        [
            world.members("sellers").await,
            world.members("sellers --staged").await
        ],
        ["seller", "head:added seller:removed"]
    );
    let preview: serde_json::Value =
        serde_json::from_str(&world.command("preview --json").await.success()).unwrap();
    let first = |side: &str| {
        json!([
            preview[side].as_array().unwrap().len(),
            preview[side][0]["email"],
            preview[side][0]["signed_in"]
        ])
    };
    assert_eq!(
        [first("gain"), first("lose")],
        [
            json!([2, "head@example.com", false]),
            json!([2, "seller@example.com", true])
        ]
    );
    let why = world
        .command("explain --route wiki --user engineer@example.com --at 2999-01-02")
        .await
        .success();
    assert!(
        why.contains("never signed in") && why.contains("Outcome: approve"),
        "{why}"
    );
}

#[tokio::test]
async fn explain_looks_claims_up_and_a_test_states_its_own_directory() {
    let case = |directory: &str, expect: &str| {
        format!("{{ route = 'wiki', claims = {{}}, directory = {directory}, expect = '{expect}' }}")
    };
    let cases = [
        case("{ attributes = ['division/Sales'] }", "approve"),
        case("{ managers = ['a'], records.hr.id = 1 }", "reject"),
    ];
    let world = World::with_people(&format!("tests = [{}]", cases.join(", "))).await;
    assert!(world.command("test").await.success().contains("2 passed"));
    for (is_verified, outcome) in [(true, "Outcome: approve"), (false, "Outcome: reject")] {
        std::fs::write(
            world.path("claims.json"),
            json!({"email": "seller@example.com", "email_verified": is_verified}).to_string(),
        )
        .unwrap();
        assert!(
            world
                .command("explain --route wiki --claims claims.json")
                .await
                .success()
                .contains(outcome)
        );
    }
}

#[tokio::test]
async fn a_leaver_stays_out_though_their_address_changes_on_either_side() {
    let world = World::with_people(OPEN_TO_ALL).await;
    let mut seller = world.signed_in("seller").await;
    let _ = world.signed_in("engineer").await;
    world.sync(PEOPLE).await;
    let renamed = PEOPLE.replace("seller@", "renamed@");
    world.sync(&renamed).await;
    seller.fetch(WIKI).await.assert_app();
    world
        .sync(
            &renamed
                .replace("Sales,active", "Sales,no")
                .replace("Engineering,active", "Engineering,no"),
        )
        .await;
    seller.fetch_until(WIKI, 401).await;
    world.provider.set_user(
        "engineer",
        json!({"email": "alias@example.com", "email_verified": true}),
    );
    let mut engineer = world.browser("engineer");
    assert_eq!(
        [
            seller.open(WIKI).await.status,
            engineer.open(WIKI).await.status
        ],
        [403, 403]
    );
    world.sync(&renamed).await;
    engineer.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn an_address_that_passes_to_a_newcomer_ends_its_former_holders_sessions() {
    let world = World::with_people("").await;
    let mut engineer = world.signed_in("engineer").await;
    eventually("the sign-in is taken in", async || {
        (world.sql("SELECT MAX(unsettled) FROM users").await == Some(0)).then_some(())
    })
    .await;
    let said = world
        .sync(&format!(
            "{}4,engineer@example.com,1,Sales,active\n",
            PEOPLE.replace("Engineering,active", "Engineering,no")
        ))
        .await;
    assert!(
        said.contains("engineer@example.com has passed from the id 2 to 4"),
        "{said}"
    );
    engineer.fetch_until(WIKI, 401).await;
}

#[tokio::test]
async fn renaming_a_source_lets_no_leaver_in() {
    let mut world = World::with_people(OPEN_TO_ALL).await;
    world
        .sync(&PEOPLE.replace("Sales,active", "Sales,no"))
        .await;
    world
        .restart(&hr_with(OPEN_TO_ALL).replace("sources.hr", "sources.people"))
        .await;
    assert_eq!(
        [
            world.browser("seller").open(WIKI).await.status,
            world.browser("engineer").open(WIKI).await.status
        ],
        [403, 200]
    );
}

#[tokio::test]
async fn no_grace_goes_to_someone_whose_own_claims_never_qualified() {
    let world = World::with_people(
        "rulesets.sellers = { grace = '30d', rules = [{ all = [{ claim = 'contractor', present = false }] }] }",
    )
    .await;
    let contractor = |name: &str| json!({"email": format!("{name}@example.com"), "email_verified": true, "contractor": true});
    world.provider.set_user("seller", contractor("seller"));
    let mut seller = world.signed_in("seller").await;
    assert_eq!(seller.fetch(WIKI).await.status, 403);
    world
        .signed_in("engineer")
        .await
        .fetch(WIKI)
        .await
        .assert_app();
    world.sync(PEOPLE).await;
    assert_eq!(world.members("sellers").await, "engineer head");

    // A second account of a member, which then is not the latest.
    world.provider.set_user("second", contractor("engineer"));
    let mut second = world.signed_in("second").await;
    world.signed_in("engineer").await;
    world.sync(PEOPLE).await;
    second.fetch_until(WIKI, 403).await;
}
