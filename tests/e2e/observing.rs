//! Metrics, and the access log.

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{AUTH, WIKI, World};

const TRACE: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

async fn scrape(world: &World, path: &str) -> String {
    let line = world.doorward.logged("serving metrics").await;
    let mut stream = tokio::net::TcpStream::connect(line.rsplit('=').next().unwrap())
        .await
        .unwrap();
    let mut text = String::new();
    stream
        .write_all(
            format!("GET {path} HTTP/1.1\r\nHost: metrics\r\nConnection: close\r\n\r\n").as_bytes(),
        )
        .await
        .unwrap();
    stream.read_to_string(&mut text).await.unwrap();
    text
}

#[tokio::test]
async fn metrics_count_what_happened_under_labels_that_no_client_chooses() {
    let world = World::with("metrics.listen = '127.0.0.1:0'").await;
    let mut engineer = world.signed_in("engineer").await;
    engineer
        .fetch(&format!("{WIKI}/chosen-path"))
        .await
        .assert_app();
    engineer.fetch(&format!("{WIKI}/open")).await.assert_app();
    engineer
        .raw("CHOSEN / HTTP/1.1\r\nHost: chosen.test\r\nConnection: close\r\n\r\n")
        .await;
    for user in ["seller", "partner"] {
        world.signed_in(user).await;
    }
    world.provider.script().token_changes = json!({"aud": "another"});
    world.browser("engineer").open(WIKI).await;
    world.write_config("unknown = 1");
    world
        .doorward
        .logs_after("was not reloaded", || world.doorward.signal("HUP"))
        .await;

    let text = scrape(&world, "/metrics").await;
    for line in [
        r#"requests_total{route="wiki",status="2xx"} 2"#,
        r#"request_duration_seconds_count{route="open"} 1"#,
        r#"decisions_total{route="wiki",outcome="approve",policy="staff",rule="colleagues"} 2"#,
        r#"decisions_total{route="wiki",outcome="reject",policy="staff",rule="no-sales"} 1"#,
        r#"decisions_total{route="wiki",outcome="require_approval",policy="staff",rule="partners"} 1"#,
        r#"decisions_total{route="wiki",outcome="sign_in",policy="",rule=""} 4"#,
        r#"sign_ins_total{provider="corp"} 3"#,
        "sign_in_failures_total 1",
        r#"pending_requests{policy="staff"} 1"#,
        r#"provider_up{provider="corp"} 1"#,
        r#"certificate_expiry_timestamp_seconds{host="wiki.test"} 67090118400"#,
        "store_up 1",
        "config_in_force 0",
    ] {
        assert!(
            text.contains(&format!("\ndoorward_{line}\n")),
            "{line} is not in\n{text}"
        );
    }
    assert!(
        !text.to_lowercase().contains("chosen") && !text.contains("engineer"),
        "{text}"
    );
    assert!(
        scrape(&world, "/.doorward/healthz")
            .await
            .starts_with("HTTP/1.1 404")
    );
    assert_eq!(engineer.fetch(&format!("{AUTH}/metrics")).await.status, 404);
}

#[tokio::test]
async fn the_access_log_is_off_until_asked_for_and_gives_each_request_an_id() {
    let world = World::start().await;
    let mut engineer = world.signed_in("engineer").await;
    let headers = [("traceparent", TRACE), ("x-request-id", "given")];
    for (settings, keeps_id) in [
        ("", true),
        ("server.access_log = true", false),
        (
            "server = { access_log = true, trusted_proxies = ['127.0.0.1'] }",
            true,
        ),
    ] {
        world.reload(settings).await;
        let page = engineer
            .request("GET", &format!("{WIKI}/a%22b?token=private"), &headers, "")
            .await;
        let seen = world.app.take_one();
        assert_eq!(
            (
                seen.header("traceparent"),
                seen.header("x-request-id") == Some("given")
            ),
            (Some(TRACE), keeps_id)
        );
        let Some(id) = page.header("x-request-id") else {
            assert!(settings.is_empty() && !world.doorward.log().contains("request_id"));
            continue;
        };
        let line: Value = serde_json::from_str(
            &world
                .doorward
                .logged(&format!("\"request_id\":\"{id}\""))
                .await,
        )
        .unwrap();
        let fields = [
            "host",
            "path",
            "status",
            "route",
            "rule",
            "email",
            "client_ip",
            "trace_id",
        ]
        .map(|name| &line[name]);
        assert_eq!(
            json!(fields),
            json!([
                "wiki.test",
                "/a%22b",
                200,
                "wiki",
                "colleagues",
                "engineer@example.com",
                "127.0.0.1",
                &TRACE[3..35]
            ])
        );
        assert_eq!(seen.header("x-request-id"), Some(id));
    }
    assert!(!world.doorward.log().contains("private"));
}
