//! `doorward explain` shows how the rules evaluate a file of claims or a known user.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use super::{Failure, Options, instant, load, output, with_admin, with_saved_rules};
use crate::admin::{Finding, Trial};
use crate::authz::Facts;
use crate::base::text;
use crate::config::{Config, Purpose, Target, find_named};
use crate::policy::{Claims, Labels, RequestFacts};

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("who").required(true)))]
#[command(group(clap::ArgGroup::new("what").required(true).multiple(true)))]
pub struct Arguments {
    /// Judge by this policy
    #[arg(long, group = "what", conflicts_with = "route")]
    policy: Option<String>,
    /// Judge for this route: the provider's policy and mapping, then the route's policy
    #[arg(long, group = "what")]
    route: Option<String>,
    /// Judge by this provider's policy and mapping
    #[arg(long, group = "what")]
    provider: Option<String>,
    /// A JSON file of claims
    #[arg(long, group = "who", value_name = "FILE")]
    claims: Option<PathBuf>,
    /// A user or a person of the directory, by address, subject or id, with their provider, latest claims and grants
    #[arg(long, group = "who", value_name = "EMAIL")]
    user: Option<String>,
    /// The date or date-time at which to judge [default: now]
    #[arg(long, value_name = "TIME", value_parser = instant)]
    at: Option<Timestamp>,
    /// The address that the request comes from
    #[arg(long, value_name = "ADDRESS")]
    client_ip: Option<IpAddr>,
    /// The request's method
    #[arg(long, default_value = "GET")]
    method: String,
    /// One value of a label, with --policy; repeat it for more
    #[arg(long, value_name = "NAME=VALUE", requires = "policy")]
    label: Vec<String>,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let at = arguments.at.unwrap_or_else(Timestamp::now);
    let request = RequestFacts {
        client_ip: arguments.client_ip,
        method: Some(&arguments.method),
    };
    let show = |finding: Finding| {
        if options.json {
            output::report(options, "", &finding)
        } else {
            output::print(&finding.text())
        }
    };
    if let Some(path) = &arguments.claims {
        let config = with_saved_rules(load(&options.config, Purpose::Rules)?, options)?;
        let target = target(arguments, &config)?
            .through_provider(config.providers.iter())
            .map_err(Failure::Call)?;
        let claims = read_claims(path)?;
        let mut facts = None;
        let provider = target.provider.as_ref().or(config.providers.first());
        if let Some(provider) = provider
            .filter(|_| !config.directory.sources.is_empty() && config.server.store().may_exist())
        {
            with_admin(options, Purpose::Users, async |admin| {
                facts = admin.facts_of_claims(provider, claims.clone()).await?;
                Ok(())
            })?;
        }
        return show(
            Trial {
                target: &target,
                claims,
                request,
                at,
                facts: Facts {
                    directory: facts.as_deref(),
                    ..Facts::default()
                },
                hides_directory: false,
            }
            .run(),
        );
    }
    with_admin(options, Purpose::Users, async |admin| {
        show(
            admin
                .explain(
                    arguments.user.as_deref().unwrap_or_default(),
                    target(arguments, &admin.config)?,
                    request,
                    at,
                )
                .await?,
        )
    })
}

fn target(arguments: &Arguments, config: &Config) -> Result<Target, Failure> {
    let mut labels = Labels::new();
    for pair in &arguments.label {
        let (name, value) = pair
            .split_once('=')
            .ok_or_else(|| Failure::Call("write --label NAME=VALUE".into()))?;
        labels
            .entry(name.into())
            .or_default()
            .extend((!value.is_empty()).then(|| value.into()));
    }
    let providers = [
        config.providers.clone(),
        vec![config.service_tokens.clone()],
    ]
    .concat();
    let target = Target {
        provider: named(
            "provider",
            arguments.provider.as_deref(),
            &providers,
            |each| &each.name,
        )?,
        route: named(
            "route",
            arguments.route.as_deref(),
            &config.routes,
            |each| &each.name,
        )?,
        policy: named(
            "policy",
            arguments.policy.as_deref(),
            &config.policies,
            |each| &each.name,
        )?,
        labels,
    };
    if let Some(label) = target
        .policy
        .as_ref()
        .and_then(|policy| policy.label_missing_from(&target.labels))
    {
        return Err(Failure::Call(format!(
            "the policy uses the label `{label}`; give --label {label}=VALUE, or use --route"
        )));
    }
    Ok(target)
}

fn named<T>(
    kind: &str,
    wanted: Option<&str>,
    all: &[Arc<T>],
    name: fn(&T) -> &str,
) -> Result<Option<Arc<T>>, Failure> {
    wanted
        .map(|wanted| find_named(kind, wanted, all, name).cloned())
        .transpose()
        .map_err(Failure::Call)
}

fn read_claims(path: &Path) -> Result<Claims, Failure> {
    let fault =
        |cause: String, cure: &str| Failure::Call(format!("{}: {cause}; {cure}", path.display()));
    let json = text::read(path).map_err(|error| fault(error.to_string(), error.cure()))?;
    serde_json::from_str(&json).map_err(|error| {
        fault(
            error.to_string(),
            "write one JSON object, like {\"email\": \"name@example.com\"}",
        )
    })
}
