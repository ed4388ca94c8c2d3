//! `doorward doctor` contacts the store and each provider, app, front proxy, source and resource,
//! and reports what is wrong.
//!
//! The store is doorward's database. A front proxy, such as nginx, forwards requests itself and
//! asks doorward about each. A source, such as LDAP, lists people for the directory, and a resource
//! is a group in another system whose members doorward sets.

mod error;
mod front;

use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

pub use front::Arguments;

use super::output::{self, printable};
use super::{Failure, Options, single_threaded_runtime};
use crate::acme::{CertificateManager, expiry};
use crate::authn::login::{Finding, Level, ProviderClient, ProviderClients, Tickets, addresses};
use crate::base::errors::with_causes;
use crate::config::directory::Feed;
use crate::config::{Config, MasterSecretSource, Purpose, Route, StoreLocation, Tls};
use crate::directory::{self, DirectoryService};
use crate::keys::{self, Sealer};
use crate::managed::load_effective_config;
use crate::net::tls::example_host;
use crate::notify::Channel;
use crate::proxy;
use crate::store::{Actor, Store};
use error::{DoctorError, OpenStoreError};
use front::FrontProxy;

/// The findings about one thing that was checked, which `subject` names.
#[derive(Serialize)]
struct Section {
    subject: String,
    findings: Vec<Finding>,
    /// Holds the URLs to register at the provider or SCIM client, keyed by their labels.
    #[serde(skip_serializing_if = "serde_json::Map::is_empty")]
    register: serde_json::Map<String, serde_json::Value>,
}

impl Section {
    fn new(subject: impl Into<String>, findings: Vec<Finding>) -> Self {
        Self {
            subject: subject.into(),
            findings,
            register: serde_json::Map::new(),
        }
    }
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let front = FrontProxy::new(arguments).map_err(Failure::usage)?;
    let (config, warnings) =
        Config::load(&options.config, Purpose::Serve).map_err(Failure::Configuration)?;
    let mut findings = vec![Finding::ok(format!(
        "{} is valid",
        options.config.display()
    ))];
    findings.extend(
        warnings
            .iter()
            .map(|each| Finding::warning(each.sentence())),
    );
    let mut sections = vec![Section::new("configuration", findings)];
    sections.extend(single_threaded_runtime()?.block_on(run_checks(
        Arc::new(config),
        &front,
        Timestamp::now(),
    ))?);

    let count = |level| {
        sections
            .iter()
            .flat_map(|section| &section.findings)
            .filter(|finding| finding.level == level)
            .count()
    };
    let errors = count(Level::Error);
    let warnings = count(Level::Warning);
    if options.json {
        output::print_json(&json!({"healthy": errors == 0, "checks": sections}))?;
    } else {
        output::print(
            &sections
                .iter()
                .map(render_section)
                .collect::<Vec<_>>()
                .join("\n"),
        )?;
    }
    match (errors, warnings) {
        (0, _) if options.json => Ok(()),
        (0, 0) => output::print("No problems found. Signing in was not tested."),
        (0, _) => output::print("No errors, but read the warnings."),
        (1, _) => Err(DoctorError::OneCheckFailed.into()),
        _ => Err(DoctorError::ChecksFailed { count: errors }.into()),
    }
}

fn render_section(section: &Section) -> String {
    let label = |level| match level {
        Level::Ok => "ok",
        Level::Warning => "warning",
        Level::Error => "ERROR",
    };
    let findings = section
        .findings
        .iter()
        .map(|finding| format!("  {:<9}{}", label(finding.level), finding.message));
    let register = section
        .register
        .iter()
        .map(|(what, url)| format!("  register {what}: {}", url.as_str().unwrap_or_default()));
    [section.subject.clone()]
        .into_iter()
        .chain(findings)
        .chain(register)
        .map(|line| printable(&line) + "\n")
        .collect()
}

