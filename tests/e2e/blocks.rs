//! `users block`, in the command line, the console and the API.

use serde_json::{Value, json};

use crate::harness::{Browser, CONSOLE, OWNER, Page, Socket, WIKI, World, eventually};

async fn with_token(world: &World, token: &str) -> Page {
    world
        .browser("")
        .request(
            "GET",
            WIKI,
            &[("authorization", &format!("Bearer {}", token.trim()))],
            "",
        )
        .await
}

async fn until_rejected(browser: &mut Browser) {
    assert_eq!(
        browser
            .fetch_until(WIKI, 403)
            .await
            .header("x-doorward-outcome"),
        Some("reject")
    );
}

#[tokio::test]
async fn a_block_covers_every_credential_the_console_and_open_streams_until_it_is_lifted() {
    let world = World::with(&format!(
        "{OWNER}routes.wiki.bearer = {{ provider = 'corp', audience = 'api' }}"
    ))
    .await;
    let (mut browser, console) = world.at_console("engineer").await;
    console.assert(200, "Queue");
    browser.open(WIKI).await.assert_app();
    let mut socket = Socket::open(&browser).await;
    world.colleague("bystander", &[]).await;
    let mut bystander = world.signed_in("bystander").await;
    let jwts = [
        json!({"sub": "engineer"}),
        json!({"sub": "pairwise", "upn": "Engineer@example.com"}),
    ]
    .map(|mut claims| {
        claims["aud"] = "api".into();
        claims["groups"] = json!(["x"]);
        claims["email"] = "other@example.com".into();
        world.provider.token(&claims)
    });
    let claims = "--claim email=job@example.com --claim groups=x";
    let owned = world
        .command(&format!(
            "tokens create job {claims} --owner engineer@example.com"
        ))
        .await
        .success();
    for token in jwts.iter().chain([&owned]) {
        with_token(&world, token).await.assert_app();
    }

    world
        .command("users block ENGINEER@example.com --reason phished")
        .await
        .success();
    assert!(socket.closes().await);
    until_rejected(&mut browser).await;
    assert_eq!(
        world
            .browser("engineer")
            .open(WIKI)
            .await
            .header("x-doorward-outcome"),
        Some("reject")
    );
    browser
        .open(CONSOLE)
        .await
        .assert(403, "no permissions in the console");
    for token in &jwts {
        assert_eq!(
            with_token(&world, token).await.header("x-doorward-outcome"),
            Some("reject")
        );
    }
    assert_eq!(with_token(&world, &owned).await.status, 401);
    assert!(
        world
            .command("explain --route wiki --user engineer@example.com")
            .await
            .success()
            .contains("blocked")
    );
    assert!(
        world
            .command("users blocks")
            .await
            .success()
            .contains("phished")
    );
    world
        .command("tokens create next --owner engineer@example.com")
        .await
        .assert_failure(1, "cannot own a token");
    bystander.fetch(WIKI).await.assert_app();

    world
        .command("users unblock engineer@example.com")
        .await
        .success();
    browser.fetch_until(WIKI, 200).await;
    eventually("the JWT counts again", async || {
        (with_token(&world, &jwts[0]).await.status == 200).then_some(())
    })
    .await;
    assert_eq!(with_token(&world, &owned).await.status, 401);
    world
        .command("users unblock engineer@example.com")
        .await
        .assert_failure(1, "is not blocked");
    assert_eq!(
        (
            world.audit("user_blocked").await.len(),
            world.audit("user_unblocked").await.len()
        ),
        (1, 1)
    );
}

#[tokio::test]
async fn a_block_waits_for_a_stranger_and_follows_them_to_a_new_address() {
    let world = World::start().await;
    assert!(
        world
            .command("users block engineer@example.com")
            .await
            .success()
            .contains("check its spelling")
    );
    until_rejected(&mut world.signed_in("engineer").await).await;
    world.provider.set_user(
        "engineer",
        json!({"email": "renamed@example.com", "groups": ["x"]}),
    );
    let mut renamed = world.signed_in("engineer").await;
    until_rejected(&mut renamed).await;
    world
        .command("users unblock renamed@example.com")
        .await
        .success();
    renamed.fetch_until(WIKI, 200).await;
    for wrong in [
        "*@example.com",
        "@example.com",
        "a@example.com,b@example.com",
    ] {
        world
            .command(&format!("users block {wrong}"))
            .await
            .assert_failure(1, "one whole address");
    }
    world
        .command("users block nobody")
        .await
        .assert_failure(1, "nobody who has signed in");
}

