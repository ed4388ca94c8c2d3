//! Validates and compiles the TOML configuration, or reports diagnostics if it cannot be used.
//!
//! A *policy* is an ordered list of rules that decides who gets in, and a *ruleset* is a named set
//! of people. A *part* is a table that holds rules or their values; one that is marked `managed`
//! can be edited in the console, doorward's web interface. The *directory* is doorward's own list
//! of people, in which an *attribute* is a grouping such as `division/sales`.

mod acme;
mod address;
mod admin;
mod approvals;
mod approvers;
mod audit;
mod bearer;
mod client_key;
mod conditions;
mod diagnostic;
pub mod directory;
mod headers;
mod inputs;
mod keys;
mod limits;
mod lists;
mod mapping;
mod method_in_body;
mod metrics;
mod notify;
mod oauth2_proxy;
mod part_id;
mod parts;
pub mod pem;
mod permissions;
mod policies;
mod provider_names;
mod provider_overlap;
mod providers;
mod reader;
mod references;
mod reload;
mod routes;
mod rules;
mod schema;
mod scope;
mod server;
mod session;
pub mod sheet;
mod source;
mod step_up;
mod storage;
mod suggestions;
mod target;
mod test_cases;
#[cfg(test)]
mod tests;
mod tls;
mod typed_table;
mod upstream;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use acme::{Acme, Challenge};
pub use address::{Origin, is_below, is_confidential, is_plain_host, is_route_host};
pub use admin::AdminSettings;
pub use approvals::Approval;
pub use bearer::Bearer;
pub use client_key::ClientKey;
pub use diagnostic::{Diagnostic, Diagnostics};
pub use headers::{Content, Fact, HeaderPlan, IdentityHeader};
pub use inputs::{Inputs, Stamp};
pub use limits::Limits;
pub use lists::{ListFile, NamedList};
pub use method_in_body::METHODS_IN_BODY;
pub use notify::{Email, Notify, Security};
pub use oauth2_proxy::{Oauth2Proxy, is_within};
pub use part_id::{Kind, PartId};
pub use parts::Saved;
pub use permissions::Permission;
pub use provider_names::SERVICE_TOKENS;
pub use providers::{
    ClientAuth, DEFAULT_LEEWAY, Logout, MAX_LEEWAY, MetadataSource, OidcSettings, PROTOCOL_CLAIMS,
    PassthroughSettings, Protocol, Provider, SERVICE_PREFIX, SamlSettings, is_same_issuer,
};
pub use reload::ReloadRefusal;
pub use routes::Route;
pub use schema::json_schema;
pub use scope::BUILT_IN_ROLES;
pub use server::Server;
pub use session::SessionSettings;
pub use source::Purpose;
pub use step_up::{StepUpError, StepUpRequirement};
pub use storage::{MasterSecretSource, SQLITE_FILE, StoreLocation, parse_postgres_url};
pub use suggestions::{choose_from, find_named};
pub use target::Target;
pub use test_cases::TestCase;
pub use tls::Tls;
pub use upstream::{Address, Socket, Timeouts, Upstream};

use crate::base::text;
use crate::policy::{Leaf, LeafCollector, Policy, Ruleset};
use diagnostic::Severity;
use scope::Scope;
use source::Source;

/// One checked configuration. A reload, or a save in the console, builds a new one.
#[derive(Debug)]
pub struct Config {
    pub file: Arc<parts::File>,
    /// The saved versions of managed parts that currently override the file.
    pub saved: BTreeMap<PartId, Saved>,
    pub server: Arc<Server>,
    /// This is `None` when a proxy in front terminates TLS, or the command reads no certificates.
    pub tls: Option<Tls>,
    /// Whether doorward terminates TLS. Unlike `tls`, this is also set for a command that reads no
    /// certificates.
    pub ends_tls: bool,
    pub session: SessionSettings,
    pub limits: Limits,
    pub providers: Vec<Arc<Provider>>,
    /// The built-in provider of service tokens, which is not listed in `providers`. A service token
    /// is a credential that doorward issues to a program.
    pub service_tokens: Arc<Provider>,
    pub routes: Vec<Arc<Route>>,
    pub policies: Vec<Arc<Policy>>,
    /// The approval settings of every policy, keyed by policy name.
    pub approvals: HashMap<String, Arc<Approval>>,
    /// The permissions of every custom role, keyed by role name.
    pub permissions: BTreeMap<String, Vec<Permission>>,
    pub rulesets: Vec<Arc<Ruleset>>,
    pub lists: Vec<NamedList>,
    pub directory: Arc<directory::Directory>,
    pub admin: AdminSettings,
    pub audit_retention: Duration,
    pub metrics_listen: Option<SocketAddr>,
    pub notify: Arc<Notify>,
    /// The file's own `[[tests]]`, which state the outcomes that its rules should give.
    pub tests: Vec<TestCase>,
    pub oauth2_proxy: Option<Arc<Oauth2Proxy>>,
}

