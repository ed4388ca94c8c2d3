//! A changed configuration while serving, and the way out.

use crate::harness::{AUTH, WIKI, World, eventually};

const REFUSED: &str = "was not reloaded";
const CLOSED: &str = "policies.staff.rules = []\n";

#[tokio::test]
async fn a_changed_file_is_in_force_for_open_sessions_with_no_signal() {
    let world = World::with("server.watch = true").await;
    let mut engineer = world.signed_in("engineer").await;
    world.write_config(&format!(
        "server = {{ watch = true, prefix = '/.door' }}\n{CLOSED}"
    ));
    engineer.fetch_until(WIKI, 403).await;
    engineer
        .fetch("https://auth.test/.door/healthz")
        .await
        .assert(200, "ok");
    world.write_config("server.watch = true");
    engineer.fetch_until(WIKI, 200).await;
}

#[tokio::test]
async fn a_bad_reload_changes_nothing_and_says_why() {
    let list = "lists.barred.file = 'barred.txt'\nrulesets.barred.rules = [{ all = [{ claim = 'email', in_list = 'barred' }] }]\n";
    let world = World::start().await;
    let mut engineer = world.signed_in("engineer").await;
    std::fs::write(world.path("barred.txt"), "seller@example.com\n").unwrap();
    world.reload(list).await;
    std::fs::write(world.path("barred.txt"), "").unwrap();
    for (wrong, says) in [
        ("routes.wiki.polcy = 'staff'", "did you mean `policy`"),
        (
            "server.listen = '127.0.0.1:1'",
            "`[server] listen` changes only at a restart",
        ),
        (
            &format!("server.secret = '{}'", "x".repeat(32)),
            "the master secret is not the one",
        ),
        (list, "barred.txt has no values"),
    ] {
        world.write_config(&format!("{CLOSED}{wrong}"));
        world
            .doorward
            .logs_after(REFUSED, || world.doorward.signal("HUP"))
            .await;
        world.doorward.logged(says).await;
        engineer.fetch(WIKI).await.assert_app();
    }
    world.reload(CLOSED).await;
    assert_eq!(engineer.fetch(WIKI).await.status, 403);
}

#[tokio::test]
async fn a_new_certificate_is_served_even_while_the_file_is_broken() {
    let settings = "server.watch = true\ntls.more = [{ cert = 'apps.pem', key = 'apps.key' }]";
    let world = World::start().await;
    let copy = |from: &str| {
        ["pem", "key"].map(|kind| {
            std::fs::copy(
                world.path(&format!("{from}.{kind}")),
                world.path(&format!("apps.{kind}")),
            )
            .unwrap()
        })
    };
    copy("site");
    world.reload(settings).await;
    world
        .doorward
        .logs_after("were read again", || {
            std::fs::write(world.path("doorward.toml"), "[broken").unwrap()
        })
        .await;
    world
        .doorward
        .logs_after("were read again", || _ = copy("other"))
        .await;
    world
        .browser("")
        .fetch("https://new.apps.test/.doorward/healthz")
        .await
        .assert(200, "ok");
}

#[tokio::test]
async fn a_reload_withdraws_a_proxys_trust_and_outlasts_a_provider_that_is_down() {
    let bearer = "routes.wiki.bearer = { provider = 'corp', audience = 'api' }\n";
    let world = World::with(&format!("{bearer}server.trusted_proxies = ['127.0.0.1']")).await;
    let claims = serde_json::json!({"iss": world.provider.issuer, "aud": "api", "sub": "job", "email": "job@example.com",
        "email_verified": true, "groups": [], "exp": jiff::Timestamp::now().as_second() + 600});
    let header = format!("Bearer {}", world.provider.token(&claims));
    let client = async || {
        world
            .browser("")
            .request(
                "GET",
                WIKI,
                &[("authorization", &header), ("x-forwarded-for", "192.0.2.1")],
                "",
            )
            .await
            .assert_app();
        world
            .app
            .take_one()
            .header("x-forwarded-for")
            .unwrap()
            .to_owned()
    };
    assert_eq!(client().await, "192.0.2.1, 127.0.0.1");
    world.provider.line.set_down(true);
    world.reload(bearer).await;
    assert_eq!(client().await, "127.0.0.1");
}

#[tokio::test]
async fn readyz_says_no_before_the_listener_closes() {
    let mut world = World::with("server.drain_delay = '1h'").await;
    let mut engineer = world.signed_in("engineer").await;
    let ready = format!("{AUTH}/readyz");
    engineer.fetch(&ready).await.assert(200, "ready");
    world.doorward.terminate();
    eventually("it drains", async || {
        (engineer.fetch(&ready).await.text == "draining\n").then_some(())
    })
    .await;
    assert_eq!(engineer.fetch(&ready).await.status, 503);
    engineer.fetch(WIKI).await.assert_app();
    world.doorward.terminate();
    assert_eq!(world.doorward.exit_code().await, Some(0));
}