#[tokio::test]
async fn a_timed_block_ends_by_itself_but_the_grant_that_it_ended_does_not_come_back() {
    let world = World::start().await;
    let mut partner = world.signed_in("partner").await;
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    partner.fetch_until(WIKI, 200).await;
    world
        .command("users block partner@partner.example --for 3s")
        .await
        .success();
    assert!(world.list("grants").await.is_empty());
    eventually("the block ends", async || {
        (partner.fetch(WIKI).await.header("x-doorward-outcome") == Some("require_approval"))
            .then_some(())
    })
    .await;
    assert_eq!(
        world.command("users blocks --json").await.success().trim(),
        "[]"
    );
}

#[tokio::test]
async fn the_console_and_the_api_block_for_those_who_may_manage_users() {
    let world = World::with(OWNER).await;
    world.colleague("target", &[]).await;
    let mut target = world.signed_in("target").await;
    let mut owner = world.browser("engineer");
    let blocks = format!("{CONSOLE}/blocks");
    let page = owner.open(&blocks).await;
    owner
        .press(&page, &blocks, &[("user", "engineer@example.com")])
        .await
        .assert(200, "would lock you out");
    let fields = [
        ("user", "target@example.com"),
        ("for", "1h"),
        ("reason", "<b>why</b>"),
    ];
    owner
        .press(&page, &blocks, &fields)
        .await
        .assert(200, "Blocked target@example.com until")
        .assert(200, "&#60;b&#62;why");
    assert_eq!(target.fetch(WIKI).await.status, 403);
    let lift = [("user", "target@example.com"), ("back", "user")];
    owner
        .press(&page, &format!("{blocks}/lift"), &lift)
        .await
        .assert(200, "The block is lifted");
    target.fetch(WIKI).await.assert_app();

    let mut reader = world.api("users.read").await;
    let mut manager = world.api("users.manage").await;
    assert_eq!(
        reader
            .send("POST /users/target/block", Value::Null)
            .await
            .status,
        403
    );
    manager
        .send("POST /users/target/block", json!({"for": "soon"}))
        .await
        .assert(422, "for");
    manager
        .send("POST /users/target/block", json!({"for": "8h"}))
        .await
        .assert(200, "target@example.com");
    assert_eq!(target.fetch(WIKI).await.status, 403);
    assert_eq!(reader.get("/users/target").await["blocked"], true);
    assert_eq!(
        reader.get("/blocks").await["items"][0]["email"],
        "target@example.com"
    );
    assert_eq!(
        reader
            .send("POST /users/target/unblock", Value::Null)
            .await
            .status,
        403
    );
    manager
        .send("POST /users/target@example.com/unblock", Value::Null)
        .await
        .assert(200, "");
    target.fetch(WIKI).await.assert_app();
}

#[tokio::test]
async fn a_block_that_finds_someone_by_a_user_name_ends_their_grant_and_stays_on_them() {
    let world = World::start().await;
    world.provider.set_user(
        "partner",
        json!({"email": "partner@partner.example", "upn": "login@partner.example"}),
    );
    world.signed_in("partner").await;
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    world
        .command("users block login@partner.example")
        .await
        .success();
    assert!(world.list("grants").await.is_empty());

    world.provider.set_user(
        "engineer",
        json!({"email": "engineer@example.com", "upn": "login@partner.example"}),
    );
    until_rejected(&mut world.signed_in("engineer").await).await;
    world
        .provider
        .set_user("engineer", json!({"email": "engineer@example.com"}));
    until_rejected(&mut world.signed_in("engineer").await).await;
}

#[tokio::test]
async fn lifting_a_block_spares_that_of_someone_who_has_taken_the_address() {
    let world = World::start().await;
    for name in ["intruder", "target"] {
        world.colleague(name, &[]).await;
        world
            .command(&format!("users block {name}@example.com"))
            .await
            .success();
    }
    world.provider.set_user(
        "intruder",
        json!({"email": "target@example.com", "email_verified": true}),
    );
    let mut intruder = world.signed_in("intruder").await;
    world
        .command("users unblock target@example.com")
        .await
        .success();
    world.signed_in("target").await.fetch_until(WIKI, 200).await;
    until_rejected(&mut intruder).await;
}

#[tokio::test]
async fn lifting_a_strangers_block_spares_that_of_someone_who_has_taken_the_address() {
    let world = World::start().await;
    world.colleague("intruder", &[]).await;
    for name in ["intruder", "stranger"] {
        let block = format!("users block {name}@example.com");
        world.command(&block).await.success();
    }
    let taken = json!({"email": "stranger@example.com", "email_verified": true});
    world.provider.set_user("intruder", taken);
    let mut intruder = world.signed_in("intruder").await;
    let unblock = "users unblock stranger@example.com";
    world.command(unblock).await.success();
    world.forget_cached().await;
    assert_eq!(intruder.fetch(WIKI).await.status, 403);

    let unblock = "users unblock intruder@example.com";
    world.command(unblock).await.success();
    intruder.fetch_until(WIKI, 200).await;
}
