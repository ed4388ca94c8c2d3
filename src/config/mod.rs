//! TOML in; a checked and compiled configuration, or diagnostics, out.

mod address;
mod conditions;
mod diagnostic;
mod lists;
mod policies;
mod providers;
mod reader;
mod references;
mod routes;
mod server;
#[cfg(test)]
mod tests;
mod text;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use address::{Origin, is_confidential, is_plain_host};
pub use diagnostic::{Diagnostic, Diagnostics};
pub use providers::Provider;
pub use routes::{Protection, Route, Upstream};
pub use server::{Limits, Server, SessionSettings};

use diagnostic::Severity;
use reader::{References, Source};

const SECTIONS: [&str; 8] = ["server", "tls", "session", "limits", "providers", "routes", "policies", "lists"];

#[derive(Debug)]
pub struct Config {
    pub server: Server,
    /// `None` when a proxy in front ends TLS.
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub session: SessionSettings,
    pub limits: Limits,
    pub providers: Vec<Arc<Provider>>,
    pub routes: Vec<Arc<Route>>,
    /// Every policy by name, with how long its grants last unless the approver says otherwise.
    grant_terms: HashMap<String, Option<Duration>>,
}

/// What commands that work on the store need. Loading it reads no secret, key or certificate.
pub struct Administration(Config);

impl Config {
    /// The configuration and its warnings.
    pub fn load(path: &Path) -> Result<(Self, Vec<Diagnostic>), Diagnostics> {
        compile(open(path, References::Follow)?)
    }

    pub fn provider(&self, name: &str) -> Option<&Arc<Provider>> {
        self.providers.iter().find(|provider| provider.name == name)
    }

    /// The redirect URI to register at a provider.
    pub fn callback_url(&self, provider: &Provider) -> String {
        format!("{}{}/oidc/{}/callback", self.server.public_url, self.server.prefix, provider.name)
    }
}

impl Administration {
    pub fn load(path: &Path) -> Result<Self, Diagnostics> {
        compile(open(path, References::Skip)?).map(|(config, _)| Self(config))
    }

    pub fn data_dir(&self) -> &Path {
        &self.0.server.data_dir
    }

    pub fn grant_terms(&self) -> &HashMap<String, Option<Duration>> {
        &self.0.grant_terms
    }

    /// The routes on which `policy` judges a user of `provider`.
    pub fn routes_under(&self, policy: &str, provider: &str) -> Vec<&str> {
        let at_the_door = self.0.provider(provider).and_then(|provider| provider.policy.as_ref());
        let is_judged = |route: &&Arc<Route>| match &route.protection {
            Protection::Policy(own) => {
                route.accepts_provider(provider) && at_the_door.into_iter().chain([own]).any(|each| each.name == policy)
            }
            Protection::Public => false,
        };
        self.0.routes.iter().filter(is_judged).map(|route| route.name.as_str()).collect()
    }
}

fn open(path: &Path, references: References) -> Result<Source, Diagnostics> {
    text::read(path).map(|text| Source::new(path, text, references)).map_err(|error| {
        let cure = match error {
            text::TextError::Io(_) => "name a readable file with --config FILE",
            _ => error.cure(),
        };
        Diagnostics(vec![Diagnostic {
            severity: Severity::Error,
            file: path.display().to_string(),
            excerpt: None,
            message: format!("cannot read the configuration: {error}"),
            cure: cure.into(),
        }])
    })
}

fn compile(source: Source) -> Result<(Config, Vec<Diagnostic>), Diagnostics> {
    source.read(&SECTIONS, |root| {
        let server = server::server(root);
        let tls = server::tls(root);
        let session = server::session(root);
        let limits = server::limits(root);
        let policies = policies::read(root, &lists::read(root), &limits);
        let providers = providers::read(root, &policies);
        let routes = routes::read(root, server.as_ref(), &policies, &providers);
        let grant_terms =
            policies.into_values().into_iter().map(|each| (each.policy.name.clone(), each.grant_for)).collect();
        Some(Config { server: server?, tls, session, limits, providers: providers.into_values(), routes, grant_terms })
    })
}
