//! Who gets into the console, and what its pages show and do.

use serde_json::json;

use crate::harness::{AUTH, CONSOLE, OWNER, WIKI, World};

const PAGES: [(&str, &str); 7] = [
    ("requests", "requests.read"),
    ("grants", "requests.read"),
    ("users", "users.read"),
    ("tenants", "users.read"),
    ("audit", "audit.read"),
    ("rules", "rules.read"),
    ("rules/policies/staff/export", "rules.read"),
];

#[tokio::test]
async fn a_custom_role_opens_its_part_and_everyone_else_gets_403() {
    let permissions = ["requests.read", "users.read", "audit.read", "rules.read"];
    let role = |permission: &str| permission.replace('.', "-");
    let roles = permissions
        .map(|own| format!("roles.{}.permissions = ['{own}']\n", role(own)))
        .concat();
    let rules = permissions.map(|own| {
        format!(
            "{{ role = '{}', all = [{{ claim = 'groups', equals = '{own}' }}] }},",
            role(own)
        )
    });
    let mapping = format!(
        "providers.corp.roles = {{ fallback = 'viewer', rules = [{}] }}",
        rules.concat()
    );
    let world = World::with(&format!("{OWNER}{roles}{mapping}")).await;
    world.signed_in("partner").await;
    let id = world.only_id("requests").await;

    for own in permissions.into_iter().chain(["nothing"]) {
        let (mut browser, home) = world.colleague(&role(own), &[own]).await;
        assert_eq!(
            home.status,
            if own == "nothing" { 403 } else { 200 },
            "{own}"
        );
        for (path, needed) in PAGES {
            let status = browser.open(&format!("{CONSOLE}/{path}")).await.status;
            assert_eq!(
                status,
                if own == needed { 200 } else { 403 },
                "{own} on {path}"
            );
        }
        assert!(!home.text.contains("value=\"approve\""), "{own}");
    }
    let (mut administrator, _) = world.at_console("engineer").await;
    for (path, _) in PAGES {
        administrator
            .open(&format!("{CONSOLE}/{path}"))
            .await
            .assert(200, "");
    }
    assert_eq!(world.browser("").fetch(CONSOLE).await.status, 401);
    assert_eq!(world.only_id("requests").await, id);
}

#[tokio::test]
async fn a_decision_needs_a_post_with_this_sessions_token_from_this_origin() {
    let world = World::with(OWNER).await;
    world.signed_in("partner").await;
    let id = world.only_id("requests").await;
    let url = format!("{CONSOLE}/requests");
    let (mut browser, page) = world.at_console("engineer").await;
    let (_, other_session) = world.at_console("engineer").await;
    assert_eq!(page.header("x-frame-options"), Some("DENY"));
    let form = |token: &str| format!("id={id}&verdict=approve&token={token}");
    let good = form(&page.field("token"));

    browser.open(&format!("{url}?{good}")).await;
    browser
        .open(&format!("{url}/{id}?{good}"))
        .await
        .assert(200, "Approve");
    for token in [String::new(), other_session.field("token")] {
        assert_eq!(browser.submit(&url, &form(&token)).await.status, 403);
    }
    for origin in [&[("origin", WIKI)][..], &[("origin", "null")], &[]] {
        assert_eq!(
            browser.request("POST", &url, origin, &good).await.status,
            403,
            "{origin:?}"
        );
    }
    browser.open(WIKI).await.assert_app();
    assert_eq!(
        browser
            .submit(&url.replace("auth.test", "wiki.test"), &good)
            .await
            .status,
        403
    );
    assert_eq!(
        world
            .colleague("anyone", &[])
            .await
            .0
            .submit(&url, &good)
            .await
            .status,
        403
    );
    assert!(world.list("grants").await.is_empty());

    assert_eq!(browser.submit(&url, &good).await.status, 303);
    assert_eq!(world.list("grants").await.len(), 1);
}

#[tokio::test]
async fn it_shares_an_origin_with_an_app_only_when_told_to() {
    let shared = format!("{OWNER}routes.tracker.host = 'auth.test'\n");
    let mut world = World::with(&shared).await;
    world
        .at_console("engineer")
        .await
        .1
        .assert(404, "shared_origin");
    world
        .restart(&format!("{shared}admin.shared_origin = true"))
        .await;
    world
        .at_console("engineer")
        .await
        .1
        .assert(200, "Nobody is waiting");
}