/// A check that fails is a finding. An error means that the checks themselves could not go on.
async fn run_checks(
    config: Arc<Config>,
    front: &FrontProxy,
    now: Timestamp,
) -> Result<Vec<Section>, Failure> {
    let opened = open_store(&config, now).await;
    // Certificates from ACME are kept in the store, and must be loaded before they can be checked.
    if let Ok((store, sealer)) = &opened {
        CertificateManager {
            store: store.clone(),
            sealer: Arc::clone(sealer),
            config: Arc::clone(&config),
        }
        .load_certificates()
        .await?;
    }
    let mut sections: Vec<_> = config
        .tls
        .iter()
        .map(|tls| Section::new("certificate", check_certificates(tls, now)))
        .collect();
    let finding = match &opened {
        Ok((store, _)) => Finding::ok(format!(
            "{} opens with the master secret, and takes writes",
            store.describe()
        )),
        Err(error) => Finding::error(error.to_string()),
    };
    sections.push(Section::new("store", vec![finding]));

    // If the store did not open, a temporary one is used, so that the providers can still be
    // checked. The running server cannot see that store, so a front proxy's probes then fail too.
    let scratch = tempfile::tempdir()?;
    let secret_source = match &opened {
        Ok(_) => config.server.master_secret(),
        Err(_) => MasterSecretSource {
            secret: None,
            previous: None,
            data_dir: scratch.path(),
        },
    };
    let (store, sealer) = match opened {
        Ok(opened) => opened,
        Err(_) => {
            let store = Store::open(StoreLocation::Folder(scratch.path())).await?;
            let (sealer, _) = keys::load(&store, secret_source, now).await?;
            (store, sealer.into())
        }
    };
    let logins = ProviderClients::new(&config, &store, secret_source, &sealer, now).await?;
    // Providers and apps are contacted concurrently, and reported in the configuration's order.
    let providers: Vec<_> = logins
        .all()
        .iter()
        .cloned()
        .map(|provider_client| tokio::spawn(async move { provider_client.diagnose(now).await }))
        .collect();
    let apps: Vec<_> = config
        .routes
        .iter()
        .cloned()
        .map(|route| tokio::spawn(check_app(route)))
        .collect();
    let needs_groups = rules_use_groups(&config);
    let clients = config.providers.iter().zip(logins.all());
    for ((provider, provider_client), findings) in clients.zip(providers) {
        let register = addresses(&config, provider)
            .into_iter()
            .map(|(what, url)| (what.into(), url.into()))
            .collect();
        let mut findings = findings.await?;
        if needs_groups && lacks_groups_scope(provider_client).await {
            findings.push(Finding::warning(
                "a rule uses the `groups` claim, and this provider has a `groups` scope that doorward does not ask for; add it to `scopes`, unless the provider sends groups without it",
            ));
        }
        sections.push(Section {
            register,
            ..Section::new(format!("provider {}", provider.name), findings)
        });
    }
    for (route, findings) in config.routes.iter().zip(apps) {
        sections.push(Section::new(
            format!("route {} ({})", route.name, route.url()),
            findings.await?,
        ));
    }
    // doctor sends probe requests through the proxy in front. Each has a single-use ticket from the
    // store, so that the running server tells only doctor what arrived.
    let tickets = Tickets::new(
        store.clone(),
        Arc::clone(&sealer),
        config.limits.pending_logins,
    );
    for (origin, findings) in front.check(&config, &tickets).await? {
        sections.push(Section::new(format!("front proxy of {origin}"), findings));
    }
    // This checks that the rules saved in the console still compile with the file.
    if let Err(error) = load_effective_config(&config, &store).await {
        sections.push(Section::new(
            "managed rules",
            vec![Finding::error(error.to_string())],
        ));
    }
    sections.extend(
        check_directory(DirectoryService {
            store: store.clone(),
            sealer,
            config: Arc::clone(&config),
            actor: Actor::named("doctor"),
        })
        .await,
    );
    for channel in Channel::all(&config)? {
        let finding = channel.probe().await.map(|result| {
            result.map_or_else(
                |error| Finding::error(error.to_string()),
                |()| Finding::ok("it answers"),
            )
        });
        sections.extend(finding.map(|finding| Section::new("mail server", vec![finding])));
    }
    // Slack and a webhook cannot be tried without posting a message that someone would read.
    let not_tested = || {
        vec![Finding::ok(
            "it is configured, but was not tested; the first notification will try it",
        )]
    };
    if config.notify.slack.is_some() {
        sections.push(Section::new("Slack", not_tested()));
    }
    if config.notify.webhook.is_some() {
        sections.push(Section::new("webhook", not_tested()));
    }
    store.close().await;
    Ok(sections)
}

fn rules_use_groups(config: &Config) -> bool {
    let leaves = config.leaf_conditions();
    leaves
        .iter()
        .filter_map(|leaf| leaf.comparison())
        .any(|comparison| comparison.claim == "groups")
}

