//! Several providers at once, and `doctor`.

use serde_json::{Value, json};

use crate::harness::saml::{Idp, SP, form, proper};
use crate::harness::{AUTH, WIKI, World, keep_to_sqlite};

async fn with_both(corp: &str, partners: &str) -> (Idp, World) {
    let idp = Idp::start().await;
    let config = idp
        .config(partners)
        .replace("'$REMOVE'", &format!("{{ {corp} }}"));
    (idp, World::with(&config).await)
}

#[tokio::test]
async fn the_chooser_offers_the_last_choice_first_and_a_hint_skips_it() {
    let (_idp, world) = with_both("", "user_prefix = 'partners:'").await;
    let mut browser = world.browser("engineer");
    let chooser = browser.open(WIKI).await;
    assert!(
        !chooser.text.contains("Last used")
            && chooser.text.find(">corp<") < chooser.text.find(">partners<")
    );
    let request = browser.saml_request(&chooser.link("partners")).await;
    browser
        .post_cross_site(
            &format!("{SP}/acs"),
            &form(
                "SAMLResponse",
                &proper(Some(request.id())),
                &request.relay_state,
            ),
        )
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-forwarded-user"),
        Some("partners:engineer")
    );

    browser.submit(&format!("{AUTH}/logout"), "").await;
    let chooser = browser.open(WIKI).await;
    assert!(
        chooser.text.contains("Last used")
            && chooser.text.find(">corp<") > chooser.text.find(">partners<")
    );
    browser
        .open(&format!("{WIKI}/.doorward/login?provider=corp"))
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-forwarded-user"),
        Some("engineer")
    );
    assert_eq!(world.list("users").await.len(), 2);
}

#[tokio::test]
async fn nobody_poses_as_a_user_of_a_provider_with_a_prefix() {
    let (_idp, world) = with_both("", "user_prefix = 'partners:'").await;
    let link = format!("{WIKI}/.doorward/login?provider=corp");
    for (subject, status) in [("Partners:engineer", 403), ("partners-engineer", 200)] {
        world
            .provider
            .set_user(subject, json!({"email": "a@example.com", "groups": "g"}));
        assert_eq!(world.browser(subject).open(&link).await.status, status);
    }
}

#[tokio::test]
async fn a_longer_prefix_is_guarded_in_any_letter_case() {
    let (_idp, world) = with_both("user_prefix = 'Corp:'", "user_prefix = 'corp:eu:'").await;
    let link = format!("{WIKI}/.doorward/login?provider=corp");
    for (subject, status) in [("eu:engineer", 403), ("eu-engineer", 200)] {
        let claims = json!({"email": "a@example.com", "groups": "g"});
        world.provider.set_user(subject, claims);
        assert_eq!(world.browser(subject).open(&link).await.status, status);
    }
}

#[tokio::test]
async fn a_saml_answer_to_a_sign_in_begun_elsewhere_is_refused() {
    let (_idp, world) = with_both("", "").await;
    let mut browser = world.browser("engineer");
    let at_corp = browser
        .open_until(&format!("{AUTH}/login?provider=corp"), "/authorize")
        .await;
    let state = url::Url::parse(&at_corp)
        .unwrap()
        .query_pairs()
        .find(|(name, _)| name == "state")
        .unwrap()
        .1
        .into_owned();
    let body = form("SAMLResponse", &proper(Some(&format!("_{state}"))), &state);
    browser
        .post_cross_site(&format!("{SP}/acs"), &body)
        .await
        .assert(400, "Sign-in failed");
    browser.open(&at_corp).await.assert(200, "Your account");
}

