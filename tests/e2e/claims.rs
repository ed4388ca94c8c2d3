//! Claims as real providers send them.

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::harness::{Page, WIKI, World};
use crate::outcomes::verified_assertion;

async fn visit_as(world: &World, claims: Value) -> Page {
    world.provider.set_user("subject", claims);
    world.browser("subject").open(WIKI).await
}

fn groups(count: usize) -> Vec<String> {
    (1..=count)
        .map(|number| format!("project-group-{number:03}"))
        .collect()
}

#[tokio::test]
async fn a_large_token_leaves_one_small_cookie() {
    let world = World::start().await;
    world.provider.set_user(
        "large",
        json!({"email": "large@example.com", "padding": "x".repeat(30_000)}),
    );
    let mut browser = world.browser("large");
    browser.open(WIKI).await.assert_app();
    assert_eq!(browser.session("wiki.test").unwrap().len(), 43);
    assert!(browser.cookie_header("wiki.test").len() < 200);
}

#[tokio::test]
async fn odd_types_in_unused_claims_are_harmless() {
    let world = World::start().await;
    let claims = json!({
        "email": "odd@example.com", "email_verified": "true", "updated_at": "last week", "amr": "pwd", "address": "Paris",
        "locale": 5, "phone_number_verified": "maybe", "auth_time": "1", "name": {"given": "x"},
    });
    visit_as(&world, claims).await.assert_app();
}

#[tokio::test]
async fn an_address_is_believed_by_its_mark_and_by_trust_email() {
    let marks = [
        json!(true),
        json!("true"),
        Value::Null,
        json!(false),
        json!("false"),
        json!(0),
    ];
    for (setting, believed) in [
        ("", 3),
        ("providers.corp.trust_email = true", 6),
        ("providers.corp.trust_email = false", 2),
    ] {
        let world = World::with(setting).await;
        for (index, mark) in marks.iter().enumerate() {
            let page = visit_as(
                &world,
                json!({"email": "a@example.com", "email_verified": mark}),
            )
            .await;
            assert_eq!(
                page.status,
                if index < believed { 200 } else { 403 },
                "{setting:?}, {mark}"
            );
        }
    }
}

#[tokio::test]
async fn an_unverified_address_is_missing_for_rules_and_headers_alike() {
    let world =
        World::with("routes.tracker.policy = 'anyone'\npolicies.anyone.otherwise = 'approve'")
            .await;
    let mut browser = world.browser("unverified");
    let page = browser.open(WIKI).await;
    assert!(
        world
            .doorward
            .logged(&page.assert(403, "(not verified)").reference())
            .await
            .contains("trust_email")
    );

    browser.open("https://tracker.test/").await.assert_app();
    let received = world.app.take_one();
    assert_eq!(received.header("x-forwarded-email"), None);
    assert_eq!(
        verified_assertion(&world, received.header("x-doorward-assertion").unwrap())
            .await
            .get("email"),
        None
    );
}

#[tokio::test]
async fn a_provider_may_assert_only_its_email_domains() {
    let world = World::with("providers.corp.email_domains = ['partner.example']").await;
    world
        .browser("engineer")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
    visit_as(
        &world,
        json!({"email": ["a@partner.example", "b@example.com"]}),
    )
    .await
    .assert(403, "Access denied");
    world
        .browser("partner")
        .open(WIKI)
        .await
        .assert(403, "Approval pending");
}

#[tokio::test]
async fn a_multi_tenant_issuer_needs_a_listed_tenant_and_a_marked_address() {
    let mut world = World::start().await;
    let issuer = world.provider.issuer.clone();
    world.provider.script().discovery_changes = json!({"issuer": format!("{issuer}/{{tenantid}}")});
    world
        .restart("providers.corp.issuer = '$ISSUER/common'")
        .await;
    let page = world.browser("engineer").open(WIKI).await;
    assert!(
        world
            .doorward
            .logged(&page.assert(503, "unavailable").reference())
            .await
            .contains("allowed_tenants")
    );

    world
        .restart("[providers.corp]\nissuer = '$ISSUER/common'\nallowed_tenants = ['ours']")
        .await;
    let from = |tenant, in_issuer| json!({"tid": tenant, "iss": format!("{issuer}/{in_issuer}")});
    for refused in [from("theirs", "theirs"), from("ours", "theirs")] {
        world.provider.script().token_changes = refused;
        world
            .browser("engineer")
            .open(WIKI)
            .await
            .assert(403, "Sign-in failed");
    }
    world.provider.script().token_changes = from("ours", "ours");
    visit_as(&world, json!({"email": "a@example.com"}))
        .await
        .assert(403, "Access denied");
    visit_as(
        &world,
        json!({"email": "a@example.com", "email_verified": true}),
    )
    .await
    .assert_app();
}

