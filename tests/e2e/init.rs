//! `doorward init` from flags. Nothing here reaches a provider.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::harness::{Output, run};

const SITE: &str = "--public-url wiki.example.com --upstream 3000 --email-domain example.com";
const CLIENT: &str = "--client-id abc --client-secret-file secret";
const OIDC: &str = "--provider oidc --issuer id.example.com";

async fn init(folder: &Path, flags: &[&str]) -> Output {
    let words: Vec<_> = ["init"]
        .into_iter()
        .chain(flags.iter().flat_map(|text| text.split_whitespace()))
        .collect();
    run(folder, &words).await
}

/// The file, once `check` has found nothing to say about it.
async fn checked(folder: &Path, file: &str) -> toml::Table {
    fs::write(folder.join("secret"), "not a real one").unwrap();
    let report = run(folder, &["check", "--json", "--config", file])
        .await
        .success();
    assert_eq!(
        serde_json::from_str::<Value>(&report).unwrap(),
        json!({"valid": true, "diagnostics": [], "unchecked": []})
    );
    toml::from_str(&fs::read_to_string(folder.join(file)).unwrap()).unwrap()
}

#[tokio::test]
async fn every_preset_gives_a_file_without_warnings() {
    let tenant = "0a1b2c3d-0000-4000-8000-123456789abc";
    let entra = format!("entra --tenant {tenant}");
    let entra_issuer = format!("https://login.microsoftonline.com/{tenant}/v2.0");
    for (flags, name, issuer) in [
        (entra.as_str(), "entra", entra_issuer.as_str()),
        ("google", "google", "https://accounts.google.com"),
        (
            "okta --domain example.okta.com",
            "okta",
            "https://example.okta.com",
        ),
        (
            "okta --issuer example.okta.com/oauth2/default",
            "okta",
            "https://example.okta.com/oauth2/default",
        ),
        (
            "keycloak --issuer https://id.example.com/realms/staff/",
            "keycloak",
            "https://id.example.com/realms/staff",
        ),
        (
            "auth0 --domain example.eu.auth0.com",
            "auth0",
            "https://example.eu.auth0.com/",
        ),
        (
            "adfs --domain fs.example.com",
            "adfs",
            "https://fs.example.com/adfs",
        ),
        (
            "oidc --issuer https://id.example.com/.well-known/openid-configuration",
            "corp",
            "https://id.example.com",
        ),
    ] {
        let folder = tempdir().unwrap();
        let said = init(
            folder.path(),
            &["--provider", flags, CLIENT, SITE, "--admin it@example.com"],
        )
        .await
        .success();
        assert!(
            said.contains(&format!(
                "https://wiki.example.com/.doorward/oidc/{name}/callback"
            )),
            "{said}"
        );
        assert!(
            said.contains("browsers will warn") && said.contains("doorward doctor"),
            "{said}"
        );
        let file = checked(folder.path(), "doorward.toml").await;
        assert_eq!(file["providers"][name]["issuer"].as_str(), Some(issuer));
        assert_eq!(
            fs::metadata(folder.path().join("certs/site.key"))
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );
    }
}

#[tokio::test]
async fn saml_behind_a_proxy_needs_no_secret_and_no_certificate() {
    let folder = tempdir().unwrap();
    let flags = [
        "--provider saml --metadata https://id.example.com/metadata?app=1 --behind-proxy --json",
        SITE,
    ];
    let report: Value = serde_json::from_str(&init(folder.path(), &flags).await.success()).unwrap();
    assert_eq!(report["file"], "doorward.toml");
    assert_eq!(
        report["register"]["ACS URL"],
        "https://wiki.example.com/.doorward/saml/corp/acs"
    );
    assert_eq!(
        checked(folder.path(), "doorward.toml").await["tls"]["off"].as_bool(),
        Some(true)
    );
    assert!(!folder.path().join("certs").exists());
}