#[tokio::test]
async fn check_warns_until_users_and_addresses_cannot_be_confused() {
    let apart = "[routes]\nwiki.providers = ['corp']\ntracker.providers = ['partners']";
    for (corp, partners, expected) in [
        ("", "", [true, true]),
        (
            "",
            "user_prefix = 'p:'\nemail_domains = 'partner.example'",
            [false, true],
        ),
        (
            "email_domains = ['example.com', 'Partner.example']",
            "user_prefix = 'p:'\nemail_domains = 'partner.example'",
            [false, true],
        ),
        (
            "email_domains = 'example.com'",
            "user_prefix = 'p:'\nemail_domains = 'partner.example'",
            [false, false],
        ),
        ("user_prefix = 'P:'", "user_prefix = 'p:'", [true, true]),
        ("", apart, [false, false]),
    ] {
        let (_idp, world) = with_both(corp, partners).await;
        let checked = world.command("check").await;
        assert_eq!(
            ["such as user_prefix", "its own `email_domains`"]
                .map(|cure| checked.stderr.contains(cure)),
            expected,
            "{checked:?}"
        );
        assert!(checked.success().contains(&format!("ACS URL {SP}/acs")));
    }
}

#[tokio::test]
async fn doctor_reaches_everything_and_says_what_is_wrong() {
    keep_to_sqlite();
    let idp = Idp::start().await;
    idp.publish(
        crate::harness::saml::metadata("urn:idp", &[0]).replace("https://idp.test", &idp.url),
    );
    let config = |corp: &str| {
        idp.config("")
            .replace("'$REMOVE'", &format!("{{ {corp} }}"))
    };
    let world = World::with(&config("")).await;
    let report = world.command("doctor").await.success();
    for said in [
        &format!("redirect URI: {AUTH}/oidc/corp/callback"),
        &format!("ACS URL: {SP}/acs"),
        "1 of its 2 keys",
        "its app answers",
        "covers every host",
    ] {
        assert!(report.contains(said), "{said} in {report}");
    }

    world.write_config(
        &(config("client_secret = 'wrong'")
            + "\n[routes.tracker]\nhost = 'uncovered.test'\n[server]\ndata_dir = 'site.pem'"),
    );
    world.app.line.set_down(true);
    idp.line.set_down(true);
    let output = world.command("doctor --json").await;
    output.assert_failure(1, "7 checks failed");
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    for (subject, cure) in [
        ("certificate", "uncovered.test"),
        ("store", "`data_dir`"),
        ("provider corp", "`client_secret`"),
        ("provider partners", "/metadata"),
        ("route wiki", "`upstream`"),
    ] {
        let check = report["checks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|check| check["subject"].as_str().unwrap().starts_with(subject))
            .unwrap();
        let is_it = |finding: &Value| {
            finding["level"] == "error" && finding["message"].as_str().unwrap().contains(cure)
        };
        assert!(
            check["findings"].as_array().unwrap().iter().any(is_it),
            "{check}"
        );
    }
}

#[tokio::test]
async fn doctor_names_a_missing_groups_scope_and_a_webhook_that_it_did_not_try() {
    let world = World::start().await;
    world.provider.script().discovery_changes =
        serde_json::json!({"scopes_supported": ["openid", "email", "profile", "groups"]});
    let report = world.command("doctor").await.success();
    assert!(report.contains("has a `groups` scope"), "{report}");

    world.write_config(
        "providers.corp.scopes = ['email', 'groups']
        notify.webhook = { url = 'http://127.0.0.1:1/', secret = 'whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5MDE=' }",
    );
    let report = world.command("doctor").await.success();
    assert!(!report.contains("has a `groups` scope"), "{report}");
    assert!(report.contains("was not tested"), "{report}");
}

#[tokio::test]
async fn the_prefix_of_service_tokens_is_reserved_in_any_letter_case() {
    let world = World::start().await;
    world.write_config("providers.corp.user_prefix = 'Service-Token:'");
    let refused = world.command("check").await;
    refused.assert_failure(2, "reserved for service tokens");
    world.write_config("providers.corp.user_prefix = 'Service-Desk:'");
    world.command("check").await.success();
}
