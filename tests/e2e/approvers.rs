//! Whose word can make someone an approver.

use serde_json::json;

use crate::harness::{AUTH, Browser, CONSOLE, Page, Provider, WIKI, World};

async fn with_partners(more: &str) -> (World, Provider) {
    let partners = Provider::start().await;
    partners.set_user(
        "outsider",
        json!({"email": "outsider@partner.example", "groups": ["leads"]}),
    );
    let settings = format!(
        "providers.partners = {{ type = 'oidc', issuer = '{}', client_id = 'doorward', client_secret = {{ file = 'client-secret' }} }}
        rulesets.leads.rules = [{{ all = [{{ claim = 'groups', equals = 'leads' }}] }}]
        policies.staff.approval.approvers = 'leads'
        routes.wiki.providers = ['corp']
        {more}",
        partners.issuer
    );
    (World::with(&settings).await, partners)
}

async fn at_console(world: &World, provider: &str, user: &str) -> (Browser, Page) {
    let mut browser = world.browser(user);
    let page = browser
        .open(&format!("{AUTH}/login?provider={provider}&rd={CONSOLE}"))
        .await;
    (browser, page)
}

#[tokio::test]
async fn an_approver_is_from_a_provider_that_every_route_of_the_policy_accepts() {
    let (world, _partners) = with_partners("").await;
    world.signed_in("partner").await;
    at_console(&world, "partners", "outsider")
        .await
        .1
        .assert(403, "no permissions in the console");
    world.provider.set_user(
        "lead",
        json!({"email": "lead@example.com", "groups": ["leads"]}),
    );
    let (mut lead, page) = at_console(&world, "corp", "lead").await;
    lead.decide(&page, &world.only_id("requests").await, "approve", &[])
        .await;
    assert_eq!(world.list("grants").await.len(), 1);
    let checked = world.command("check").await;
    assert!(
        !checked.stderr.contains("become approvers")
            && checked.stdout.contains("policies.staff.approval.approvers"),
        "{checked:?}"
    );
}

#[tokio::test]
async fn the_policy_or_the_administrators_seat_can_add_a_provider_and_check_warns_of_that() {
    let owner = "admin = { owner = 'owner@partner.example', owner_provider = 'partners' }";
    for settings in [
        "policies.staff.approval.providers = ['corp', 'partners']",
        owner,
    ] {
        let (world, _partners) = with_partners(settings).await;
        at_console(&world, "partners", "outsider")
            .await
            .1
            .assert(200, "Queue");
        let warnings = world.command("check").await.stderr;
        assert!(
            warnings.contains("`corp` and `partners` can all become approvers for `staff`"),
            "{warnings}"
        );
    }
}

#[tokio::test]
async fn a_rule_that_names_its_provider_is_not_warned_of() {
    let (world, partners) = with_partners("").await;
    let settings = format!(
        "providers.partners = {{ type = 'oidc', issuer = '{}', client_id = 'doorward', client_secret = 'x' }}
        rulesets.leads.rules = [{{ all = [{{ claim = 'groups', equals = 'leads' }}, {{ provider = 'corp' }}] }}]
        policies.staff.approval.approvers = 'leads'",
        partners.issuer
    );
    for (rules, warns) in [
        (settings.clone(), false),
        (settings.replace(", { provider = 'corp' }", ""), true),
    ] {
        world.write_config(&rules);
        assert_eq!(
            world
                .command("check")
                .await
                .stderr
                .contains("become approvers"),
            warns
        );
    }
}

#[tokio::test]
async fn a_token_decides_nothing_that_its_owner_could_not() {
    let world = World::start().await;
    let mut partner = world.signed_in("partner").await;
    let url = format!(
        "{AUTH}/api/v1/requests/{}/approve",
        world.only_id("requests").await
    );
    for (owner, status) in [
        ("partner@partner.example", 403),
        ("engineer@example.com", 200),
    ] {
        let token = world
            .command(&format!(
                "tokens create job --permission requests.decide --owner {owner}"
            ))
            .await
            .success();
        assert_eq!(
            world
                .browser("")
                .request("POST", &url, &[("x-doorward-token", token.trim())], "")
                .await
                .status,
            status
        );
    }
    partner.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn two_accounts_of_one_person_in_the_directory_count_as_one() {
    let settings = "directory.key = 'staff_id'\nsources.hr.fields.key = 'id'
        rulesets.leads.rules = [{ all = [{ claim = 'groups', equals = 'leads' }] }]
        policies.staff = { rules = [], otherwise = 'require_approval', approval = { approvers = 'leads', quorum = 2 } }";
    let world = World::with_people(settings).await;
    let accounts = [
        ("asker", "1"),
        ("asker-too", "1"),
        ("lead", "2"),
        ("lead-too", "2"),
        ("third", "3"),
    ];
    for (name, staff_id) in accounts {
        world
            .provider
            .set_user(name, json!({"email": format!("{name}@example.com"), "groups": ["leads"], "staff_id": staff_id}));
        world.at_console(name).await;
    }
    world.command("directory sync").await.success();
    world.signed_in("asker").await;
    let id = world.only_id("requests").await;
    let answers = [
        "their own request",
        "more approvals are needed",
        "it needs someone else",
        "Approved",
    ];
    for ((name, _), says) in accounts.into_iter().skip(1).zip(answers) {
        let (mut browser, page) = world.at_console(name).await;
        let answer = browser.decide(&page, &id, "approve", &[]).await;
        assert!(answer.text.contains(says), "{name}: {}", answer.text);
    }
}

#[tokio::test]
async fn a_rule_on_methods_voids_no_vote() {
    let settings = "rulesets.leads.rules = [{ all = [{ claim = 'groups', equals = 'leads' }] }]
        policies.staff.approval = { approvers = 'leads', quorum = 2 }
        providers.corp.policy = 'entry'
        policies.entry = { otherwise = 'approve', rules = [{ action = 'reject', all = [{ not = { method = ['GET', 'POST'] } }] }] }";
    let world = World::with(settings).await;
    world.signed_in("partner").await;
    for voter in ["one", "other"] {
        let (mut browser, page) = world.colleague(voter, &["leads"]).await;
        browser
            .decide(&page, &world.only_id("requests").await, "approve", &[])
            .await;
    }
    assert_eq!(world.list("grants").await.len(), 1);
}