#[tokio::test]
async fn the_policy_approves_the_domain_and_holds_the_rest() {
    for (domain, email, outcome) in [
        ("example.com", "a@example.com", "approve"),
        ("example.com", "a@partner.example", "require_approval"),
        ("none", "a@example.com", "require_approval"),
    ] {
        let folder = tempdir().unwrap();
        init(
            folder.path(),
            &[
                OIDC,
                CLIENT,
                &SITE.replace(" example.com", &format!(" {domain}")),
            ],
        )
        .await
        .success();
        checked(folder.path(), "doorward.toml").await;
        fs::write(
            folder.path().join("claims.json"),
            json!({"sub": "a", "email": email}).to_string(),
        )
        .unwrap();
        let said = run(
            folder.path(),
            &[
                "explain",
                "--route",
                "app",
                "--claims",
                "claims.json",
                "--json",
            ],
        )
        .await;
        assert_eq!(
            serde_json::from_str::<Value>(&said.success()).unwrap()["outcome"],
            outcome
        );
    }
}

#[tokio::test]
async fn odd_text_and_paths_from_another_folder_arrive_unchanged() {
    let folder = tempdir().unwrap();
    let client_id = r#"a"b'c\n # é """ ''' }"#;
    let secret_file = r#"it's a "secret""#;
    fs::write(folder.path().join(secret_file), "not a real one").unwrap();
    let mut words = vec![
        "init",
        "--client-id",
        client_id,
        "--client-secret-file",
        secret_file,
    ];
    words.extend(
        "--provider adfs --domain fs.example.com --config etc/site.toml"
            .split(' ')
            .chain(SITE.split(' ')),
    );
    assert!(
        run(folder.path(), &words)
            .await
            .success()
            .contains("doorward serve --config etc/site.toml")
    );
    let file = checked(folder.path(), "etc/site.toml").await;
    assert_eq!(
        file["providers"]["adfs"]["client_id"].as_str(),
        Some(client_id)
    );
    assert_eq!(
        file["providers"]["adfs"]["auth_params"]["resource"].as_str(),
        Some(client_id)
    );
}

#[tokio::test]
async fn only_force_replaces_the_file_and_nothing_replaces_a_key() {
    let folder = tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    init(folder.path(), &[OIDC, "--client-id first", SITE])
        .await
        .success();
    let file = read("doorward.toml");
    let key = read("certs/site.key");
    assert!(
        file.contains(r#"client_secret = { env = "DOORWARD_CLIENT_SECRET" }"#),
        "{file}"
    );

    init(folder.path(), &[])
        .await
        .assert_failure(2, "doorward.toml exists");
    init(folder.path(), &["--force --provider oidc --issuer ?"])
        .await
        .assert_failure(2, "--issuer: ");
    assert_eq!(read("doorward.toml"), file);

    init(folder.path(), &["--force", OIDC, CLIENT, SITE])
        .await
        .success();
    assert!(read("doorward.toml") != file && read("certs/site.key") == key);

    let pair = "--config given.toml --cert certs/site.pem --key certs/site.key";
    init(folder.path(), &[OIDC, CLIENT, SITE, pair])
        .await
        .success();
    assert_eq!(
        checked(folder.path(), "given.toml").await["tls"]["key"].as_str(),
        Some("certs/site.key")
    );
}

#[tokio::test]
async fn a_missing_or_bad_answer_names_its_flag_and_leaves_no_file() {
    let good = format!("{OIDC} {CLIENT} {SITE}");
    for (right, wrong, says) in [
        ("--provider oidc", "", "--provider is missing"),
        ("--upstream 3000", "", "--upstream is missing"),
        (OIDC, "--provider entra", "--tenant is missing"),
        (
            OIDC,
            "--provider entra --tenant example.onmicrosoft.com",
            "--tenant: give the Directory (tenant) ID",
        ),
        (
            OIDC,
            "--provider saml --metadata absent.xml",
            "--metadata: cannot read absent.xml",
        ),
        (
            "id.example.com",
            "http://id.example.com",
            "--issuer: use https://",
        ),
        (
            "wiki.example.com",
            "https://wiki.example.com/path",
            "--public-url: ",
        ),
        ("3000", "ftp://127.0.0.1", "--upstream: "),
        (
            "--email-domain example.com",
            "--email-domain gmail.com",
            "anyone can get an address",
        ),
        (
            "3000",
            "3000 --cert absent.pem --key absent.key",
            "--cert: cannot read",
        ),
        // Only the configuration's own checks refuse this one.
        (
            OIDC,
            "--provider keycloak --issuer id.example.com/.well-known/realms/a",
            "nothing was written",
        ),
    ] {
        let folder = tempdir().unwrap();
        init(folder.path(), &[&good.replace(right, wrong)])
            .await
            .assert_failure(2, says);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0, "{wrong}");
    }
}