#[tokio::test]
async fn the_queue_says_who_asks_for_what_and_decides_many_at_once() {
    let world = World::with(OWNER).await;
    let mut partners = [
        world.signed_in("partner").await,
        world.partner("second").await,
        world.partner("third").await,
    ];
    let (mut browser, page) = world.at_console("engineer").await;
    for fact in [
        "Test partner",
        "partner@partner.example",
        "wiki.test",
        "tracker.test",
        "<code>partners</code>",
        "preferred_username",
    ] {
        page.assert(200, fact);
    }
    let requests = world.list("requests").await;
    let [first, second, third] = [0, 1, 2].map(|index| requests[index]["id"].as_str().unwrap());
    world
        .command(&format!("requests reject {third}"))
        .await
        .success();
    let report = browser
        .decide(&page, first, "approve", &[("id", third), ("id", second)])
        .await;
    report
        .assert(200, "Approved 2 requests")
        .assert(200, "is rejected, not pending");
    for (partner, status) in partners.iter_mut().zip([200, 200, 403]) {
        assert_eq!(partner.open(WIKI).await.status, status);
    }
}

#[tokio::test]
async fn a_user_can_be_found_explained_and_signed_out_everywhere() {
    let world = World::with(OWNER).await;
    let mut sessions = [
        world.signed_in("seller").await,
        world.signed_in("seller").await,
    ];
    let (mut browser, _) = world.at_console("engineer").await;
    let why = browser
        .open(&format!("{CONSOLE}/why?user=seller@example.com&route=wiki"))
        .await;
    why.assert(200, "no-sales").assert(200, "saw “<bdi>sales");
    assert!(
        browser
            .open(&format!("{CONSOLE}/why?user=nobody&route=wiki"))
            .await
            .text
            .contains("nobody")
    );

    let id = browser
        .open(&format!("{CONSOLE}/users?search=SELL"))
        .await
        .find(r#"/admin/users/(\w+)""#);
    let user = browser.open(&format!("{CONSOLE}/users/{id}")).await;
    browser
        .press(
            user.assert(200, "seller@example.com"),
            &format!("{CONSOLE}/users/{id}/sign-out"),
            &[],
        )
        .await
        .assert(200, "2 sessions");
    for session in &mut sessions {
        assert_eq!(session.fetch(WIKI).await.status, 401);
    }
}

#[tokio::test]
async fn markup_in_names_claims_and_notes_stays_text() {
    const MARKUP: &str = "\"'><img/src=x>";
    let world = World::with(&format!("{OWNER}providers.corp.tenants.claim = 'org'")).await;
    let claims = json!({"name": MARKUP, "email": "x@partner.example", "email_verified": true, "groups": [MARKUP], "org": MARKUP, MARKUP: 1});
    world.provider.set_user(MARKUP, claims);
    let mut user = world.signed_in(MARKUP).await;
    let request = world.list("requests").await.remove(0);
    let [id, user_id] = ["id", "user_id"].map(|name| request[name].as_str().unwrap());
    let (mut browser, queue) = world.at_console("engineer").await;
    browser
        .decide(&queue, id, "reject", &[("note", MARKUP)])
        .await;

    let mut pages = vec![
        queue,
        user.open(WIKI).await,
        user.open(&format!("{AUTH}/me")).await,
    ];
    let search = format!(
        "users?search={}",
        url::form_urlencoded::byte_serialize(MARKUP.as_bytes()).collect::<String>()
    );
    for path in [
        format!("requests/{id}"),
        format!("users/{user_id}"),
        format!("why?user={user_id}&route=wiki"),
        search,
        "audit".into(),
    ] {
        pages.push(browser.open(&format!("{CONSOLE}/{path}")).await);
    }
    for page in pages {
        assert!(
            page.text.contains("img/src=x") && !page.text.contains("<img"),
            "{page:?}"
        );
    }
}

#[tokio::test]
async fn me_lists_apps_requests_and_sessions_without_asking_for_anything() {
    let world =
        World::with("policies.closed.otherwise = 'reject'\nroutes.tracker.policy = 'closed'").await;
    let mut partner = world.browser("partner");
    let me = format!("{AUTH}/me");
    let page = partner.open(&me).await;
    page.assert(200, "wiki.test")
        .assert(200, "needs approval")
        .assert(200, "this one");
    assert!(
        !page.text.contains("tracker.test")
            && !page.text.contains("console")
            && world.list("requests").await.is_empty()
    );
    partner.open(WIKI).await;
    partner.open(&me).await.assert(200, ">pending<");
}
