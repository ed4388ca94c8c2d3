//! The settings that real OpenID providers need.

use std::sync::{Arc, Mutex};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::{App, CLIENT_SECRET, Provider, WIKI, World};

async fn refusal(world: &World) -> String {
    let page = world.browser("engineer").open(WIKI).await;
    world
        .doorward
        .logged(&page.assert(403, "Sign-in failed").reference())
        .await
}

#[tokio::test]
async fn a_client_proves_itself_by_a_posted_secret_a_key_or_not_at_all() {
    let mut world = World::with("providers.corp.token_auth = 'client_secret_post'").await;
    assert!(refusal(&world).await.contains("token_auth"));
    assert_eq!(
        world.provider.script().token_calls,
        1,
        "a code is not tried a second way"
    );
    world.provider.script().takes_any_client = true;
    let last_call = async |world: &World| {
        world.browser("engineer").open(WIKI).await.assert_app();
        world.provider.script().last_token_form.clone()
    };
    assert_eq!(last_call(&world).await["client_secret"], CLIENT_SECRET);

    world
        .restart("providers.corp.client_secret = '$REMOVE'")
        .await;
    let form = last_call(&world).await;
    assert!(
        form["client_id"] == "doorward"
            && form.contains_key("code_verifier")
            && !form.contains_key("client_secret")
    );

    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    std::fs::write(world.path("client.key"), key.serialize_pem()).unwrap();
    world
        .restart("providers.corp = { client_secret = '$REMOVE', client_key = 'client.key', client_key_id = 'k1' }")
        .await;
    let assertion = last_call(&world).await["client_assertion"].clone();
    let (signed, signature) = assertion.rsplit_once('.').unwrap();
    let public = UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, key.public_key_raw());
    public
        .verify(
            signed.as_bytes(),
            &URL_SAFE_NO_PAD.decode(signature).unwrap(),
        )
        .unwrap();
    let parts: Vec<Value> = signed
        .split('.')
        .map(|part| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).unwrap()).unwrap())
        .collect();
    assert_eq!(
        [&parts[0]["kid"], &parts[1]["sub"], &parts[1]["aud"]],
        [
            "k1",
            "doorward",
            &format!("{}/token", world.provider.issuer)
        ]
    );
}

