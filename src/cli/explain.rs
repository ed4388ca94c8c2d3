//! `doorward explain` shows how the rules evaluate a file of claims or a known user.
//!
//! What is checked is the target: a route, a provider or one policy. A label is a named set of
//! values that a route gives its policy, for rules to compare with a claim.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use super::{Failure, Options, load_config, output, parse_instant, with_admin, with_saved_rules};
use crate::admin::{Evaluation, Finding};
use crate::audit::Reference;
use crate::authz::Facts;
use crate::base::text::{self, TextError};
use crate::config::{Config, Purpose, Route, Target, find_named};
use crate::policy::{Claims, Labels, RequestFacts};

const CLAIMS_EXAMPLE: &str = r#"{"email": "name@example.com"}"#;

#[derive(clap::Args)]
#[command(
    override_usage = "doorward explain [OPTIONS] <--user <EMAIL>|--claims <FILE>> [--route <ROUTE>|--policy <POLICY>|--provider <PROVIDER>]
       doorward explain [OPTIONS] --reference <REF>"
)]
#[command(group(clap::ArgGroup::new("who").required(true)))]
#[command(group(clap::ArgGroup::new("what").multiple(true)))]
pub struct Arguments {
    /// Find the denial whose reference a user reads from the page that they were shown
    ///
    /// It prints who was denied, when, on which route and by which rule. It also finds a failed
    /// sign-in and a refused token. With --json it prints `reference`, `entries` (from the audit
    /// trail) and `request` (the access request that the user was waiting for, or null).
    #[arg(
        long,
        group = "who",
        conflicts_with_all = ["policy", "route", "provider", "at", "client_ip", "method", "label"],
        value_name = "REF"
    )]
    reference: Option<Reference>,
    /// Check this one policy
    #[arg(long, group = "what", conflicts_with = "route")]
    policy: Option<String>,
    /// Check access to this route: the provider's policy and its role and tenant mappings, then the
    /// route's policy [default: the only protected route]
    #[arg(long, group = "what")]
    route: Option<String>,
    /// Check this identity provider's policy, and its role and tenant mappings
    #[arg(long, group = "what")]
    provider: Option<String>,
    /// A JSON file of claims to check, such as {"email": "name@example.com"}
    #[arg(long, group = "who", value_name = "FILE")]
    claims: Option<PathBuf>,
    /// The email address, subject or id of a user, or of a person in the directory
    ///
    /// Their provider, latest claims and grants are used.
    #[arg(long, group = "who", value_name = "EMAIL")]
    user: Option<String>,
    /// Check as if it were this date or time, such as 2027-01-04T09:00:00Z [default: now]
    ///
    /// Only the clock moves, which shows the effect of rules that start or expire. The directory
    /// and the user's grants stay as they are now.
    #[arg(long, value_name = "TIME", value_parser = parse_instant)]
    at: Option<Timestamp>,
    /// The IP address that the request comes from [default: unknown]
    #[arg(long, value_name = "ADDRESS")]
    client_ip: Option<IpAddr>,
    /// The HTTP method of the request
    #[arg(long, default_value = "GET")]
    method: String,
    /// With --policy, a label that a route would give the policy; repeat it for more values
    #[arg(long, value_name = "NAME=VALUE", requires = "policy")]
    label: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
