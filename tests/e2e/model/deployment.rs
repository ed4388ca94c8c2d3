//! The real thing: doorward's nodes with two providers and an app, and each step as its user would take it.

use std::net::SocketAddr;

use serde_json::{Value, json};

use super::clock::Clock;
use super::history::{ACCOUNTS, Account, Route, Step};
use super::state::{
    Answer, Claims, GRANT_FOR, IDLE, LIFETIME, Model, QUORUM, RECHECK, TIMED_BLOCK,
};
use crate::harness::{
    AUTH, Browser, CONSOLE, Output, Page, Process, Provider, Socket, UPGRADE, WIKI, World,
    eventually, is_on_postgres, run_in,
};

/// As Keycloak, Hydra, Gitea, GitHub and Dex refuse a refresh token, and one with no body.
pub const REFUSALS: [(u16, &str); 6] = [
    (400, r#"{"error":"invalid_grant"}"#),
    (401, r#"{"error":"token_inactive"}"#),
    (400, r#"{"error":"unauthorized_client"}"#),
    (200, r#"{"error":"bad_refresh_token"}"#),
    (500, r#"{"error":"invalid_request"}"#),
    (403, ""),
];

impl Account {
    pub fn subject(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// The one that they began with, and that the directory has.
    fn address(self) -> String {
        format!(
            "{}@{}",
            self.subject(),
            if self.is_employee() {
                "example.com"
            } else {
                "partner.example"
            }
        )
    }

    /// For an employee it is an alias in the directory, and for the partner their `preferred_username`.
    fn other_address(self) -> String {
        format!("other.{}", self.address())
    }

    fn name_in_blocks(self) -> String {
        if matches!(self, Self::Second | Self::Partner) {
            self.other_address()
        } else {
            self.address()
        }
    }
}

impl Route {
    pub fn host_and_path(self) -> (&'static str, &'static str) {
        match self {
            Self::Wiki => ("wiki.test", ""),
            Self::Vault => ("tracker.test", ""),
            Self::Board => ("wiki.test", "/open"),
        }
    }

    pub fn url(self) -> String {
        let (host, path) = self.host_and_path();
        format!("https://{host}{path}/page")
    }

    fn name(self) -> &'static str {
        ["wiki", "tracker", "open"][self as usize]
    }
}

fn settings(partners_issuer: &str, is_board_protected: bool) -> String {
    let board = if is_board_protected {
        "{ public = '$REMOVE', policy = 'staff' }"
    } else {
        "{}"
    };
    let in_group = |name: &str| format!("all = [{{ claim = 'groups', equals = '{name}' }}]");
    let [staff, leads, contractors] = ["staff", "leads", "contractors"].map(in_group);
    let externals = "all = [{ source = 'hr', claim = 'kind', equals = 'external' }]";
    format!(
        "tls = {{ off = true, cert = '$REMOVE', key = '$REMOVE' }}
        session = {{ lifetime = '{LIFETIME}m', idle = '{IDLE}m', recheck = '{RECHECK}m' }}
        limits.requests_a_day = 1000
        providers.partners = {{ type = 'oidc', issuer = '{partners_issuer}', client_id = 'doorward', client_secret = {{ file = 'client-secret' }} }}
        sources.hr = {{ type = 'file', path = 'people.json', every = false, fields.state = 'status', providers = ['corp'] }}
        rulesets.leads.rules = [{{ {leads} }}]
        routes.open = {board}
        routes.wiki.method_in_body = true
        routes.wiki.bearer = {{ provider = 'corp', audience = 'api' }}
        routes.tracker = {{ policy = 'vault', providers = ['corp'], bearer = {{ provider = 'corp', audience = 'api' }} }}
        policies.staff.rules = [
            {{ action = 'reject', all = [{{ method = 'DELETE' }}] }},
            {{ action = 'reject', {contractors} }},
            {{ action = 'reject', {externals} }},
            {{ action = 'approve', {staff} }},
        ]
        [policies.vault]
        rules = [{{ action = 'reject', {contractors} }}, {{ action = 'reject', {externals} }}]
        otherwise = 'require_approval'
        approval = {{ approvers = 'leads', quorum = {QUORUM}, grant_for = '{GRANT_FOR}m' }}"
    )
}

pub struct Deployment {
    pub world: World,
    partners: Provider,
    second_node: Option<Process>,
    clock: Clock,
    /// It may do anything in the API, and is older than any backup.
    api_token: String,
    pub browsers: [Browser; 4],
    pub bearers: Vec<(Account, String)>,
    pub tokens: Vec<String>,
    pub streams: Vec<(Account, Route, Socket)>,
    steps: usize,
}

impl Deployment {
    pub async fn start() -> Self {
        let partners = Provider::start().await;
        let world = World::with(&settings(&partners.issuer, false)).await;
        let mut deployment = Self {
            clock: Clock::new(&world.path("")),
            browsers: ACCOUNTS.map(|account| world.browser(&account.subject())),
            world,
            partners,
            second_node: None,
            api_token: String::new(),
            bearers: Vec::new(),
            tokens: Vec::new(),
            streams: Vec::new(),
            steps: 0,
        };
        deployment.restart(false).await;
        deployment.api_token = deployment
            .command("tokens create operator --permission all")
            .await
            .success()
            .trim()
            .into();
        // Its user has no session, and so signing them out changes nothing.
        deployment.command("tokens create retired").await.success();
        deployment.command("tokens revoke retired").await.success();
        // A backup would otherwise hold a refresh token that has been replaced since.
        for provider in [&deployment.world.provider, &deployment.partners] {
            provider.script().refresh_changes = json!({"refresh_token": null});
        }
        for account in ACCOUNTS {
            deployment.introduce(account).await;
        }
        deployment.sync(&Model::default()).await;
        deployment.check(&Model::at_start()).await.unwrap();
        deployment
    }

    /// Everyone is a known user from the start, and signed out.
    async fn introduce(&mut self, account: Account) {
        self.tell_provider(account, &Claims::default());
        self.sign_in(account).await;
        self.api("DELETE", &format!("/users/{}/sessions", account.subject()))
            .await
            .assert(200, "");
        let expiry = jiff::Timestamp::now().as_second() + 365 * 86_400;
        let mut claims =
            json!({"sub": account.subject(), "aud": "api", "exp": expiry, "groups": ["staff"]});
        // Access tokens often have no address.
        if account != Account::First {
            claims["email"] = account.address().into();
        }
        if account.is_employee() {
            self.bearers
                .push((account, self.world.provider.token(&claims)));
        }
    }

    pub async fn stop(self) {
        self.world.drop_database().await;
    }

    pub fn nodes(&self) -> Vec<SocketAddr> {
        [&self.world.doorward]
            .into_iter()
            .chain(&self.second_node)
            .map(Process::address)
            .collect()
    }

    /// The nodes take turns.
    fn node(&self) -> SocketAddr {
        self.nodes()[self.steps % self.nodes().len()]
    }

    pub fn stranger(&self, user: &str) -> Browser {
        Browser {
            tls: false,
            ..Browser::new(self.node(), user)
        }
    }

    fn browser(&self, account: Account) -> Browser {
        Browser {
            doorward: self.node(),
            ..self.browsers[account as usize].clone()
        }
    }

    fn provider(&self, account: Account) -> &Provider {
        if account.is_employee() {
            &self.world.provider
        } else {
            &self.partners
        }
    }

    async fn command(&self, line: &str) -> Output {
        run_in(
            &self.world.path(""),
            &line.split(' ').collect::<Vec<_>>(),
            &self.clock.environment(),
        )
        .await
    }

    pub async fn api(&self, method: &str, path: &str) -> Page {
        self.api_at(self.node(), method, path).await
    }

    pub async fn api_at(&self, node: SocketAddr, method: &str, path: &str) -> Page {
        let mut caller = Browser {
            doorward: node,
            ..self.stranger("")
        };
        caller
            .request(
                method,
                &format!("{AUTH}/api/v1{path}"),
                &[("x-doorward-token", &self.api_token)],
                "",
            )
            .await
    }

    /// Of the first item in a listing that is about this account.
    pub async fn item_of(&self, listing: &str, account: Account) -> Option<Value> {
        let items = self.api("GET", listing).await.json()["items"].take();
        items
            .as_array()
            .unwrap()
            .iter()
            .find(|item| item["subject"] == account.subject())
            .cloned()
    }

    async fn id_of(&self, listing: &str, account: Account) -> String {
        self.item_of(listing, account).await.unwrap()["id"]
            .as_str()
            .unwrap()
            .into()
    }

    /// `model` is as it stands before the step.
    pub async fn take(&mut self, step: Step, model: &Model) -> Result<(), String> {
        const PENDING: &str = "/requests?state=pending";
        self.steps += 1;
        let mut after = model.clone();
        after.take(step);
        match step {
            Step::SignIn(account) if !model.withdrawn.contains(&account) => {
                self.sign_in(account).await
            }
            Step::SignOut(account) if model.is_signed_in(account) => {
                // The browser keeps its cookies, as a thief's copy of them would.
                self.browser(account)
                    .submit(&format!("{WIKI}/.doorward/logout"), "")
                    .await;
            }
            Step::RevokeSessions(account) => drop(
                self.command(&format!("sessions revoke --user {}", account.subject()))
                    .await,
            ),
            Step::ChangeGroup(account, _) | Step::ChangeAddress(account) => {
                self.tell_provider(account, &after.at_provider[account as usize]);
            }
            Step::Withdraw(account, form) => {
                let mut script = self.provider(account).script();
                if script.refresh_answers.remove(&account.subject()).is_none() {
                    script.refresh_answers.insert(
                        account.subject(),
                        (REFUSALS[form].0, REFUSALS[form].1.into()),
                    );
                }
            }
            Step::Vote { voter, requester }
                if model.answer_at_console(voter) == Answer::Admitted
                    && model.votes_for(requester).is_some() =>
            {
                let mut browser = self.browser(voter);
                let page = browser.open(CONSOLE).await;
                // A queue that holds only their own request has no form.
                if voter != requester || page.text.contains(r#"name="token""#) {
                    browser
                        .decide(&page, &self.id_of(PENDING, requester).await, "approve", &[])
                        .await;
                }
            }
            Step::ApproveByCommand(account) if model.votes_for(account).is_some() => {
                self.command(&format!(
                    "requests approve {}",
                    self.id_of(PENDING, account).await
                ))
                .await
                .success();
            }
            Step::RevokeGrant(account) if model.has_grant(account) => {
                self.api(
                    "DELETE",
                    &format!("/grants/{}", self.id_of("/grants", account).await),
                )
                .await
                .assert(200, "");
            }
            Step::Block { account, is_timed } => {
                let term = if is_timed {
                    format!(" --for {TIMED_BLOCK}m")
                } else {
                    String::new()
                };
                self.command(&format!("users block {}{term}", account.name_in_blocks()))
                    .await
                    .success();
            }
            Step::Unblock(account) if model.is_blocked(account) => {
                self.api("POST", &format!("/users/{}/unblock", account.subject()))
                    .await
                    .assert(200, "");
            }
            Step::Sync(account) | Step::Reclassify(account) if account.is_employee() => {
                self.sync(&after).await
            }
            Step::CreateToken { owner, only } => {
                return self.create_token(owner, only, model).await;
            }
            Step::OpenStream(account, route)
                if model.stream_credential(account, route).is_some() =>
            {
                let (host, path) = route.host_and_path();
                let (socket, head) = Socket::ask_at(
                    &self.browser(account),
                    host,
                    &format!("{path}/socket"),
                    UPGRADE,
                )
                .await;
                assert!(head.starts_with("HTTP/1.1 101"), "{head}");
                self.streams.push((account, route, socket));
            }
            Step::Reload => {
                self.world
                    .reload(&settings(&self.partners.issuer, after.is_board_protected))
                    .await;
                if let Some(node) = &self.second_node {
                    node.logs_after("reloaded the configuration", || node.signal("HUP"))
                        .await;
                }
            }
            Step::Restart => self.restart(model.is_board_protected).await,
            Step::BackUp => {
                self.wait_for_manifests().await;
                ["backup.db", "backup.db.key"]
                    .iter()
                    .for_each(|name| drop(std::fs::remove_file(self.world.path(name))));
                self.command("backup backup.db").await.success();
                self.world.snapshot_store().await;
            }
            Step::Restore if model.has_backup() => {
                drop(self.command("restore backup.db --replace").await.success())
            }
            Step::Rewind if model.has_backup() => {
                self.wait_for_manifests().await;
                self.world.rewind_store().await;
            }
            Step::MoveClock { .. } => {
                self.world.provider.script().clock_ahead = after.now * 60;
                self.partners.script().clock_ahead = after.now * 60;
                self.clock.set_ahead(after.now * 60);
            }
            Step::BorrowCallback(account) => return self.borrow_callback(account).await,
            Step::ReadHandOff(account) if model.is_signed_in(account) => {
                return self.read_hand_off(account).await;
            }
            Step::Handshake(account) => {
                let credentials = format!("NTLM {}", account.subject());
                self.browser(account)
                    .request(
                        "GET",
                        &Route::Wiki.url(),
                        &[("authorization", &credentials)],
                        "",
                    )
                    .await;
            }
            _ => {}
        }
        Ok(())
    }

    fn tell_provider(&self, account: Account, claims: &Claims) {
        let address = format!(
            "{}{}",
            if claims.has_new_address { "new." } else { "" },
            account.address()
        );
        let groups: Vec<_> = claims
            .groups
            .iter()
            .map(|group| format!("{group:?}").to_lowercase())
            .collect();
        let mut claims = json!({"email": address, "groups": groups});
        if !account.is_employee() {
            claims["preferred_username"] = account.other_address().into();
        }
        self.provider(account).set_user(&account.subject(), claims);
    }

    fn login_url(account: Account) -> String {
        format!(
            "{AUTH}/login?provider={}&rd={AUTH}/me",
            if account.is_employee() {
                "corp"
            } else {
                "partners"
            }
        )
    }

    /// In a new browser, on every host.
    async fn sign_in(&mut self, account: Account) {
        let mut browser = self.stranger(&account.subject());
        browser
            .open(&Self::login_url(account))
            .await
            .assert(200, "Your account");
        for host in ["wiki.test", "tracker.test"] {
            browser
                .open(&format!("https://{host}/.doorward/me"))
                .await
                .assert(200, "Your account");
        }
        self.browsers[account as usize] = browser;
        self.streams.retain(|stream| stream.0 != account);
    }

    async fn sync(&self, model: &Model) {
        let person = |account: Account| {
            json!({
                "id": account.subject(),
                "email": [account.address(), account.other_address()],
                "status": if model.has_left(account) { "inactive" } else { "active" },
                "kind": if model.is_external(account) { "external" } else { "internal" },
            })
        };
        // These two never change, so that no sync is held for a value that has vanished.
        let others = ["internal", "external"]
            .map(|kind| json!({"id": kind, "email": format!("{kind}@example.com"), "status": "active", "kind": kind}));
        let mut people: Vec<_> = ACCOUNTS
            .into_iter()
            .filter(|account| account.is_employee())
            .map(person)
            .chain(others)
            .collect();
        // An export may list a leaver once for each job that they had.
        for mut record in people.clone() {
            if record["status"] != "active" {
                record["job"] = "earlier".into();
                people.push(record);
            }
        }
        std::fs::write(self.world.path("people.json"), json!(people).to_string()).unwrap();
        self.command("directory sync").await.success();
    }

    /// The nodes take sign-ins into the directory in the background, which a copy of the tables must not cut in two.
    async fn wait_for_manifests(&self) {
        let unsettled = "SELECT COUNT(*) FROM users WHERE unsettled > 0";
        eventually("every sign-in is in the manifests", async || {
            (self.world.sql(unsettled).await == Some(0)).then_some(())
        })
        .await;
    }

    async fn restart(&mut self, is_board_protected: bool) {
        self.streams.clear();
        let environment = self.clock.environment();
        self.world
            .restart_in(
                &settings(&self.partners.issuer, is_board_protected),
                &environment,
            )
            .await;
        if is_on_postgres() {
            self.second_node =
                Some(Process::start_in(&self.world.path(""), &["serve"], &environment).await);
        }
    }

    async fn create_token(
        &mut self,
        owner: Account,
        only: Option<Route>,
        model: &Model,
    ) -> Result<(), String> {
        let route = only
            .map(|route| format!(" --route {}", route.name()))
            .unwrap_or_default();
        let line = format!(
            "tokens create job-{} --claim groups=staff --owner {}{route}",
            self.tokens.len(),
            owner.address()
        );
        let made = self.command(&line).await;
        if (made.code == Some(0)) == model.is_barred(owner) {
            return Err(format!("`{line}` gave {made:?}"));
        }
        self.tokens
            .extend((made.code == Some(0)).then(|| made.stdout.trim().into()));
        Ok(())
    }

    async fn borrow_callback(&self, account: Account) -> Result<(), String> {
        let mut stranger = self.stranger("");
        let mut victim = self.browser(account);
        victim.user = account.subject();
        victim
            .open(
                &stranger
                    .open_until(&Self::login_url(account), "/authorize?")
                    .await,
            )
            .await;
        stranger.open(&victim.passed_through("/callback?")).await;
        stranger.session("auth.test").map_or(Ok(()), |_| {
            Err(format!("a stranger was signed in as {account:?}"))
        })
    }

    async fn read_hand_off(&self, account: Account) -> Result<(), String> {
        let mut stranger = self.stranger("");
        let lure = stranger.step(&Route::Wiki.url()).await.location();
        stranger
            .open(&self.browser(account).open_until(&lure, "/handoff?").await)
            .await;
        stranger.session("wiki.test").map_or(Ok(()), |_| {
            Err(format!("a stranger got the session of {account:?}"))
        })
    }
}
