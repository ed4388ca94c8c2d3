//! `doorward tokens` creates, lists and revokes service tokens.

use std::io::{self, Write};
use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};

use super::output::{self, Row};
use super::{Failure, Options, duration, with_store};
use crate::admin::Admin;
use crate::admin::views::{self, Session};
use crate::authn::credentials::service_token;
use crate::authn::login::Verified;
use crate::authz::PERMISSIONS_CLAIM;
use crate::base::time::{after, rfc3339};
use crate::config::{
    PROTOCOL_CLAIMS, Permission, Protocol, Purpose, SERVICE_PREFIX, SERVICE_TOKENS, find_named,
};
use crate::keys::Sealer;
use crate::keys::kinds::CLAIMS;
use crate::policy::Claims;
use crate::store::{Paging, SessionRow, TokenLimits};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a token, and show it this once
    Create(New),
    /// List the tokens in force
    List,
    /// Revoke one token, or all that have a name
    Revoke {
        /// The token's id or name
        token: String,
    },
}

#[derive(clap::Args)]
pub struct New {
    /// What will use it, such as `nightly-backup`. Tokens with one name are one user
    #[arg(value_parser = name)]
    name: String,
    /// A claim for the rules to judge. Repeat a name to give it several values
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = claim)]
    claims: Vec<(String, String)>,
    /// What it may do in the JSON API, such as requests.decide, or all
    #[arg(long = "permission", value_name = "NAME", value_parser = permission)]
    permissions: Vec<String>,
    /// Whose it is. It ends when they leave the directory or are blocked
    #[arg(long, value_name = "EMAIL")]
    owner: Option<String>,
    /// A route on which it counts; repeat it for more [default: every route]
    #[arg(long = "route", value_name = "NAME")]
    routes: Vec<String>,
    /// How long it lasts
    #[arg(long = "for", value_name = "DURATION", default_value = "90d", value_parser = duration)]
    length: Duration,
}

fn name(text: &str) -> Result<String, &'static str> {
    let is_plain = (1..=64).contains(&text.len())
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    is_plain
        .then(|| text.into())
        .ok_or("use up to 64 ASCII letters, digits, `-`, `_` and `.`")
}

fn claim(text: &str) -> Result<(String, String), &'static str> {
    match text
        .split_once('=')
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
    {
        Some((name, _))
            if name == PERMISSIONS_CLAIM || (name != "acr" && PROTOCOL_CLAIMS.contains(&name)) =>
        {
            Err("this claim is doorward's to set")
        }
        Some((name, value)) => Ok((name.into(), value.into())),
        None => Err("write it like groups=deployers"),
    }
}

fn permission(text: &str) -> Result<String, String> {
    if text == "all" || Permission::named(text).is_some() {
        Ok(text.into())
    } else {
        Err(Permission::cure(text))
    }
}

#[derive(Serialize)]
struct Token {
    id: String,
    name: String,
    claims: Option<Claims>,
    owner: Option<String>,
    /// The token is valid only on these routes. `None` means every route.
    routes: Option<Vec<String>>,
    created_at: String,
    expires_at: String,
}

impl From<&SessionRow> for Token {
    fn from(row: &SessionRow) -> Self {
        Self {
            id: row.id.clone(),
            name: row.person.subject.trim_start_matches(SERVICE_PREFIX).into(),
            claims: None,
            owner: row.owner.clone(),
            // A token whose list of routes cannot be read is valid on no route.
            routes: row.routes().unwrap_or(Some(Vec::new())),
            created_at: views::time(row.created_at),
            expires_at: views::time(row.expires_at),
        }
    }
}

impl Row for Token {
    const HEADINGS: &[&str] = &[
        "ID", "NAME", "CREATED", "EXPIRES", "OWNER", "ROUTES", "CLAIMS",
    ];

    fn cells(&self) -> Vec<String> {
        let owner = self.owner.as_deref().unwrap_or("-");
        let routes = self
            .routes
            .as_ref()
            .map_or("all".into(), |names| names.join(", "));
        [
            &self.id,
            &self.name,
            &self.created_at,
            &self.expires_at,
            owner,
            &routes,
            &json!(self.claims).to_string(),
        ]
        .map(String::from)
        .into()
    }
}

pub fn run(command: &Command, options: &Options) -> Result<(), Failure> {
    let purpose = if matches!(command, Command::Revoke { .. }) {
        Purpose::Store
    } else {
        Purpose::Users
    };
    with_store(options, purpose, async |admin| {
        match (command, &admin.sealer) {
            (Command::Create(new), Some(sealer)) => create(new, &admin, sealer, options).await,
            (Command::Revoke { token }, _) => revoke(token, &admin, options).await,
            _ => list(&admin, options).await,
        }
    })
}

