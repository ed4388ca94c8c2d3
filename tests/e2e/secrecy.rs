//! Secrets stay out of logs, pages, apps and the store, and users' text stays text.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::harness::{AUTH, CLIENT_SECRET, Signing, WIKI, World, keep_to_sqlite};

#[tokio::test]
async fn no_secret_reaches_the_log_a_page_the_app_or_the_store() {
    keep_to_sqlite();
    let mut world = World::start().await;
    let mut browsers = Vec::new();
    for (user, signing) in [
        ("engineer", Signing::Proper),
        ("seller", Signing::Proper),
        ("engineer", Signing::WrongKey),
    ] {
        world.provider.script().signing = signing;
        let mut browser = world.browser(user);
        browser.http2 = true;
        browser.open(WIKI).await;
        browser.open(&format!("{AUTH}/me")).await;
        browsers.push(browser);
    }
    let mut secrets = world.provider.script().secrets.clone();
    secrets.extend(
        world
            .provider
            .script()
            .asked
            .iter()
            .map(|asked| asked["state"].clone()),
    );
    secrets.extend(
        browsers
            .iter()
            .flat_map(|browser| browser.cookies.values().cloned()),
    );
    secrets.extend([
        CLIENT_SECRET.into(),
        std::fs::read_to_string(world.path("data/secret.key"))
            .unwrap()
            .trim()
            .into(),
    ]);

    world.doorward.terminate();
    world.doorward.exit_code().await;
    world.doorward.logged("stopped").await;
    let store = String::from_utf8_lossy(&std::fs::read(world.path("data/doorward.db")).unwrap())
        .into_owned();
    assert!(
        store.contains("engineer@example.com") && !store.contains("engineering"),
        "claims are stored in the clear"
    );
    let pages: String = browsers
        .iter()
        .flat_map(|browser| &browser.history)
        .map(|step| step.split_once(" -> ").unwrap().1)
        .collect();
    for (place, text) in [
        ("log", world.doorward.log()),
        ("pages", pages),
        ("app", format!("{:?}", world.app.take())),
        ("store", store),
    ] {
        assert_eq!(
            secrets.iter().find(|secret| text.contains(*secret)),
            None,
            "in the {place}"
        );
    }
}

#[tokio::test]
async fn the_data_folder_is_private() {
    keep_to_sqlite();
    let world = World::start().await;
    let mode = |path: std::path::PathBuf| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(world.path("data")), 0o700);
    let modes: Vec<_> = world
        .path("data")
        .read_dir()
        .unwrap()
        .map(|file| mode(file.unwrap().path()))
        .collect();
    assert!(
        modes.len() >= 2 && modes.iter().all(|mode| *mode == 0o600),
        "{modes:?}"
    );
}

#[tokio::test]
async fn markup_and_control_characters_in_claims_stay_text() {
    let world = World::start().await;
    let hostile = "<img src=x onerror=\"1\">\n2026 ERROR forged\u{1b}[2J";
    world.provider.set_user(
        "hostile",
        json!({"name": hostile, "email": format!("{hostile}@partner.example"), "groups": [hostile]}),
    );
    let mut browser = world.browser("hostile");
    for url in [WIKI, &format!("{AUTH}/me"), &format!("{AUTH}/logout")] {
        let page = browser.open(url).await;
        assert!(
            page.text.contains("&#60;img src=x") && !page.text.contains("<img"),
            "{page:?}"
        );
        let policy = page.header("content-security-policy").unwrap();
        assert!(
            policy.contains("default-src 'none'")
                && policy.contains("frame-ancestors 'none'")
                && !policy.contains("unsafe")
        );
    }
    world.doorward.logged("not admitted").await;
    for text in [
        world.doorward.log(),
        world.command("requests list").await.success(),
    ] {
        assert!(
            text.contains("forged") && !text.contains("\n2026 ERROR") && !text.contains('\u{1b}'),
            "{text}"
        );
    }
}

#[tokio::test]
async fn a_providers_error_text_is_not_shown() {
    let world = World::start().await;
    let mut browser = world.browser("engineer");
    let callback = browser.open_until(WIKI, "/callback?").await;
    let page = browser
        .open(&format!(
            "{callback}&error=access_denied%3Cb%3E&error_description=Call+555-0100"
        ))
        .await;
    assert!(
        !page.text.contains("555") && !page.text.contains("access_denied"),
        "{page:?}"
    );
    assert!(
        world
            .doorward
            .logged(&page.assert(403, "did not sign you in").reference())
            .await
            .contains("access_denied")
    );
    assert_eq!(world.provider.script().token_calls, 0);
}
