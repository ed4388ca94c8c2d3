//! The SCIM server, called the way that Okta's and Entra ID's documentation say they do.

use serde_json::{Value, json};

use crate::harness::{AUTH, Page, WIKI, World, eventually};

const TOKEN: &str = "a-token-of-sufficient-length";
const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

async fn start(condition: &str) -> World {
    World::with(&format!(
        "sources.idp = {{ type = 'scim', token = '{TOKEN}', dimensions = ['department', 'groups'] }}\n\
         policies.staff.rules = [{{ action = 'approve', all = [{condition}] }}]"
    ))
    .await
}

async fn call(world: &World, call: &str, body: Value) -> Page {
    let (method, path) = call.split_once(' ').unwrap();
    let url = url::Url::parse(&format!("{AUTH}/scim/v2/idp/{path}")).unwrap();
    let body = if body.is_null() {
        String::new()
    } else {
        body.to_string()
    };
    world
        .browser("")
        .request(
            method,
            url.as_str(),
            &[("authorization", &format!("Bearer {TOKEN}"))],
            &body,
        )
        .await
}

async fn create(world: &World, endpoint: &str, body: Value) -> String {
    let page = call(world, &format!("POST {endpoint}"), body).await;
    assert_eq!(
        page.assert(201, "").header("location"),
        page.json()["meta"]["location"].as_str()
    );
    page.json()["id"].as_str().unwrap().into()
}

async fn patch(world: &World, path: &str, operations: Value) -> Page {
    call(
        world,
        &format!("PATCH {path}"),
        json!({"Operations": operations}),
    )
    .await
}

async fn get(world: &World, path: &str) -> Value {
    call(world, &format!("GET {path}"), Value::Null)
        .await
        .assert(200, "")
        .json()
}

