//! The demo, followed as its own output instructs.

use std::path::Path;

use crate::harness::{Browser, Page, Process, run};

async fn sign_in(demo: &Process, url: &str, account: &str) -> (Browser, Page) {
    let mut browser = Browser::new(demo.address(), "");
    let accounts = browser.open(url).await;
    let callback = browser
        .submit(
            &accounts.assert(200, account).url,
            &format!("username={account}"),
        )
        .await
        .location();
    let page = browser.open(&callback).await;
    (browser, page)
}

#[tokio::test]
async fn the_demo_shows_all_three_outcomes_and_cleans_up() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Process::start(folder.path(), &["demo", "--port", "0"]).await;
    let url = demo.logged("Open https://").await.replace("Open ", "");
    demo.logged("[policies.staff]").await;

    sign_in(&demo, &url, "approved")
        .await
        .1
        .assert(200, "x-forwarded-email")
        .assert(200, "approved@example.com");
    sign_in(&demo, &url, "rejected")
        .await
        .1
        .assert(403, "Access denied");
    let (mut held, page) = sign_in(&demo, &url, "held").await;
    page.assert(403, "Approval pending");

    let command = demo.logged(" requests approve ").await;
    let arguments: Vec<_> = command
        .split(' ')
        .skip_while(|word| *word != "requests")
        .collect();
    run(folder.path(), &arguments).await.success();
    held.fetch_until(&url, 200).await;

    let console = demo.logged("/.doorward/admin").await;
    let console = console
        .split(' ')
        .find(|word| word.ends_with("/admin"))
        .unwrap();
    sign_in(&demo, console, "administrator")
        .await
        .1
        .assert(200, "Nobody is waiting");
    held.open(console).await.assert(403, "console");

    demo.terminate();
    assert_eq!(demo.exit_code().await, Some(0));
    assert!(!Path::new(arguments.last().unwrap()).exists());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
