//! The directory in the console and the API.

use serde_json::{Value, json};

use crate::harness::{CONSOLE, OWNER, PEOPLE, World};

fn column(listing: &Value, key: &str) -> Value {
    listing["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[key].clone())
        .collect()
}

#[tokio::test]
async fn the_api_lists_each_part_of_the_directory() {
    let rules = "rulesets.sellers.rules = [{ name = 'in-sales', all = [{ attribute = 'division/sales' }] },\
        { name = 'in_sales', all = [{ user = 'hr:1' }] }, { name = 'all', state = 'staged', all = [{ claim = 'id', present = true }] }]";
    let world = World::with_people(rules).await;
    let mut api = world.api("directory.read").await;
    let source = &api.get("/directory/sources").await["items"][0];
    assert_eq!(
        [&source["state"], &source["report"]["active"]],
        [&json!("ok"), &json!(3)]
    );
    let first = api.get("/directory/identities?limit=2").await;
    assert_eq!(column(&first, "id"), json!(["2", "1"]));
    let rest = api
        .get(&format!(
            "/directory/identities?after={}",
            first["next"].as_str().unwrap().replace(' ', "%20")
        ))
        .await;
    assert_eq!(rest["items"][0]["profile"]["division"], "Sales");
    let person = api.get("/directory/people/SELLER@example.com").await;
    assert_eq!(
        [
            &person["manager_email"],
            &person["memberships"][1]["ruleset"]
        ],
        ["engineer@example.com", "sellers"]
    );
    assert_eq!(
        column(&api.get("/directory/dimensions").await, "name"),
        json!(["division", "email", "id", "manager", "status"])
    );

    let attributes = api.get("/directory/attributes?dimension=division").await;
    assert_eq!(
        column(&attributes, "title"),
        json!(["Board", "Engineering", "Sales"])
    );
    world.sync(&PEOPLE.replace("Board", "Accounts")).await;
    let by_id = api
        .get(&format!(
            "/directory/rulesets/{}/members",
            attributes["items"][2]["id"].as_str().unwrap()
        ))
        .await;
    assert_eq!(column(&by_id, "email"), json!(["seller@example.com"]));

    let ruleset = &api.get("/directory/rulesets").await["items"][0];
    assert_eq!([&ruleset["active"], &ruleset["rules"][1]["active"]], [2, 1]);
    for (path, email) in [
        ("members?rule=in-sales", "seller"),
        ("members?rule=in_sales", "head"),
        ("staged", "engineer"),
    ] {
        assert_eq!(
            column(
                &api.get(&format!("/directory/rulesets/sellers/{path}"))
                    .await,
                "email"
            ),
            json!([format!("{email}@example.com")])
        );
    }
    assert_eq!(
        api.send("GET /directory/rulesets/nobody/members", Value::Null)
            .await
            .status,
        404
    );
    assert_eq!(
        api.send("POST /directory/sources/hr/sync", Value::Null)
            .await
            .status,
        403
    );

    let mut manager = world.api("directory.manage").await;
    world.write_people("");
    manager
        .send("POST /directory/sources/hr/sync", Value::Null)
        .await
        .assert(409, "it is empty");
    let code = api.get("/directory/sources").await["items"][0]["confirm"].clone();
    assert_eq!(
        manager
            .send("POST /directory/sources/hr/sync", json!({"confirm": code}))
            .await
            .json()["sources"][0]["removed"],
        3
    );
}

#[tokio::test]
async fn the_console_shows_a_sources_text_as_text_to_those_who_may_see_it() {
    let roles = "roles.hr.permissions = ['directory.read']\nroles.auditor.permissions = ['audit.read']\n\
        providers.corp.roles = { fallback = 'auditor', rules = [{ role = 'hr', all = [{ claim = 'groups', equals = 'hr' }] }] }";
    let world = World::with_people(&format!("{OWNER}{roles}")).await;
    world.sync(&PEOPLE.replace("Board", "<b>Board")).await;
    let (mut reader, _) = world.colleague("reader", &["hr"]).await;
    let (mut auditor, _) = world.colleague("auditor", &[]).await;
    for (path, says) in [
        ("", "3 active"),
        ("/identities?search=sel&source=hr", "seller@example.com"),
        ("/people/head@example.com", "&#60;b&#62;Board"),
        ("/dimensions", "division"),
        ("/dimensions/division", "&#60;b&#62;Board"),
        ("/rulesets", "sellers"),
        (
            "/rulesets/sellers?rule=in-sales&state=active",
            "seller@example.com",
        ),
        ("/rulesets/division.board?state=removed", "head@example.com"),
        ("/resources", "There is no resource"),
    ] {
        let url = format!("{CONSOLE}/directory{path}");
        assert!(
            !reader
                .open(&url)
                .await
                .assert(200, says)
                .text
                .contains("<b>")
        );
        assert_eq!(auditor.open(&url).await.status, 403, "{path}");
    }
    let (mut owner, _) = world.at_console("engineer").await;
    let page = owner.open(&format!("{CONSOLE}/directory")).await;
    let sync = format!("{CONSOLE}/directory/sources/hr/sync");
    world.write_people(PEOPLE);
    owner
        .press(&page, &sync, &[])
        .await
        .assert(200, "Synced hr: 0 added, 1 changed");
}
