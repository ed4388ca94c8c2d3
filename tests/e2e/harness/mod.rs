//! One doorward with its provider and app. Hosts are `*.test` names that the browser maps to loopback.

mod app;
mod browser;
mod certs;
mod console;
mod directory;
mod process;
mod provider;
mod raw_upstream;
pub mod saml;
mod server;
mod socket;
mod store;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub use app::App;
pub use browser::{Browser, Page, Stream};
pub use console::{CONSOLE, OWNER};
pub use directory::{PEOPLE, hr_with};
pub use process::{Output, Process, run, run_in};
pub use provider::{CLIENT_SECRET, Provider, Signing, changed};
pub use raw_upstream::{Line, RawUpstream};
pub use socket::{Socket, UPGRADE};
pub use store::{is_on_postgres, keep_to_sqlite};

pub const AUTH: &str = "https://auth.test/.doorward";
pub const WIKI: &str = "https://wiki.test";

const CONFIG: &str = r#"
[server]
listen = "127.0.0.1:0"
public_url = "https://auth.test"
threads = 2
watch = false
drain_delay = false

[tls]
cert = "site.pem"
key = "site.key"

[providers.corp]
type = "oidc"
issuer = "$ISSUER"
client_id = "doorward"
client_secret = { file = "client-secret" }

[routes.wiki]
host = "wiki.test"
upstream = "$APP"
policy = "staff"

[routes.open]
host = "wiki.test"
path = "/open"
upstream = "$APP"
public = true

[routes.tracker]
host = "tracker.test"
upstream = "$APP"
policy = "staff"

[policies.staff]
rules = [
  { name = "no-sales", action = "reject", all = [{ claim = "groups", equals = "sales" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
  { name = "partners", action = "require_approval", all = [{ claim = "email", email_domain = "partner.example" }] },
]
"#;

pub struct World {
    pub provider: Provider,
    pub app: App,
    pub doorward: Process,
    folder: TempDir,
}

impl World {
    pub async fn start() -> Self {
        Self::with("").await
    }

    /// `changes` is TOML that is merged into the usual configuration, table by table.
    pub async fn with(changes: &str) -> Self {
        Self::around(Provider::start().await, App::start(false).await, changes).await
    }

    pub async fn around(provider: Provider, app: App, changes: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        certs::write(folder.path());
        std::fs::write(
            folder.path().join("client-secret"),
            format!("{CLIENT_SECRET}\n"),
        )
        .unwrap();
        store::create(folder.path()).await;
        write_config(folder.path(), &provider, &app, changes);
        Self {
            doorward: Process::serve(folder.path()).await,
            provider,
            app,
            folder,
        }
    }

    /// Kills the server with SIGKILL, and starts another on the same store.
    pub async fn restart(&mut self, changes: &str) {
        self.restart_in(changes, &[]).await;
    }

    pub async fn restart_in(&mut self, changes: &str, environment: &[(&str, &str)]) {
        self.doorward.kill();
        self.write_config(changes);
        self.doorward = Process::start_in(self.folder.path(), &["serve"], environment).await;
    }

    /// For commands. The server goes on with what it has read.
    pub fn write_config(&self, changes: &str) {
        write_config(self.folder.path(), &self.provider, &self.app, changes);
    }

    pub async fn reload(&self, changes: &str) {
        self.write_config(changes);
        self.doorward
            .logs_after("reloaded the configuration", || self.doorward.signal("HUP"))
            .await;
    }

    /// Makes the server read its sessions from the store again, and returns once it will.
    pub async fn forget_cached(&self) {
        let said = || {
            self.doorward
                .log()
                .matches("cleared the whole cache")
                .count()
        };
        let before = said();
        // A gap in the feed's numbers has that effect.
        self.sql("UPDATE change_head SET latest = latest + 1").await;
        eventually("the cache is discarded", async || {
            (said() > before).then_some(())
        })
        .await;
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A fresh browser, whose user is `user` whenever the provider asks.
    pub fn browser(&self, user: &str) -> Browser {
        Browser::new(self.doorward.address(), user)
    }

    /// A browser that has been to the wiki, with the app's record cleared again.
    pub async fn signed_in(&self, user: &str) -> Browser {
        let mut browser = self.browser(user);
        let page = browser.open(WIKI).await;
        assert!(
            page.url.starts_with(WIKI) && browser.session("wiki.test").is_some(),
            "{page:?}"
        );
        self.app.take();
        browser
    }

    pub async fn command(&self, line: &str) -> Output {
        run(self.folder.path(), &line.split(' ').collect::<Vec<_>>()).await
    }

    pub async fn list(&self, what: &str) -> Vec<Value> {
        serde_json::from_str(&self.command(&format!("{what} list --json")).await.success()).unwrap()
    }

    pub async fn only_id(&self, what: &str) -> String {
        let rows = self.list(what).await;
        assert_eq!(rows.len(), 1, "{rows:?}");
        rows[0]["id"].as_str().unwrap().into()
    }
}

fn merge(base: &mut toml::Table, changes: toml::Table) {
    for (key, value) in changes {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(base)), toml::Value::Table(changes)) => merge(base, changes),
            (_, toml::Value::String(word)) if word == "$REMOVE" => drop(base.remove(&key)),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

fn write_config(folder: &Path, provider: &Provider, app: &App, changes: &str) {
    let mut config = CONFIG.parse().unwrap();
    merge(&mut config, store::settings(folder).parse().unwrap());
    merge(&mut config, changes.parse().unwrap());
    let text = config
        .to_string()
        .replace("$ISSUER", &provider.issuer)
        .replace("$APP", &app.url);
    std::fs::write(folder.join("doorward.toml"), text).unwrap();
}

/// Waits for a condition. The deadline only keeps a broken build from hanging.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(
            started.elapsed() < Duration::from_secs(30),
            "gave up waiting until {what}"
        );
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub fn login_url(base: &str, return_to: &str) -> String {
    url::Url::parse_with_params(&format!("{base}/login"), [("rd", return_to)])
        .unwrap()
        .into()
}