impl Config {
    /// Loads the configuration and returns it with its warnings. Settings that `purpose` does not
    /// need are left empty.
    pub fn load(path: &Path, purpose: Purpose) -> Result<(Self, Vec<Diagnostic>), Diagnostics> {
        compile(open(path, purpose)?)
    }

    pub fn provider(&self, name: &str) -> Option<&Arc<Provider>> {
        self.providers
            .iter()
            .chain([&self.service_tokens])
            .find(|provider| provider.name == name)
    }

    /// Builds the URL of one of doorward's own paths on the public host. `path` has no leading
    /// slash.
    pub fn public_url(&self, path: &str) -> String {
        format!("{}{}/{path}", self.server.public_url, self.server.prefix)
    }

    pub fn route(&self, name: &str) -> Option<&Arc<Route>> {
        self.routes.iter().find(|route| route.name == name)
    }

    /// Finds a ruleset by name. An attribute's name, such as `division/sales`, finds that
    /// attribute's ruleset.
    pub fn ruleset(&self, name: &str) -> Option<&Arc<Ruleset>> {
        let of_attribute = || Some(&self.directory.attributes.get(name)?.ruleset);
        of_attribute().or_else(|| self.rulesets.iter().find(|ruleset| ruleset.name == name))
    }

    /// Returns the named rulesets, and those of the attributes that have an `[attributes]` table.
    /// The members of any other attribute can be found without evaluating rules.
    pub fn all_rulesets(&self) -> impl Iterator<Item = &Arc<Ruleset>> {
        self.rulesets.iter().chain(
            self.directory
                .attributes
                .values()
                .filter(|each| each.is_defined)
                .map(|each| &each.ruleset),
        )
    }

    /// Collects the conditions of every rule that have no other condition inside them.
    pub fn leaf_conditions(&self) -> Vec<Leaf<'_>> {
        let mut collector = LeafCollector::default();
        self.policies
            .iter()
            .for_each(|policy| collector.add_policy(policy));
        self.providers
            .iter()
            .for_each(|provider| collector.add_mapping(&provider.mapping));
        let of_attributes = self
            .directory
            .attributes
            .values()
            .map(|attribute| &attribute.ruleset);
        self.rulesets
            .iter()
            .chain(of_attributes)
            .for_each(|ruleset| collector.add_ruleset(ruleset, false));
        collector.leaves
    }

    /// Returns whether the access log or the metrics listener is enabled, and so whether it is
    /// worth recording how each request went.
    pub fn is_observed(&self) -> bool {
        self.server.access_log || self.metrics_listen.is_some()
    }

    /// Builds the URL to which a SCIM client pushes the people of the named directory source.
    pub fn scim_url(&self, source: &str) -> String {
        self.public_url(&format!("scim/v2/{source}"))
    }

    /// Returns whether doorward serves this path itself, which it does on every host.
    pub fn is_own_path(&self, path: &str) -> bool {
        let is_probe =
            |settings: &Arc<Oauth2Proxy>| path == settings.ping_path || path == settings.ready_path;
        self.server.own_path(path).is_some() || self.oauth2_proxy.as_ref().is_some_and(is_probe)
    }

    /// Returns whether any app is sent a provider's access token or ID token in an identity header.
    pub fn passes_tokens(&self) -> bool {
        let of_routes = self.routes.iter().flat_map(|route| &route.headers.identity);
        of_routes
            .chain(
                self.oauth2_proxy
                    .iter()
                    .flat_map(|settings| &settings.headers),
            )
            .any(IdentityHeader::is_token)
    }

    /// Returns whether the console is served. It is off when an app shares its host, unless
    /// `shared_origin` allows that, because the app's scripts could act as the administrator.
    pub fn has_console(&self) -> bool {
        self.admin.shared_origin
            || self
                .routes
                .iter()
                .all(|route| route.origin.host != self.server.public_url.host)
    }

    /// Returns the routes on which `policy` is evaluated for a user of `provider`.
    pub fn routes_under(&self, policy: &str, provider: &str) -> Vec<&Arc<Route>> {
        let provider_policy = self
            .provider(provider)
            .and_then(|provider| provider.policy.as_deref());
        let is_evaluated = |route: &&Arc<Route>| {
            let mut policies = provider_policy.into_iter().chain(route.policy());
            !route.is_public()
                && route.accepts_provider(provider)
                && policies.any(|each| each.name == policy)
        };
        self.routes.iter().filter(is_evaluated).collect()
    }
}

