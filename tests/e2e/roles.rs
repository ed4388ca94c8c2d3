//! Roles, tenants, profiles and the one administrator.

use serde_json::json;

use crate::harness::{WIKI, World, eventually};
use crate::outcomes::verified_assertion;

const MAPPED: &str = "[providers.corp]
policy = 'staff'
profile = { name = 'display', avatar = 'photo' }
roles.rules = [{ role = 'editor', any = [{ claim = 'groups', equals = 'writers' }] }]";

fn add_writer(world: &World, subject: &str, org: serde_json::Value) {
    let email = format!("{subject}@example.com");
    world.provider.set_user(
        subject,
        json!({"email": email, "groups": ["writers"], "org": org, "display": "Shown", "photo": "p.png"}),
    );
}

async fn role_of(world: &World, browser: &mut crate::harness::Browser) -> Option<String> {
    browser.fetch(WIKI).await;
    world
        .app
        .take()
        .pop()?
        .header("x-doorward-role")
        .map(String::from)
}

#[tokio::test]
async fn the_mapping_reaches_the_app_and_the_store_and_its_failure_has_its_own_page() {
    let world = World::with(&format!(
        "{MAPPED}\ntenants = {{ claim = 'org', admin_value = 'hq' }}"
    ))
    .await;
    for (subject, org, header, claim) in [
        (
            "local",
            json!(["acme", "a,b", "acme", "*"]),
            "acme,a%2Cb",
            json!(["acme", "a,b"]),
        ),
        ("central", json!("hq"), "*", json!(["*"])),
    ] {
        add_writer(&world, subject, org);
        world.browser(subject).open(WIKI).await.assert_app();
        let received = world.app.take_one();
        let headers = ["role", "tenants", "name", "avatar"]
            .map(|name| received.header(&format!("x-doorward-{name}")).unwrap());
        assert_eq!(headers, ["editor", header, "Shown", "p.png"]);
        let claims =
            verified_assertion(&world, received.header("x-doorward-assertion").unwrap()).await;
        assert_eq!(
            (&claims["role"], &claims["tenants"]),
            (&json!("editor"), &claim)
        );
    }
    add_writer(&world, "homeless", json!(""));
    for (subject, cause) in [("homeless", "tenant claim"), ("engineer", "no fallback")] {
        let page = world.browser(subject).open(WIKI).await;
        assert_eq!(
            page.assert(403, "Access unavailable")
                .header("x-doorward-outcome"),
            Some("unavailable")
        );
        assert!(
            world
                .doorward
                .logged(&page.reference())
                .await
                .contains(cause)
        );
    }
    world.app.assert_untouched();

    let tenants: Vec<serde_json::Value> =
        serde_json::from_str(&world.command("tenants --json").await.success()).unwrap();
    assert_eq!(
        tenants
            .iter()
            .map(|tenant| &tenant["name"])
            .collect::<Vec<_>>(),
        ["a,b", "acme"]
    );
    let users = world.list("users").await;
    assert_eq!(
        json!([
            users.len(),
            users[0]["role"],
            users[0]["tenants"],
            users[0]["claims"]["display"]
        ]),
        json!([4, "editor", ["acme", "a,b"], "Shown"])
    );
}

#[tokio::test]
async fn exactly_one_of_the_first_admitted_becomes_the_administrator_and_can_hand_it_on() {
    let mut world = World::with(&format!("admin.owner = 'first_admitted'\n{MAPPED}")).await;
    for not_admitted in ["partner", "seller", "engineer"] {
        assert_eq!(world.browser(not_admitted).open(WIKI).await.status, 403);
    }
    let mut arrivals = tokio::task::JoinSet::new();
    for subject in (0..8).map(|number| format!("writer{number}")) {
        add_writer(&world, &subject, json!(null));
        let mut browser = world.browser(&subject);
        arrivals.spawn(async move {
            browser.open(WIKI).await.assert_app();
            browser
        });
    }
    let browsers = arrivals.join_all().await;
    let seated: Vec<_> = world
        .app
        .take()
        .into_iter()
        .filter(|received| received.header("x-doorward-role") == Some("administrator"))
        .collect();
    let [seated] = seated.as_slice() else {
        panic!("{seated:?}")
    };
    let mut first = browsers
        .into_iter()
        .find(|browser| Some(browser.user.as_str()) == seated.header("x-forwarded-user"))
        .unwrap();
    let users = world.list("users").await;
    let administrator = users
        .iter()
        .find(|user| user["administrator"] == true)
        .unwrap();
    assert_eq!(
        users
            .iter()
            .filter(|user| user["member_of"] == administrator["id"])
            .count(),
        7
    );

    // The engineer has no mapped role, and as the administrator needs none.
    let mut heir = world.signed_in("engineer").await;
    world
        .command("users transfer-admin nobody@example.com")
        .await
        .assert_failure(1, "nobody who has signed in");
    world
        .command("users transfer-admin seller@example.com")
        .await
        .assert_failure(1, "does not pass");
    world
        .command("users transfer-admin engineer@example.com")
        .await
        .success();
    eventually("the heir is seated", async || {
        role_of(&world, &mut heir)
            .await
            .filter(|role| role == "administrator")
    })
    .await;
    world
        .restart(&format!("admin.owner = 'first_admitted'\n{MAPPED}"))
        .await;
    first.doorward = world.doorward.address();
    assert_eq!(role_of(&world, &mut first).await.unwrap(), "editor");
}

#[tokio::test]
async fn an_owner_named_by_address_is_seated_once_and_needs_no_role() {
    let world = World::with(&format!("admin.owner = 'Engineer@example.com'\n{MAPPED}")).await;
    add_writer(&world, "early", json!(null));
    world
        .provider
        .set_user("namesake", json!({"email": "engineer@example.com"}));
    for (user, role) in [
        ("early", Some("editor")),
        ("engineer", Some("administrator")),
        ("namesake", None),
    ] {
        assert_eq!(
            role_of(&world, &mut world.signed_in(user).await)
                .await
                .as_deref(),
            role,
            "{user}"
        );
    }
}

#[tokio::test]
async fn a_provider_with_no_policy_seats_nobody() {
    let world = World::with("admin.owner = 'first_admitted'").await;
    assert_eq!(
        role_of(&world, &mut world.signed_in("engineer").await).await,
        None
    );
    world
        .doorward
        .logged("nobody will become the administrator")
        .await;
}

#[tokio::test]
async fn a_named_owner_is_seated_on_a_route_that_only_the_administrator_may_use() {
    let only =
        "policies.staff.rules = [{ action = 'approve', all = [{ role = 'administrator' }] }]";
    let world = World::with(&format!("admin.owner = 'engineer@example.com'\n{only}")).await;
    world
        .browser("seller")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
    world.browser("engineer").open(WIKI).await.assert_app();
}
