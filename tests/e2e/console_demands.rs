//! What the console asks of a sign-in and of a request, and what it keeps back.

use serde_json::{Value, json};

use crate::harness::{AUTH, CONSOLE, OWNER, Provider, WIKI, World, eventually};

#[tokio::test]
async fn the_console_demands_its_acr_of_browsers_and_not_of_tokens() {
    let world = World::with(&format!("{OWNER}admin.acr = 'gold'")).await;
    let mut browser = world.signed_in("engineer").await;
    assert_eq!(browser.fetch(CONSOLE).await.status, 401);
    browser
        .open(CONSOLE)
        .await
        .assert(403, "A stronger sign-in is needed");
    assert_eq!(world.provider.script().asked[1]["acr_values"], "gold");
    world.api("users.read").await.get("/users").await;
    world.provider.script().token_changes = json!({"acr": "gold"});
    browser
        .open(&format!("{CONSOLE}/users"))
        .await
        .assert(200, "engineer@example.com");
}

#[tokio::test]
async fn a_form_is_refused_once_the_sign_in_is_past_max_age() {
    let world = World::with(&format!("{OWNER}admin.max_age = '10m'")).await;
    world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    world.provider.script().token_changes =
        json!({"auth_time": jiff::Timestamp::now().as_second()});
    let (mut browser, page) = world.at_console("engineer").await;
    world
        .sql("UPDATE sessions SET authenticated_at = authenticated_at - 3600000")
        .await;
    world.forget_cached().await;
    let body = format!("id={id}&verdict=approve&token={}", page.field("token"));
    browser
        .submit(&format!("{CONSOLE}/requests"), &body)
        .await
        .assert(401, "Nothing was submitted");
    assert!(world.list("grants").await.is_empty());
    let page = browser.open(CONSOLE).await;
    assert_eq!(
        world.provider.script().asked.last().unwrap()["max_age"],
        "600"
    );
    browser
        .decide(&page, &id, "approve", &[])
        .await
        .assert(200, "Approved");
}

#[tokio::test]
async fn only_the_named_providers_open_the_console() {
    let partners = Provider::start().await;
    let settings = format!(
        "admin.providers = ['corp']
        roles.auditor.permissions = ['audit.read']
        providers.corp.roles.fallback = 'auditor'
        [providers.partners]
        type = 'oidc'\nissuer = '{}'\nclient_id = 'doorward'\nclient_secret = {{ file = 'client-secret' }}\nroles.fallback = 'auditor'",
        partners.issuer
    );
    let world = World::with(&settings).await;
    let mut outsider = world.browser("engineer");
    outsider
        .open(&format!("{AUTH}/login?provider=partners&rd={AUTH}/me"))
        .await
        .assert(200, "Your account");
    let page = outsider.open(CONSOLE).await;
    outsider
        .open(
            &page
                .assert(403, "no permissions in the console")
                .link("Sign in again"),
        )
        .await
        .assert(200, "Audit");
}

#[tokio::test]
async fn a_form_is_judged_by_its_own_method() {
    let rules = "policies.door.rules = [
            { action = 'reject', all = [{ method = 'POST' }, { claim = 'groups', equals = 'readers' }] },
            { action = 'approve', all = [{ claim = 'sub', present = true }] },
        ]
        roles.decider.permissions = ['requests.decide']
        providers.corp = { policy = 'door', roles.fallback = 'decider' }";
    let world = World::with(rules).await;
    world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    for (group, status, grants) in [("readers", 403, 0), ("writers", 200, 1)] {
        let (mut browser, page) = world.colleague(group, &[group]).await;
        assert_eq!(
            browser
                .decide(page.assert(200, "Queue"), &id, "approve", &[])
                .await
                .status,
            status
        );
        assert_eq!(world.list("grants").await.len(), grants);
    }
}

#[tokio::test]
async fn why_shows_the_directory_only_to_those_who_may_read_it() {
    let rules = "rulesets.paid.rules = [{ all = [{ claim = 'division', starts_with = 'X' }] }]
        policies.staff.rules = [{ action = 'approve', any = [
            { source = 'hr', claim = 'division', equals = 'Other' }, { attribute = 'division/other' },
            { manager = 'head@example.com' }, { ruleset = 'paid' }, { claim = 'groups', equals = 'other' },
        ] }]";
    let world = World::with_people(rules).await;
    world.signed_in("seller").await;
    for (more, sees) in [("", false), (" --permission directory.read", true)] {
        let token = world
            .command(&format!(
                "tokens create job --permission users.read --permission rules.read{more}"
            ))
            .await
            .success();
        let why = async |user: &str| {
            let url = format!("{AUTH}/api/v1/explain?route=wiki&user={user}@example.com");
            world
                .browser("")
                .request("GET", &url, &[("x-doorward-token", token.trim())], "")
                .await
        };
        let page = why("seller").await;
        page.assert(200, r#""seen":["sales"]"#);
        for secret in ["Sales", "division/sales", "engineer@example.com"] {
            assert_eq!(
                page.text.contains(secret),
                sees,
                "{secret} in {}",
                page.text
            );
        }
        assert_eq!(why("head").await.status, if sees { 200 } else { 404 });
    }
    assert_eq!(
        world
            .api("users.read")
            .await
            .send("GET /explain?route=wiki&user=seller", Value::Null)
            .await
            .status,
        403
    );
}

#[tokio::test]
async fn a_session_that_is_unused_for_idle_ends_on_every_host_and_a_token_does_not() {
    let world = World::with("session.idle = '1h'").await;
    let mut browser = world.signed_in("engineer").await;
    let token = world
        .command("tokens create job --claim email=job@example.com --claim groups=x")
        .await
        .success();
    let leave_unused = async |minutes: u32| {
        world
            .sql(&format!(
                "UPDATE sessions SET used_at = COALESCE(used_at, created_at) - {minutes} * 60000"
            ))
            .await;
        world.forget_cached().await;
    };
    for _ in 0..2 {
        leave_unused(50).await;
        browser.fetch(WIKI).await.assert_app();
    }
    leave_unused(61).await;
    assert_eq!(
        [
            browser.fetch(WIKI).await.status,
            browser.fetch(&format!("{AUTH}/me")).await.status
        ],
        [401, 401]
    );
    eventually("it is off the list", async || {
        world.list("sessions").await.is_empty().then_some(())
    })
    .await;
    world
        .browser("")
        .request("GET", WIKI, &[("x-doorward-token", token.trim())], "")
        .await
        .assert_app();
}

#[tokio::test]
async fn the_page_that_waits_for_approval_keeps_no_idle_session_alive() {
    let world = World::with("session.idle = '3s'").await;
    let mut partner = world.signed_in("partner").await;
    let poll = format!(
        "{WIKI}/.doorward/waiting?route=wiki&request={}",
        world.only_id("requests").await
    );
    partner.open(WIKI).await;
    assert_eq!(partner.fetch(&poll).await.json()["waiting"], true);
    partner.fetch_until(&poll, 401).await;
}
