//! A request that names a second method, which many frameworks act on.

use crate::harness::{WIKI, World};

const RULES: &str = "routes.wiki.cors_preflight = true
    policies.staff.rules = [
        { action = 'reject', all = [{ method = 'DELETE' }] },
        { action = 'approve', all = [{ method = ['GET', 'POST', 'PUT'] }] },
    ]";

#[tokio::test]
async fn every_method_that_a_request_names_must_be_allowed() {
    let world = World::with(RULES).await;
    let mut browser = world.signed_in("engineer").await;
    for name in [
        "X-HTTP-Method-Override",
        "X-HTTP-Method",
        "X-Method-Override",
        "X_HTTP_Method_Override",
    ] {
        for (method, value) in [
            ("POST", "DELETE"),
            ("GET", "delete"),
            ("POST", "PUT, DELETE"),
            ("DELETE", "GET"),
            ("POST", "PATCH"),
        ] {
            assert_eq!(
                browser
                    .request(method, WIKI, &[(name, value)], "")
                    .await
                    .status,
                403,
                "{method} {name}: {value}"
            );
        }
        assert_eq!(
            browser
                .request("POST", WIKI, &[(name, "PUT"), (name, "DELETE")], "")
                .await
                .status,
            403
        );
        world.app.assert_untouched();
        browser
            .request("POST", WIKI, &[(name, "PUT")], "")
            .await
            .assert_app();
        assert_eq!(world.app.take_one().header(name), Some("PUT"));
    }
    for (query, status) in [
        ("_method=DELETE", 403),
        ("a=1&%5Fmethod=delete", 403),
        (".method=DELETE", 403),
        ("_method=put", 200),
        ("method=DELETE", 200),
    ] {
        assert_eq!(
            browser
                .request("POST", &format!("{WIKI}/?{query}"), &[], "")
                .await
                .status,
            status,
            "{query}"
        );
    }
    browser
        .request(
            "POST",
            WIKI,
            &[("x-http-method", "A,B,C,D,E,F,G,H,DELETE")],
            "",
        )
        .await
        .assert(400, "more than 8");
}

#[tokio::test]
async fn a_preflight_that_names_another_method_is_no_preflight() {
    let world = World::with(RULES).await;
    let preflight = [
        ("origin", "https://tracker.test"),
        ("access-control-request-method", "PUT"),
    ];
    let disguised = [&preflight[..], &[("x-http-method-override", "DELETE")]].concat();
    assert_eq!(
        world
            .browser("")
            .request("OPTIONS", WIKI, &disguised, "")
            .await
            .status,
        401
    );
    world.app.assert_untouched();
    world
        .browser("")
        .request("OPTIONS", WIKI, &preflight, "")
        .await
        .assert_app();
}

#[tokio::test]
async fn where_the_app_reads_a_method_from_the_body_a_post_must_be_allowed_as_any_write() {
    let rules = "policies.staff.rules = [
        { action = 'approve', all = [{ claim = 'groups', equals = 'engineering' }] },
        { action = 'approve', all = [{ method = ['GET', 'POST'] }] },
    ]
    policies.staff.otherwise = 'reject'";
    let form = [("content-type", "application/x-www-form-urlencoded")];
    let world = World::with(rules).await;
    let warnings = async || world.command("check").await.stderr;
    assert!(warnings().await.contains("set `method_in_body = true`"));

    for (setting, status) in [("true", 403), ("false", 200)] {
        let changes = format!(
            "routes.wiki.method_in_body = {setting}\nroutes.tracker.method_in_body = false\n{rules}"
        );
        world.reload(&changes).await;
        assert!(!warnings().await.contains("method_in_body"));
        let mut seller = world.signed_in("seller").await;
        let response = seller.request("POST", WIKI, &form, "_method=DELETE").await;
        assert_eq!(response.status, status, "method_in_body = {setting}");
        let mut engineer = world.signed_in("engineer").await;
        let response = engineer
            .request("POST", WIKI, &form, "_method=DELETE")
            .await;
        response.assert_app();
    }
}

#[tokio::test]
async fn a_method_rule_in_the_providers_policy_is_warned_of_too() {
    let world = World::start().await;
    assert!(
        !world
            .command("check")
            .await
            .stderr
            .contains("method_in_body")
    );
    world.write_config(
        "providers.corp.policy = 'no-deleting'
        policies.no-deleting.rules = [{ action = 'reject', all = [{ method = 'DELETE' }] }]
        policies.no-deleting.otherwise = 'approve'",
    );
    let warnings = world.command("check").await.stderr;
    assert!(
        warnings.contains("the policy `no-deleting` treats POST differently"),
        "{warnings}"
    );
}