enum ExplainError {
    #[error("say what to check; one of --route, --policy and --provider is required")]
    NoTarget,
    #[error("write --label NAME=VALUE")]
    MalformedLabel,
    #[error("the policy uses the label `{label}`; give --label {label}=VALUE, or use --route")]
    MissingLabel { label: String },
    #[error("{path}: {source}; {}", .source.help())]
    UnreadableClaims { path: PathBuf, source: TextError },
    #[error("{path}: {source}; write one JSON object, like {CLAIMS_EXAMPLE}")]
    MalformedClaims {
        path: PathBuf,
        source: serde_json::Error,
    },
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    if let Some(reference) = &arguments.reference {
        return super::explain_reference::run(reference, options);
    }
    let at = arguments.at.unwrap_or_else(Timestamp::now);
    let request = RequestFacts {
        client_ip: arguments.client_ip,
        method: Some(&arguments.method),
    };
    let show = |finding: Finding| {
        if options.json {
            output::print_json(&finding)
        } else {
            output::print(&finding.render())
        }
    };
    if let Some(path) = &arguments.claims {
        let config = with_saved_rules(load_config(&options.config, Purpose::Rules)?, options)?;
        let target = resolve_target(arguments, &config)?
            .with_inferred_provider(config.providers.iter())
            .map_err(Failure::usage)?;
        let claims = read_claims(path).map_err(Failure::usage)?;
        // Rules can ask about the person in the directory whom these claims match. The store is
        // opened for that only if there is a directory, and is never created.
        let mut facts = None;
        let provider = target.provider.as_ref().or(config.providers.first());
        if let Some(provider) = provider
            .filter(|_| !config.directory.sources.is_empty() && config.server.store().may_exist())
        {
            with_admin(options, Purpose::Users, async |admin| {
                facts = admin
                    .directory_facts_for_claims(provider, claims.clone())
                    .await?;
                Ok(())
            })?;
        }
        let evaluation = Evaluation {
            target: &target,
            claims,
            request,
            at,
            facts: Facts {
                directory: facts.as_deref(),
                ..Facts::default()
            },
            hides_directory: false,
        };
        return show(evaluation.run());
    }
    with_admin(options, Purpose::Users, async |admin| {
        // clap requires one of --reference, --claims and --user, so this one is given.
        let user = arguments.user.as_deref().unwrap_or_default();
        let target = resolve_target(arguments, &admin.config)?;
        show(admin.explain(user, target, request, at).await?)
    })
}

fn only_protected_route(config: &Config) -> Result<Arc<Route>, ExplainError> {
    let mut routes = config.routes.iter().filter(|route| !route.is_public());
    match (routes.next(), routes.next()) {
        (Some(only), None) => Ok(Arc::clone(only)),
        _ => Err(ExplainError::NoTarget),
    }
}

fn resolve_target(arguments: &Arguments, config: &Config) -> Result<Target, Failure> {
    let mut labels = Labels::new();
    for pair in &arguments.label {
        let (name, value) = pair
            .split_once('=')
            .ok_or_else(|| Failure::usage(ExplainError::MalformedLabel))?;
        // `NAME=` defines the label with no value.
        labels
            .entry(name.into())
            .or_default()
            .extend((!value.is_empty()).then(|| value.into()));
    }
    // Service tokens have a built-in provider, which --provider can name too.
    let providers = [
        config.providers.clone(),
        vec![config.service_tokens.clone()],
    ]
    .concat();
    let mut target = Target {
        provider: find_if_given(
            "provider",
            arguments.provider.as_deref(),
            &providers,
            |each| &each.name,
        )?,
        route: find_if_given(
            "route",
            arguments.route.as_deref(),
            &config.routes,
            |each| &each.name,
        )?,
        policy: find_if_given(
            "policy",
            arguments.policy.as_deref(),
            &config.policies,
            |each| &each.name,
        )?,
        labels,
    };
    if target.provider.is_none() && target.route.is_none() && target.policy.is_none() {
        target.route = Some(only_protected_route(config).map_err(Failure::usage)?);
    }
    if let Some(label) = target
        .policy
        .as_ref()
        .and_then(|policy| policy.label_missing_from(&target.labels))
    {
        let label = label.clone();
        return Err(Failure::usage(ExplainError::MissingLabel { label }));
    }
    Ok(target)
}

/// Finds the item named `wanted`, or returns `None` if no name was given. An unknown name is a
/// usage error, in which `kind` says what was looked for.
fn find_if_given<T>(
    kind: &str,
    wanted: Option<&str>,
    all: &[Arc<T>],
    name: fn(&T) -> &str,
) -> Result<Option<Arc<T>>, Failure> {
    wanted
        .map(|wanted| find_named(kind, wanted, all, name).cloned())
        .transpose()
        .map_err(Failure::usage)
}

fn read_claims(path: &Path) -> Result<Claims, ExplainError> {
    let json = text::read(path).map_err(|source| ExplainError::UnreadableClaims {
        path: path.into(),
        source,
    })?;
    serde_json::from_str(&json).map_err(|source| ExplainError::MalformedClaims {
        path: path.into(),
        source,
    })
}