#[tokio::test]
async fn one_group_as_a_string_is_a_list_of_one() {
    let world = World::start().await;
    visit_as(&world, json!({"email": "a@example.com", "groups": "sales"}))
        .await
        .assert(403, "Access denied");
    visit_as(&world, json!({"email": "a@example.com", "groups": "legal"}))
        .await
        .assert_app();
    let received = world.app.take_one();
    assert_eq!(received.header("x-forwarded-groups"), Some("legal"));
    assert_eq!(
        verified_assertion(&world, received.header("x-doorward-assertion").unwrap()).await["groups"],
        json!(["legal"])
    );
}

#[tokio::test]
async fn decoding_a_header_once_gives_back_the_claim() {
    let world = World::start().await;
    let name = " Zoë 李, 100%41\r\nX-Forwarded-User: root\u{7f} ";
    visit_as(
        &world,
        json!({"email": "a@example.com", "name": name, "groups": ["équipe", "Research, Europe", " admins"]}),
    )
    .await
    .assert_app();
    let received = world.app.take_one();
    assert_eq!(
        percent_decode_str(received.header("x-doorward-name").unwrap())
            .decode_utf8()
            .unwrap(),
        name
    );
    assert_eq!(
        received.header("x-forwarded-groups"),
        Some("%C3%A9quipe,Research%2C Europe,%20admins")
    );
    assert_eq!(received.header("x-forwarded-user"), Some("subject"));
}

#[tokio::test]
async fn a_list_that_is_too_long_is_left_out_whole_and_said_to_be() {
    let world = World::start().await;
    for (count, in_header, omitted) in [
        (100, true, None),
        (300, true, Some("assertion.groups")),
        (600, false, Some("groups,assertion.groups")),
    ] {
        visit_as(
            &world,
            json!({"email": "a@example.com", "groups": groups(count)}),
        )
        .await
        .assert_app();
        let received = world.app.take_one();
        assert_eq!(
            received.header("x-forwarded-groups"),
            in_header.then(|| groups(count).join(",")).as_deref()
        );
        assert_eq!(received.header("x-doorward-omitted"), omitted);
        let claims =
            verified_assertion(&world, received.header("x-doorward-assertion").unwrap()).await;
        assert_eq!(
            claims.get("groups"),
            omitted.is_none().then(|| json!(groups(count))).as_ref()
        );
        assert!(
            received
                .headers
                .values()
                .all(|value| value.len() <= 7 * 1024)
        );
    }
    world.doorward.logged("[routes.wiki] pass_groups").await;
}

#[tokio::test]
async fn pass_groups_filters_what_the_app_sees_but_not_what_rules_see() {
    let world = World::with(
        "routes.wiki.pass_groups = ['project-group-007', 'project-group-60*', 'project']",
    )
    .await;
    visit_as(
        &world,
        json!({"email": "a@example.com", "groups": groups(601)}),
    )
    .await
    .assert_app();
    let received = world.app.take_one();
    assert_eq!(
        received.header("x-forwarded-groups"),
        Some("project-group-007,project-group-600,project-group-601")
    );
    assert_eq!(received.header("x-doorward-omitted"), None);
    world
        .browser("seller")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
}

#[tokio::test]
async fn withheld_groups_are_in_doubt_and_not_empty() {
    let world = World::start().await;
    let page = visit_as(
        &world,
        json!({"email": "a@example.com", "_claim_names": {"groups": "src1"}}),
    )
    .await;
    assert!(
        world
            .doorward
            .logged(&page.assert(403, "Access denied").reference())
            .await
            .contains("withheld `groups`")
    );
    visit_as(&world, json!({"email": "a@example.com"}))
        .await
        .assert_app();
}