fn open(path: &Path, purpose: Purpose) -> Result<Source, Diagnostics> {
    text::read(path)
        .map(|text| Source::new(path, text, purpose))
        .map_err(|error| {
            let help = match error {
                text::TextError::Io(_) => "name a readable file with --config FILE",
                _ => error.help(),
            };
            Diagnostics(vec![Diagnostic {
                severity: Severity::Error,
                file: path.display().to_string(),
                excerpt: None,
                message: format!("cannot read the configuration: {error}"),
                help: help.into(),
            }])
        })
}

/// Reads every section, each after those that it refers to. If `source` has a base, this lays saved
/// parts over a running configuration, whose server, TLS and notification settings are reused.
fn compile(source: Source) -> Result<(Config, Vec<Diagnostic>), Diagnostics> {
    let base = source.base.clone();
    let file = base.as_ref().map_or_else(
        || parts::File::of(&source).into(),
        |base| Arc::clone(&base.file),
    );
    reader::read_document(source, |root| {
        let compatibility = oauth2_proxy::table(root);
        let (server, notify) = match &base {
            Some(base) => (Some(Arc::clone(&base.server)), Arc::clone(&base.notify)),
            None => (
                server::read(root, compatibility.as_ref().map(oauth2_proxy::prefix)).map(Arc::new),
                notify::read(root).into(),
            ),
        };
        let session = session::read(root);
        let limits = limits::read(root);
        let scope = Scope::new(root, limits);
        let policies = policies::read(root, &scope);
        let providers = providers::read(&scope, &policies);
        let routes = routes::read(root, server.as_deref(), &policies, &providers);
        let tls = base.map_or_else(
            || tls::read(root, server.as_deref(), &routes),
            |base| base.tls.clone(),
        );
        let metrics_listen = metrics::read_listen(root);
        provider_overlap::warn_of_overlaps(&scope.providers, &providers, &routes);
        let admin = admin::read(root, &providers);
        let audit_retention = audit::read_retention(root);
        let tests = test_cases::read(root, &scope, &policies, &providers, &routes);
        let oauth2_proxy = compatibility
            .and_then(|table| oauth2_proxy::read(&table, server.as_deref()?, &providers));
        let permissions = scope.permissions();
        // These two come after everything that can name a ruleset or a list, because they warn
        // about the unused ones.
        let (directory, rulesets) = directory::read(root, &scope);
        let lists = scope.lists.finish();
        let config = Config {
            file,
            saved: BTreeMap::new(),
            server: server?,
            tls,
            ends_tls: tls::is_on(root),
            session,
            limits,
            providers: providers.into_values(),
            service_tokens: Provider::service_tokens().into(),
            routes,
            approvals: policies
                .values()
                .map(|each| (each.policy.name.clone(), Arc::clone(&each.approval)))
                .collect(),
            permissions,
            policies: policies
                .into_values()
                .into_iter()
                .map(|each| each.policy)
                .collect(),
            rulesets,
            lists,
            directory: directory.into(),
            admin,
            audit_retention,
            metrics_listen,
            notify,
            tests,
            oauth2_proxy,
        };
        approvers::warn_of_shared_claims(root, &config);
        Some(config)
    })
}
