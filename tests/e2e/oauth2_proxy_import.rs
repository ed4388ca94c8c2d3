//! `import oauth2-proxy`, with what it prints served.

use crate::harness::{Browser, Output, Process, World};

const COMMON: &str = r#"provider = "oidc"
oidc_issuer_url = "$ISSUER"
client_id = "doorward"
client_secret_file = "client-secret"
redirect_url = "https://wiki.test/oauth2/callback"
https_address = "localhost:0"
tls_cert_file = "site.pem"
tls_key_file = "site.key"
upstreams = "$APP/"
skip_provider_button = true
"#;

fn source(world: &World, more: &str) -> String {
    format!("{COMMON}{more}")
        .replace("$ISSUER", &world.provider.issuer)
        .replace("$APP", &world.app.url)
}

async fn import(world: &World, bytes: impl AsRef<[u8]>, options: &str) -> Output {
    std::fs::write(world.path("old.cfg"), bytes).unwrap();
    world
        .command(&format!("import oauth2-proxy old.cfg{options}"))
        .await
}

async fn serve(world: &World, toml: &str) -> Process {
    std::fs::write(world.path("doorward.toml"), toml).unwrap();
    Process::serve(&world.path("")).await
}

#[tokio::test]
async fn it_admits_the_same_people_at_the_same_redirect_uri() {
    let world = World::start().await;
    std::fs::write(world.path("people.txt"), "Partner@partner.example\n").unwrap();
    for (more, admitted) in [
        (
            "email_domains = 'example.com,other.example'",
            [true, true, false, false],
        ),
        (
            "email_domains = ['*']\nallowed_groups = 'engineering'",
            [true, false, false, false],
        ),
        (
            "email_domains = ['*.example']\ninsecure_oidc_allow_unverified_email = true",
            [false, false, true, false],
        ),
        (
            "email_domains = 'example.com'\ninsecure_oidc_allow_unverified_email = 'true'",
            [true, true, false, true],
        ),
        (
            "authenticated_emails_file = 'people.txt'",
            [false, false, true, false],
        ),
        ("email_domains = '*'\nallowed_roles = ['admin']", [false; 4]),
    ] {
        let doorward = serve(
            &world,
            &import(&world, source(&world, more), "").await.success(),
        )
        .await;
        for (user, is_admitted) in ["engineer", "seller", "partner", "unverified"]
            .into_iter()
            .zip(admitted)
        {
            let page = Browser::new(doorward.address(), user)
                .open("https://wiki.test/")
                .await;
            assert_eq!(
                page.status,
                if is_admitted { 200 } else { 403 },
                "{more}: {user}"
            );
        }
    }
    assert!(
        world
            .provider
            .script()
            .asked
            .iter()
            .all(|asked| asked["redirect_uri"] == "https://wiki.test/oauth2/callback")
    );
}