#[tokio::test]
async fn oktas_pushes_admit_and_end_a_user() {
    let world = start("{ attribute = 'groups/wiki-users' }").await;
    assert_eq!(
        get(
            &world,
            r#"Users?filter=userName eq "seller@example.com"&startIndex=1&count=100"#
        )
        .await["totalResults"],
        0
    );
    let user = json!({"userName": "seller@example.com", "password": "a-dummy-password", "active": true, "groups": []});
    let id = create(&world, "Users", user.clone()).await;
    call(
        &world,
        "POST Users",
        json!({"userName": "SELLER@example.com"}),
    )
    .await
    .assert(409, "uniqueness");
    assert!(
        !get(&world, &format!("Users/{id}"))
            .await
            .to_string()
            .contains("dummy")
    );

    let mut seller = world.signed_in("seller").await;
    assert_eq!(seller.fetch(WIKI).await.status, 403);
    let group = format!(
        "Groups/{}",
        create(
            &world,
            "Groups",
            json!({"displayName": "Wiki", "members": []})
        )
        .await
    );
    patch(
        &world,
        &group,
        json!([{"op": "replace", "value": {"id": "ignored", "displayName": "Wiki users"}}]),
    )
    .await
    .assert(204, "");
    let add = json!([{"op": "add", "path": "members", "value": [{"value": id, "display": "seller@example.com"}]}]);
    patch(&world, &group, add.clone()).await;
    seller.fetch_until(WIKI, 200).await;
    patch(
        &world,
        &group,
        json!([{"op": "remove", "path": format!("members[value eq \"{id}\"]")}]),
    )
    .await;
    seller.fetch_until(WIKI, 403).await;

    patch(&world, &group, add).await;
    patch(
        &world,
        &format!("Users/{id}"),
        json!([{"op": "replace", "value": {"active": false}}]),
    )
    .await
    .assert(200, "\"active\":false");
    seller.fetch_until(WIKI, 401).await;
    call(&world, &format!("PUT Users/{id}"), user)
        .await
        .assert(200, "\"active\":true");
    eventually("they are back", async || {
        (seller.open(WIKI).await.status == 200).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_manager_is_found_by_a_number_that_they_have_twice_or_have_taken_over() {
    let world = start("{ manager = 'head@example.com' }").await;
    let numbered = |name: &str| json!({"userName": name, "externalId": "100", ENTERPRISE: {"employeeNumber": "100"}});
    let former = create(&world, "Users", numbered("former@example.com")).await;
    create(
        &world,
        "Users",
        json!({"userName": "seller@example.com", ENTERPRISE: {"manager": {"value": "100"}}}),
    )
    .await;
    world.command("directory sync").await.success();
    let mut seller = world.signed_in("seller").await;
    assert_eq!(seller.fetch(WIKI).await.status, 403);

    call(&world, &format!("DELETE Users/{former}"), Value::Null)
        .await
        .assert(204, "");
    create(&world, "Users", numbered("head@example.com")).await;
    seller.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn entras_pushes_admit_and_end_a_user() {
    let world = start("{ attribute = 'department/sales' }, { manager = 'head@example.com' }").await;
    let head = create(&world, "Users", json!({"userName": "head@example.com"})).await;
    let id = create(
        &world,
        "Users",
        json!({"userName": "s1", "externalId": "Ab", "active": "True", "roles": []}),
    )
    .await;
    let user = format!("Users/{id}");
    let operations = json!([
        {"op": "Replace", "path": "emails[type eq \"work\"].value", "value": "seller@example.com"},
        {"op": "Add", "path": format!("{ENTERPRISE}:manager"), "value": head},
        {"op": "replace", "value": {"name.givenName": "Test", format!("{ENTERPRISE}:department"): "Sales"}},
    ]);
    let stored = patch(&world, &user, operations).await.json();
    assert_eq!(
        stored[ENTERPRISE],
        json!({"manager": {"value": head}, "department": "Sales"})
    );
    assert_eq!(
        [&stored["name"], &stored["emails"]],
        [
            &json!({"givenName": "Test"}),
            &json!([{"type": "work", "value": "seller@example.com"}])
        ]
    );
    for filter in [
        r#"externalId eq "Ab""#,
        r#"emails[type eq "work"].value eq "seller@example.com" and userName eq "S1""#,
    ] {
        assert_eq!(
            get(&world, &format!("Users?filter={filter}")).await["Resources"][0]["id"],
            id
        );
    }
    let mut seller = world.signed_in("seller").await;
    seller.fetch_until(WIKI, 200).await;

    let group = format!(
        "Groups/{}",
        create(
            &world,
            "Groups",
            json!({"displayName": "G", "members": [{"value": id}, {"value": head}]})
        )
        .await
    );
    patch(
        &world,
        &group,
        json!([{"op": "Remove", "path": "members", "value": [{"$ref": null, "value": id}]}]),
    )
    .await;
    assert_eq!(
        get(&world, &group).await["members"],
        json!([{"value": head}])
    );
    assert_eq!(
        get(&world, &format!("{group}?excludedAttributes=members"))
            .await
            .get("members"),
        None
    );

    patch(
        &world,
        &user,
        json!([{"op": "Replace", "path": "active", "value": "False"}]),
    )
    .await
    .assert(200, "\"active\":false");
    seller.fetch_until(WIKI, 401).await;
    assert_eq!(
        get(&world, "Users?startIndex=2&count=1").await["Resources"][0]["id"],
        id
    );
    call(&world, &format!("DELETE {user}"), Value::Null)
        .await
        .assert(204, "");
    assert_eq!(
        call(&world, &format!("GET {user}"), Value::Null)
            .await
            .json()["status"],
        "404"
    );
}

#[tokio::test]
async fn a_call_needs_the_sources_token_on_the_public_host() {
    let world = start("{ attribute = 'department/sales' }").await;
    let right = format!("Bearer {TOKEN}");
    let service = world.api("all").await.header;
    for (url, header, status) in [
        (format!("{AUTH}/scim/v2/idp/Users"), right.as_str(), 200),
        (format!("{AUTH}/scim/v2/idp/Users"), "Bearer ", 401),
        (format!("{AUTH}/scim/v2/idp/Users"), &service, 401),
        (
            format!("{AUTH}/scim/v2/idp/Schemas"),
            &format!("{right}x"),
            401,
        ),
        (format!("{AUTH}/scim/v2/other/Users"), &right, 401),
        (format!("{WIKI}/.doorward/scim/v2/idp/Users"), &right, 401),
    ] {
        assert_eq!(
            world
                .browser("")
                .request("GET", &url, &[("authorization", header)], "")
                .await
                .status,
            status,
            "{url} {header}"
        );
    }
}

#[tokio::test]
async fn a_wrong_change_is_refused_whole_and_changes_at_once_lose_nothing() {
    let world = start("{ attribute = 'department/sales' }").await;
    let user = format!(
        "Users/{}",
        create(&world, "Users", json!({"userName": "a"})).await
    );
    for (wrong, status, says) in [
        (
            json!({"op": "replace", "path": "active", "value": "no"}),
            400,
            "true or false",
        ),
        (
            json!({"op": "remove", "path": "userName"}),
            400,
            "is required",
        ),
        (
            json!({"op": "add", "path": "x", "value": (0..33).fold(json!(1), |inner, _| json!([inner]))}),
            400,
            "limit of 32",
        ),
        (
            json!({"op": "add", "value": (0..202).map(|key| (format!("k{key}"), 1)).collect::<Value>()}),
            413,
            "limit of 200",
        ),
        (
            json!({"op": "add", "value": {"urn:ietf:params:scim:schemas:core:2.0:User": {"active": 3}}}),
            400,
            "true or false",
        ),
        (json!({"op": "move", "path": "title"}), 400, "invalidSyntax"),
        (
            json!({"op": "add", "path": "emails[", "value": 1}),
            400,
            "invalidPath",
        ),
        (
            json!({"op": "add", "path": "title", "value": "x".repeat(64 << 10)}),
            413,
            "limit of 64 KiB",
        ),
    ] {
        patch(
            &world,
            &user,
            json!([{"op": "add", "path": "nickName", "value": "n"}, wrong]),
        )
        .await
        .assert(status, says);
    }
    assert_eq!(get(&world, &user).await.get("nickName"), None);
    call(&world, "GET Users?filter=userName eq", Value::Null)
        .await
        .assert(400, "invalidFilter");

    let group = format!(
        "Groups/{}",
        create(&world, "Groups", json!({"displayName": "G"})).await
    );
    let add = |id: &str| {
        patch(
            &world,
            &group,
            json!([{"op": "add", "path": "members", "value": [{"value": id}]}]),
        )
    };
    tokio::join!(add("a"), add("b"), add("c"), add("d"), add("a"));
    assert_eq!(
        get(&world, &group).await["members"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
}