async fn create(
    new: &New,
    admin: &Admin,
    sealer: &Sealer,
    options: &Options,
) -> Result<(), Failure> {
    let Admin {
        store,
        config,
        actor,
        now,
        ..
    } = admin;
    let built_in = config
        .provider(SERVICE_TOKENS)
        .filter(|provider| matches!(provider.protocol, Protocol::ServiceTokens));
    let provider = built_in.ok_or_else(|| {
        Failure::Call(format!(
            "a provider is called `{SERVICE_TOKENS}`; rename it first"
        ))
    })?;
    let mut claims = Claims::default();
    for (name, _) in &new.claims {
        let values: Vec<_> = new
            .claims
            .iter()
            .filter(|(other, _)| other == name)
            .map(|(_, value)| value)
            .collect();
        claims.0.insert(
            name.clone(),
            if let [only] = values[..] {
                Value::from(only.as_str())
            } else {
                json!(values)
            },
        );
    }
    let is_given = |name: &&str| {
        new.permissions
            .iter()
            .any(|given| given == name || given == "all")
    };
    let permissions: Vec<_> = Permission::ALL
        .iter()
        .map(|(_, name, _)| *name)
        .filter(is_given)
        .collect();
    claims
        .0
        .extend((!permissions.is_empty()).then(|| (PERMISSIONS_CLAIM.into(), permissions.into())));
    let verified = Verified::service_token(provider, &new.name, claims)?;
    let expires_at = after(*now, new.length);
    let limits = limits(new, admin).await?;
    let (id, token) =
        service_token::create(store, sealer, &verified, expires_at, &limits, actor, *now).await?;
    let expires_at = rfc3339(expires_at);
    let routes = Some(&limits.routes).filter(|names| !names.is_empty());
    if !options.json {
        writeln!(
            io::stderr(),
            "Token {id} lasts until {expires_at}. It is shown only now; send it as `Authorization: Bearer TOKEN`."
        )?;
    }
    output::report(
        options,
        token.expose(),
        &json!({"id": id, "name": new.name, "token": token, "expires_at": expires_at, "owner": limits.owner, "routes": routes}),
    )
}

async fn limits(new: &New, admin: &Admin) -> Result<TokenLimits, Failure> {
    for name in &new.routes {
        find_named("route", name, &admin.config.routes, |route| &route.name)
            .map_err(Failure::Call)?;
    }
    let Some(owner) = &new.owner else {
        return Ok(TokenLimits {
            routes: new.routes.clone(),
            ..TokenLimits::default()
        });
    };
    let (limits, is_known) = admin.limits_of_owner(owner).await?;
    if !is_known {
        writeln!(
            io::stderr(),
            "warning: {owner} has not signed in and is not in the directory; check the spelling"
        )?;
    }
    Ok(TokenLimits {
        routes: new.routes.clone(),
        ..limits
    })
}

async fn rows(admin: &Admin) -> Result<Vec<SessionRow>, Failure> {
    Ok(admin
        .store
        .sessions()
        .list(None, &Paging::ALL, admin.now)
        .await?
        .rows
        .into_iter()
        .filter(service_token::is_service_token)
        .collect())
}

async fn list(admin: &Admin, options: &Options) -> Result<(), Failure> {
    let with_claims = |row: &SessionRow| {
        let mut claims = admin
            .sealer
            .as_ref()
            .map(|sealer| sealer.open::<Claims>(CLAIMS, &row.sealed_claims))
            .transpose()?;
        claims
            .iter_mut()
            .for_each(|claims| drop(claims.0.shift_remove("sub")));
        Ok(Token {
            claims,
            ..row.into()
        })
    };
    let tokens: Vec<_> = rows(admin)
        .await?
        .iter()
        .map(with_claims)
        .collect::<Result<_, Failure>>()?;
    output::list(options, &tokens, "No tokens.")
}

async fn revoke(wanted: &str, admin: &Admin, options: &Options) -> Result<(), Failure> {
    let described = rows(admin)
        .await?
        .into_iter()
        .map(|row| (Token::from(&row), Session::from(row)));
    let (tokens, sessions): (Vec<_>, Vec<_>) = described
        .filter(|(token, _)| token.id == wanted || token.name == wanted)
        .unzip();
    if tokens.is_empty() {
        // The argument is not echoed, in case it is the secret token itself.
        return Err(Failure::Operation(
            "no token in force has this id or name; see `doorward tokens list`".into(),
        ));
    }
    admin.revoke_sessions(&sessions).await?;
    let plural = if tokens.len() == 1 { "" } else { "s" };
    output::report(
        options,
        &format!("Revoked {} token{plural}.", tokens.len()),
        &tokens,
    )
}
