//! The JSON API.

use serde_json::{Value, json};

use crate::harness::{AUTH, OWNER, WIKI, World};

#[tokio::test]
async fn every_operation_needs_a_service_token_with_a_permission() {
    let world = World::with(&format!("{OWNER}policies.staff.managed = true")).await;
    let (mut administrator, _) = world.at_console("engineer").await;
    let mut auditor = world.api("audit.read").await;
    let document = auditor.get("/openapi.json").await;
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() >= 20);
    for (path, operations) in paths {
        let path = path
            .replace("{kind}/{name}", "policies/staff")
            .replace("{id}", "engineer");
        for method in operations
            .as_object()
            .unwrap()
            .keys()
            .map(|method| method.to_uppercase())
        {
            let with_cookie = administrator
                .request(&method, &format!("{AUTH}/api/v1{path}"), &[], "")
                .await;
            assert_eq!(
                (with_cookie.status, with_cookie.header("content-type")),
                (401, Some("application/problem+json")),
                "{path}"
            );
            let (query, body) = match path.as_str() {
                "/explain" => ("?user=engineer&route=wiki", Value::Null),
                "/decisions" => ("", json!({"ids": [], "verdict": "approve"})),
                "/rules/policies/staff/restore" => ("", json!({"version": 0, "base_version": 0})),
                _ => ("", Value::Null),
            };
            let answer = auditor.send(&format!("{method} {path}{query}"), body).await;
            assert_eq!(
                answer.status,
                if path == "/audit" { 200 } else { 403 },
                "{method} {answer:?}"
            );
        }
    }
}

#[tokio::test]
async fn requests_are_paged_decided_and_revoked() {
    let world = World::with("policies.staff.approval.grant_for = '7d'").await;
    let mut partners = Vec::new();
    for number in 0..5 {
        partners.push(world.partner(&format!("p{number}")).await);
    }
    let mut api = world.api("all").await;
    let mut ids = Vec::new();
    let mut after = Some(String::new());
    while let Some(query) = after {
        let page = api
            .get(&format!("/requests?state=pending&limit=2{query}"))
            .await;
        ids.extend(
            page["items"]
                .as_array()
                .unwrap()
                .iter()
                .map(|item| item["id"].as_str().unwrap().to_owned()),
        );
        after = page["next"].as_str().map(|next| format!("&after={next}"));
    }
    assert_eq!(
        ids,
        world
            .list("requests")
            .await
            .iter()
            .map(|row| row["id"].as_str().unwrap())
            .collect::<Vec<_>>()
    );
    for query in ["limit=0", "limit=1001", "after=x", "state=waiting"] {
        api.send(&format!("GET /requests?{query}"), Value::Null)
            .await
            .assert(422, &query[..5]);
    }

    let approve = format!("POST /requests/{}/approve", ids[0]);
    api.send(&approve, json!({"for": "8d"}))
        .await
        .assert(422, "at most 7 days");
    api.send(&approve, json!({"fro": "1d"}))
        .await
        .assert(422, "unknown field");
    assert_eq!(
        api.send(&approve, json!({"for": "1d", "note": "Welcome"}))
            .await
            .json()["state"],
        "approved"
    );
    partners[0].fetch(WIKI).await.assert_app();
    assert_eq!(api.send(&approve, Value::Null).await.json()["status"], 409);
    let many = api
        .send("POST /decisions", json!({"ids": ids, "verdict": "reject"}))
        .await
        .json();
    assert_eq!(
        (
            many["decided"].as_array().unwrap().len(),
            &many["failed"][0]["id"]
        ),
        (4, &json!(ids[0]))
    );

    let grant = api.get("/grants").await["items"][0]["id"].clone();
    api.send(
        &format!("DELETE /grants/{}", grant.as_str().unwrap()),
        Value::Null,
    )
    .await
    .assert(200, "p0@");
    assert_eq!(partners[0].fetch(WIKI).await.status, 403);
    assert_eq!(
        api.get("/explain?user=p0@partner.example&route=wiki").await["outcome"],
        "require_approval"
    );
    api.send("DELETE /users/p0/sessions", Value::Null)
        .await
        .assert(200, "p0@");
    assert_eq!(partners[0].fetch(WIKI).await.status, 401);
    api.send("GET /nothing", Value::Null)
        .await
        .assert(404, "\"status\":404");
}

#[tokio::test]
async fn rules_are_previewed_saved_and_restored_and_of_two_saves_one_is_stale() {
    let world = World::with("policies.staff.managed = true").await;
    let mut seller = world.signed_in("seller").await;
    let mut api = world.api("rules.edit").await;
    let mut rival = world.api("all").await;
    let toml = api.get("/rules/policies/staff").await["toml"]
        .as_str()
        .unwrap()
        .replace("\"sales\"", "\"leavers\"");
    let edit = json!({"toml": toml, "base_version": 0});
    api.send("POST /rules/policies/staff/preview", edit.clone())
        .await
        .assert(200, "seller@example.com");
    assert_eq!(seller.fetch(WIKI).await.status, 403);

    let (one, other) = tokio::join!(
        api.send("PUT /rules/policies/staff", edit.clone()),
        rival.send("PUT /rules/policies/staff", edit)
    );
    assert_eq!(
        (one.status.min(other.status), one.status.max(other.status)),
        (200, 409)
    );
    seller.fetch(WIKI).await.assert_app();
    let huge = json!({"toml": format!("[policies.staff]\nrules = [{{ description = '{}' }}]", "x".repeat(2 << 20)), "base_version": 1});
    api.send("PUT /rules/policies/staff", huge)
        .await
        .assert(422, "2 MiB");

    api.send(
        "POST /rules/policies/staff/restore",
        json!({"version": 0, "base_version": 1}),
    )
    .await
    .assert(200, "\"version\":2");
    assert_eq!(seller.fetch(WIKI).await.status, 403);
    assert_eq!(
        api.get("/rules/policies/staff/versions").await["items"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
}