#[tokio::test]
async fn a_workspace_restriction_checks_the_signed_claim_and_parameters_are_passed() {
    let mut world =
        World::with("providers.corp = { hosted_domains = 'example.com', auth_params = { access_type = 'offline' } }")
            .await;
    world.provider.script().userinfo_changes = json!({"hd": "example.com"});
    assert!(refusal(&world).await.contains("private account"));
    world.provider.script().token_changes = json!({"hd": "other.test"});
    assert!(refusal(&world).await.contains("not in `hosted_domains`"));
    world.provider.script().token_changes = json!({"hd": "example.com"});
    let mut browser = world.signed_in("engineer").await;
    let asked = world.provider.script().asked.pop().unwrap();
    assert_eq!(
        [&asked["hd"], &asked["access_type"]],
        ["example.com", "offline"]
    );

    world
        .restart("providers.corp.hosted_domains = 'other.test'")
        .await;
    browser.doorward = world.doorward.address();
    assert_eq!(browser.fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn audiences_can_be_trusted_the_leeway_set_and_claims_mapped() {
    let mut world = World::start().await;
    let ahead = jiff::Timestamp::now().as_second() + 200;
    world.provider.set_user(
        "engineer",
        json!({"upn": "engineer@example.com", "realm": {"roles": ["a", "b"]}}),
    );
    world.provider.script().token_changes = json!({"aud": ["doorward", "project"], "iat": ahead});
    assert!(refusal(&world).await.contains("trusted_audiences"));
    world
        .restart("providers.corp.trusted_audiences = ['project']")
        .await;
    assert!(refusal(&world).await.contains("s in the future"));
    world.restart("providers.corp = { trusted_audiences = ['project'], leeway = '5m', claims = { email = 'upn', groups = 'realm.roles' } }").await;
    world.browser("engineer").open(WIKI).await.assert_app();
    let received = world.app.take_one();
    assert_eq!(
        (
            received.header("x-forwarded-email"),
            received.header("x-forwarded-groups")
        ),
        (Some("engineer@example.com"), Some("a,b"))
    );
}

#[tokio::test]
async fn overflowing_groups_come_from_graph_or_stay_in_doubt() {
    let world = World::with("providers.corp.graph_url = '$ISSUER/graph'").await;
    let pointer = json!({"src1": {"endpoint": world.app.url}});
    world.provider.script().token_changes =
        json!({"groups": null, "_claim_names": {"groups": "src1"}, "_claim_sources": pointer});
    world
        .browser("engineer")
        .open(WIKI)
        .await
        .assert(403, "group overage");
    world.doorward.logged("add `User.Read`").await;
    world.app.assert_untouched();

    // The rule names the group `sales`, and ids cannot tell whether the user is in it.
    let [own, other] =
        ["1", "2"].map(|digit| format!("00000000-0000-0000-0000-00000000000{digit}"));
    world.provider.script().graph_groups = Some(json!([own]));
    world
        .browser("engineer")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
    world
        .doorward
        .logged("applied because it is in doubt")
        .await;

    for (rejected, status) in [(&own, 403), (&other, 200)] {
        let rules = format!(
            "policies.staff.rules = [{{ action = 'reject', all = [{{ claim = 'groups', any_of = ['{rejected}'] }}] }}, \
             {{ action = 'approve', all = [{{ claim = 'groups', equals = '{own}' }}] }}]"
        );
        world
            .reload(&format!(
                "providers.corp.graph_url = '$ISSUER/graph'\n{rules}"
            ))
            .await;
        assert_eq!(world.browser("engineer").open(WIKI).await.status, status);
    }
    assert_eq!(
        world.app.take_one().header("x-forwarded-groups"),
        Some(own.as_str())
    );
}

#[tokio::test]
async fn the_back_channel_can_take_another_way_than_the_public_issuer() {
    let provider = Provider::start().await;
    let public = |path: &str| format!("https://id.test{path}");
    provider.script().discovery_changes = json!({"issuer": public("/"), "token_endpoint": public("/token"), "jwks_uri": public("/keys"), "userinfo_endpoint": public("/me")});
    let settings = r#"[providers.corp]
        issuer = "https://id.test"
        discovery_url = "$ISSUER/.well-known/openid-configuration"
        token_endpoint = "$ISSUER/token"
        jwks_uri = "$ISSUER/keys"
        userinfo_endpoint = "$ISSUER/userinfo""#;
    let world = World::around(provider, App::start(false).await, settings).await;
    assert!(refusal(&world).await.contains("the ID token's issuer is"));
    world.provider.script().token_changes = json!({"iss": public("/")});
    world.browser("engineer").open(WIKI).await.assert_app();
    world.doorward.logged("differs by a final slash").await;
}

/// An HTTP proxy that tunnels to loopback only, and records each request's head.
async fn tunnel() -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let heads = Arc::new(Mutex::new(Vec::new()));
    let url = format!("http://user:pw@{}", listener.local_addr().unwrap());
    let record = Arc::clone(&heads);
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                head.push(client.read_u8().await.unwrap().into());
            }
            let port: u16 = head
                .strip_prefix("CONNECT 127.0.0.1:")
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            record.lock().unwrap().push(head);
            client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
            let mut server = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            tokio::spawn(
                async move { tokio::io::copy_bidirectional(&mut client, &mut server).await },
            );
        }
    });
    (url, heads)
}

#[tokio::test]
async fn calls_to_a_provider_take_the_proxy_and_calls_to_an_app_do_not() {
    let (proxy, heads) = tunnel().await;
    let over_tls = "providers.corp.ca = 'app.pem'\nroutes.wiki.upstream_ca = 'app.pem'\n";
    let settings = format!("{over_tls}server.outbound_proxy = '{proxy}'");
    let mut world = World::around(
        Provider::start_with_tls().await,
        App::start(true).await,
        &settings,
    )
    .await;
    let calls_in_a_sign_in = async |world: &World| {
        world.browser("engineer").open(WIKI).await.assert_app();
        std::mem::take(&mut *heads.lock().unwrap())
    };
    let seen = calls_in_a_sign_in(&world).await;
    let provider = world
        .provider
        .issuer
        .trim_start_matches("https://")
        .to_owned();
    assert!(
        seen.len() >= 4
            && seen
                .iter()
                .all(|head| head.contains(&provider) && head.contains("Basic dXNlcjpwdw==")),
        "{seen:?}"
    );

    for (setting, exceptions, is_used) in [
        ("", "", true),
        ("", "127.0.0.1", false),
        ("server.outbound_proxy = false", "", false),
    ] {
        world
            .restart_in(
                &format!("{over_tls}{setting}"),
                &[("HTTPS_PROXY", &proxy), ("NO_PROXY", exceptions)],
            )
            .await;
        let seen = calls_in_a_sign_in(&world).await;
        assert!(
            seen.is_empty() != is_used && seen.iter().all(|head| head.contains(&provider)),
            "{seen:?}"
        );
    }
}