#[tokio::test]
async fn it_names_all_that_it_drops_and_opens_no_more_than_was_open() {
    let world = World::start().await;
    let more = r#"email_domains = "*"
        cookie_secret = "not-to-be-printed"
        cookie_expire = "1h30m0s"
        trusted_ips = ["127.0.0.1"]
        redis_connection_url = "redis://cache"
        skip_auth_routes = ["^/static/", "^/health$", "GET=^/api/"]
        pass_access_token = true
        pass_authorization_header = true
        prefer_email_to_user = true
        skip_jwt_bearer_tokens = true
        skip_auth_preflight = true
        upstream_timeout = "45s"
        reverse_proxy = true"#;
    let output = import(
        &world,
        source(&world, more),
        " --host wiki.test --host tracker.test",
    )
    .await;
    for named in [
        "cookie_secret: not",
        "trusted_ips: not",
        "redis_connection_url: not",
        "health$\" is not",
        "api/\" is not",
    ] {
        assert!(
            output.stdout.contains(named) && output.stderr.contains(named),
            "{named}: {output:?}"
        );
    }
    assert!(
        output.stdout.contains("lifetime = \"90m\"")
            && !output.stdout.contains("not-to-be-printed"),
        "{output:?}"
    );
    let doorward = serve(&world, &output.success()).await;
    let mut browser = Browser::new(doorward.address(), "engineer");
    for (path, status) in [
        ("/static/a.css", 200),
        ("/health", 302),
        ("/health/x", 302),
        ("/api/x", 302),
        ("/staticky", 302),
    ] {
        assert_eq!(
            browser
                .step(&format!("https://tracker.test{path}"))
                .await
                .status,
            status,
            "{path}"
        );
    }
    world.app.take();
    browser.open("https://tracker.test/").await.assert_app();
    let received = world.app.take_one();
    assert_eq!(
        (
            received.header("x-forwarded-user"),
            received.header("x-forwarded-email")
        ),
        (Some("engineer@example.com"), None)
    );
    assert!(
        received
            .header("x-forwarded-access-token")
            .unwrap()
            .starts_with("access-")
    );
    assert!(
        received
            .header("authorization")
            .unwrap()
            .starts_with("Bearer ey")
    );
}

#[tokio::test]
async fn a_shared_cookie_gives_a_wildcard_and_the_lines_for_the_front_proxy() {
    let world = World::start().await;
    let text = source(
        &world,
        "email_domains = '*'\ncookie_domains = ['.apps.test']",
    )
    .replace(&format!("{}/", world.app.url), "static://202");
    let toml = import(&world, text, "").await.success();
    assert!(
        toml.contains("check: *.apps.test.") && toml.contains("location /oauth2/ {"),
        "{toml}"
    );
    let doorward = serve(&world, &toml).await;
    assert_eq!(
        Browser::new(doorward.address(), "")
            .raw_status("GET /oauth2/auth", "Host: one.apps.test")
            .await,
        401
    );
}

#[tokio::test]
async fn a_file_reads_alike_however_it_was_saved_and_an_error_names_its_fix() {
    let world = World::start().await;
    let text = source(&world, "email_domains = '*'\n");
    let clean = import(&world, &text, "").await.success();
    let utf16: Vec<_> = format!("\u{feff}{text}")
        .replace('\n', "\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        utf16,
        text.replace('\n', "\r").into(),
        text.replace("client_id", "CLIENT_ID").into(),
    ] {
        assert_eq!(import(&world, bytes, "").await.success(), clean);
    }
    for (from, to, says) in [
        (
            "\"oidc\"",
            "'github'",
            "old.cfg:1: `provider` is \"github\"",
        ),
        (
            "client_id = \"doorward\"",
            "--client-id=doorward",
            "old.cfg:3: this is not TOML",
        ),
        ("email_domains = '*'", "", "`email_domains` is missing"),
        ("https://wiki.test/oauth2", "/oauth2", "--host"),
        (
            "= true",
            "= 3",
            "old.cfg:10: `skip_provider_button` is neither",
        ),
    ] {
        import(&world, text.replace(from, to), "")
            .await
            .assert_failure(1, says);
    }
}

#[tokio::test]
async fn a_public_path_does_not_pass_to_an_upstream_that_never_had_it() {
    let world = World::start().await;
    let text = source(
        &world,
        "email_domains = '*'\nskip_auth_routes = ['^/files/', '^/status', '^/static/']",
    )
    .replace(
        "upstreams = \"",
        &format!(
            "upstreams = \"file:///srv/#/files/,{}/status,",
            world.app.url
        ),
    );
    let doorward = serve(&world, &import(&world, text, "").await.success()).await;
    for (path, status) in [
        ("/files/private", 302),
        ("/status/admin", 302),
        ("/static/a", 200),
    ] {
        assert_eq!(
            Browser::new(doorward.address(), "")
                .step(&format!("https://wiki.test{path}"))
                .await
                .status,
            status
        );
    }
}