async fn lacks_groups_scope(client: &ProviderClient) -> bool {
    match client {
        ProviderClient::Oidc(oidc) => oidc.has_unrequested_scope("groups").await,
        ProviderClient::Saml(_) | ProviderClient::Passthrough(_) => false,
    }
}

async fn check_directory(service: DirectoryService) -> Vec<Section> {
    let config = &service.config;
    let mut sections = Vec::new();
    for source in &config.directory.sources {
        let findings = match directory::probe(&service, source).await {
            Ok((active, notes)) => [Finding::ok(format!("it has {active} active people"))]
                .into_iter()
                .chain(notes.into_iter().map(Finding::warning))
                .collect(),
            Err(cause) => vec![Finding::error(cause.to_string())],
        };
        let url = matches!(source.feed, Feed::Scim(_))
            .then(|| ("SCIM base URL".into(), config.scim_url(&source.name).into()));
        sections.push(Section {
            register: url.into_iter().collect(),
            ..Section::new(format!("source {}", source.name), findings)
        });
    }
    for resource in &config.directory.resources {
        let finding = service.probe(resource).await.map_or_else(
            |error| Finding::error(error.to_string()),
            |()| Finding::ok("its group can be read"),
        );
        sections.push(Section::new(
            format!("resource {}", resource.name),
            vec![finding],
        ));
    }
    sections
}

async fn open_store(
    config: &Config,
    now: Timestamp,
) -> Result<(Store, Arc<Sealer>), OpenStoreError> {
    let store = Store::open(config.server.store()).await?;
    let (sealer, _) = keys::load(&store, config.server.master_secret(), now).await?;
    // Deleting expired rows shows that the store takes writes.
    store.sweep(now).await?;
    Ok((store, sealer.into()))
}

fn check_certificates(tls: &Tls, now: Timestamp) -> Vec<Finding> {
    let uses_acme = |host: &String| {
        tls.acme
            .as_ref()
            .is_some_and(|acme| acme.hosts.contains(host))
    };
    let mut findings = Vec::new();
    for host in &tls.hosts {
        findings.extend(match (tls.certificates.covering(host), uses_acme(host)) {
            (None, false) => Some(Finding::error(format!(
                "it is not valid for {host}, so browsers will warn; get one that is"
            ))),
            (None, true) => Some(Finding::warning(format!(
                "{host} has no certificate yet; doorward orders one when it runs, and logs the result"
            ))),
            (Some(pair), true) => expiry(&pair)
                .map(|end| Finding::of_expiry(&format!("the certificate of {host}"), end, now, Level::Error)),
            (Some(_), false) => None,
        });
    }
    if findings.is_empty() {
        findings.push(Finding::ok("it covers every host"));
    }
    // Index 0 is the configuration's `tls.cert`, and the entries of `tls.more` follow from 1. With
    // ACME there is no `tls.cert`, so the first index is 1.
    for (pair, index) in tls
        .certificates
        .files
        .iter()
        .zip(usize::from(tls.acme.is_some())..)
    {
        let name = if index == 0 {
            "it".into()
        } else {
            format!("certificate {index} of `more`")
        };
        findings.extend(expiry(pair).map(|end| Finding::of_expiry(&name, end, now, Level::Error)));
    }
    findings
}

async fn check_app(route: Arc<Route>) -> Vec<Finding> {
    let Some(upstream) = &route.upstream else {
        return vec![Finding::ok(
            "it is a forward-auth route, so its app is not checked",
        )];
    };
    // A wildcard route is tried under an example host. For any other route this is `None`.
    let on_example_host = route.on_host(&example_host(&route.origin.host));
    let mut findings = Vec::new();
    for address in &upstream.addresses {
        let app = if upstream.addresses.len() == 1 {
            "its app".into()
        } else {
            format!("its app at {address}")
        };
        findings.push(
            match proxy::probe(
                on_example_host.as_ref().unwrap_or(&route),
                upstream,
                address,
            )
            .await
            {
                // The probe is a HEAD request, and 501 says only that the app does not implement
                // that method.
                Ok(status) if status.is_server_error() && status != 501 => {
                    Finding::warning(format!("{app} answers {status}"))
                }
                Ok(_) => Finding::ok(format!("{app} answers")),
                Err(error) => Finding::error(format!(
                    "{}; check `upstream`, and that {app} runs",
                    with_causes(&*error)
                )),
            },
        );
    }
    findings
}
