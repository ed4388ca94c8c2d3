//! What `[policies.NAME.approval]` sets: who decides, how many, for how long, and how one asks.

use serde_json::json;

use crate::harness::{AUTH, Browser, CONSOLE, OWNER, Page, WIKI, World, eventually};

async fn with_leads(settings: &str) -> World {
    World::with(&format!(
        "{OWNER}rulesets.leads.rules = [{{ all = [{{ claim = 'groups', equals = 'leads' }}] }}]
        policies.staff.approval = {{ approvers = 'leads', {settings} }}
        policies.other.otherwise = 'require_approval'
        routes.tracker.policy = 'other'"
    ))
    .await
}

async fn ask(browser: &mut Browser, page: &Page, reason: &str) -> Page {
    let action = page.find(r#"action="([^"]*)" id="ask""#);
    let url = url::Url::parse(WIKI).unwrap().join(&action).unwrap();
    browser
        .press(page, url.as_str(), &[("reason", reason)])
        .await
}

#[tokio::test]
async fn a_quorum_needs_different_people_and_grants_the_shortest_term() {
    let world = with_leads("quorum = 2, grant_for = '30d'").await;
    let mut partner = world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    let (mut first, page) = world.colleague("first", &["leads"]).await;
    first
        .decide(&page, &id, "approve", &[("for", "31d")])
        .await
        .assert(200, "grants for at most 30 days");
    first
        .decide(
            &page,
            &id,
            "approve",
            &[("for", "1h"), ("note", "Just today")],
        )
        .await
        .assert(200, "more approvals are needed");
    first
        .decide(&page, &id, "approve", &[])
        .await
        .assert(200, "it needs someone else");
    world.provider.set_user(
        "alias",
        json!({"email": "FIRST@example.com", "email_verified": true, "groups": ["leads"]}),
    );
    let (mut alias, page) = world.at_console("alias").await;
    alias
        .decide(&page, &id, "approve", &[])
        .await
        .assert(200, "it needs someone else");
    partner.open(WIKI).await.assert(403, "Approval pending");

    let (mut second, page) = world.colleague("second", &["leads"]).await;
    second
        .decide(page.assert(200, "1 of 2"), &id, "approve", &[])
        .await
        .assert(200, "Approved the request");
    partner.open(WIKI).await.assert_app();
    partner
        .open(&format!("{AUTH}/me"))
        .await
        .assert(200, "Just today");
    let grant = world.list("grants").await.remove(0);
    let instant = |name| {
        grant[name]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
            .as_second()
    };
    assert_eq!(instant("expires_at") - instant("created_at"), 3600);
    assert_eq!(grant["granted_by"], "first@example.com, second@example.com");
}

#[tokio::test]
async fn approvers_who_act_at_once_leave_one_result() {
    let world = with_leads("quorum = 2").await;
    let mut leads = Vec::new();
    for name in ["a", "b", "c", "d"] {
        leads.push(world.colleague(name, &["leads"]).await.0);
    }
    for (round, last_verdict) in ["approve", "reject", "approve", "reject"]
        .into_iter()
        .enumerate()
    {
        let mut partner = world.partner(&format!("partner{round}")).await;
        let id = world.only_id("requests").await;
        let mut votes = Vec::new();
        for (lead, verdict) in leads
            .iter_mut()
            .zip(["approve", "approve", "approve", last_verdict])
        {
            let page = lead.open(CONSOLE).await;
            let mut lead = lead.clone();
            let id = id.clone();
            votes.push(async move { lead.decide(&page, &id, verdict, &[]).await.status });
        }
        assert_eq!(
            tokio::task::JoinSet::from_iter(votes).join_all().await,
            [200; 4]
        );

        let count = async |rows: &str| {
            world
                .sql(&format!("SELECT count(*) FROM {rows}"))
                .await
                .unwrap()
        };
        let grants = count(&format!("grants WHERE request_id = '{id}'")).await;
        let recorded =
            |event: &str| format!("audit WHERE event = '{event}' AND detail LIKE '%{id}%'");
        assert_eq!(
            (
                count(&recorded("approved")).await,
                count(&recorded("rejected")).await
            ),
            (grants, 1 - grants)
        );
        assert!(grants == 1 || last_verdict == "reject");
        assert_eq!(
            partner.open(WIKI).await.status,
            if grants == 1 { 200 } else { 403 }
        );
    }
}

#[tokio::test]
async fn nobody_decides_their_own_request() {
    let world = with_leads("").await;
    let claims =
        json!({"email": "lead@partner.example", "email_verified": true, "groups": ["leads"]});
    world.provider.set_user("lead", claims.clone());
    world.provider.set_user("alias", claims);
    world.signed_in("lead").await;
    let own = world.only_id("requests").await;
    world.signed_in("partner").await;
    for user in ["lead", "alias"] {
        let (mut browser, page) = world.at_console(user).await;
        browser
            .decide(
                page.assert(200, "Nobody decides their own"),
                &own,
                "approve",
                &[],
            )
            .await
            .assert(403, "their own");
    }
    assert!(world.list("grants").await.is_empty());
    let (mut other, page) = world.colleague("other", &["leads"]).await;
    other
        .decide(&page, &own, "approve", &[])
        .await
        .assert(200, "Approved");
}

#[tokio::test]
async fn an_approver_sees_and_decides_only_their_own_queue() {
    let world = with_leads("").await;
    let mut partner = world.browser("partner");
    let foreign = partner
        .open("https://tracker.test/")
        .await
        .find(r#"id="request">(\w+)<"#);
    let own = partner.open(WIKI).await.find(r#"id="request">(\w+)<"#);
    let (mut lead, page) = world.colleague("lead", &["leads"]).await;
    assert!(page.text.contains(&own) && !page.text.contains(&foreign));
    assert!(
        !lead
            .open(&format!("{CONSOLE}/requests"))
            .await
            .assert(200, &own)
            .text
            .contains(&foreign)
    );
    assert_eq!(
        lead.open(&format!("{CONSOLE}/requests/{foreign}"))
            .await
            .status,
        404
    );
    assert_eq!(
        lead.decide(&page, &foreign, "approve", &[]).await.status,
        404
    );
    for path in ["users", "tenants", "audit", "rules", "why"] {
        assert_eq!(
            lead.open(&format!("{CONSOLE}/{path}")).await.status,
            403,
            "{path}"
        );
    }

    let (mut administrator, all) = world.at_console("engineer").await;
    administrator
        .decide(all.assert(200, &own), &foreign, "approve", &[])
        .await
        .assert(200, "Approved");
    let revoke = format!("{CONSOLE}/grants/{}/revoke", world.only_id("grants").await);
    assert_eq!(lead.press(&page, &revoke, &[]).await.status, 404);
    administrator
        .press(&all, &revoke, &[])
        .await
        .assert(200, "Revoked");
}

#[tokio::test]
async fn with_ask_reason_only_the_form_makes_a_request() {
    let world = with_leads("ask_reason = true").await;
    let mut partner = world.browser("partner");
    let page = partner.open(&format!("{WIKI}/deep?link")).await;
    ask(
        &mut partner,
        page.assert(403, "Why do you need access?"),
        " ",
    )
    .await
    .assert(422, "Say why");
    let long = "é".repeat(1001);
    ask(&mut partner, &page, &long)
        .await
        .assert(422, "1000")
        .assert(422, &long);
    assert!(world.list("requests").await.is_empty());

    let pending = ask(&mut partner, &page, &"é".repeat(1000)).await;
    assert_eq!(
        pending.assert(403, "Approval pending").url,
        format!("{WIKI}/deep?link")
    );
    ask(&mut partner, &page, "again").await;
    let reasons: Vec<_> = world
        .list("requests")
        .await
        .into_iter()
        .map(|request| request["reason"].clone())
        .collect();
    assert_eq!(reasons, ["é".repeat(1000)]);
}

#[tokio::test]
async fn a_rejected_user_is_told_and_can_ask_again_later_up_to_a_limit() {
    let world = World::with("limits.requests_a_day = 2").await;
    let mut partner = world.signed_in("partner").await;
    let reject = async |partner: &mut Browser, hours_ago: u32| {
        world
            .command("requests reject partner@partner.example --note Unknown-to-us")
            .await
            .success();
        world
            .sql(&format!(
                "UPDATE requests SET decided_at = decided_at - {hours_ago} * 3600000"
            ))
            .await;
        world.forget_cached().await;
        partner.open(WIKI).await
    };
    let page = reject(&mut partner, 23).await;
    assert!(
        !page
            .assert(403, "Unknown-to-us")
            .assert(403, "You can ask again from")
            .text
            .contains("<textarea")
    );
    world
        .command("requests reopen partner@partner.example")
        .await
        .success();
    let page = reject(&mut partner, 24).await;
    ask(&mut partner, &page, "")
        .await
        .assert(403, "Approval pending");

    let page = reject(&mut partner, 24).await;
    ask(&mut partner, &page, "")
        .await
        .assert(422, "2 requests in 24 hours");
    assert!(world.list("requests").await.is_empty());
    world
        .command("requests reopen partner@partner.example")
        .await
        .success();
}

#[tokio::test]
async fn a_token_with_an_approvers_claims_is_no_approver() {
    let world = with_leads("").await;
    world.signed_in("partner").await;
    let url = format!(
        "{AUTH}/api/v1/requests/{}/approve",
        world.only_id("requests").await
    );
    for (extra, status) in [("", 403), (" --permission requests.decide", 200)] {
        let token = world
            .command(&format!("tokens create script --claim groups=leads{extra}"))
            .await
            .success();
        let header = format!("Bearer {}", token.trim());
        assert_eq!(
            world
                .browser("")
                .request("POST", &url, &[("authorization", &header)], "")
                .await
                .status,
            status
        );
    }
    let denial = eventually("it is recorded", async || world.audit("denied").await.pop()).await;
    assert_eq!(
        [&denial["actor"], &denial["detail"]],
        [
            "service-token:script",
            "this needs the permission requests.read"
        ]
    );
}

#[tokio::test]
async fn an_unanswered_request_lapses_and_a_new_visit_asks_anew() {
    let world = World::with("policies.staff.approval.lapse_after = '1s'").await;
    let mut partner = world.browser("partner");
    let page = partner.open(WIKI).await;
    let id = page.find(r#"id="request">(\w+)<"#);
    let poll = format!("{WIKI}{}", page.find(r#"data-poll="([^"]*)""#));
    eventually("it lapses", async || {
        partner.fetch(&poll).await.json().get("lapsed").map(drop)
    })
    .await;
    world
        .command(&format!("requests approve {id}"))
        .await
        .assert_failure(1, "lapsed");
    assert!(world.list("requests").await.is_empty());
    assert_eq!(world.audit("lapsed").await.len(), 1);
    eventually("a new one is made", async || {
        (!partner.open(WIKI).await.text.contains(&id)).then_some(())
    })
    .await;
    assert_eq!(world.audit("requested").await.len(), 2);
}
