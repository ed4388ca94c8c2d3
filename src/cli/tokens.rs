//! `doorward tokens` creates, lists and revokes service tokens.
//!
//! A service token is a program's credential. It is stored as a session of a built-in provider, for
//! a user whose subject is made from the token's name. Its claims are those given here.

use std::io::{self, Write};
use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};

use super::output::{self, Row};
use super::{Failure, Options, parse_duration, with_store};
use crate::admin::views::{self, Session};
use crate::admin::{Admin, TokenOwner};
use crate::authn::credentials::service_token;
use crate::authn::login::VerifiedSignIn;
use crate::authz::PERMISSIONS_CLAIM;
use crate::base::time::{after, rfc3339};
use crate::config::{
    PROTOCOL_CLAIMS, Permission, Protocol, Purpose, SERVICE_PREFIX, SERVICE_TOKENS, find_named,
};
use crate::keys::Sealer;
use crate::keys::kinds::CLAIMS;
use crate::policy::Claims;
use crate::store::{Paging, SessionRow, TokenLimits};

const MAX_NAME_LENGTH: usize = 64;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a service token, and print it
    ///
    /// The token is shown only this once. A program sends it as `Authorization: Bearer TOKEN`, and
    /// the same rules then apply to it as to a user. Needs the master secret.
    ///
    /// With --json, prints `id`, `name`, `token`, `expires_at`, `owner` and `routes`.
    Create(CreateArguments),
    /// List the tokens that have not expired or been revoked
    ///
    /// Needs the master secret.
    ///
    /// With --json, each token has `id`, `name`, `claims`, `owner`, `routes` (null if it works on
    /// every route), `created_at` and `expires_at`.
    List,
    /// Revoke one token by its id, or every token with a given name
    ///
    /// With --json, prints the revoked tokens, with the fields of `doorward tokens list` but null
    /// for `claims`.
    Revoke {
        /// The token's id or name, and not the secret token itself
        token: String,
    },
}

#[derive(clap::Args)]
pub struct CreateArguments {
    /// A name for the program that will use it, such as `nightly-backup`; tokens with the same name
    /// count as one user
    #[arg(value_parser = parse_name)]
    name: String,
    /// A claim for your rules to check, such as groups=backups; repeat it for more claims or more
    /// values
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = parse_claim)]
    claims: Vec<Claim>,
    /// A permission in doorward's own JSON API, such as requests.decide, or `all`; repeat it for
    /// more
    #[arg(long = "permission", value_name = "NAME", value_parser = parse_permission)]
    permissions: Vec<String>,
    /// The email address of the person responsible; the token is revoked if they are blocked or
    /// leave the directory
    #[arg(long, value_name = "EMAIL")]
    owner: Option<String>,
    /// Accept the token only on this route; repeat it for more [default: every route]
    #[arg(long = "route", value_name = "NAME")]
    routes: Vec<String>,
    /// How long until the token expires, such as 12h or 30d
    #[arg(long = "for", value_name = "DURATION", default_value = "90d", value_parser = parse_duration)]
    length: Duration,
}

#[derive(Clone)]
struct Claim {
    name: String,
    value: String,
}

#[derive(Debug, thiserror::Error)]
enum TokenError {
    #[error("use up to {MAX_NAME_LENGTH} ASCII letters, digits, `-`, `_` and `.`")]
    InvalidName,
    #[error("write it like groups=deployers")]
    MalformedClaim,
    #[error("doorward sets this claim itself; leave it out")]
    ReservedClaim,
    #[error("{}", Permission::help(.name))]
    UnknownPermission { name: String },
    #[error("a provider is called `{SERVICE_TOKENS}`; rename it first")]
    ProviderNameTaken,
    /// The argument is not echoed, in case it is the secret token itself.
    #[error("no token in force has this id or name; see `doorward tokens list`")]
    NotFound,
}

fn parse_name(text: &str) -> Result<String, TokenError> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if (1..=MAX_NAME_LENGTH).contains(&text.len()) && text.bytes().all(is_allowed) {
        Ok(text.into())
    } else {
        Err(TokenError::InvalidName)
    }
}

fn parse_claim(text: &str) -> Result<Claim, TokenError> {
    let (name, value) = text
        .split_once('=')
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .ok_or(TokenError::MalformedClaim)?;
    // Permissions are given with --permission, which checks their names. Of the claims that
    // describe a sign-in, only `acr` may be set.
    if name == PERMISSIONS_CLAIM || (name != "acr" && PROTOCOL_CLAIMS.contains(&name)) {
        return Err(TokenError::ReservedClaim);
    }
    Ok(Claim {
        name: name.into(),
        value: value.into(),
    })
}

fn parse_permission(text: &str) -> Result<String, TokenError> {
    if text == "all" || Permission::named(text).is_some() {
        Ok(text.into())
    } else {
        Err(TokenError::UnknownPermission { name: text.into() })
    }
}

/// A token as it is listed, without its secret.
#[derive(Serialize)]
struct Token {
    id: String,
    name: String,
    /// This is `None` for `revoke`, which runs without the master secret that decrypts claims.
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
    // A revocation must work without the master secret. The other commands load it, so `create`
    // always has a sealer below.
    let purpose = if matches!(command, Command::Revoke { .. }) {
        Purpose::Store
    } else {
        Purpose::Users
    };
    with_store(options, purpose, async |admin| {
        match (command, &admin.sealer) {
            (Command::Create(arguments), Some(sealer)) => {
                create(arguments, &admin, sealer, options).await
            }
            (Command::Revoke { token }, _) => revoke(token, &admin, options).await,
            _ => list(&admin, options).await,
        }
    })
}

async fn create(
    arguments: &CreateArguments,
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
    let provider = built_in.ok_or_else(|| Failure::usage(TokenError::ProviderNameTaken))?;
    let claims = build_claims(arguments);
    let verified = VerifiedSignIn::service_token(provider, &arguments.name, claims)?;
    let expires_at = after(*now, arguments.length);
    let limits = build_limits(arguments, admin).await?;
    let (id, token) =
        service_token::create(store, sealer, &verified, expires_at, &limits, actor, *now).await?;
    let expires_at = rfc3339(expires_at);
    let routes = Some(&limits.routes).filter(|names| !names.is_empty());
    if !options.json {
        writeln!(
            io::stderr(),
            "Token {id} lasts until {expires_at}. \
             It is shown only now; send it as `Authorization: Bearer TOKEN`."
        )?;
    }
    output::report(
        options,
        token.expose(),
        &json!({
            "id": id,
            "name": arguments.name,
            "token": token,
            "expires_at": expires_at,
            "owner": limits.owner,
            "routes": routes,
        }),
    )
}

/// Builds the token's claims. A claim that is given several times becomes an array. The permissions
/// go in a claim too, with `all` spelled out as those that exist now.
fn build_claims(arguments: &CreateArguments) -> Claims {
    let mut claims = Claims::default();
    for claim in &arguments.claims {
        let values: Vec<_> = arguments
            .claims
            .iter()
            .filter(|other| other.name == claim.name)
            .map(|other| other.value.as_str())
            .collect();
        let value = match values.as_slice() {
            [only] => Value::from(*only),
            several => json!(several),
        };
        claims.0.insert(claim.name.clone(), value);
    }
    let is_given = |name: &&str| {
        arguments
            .permissions
            .iter()
            .any(|given| given == name || given == "all")
    };
    let permissions: Vec<_> = Permission::ALL
        .iter()
        .map(|info| info.name)
        .filter(is_given)
        .collect();
    if !permissions.is_empty() {
        claims
            .0
            .insert(PERMISSIONS_CLAIM.into(), permissions.into());
    }
    claims
}

/// Checks the routes and the owner to which the token is tied.
async fn build_limits(arguments: &CreateArguments, admin: &Admin) -> Result<TokenLimits, Failure> {
    for name in &arguments.routes {
        find_named("route", name, &admin.config.routes, |route| &route.name)
            .map_err(Failure::usage)?;
    }
    let Some(owner) = &arguments.owner else {
        return Ok(TokenLimits {
            routes: arguments.routes.clone(),
            ..TokenLimits::default()
        });
    };
    let TokenOwner { limits, is_known } = admin.validate_token_owner(owner).await?;
    if !is_known {
        writeln!(
            io::stderr(),
            "warning: {owner} has not signed in and is not in the directory; check the spelling"
        )?;
    }
    Ok(TokenLimits {
        routes: arguments.routes.clone(),
        ..limits
    })
}

async fn load_token_rows(admin: &Admin) -> Result<Vec<SessionRow>, Failure> {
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
        if let Some(claims) = &mut claims {
            // doorward made this claim from the name, which is listed anyway.
            claims.0.shift_remove("sub");
        }
        Ok(Token {
            claims,
            ..row.into()
        })
    };
    let tokens: Vec<_> = load_token_rows(admin)
        .await?
        .iter()
        .map(with_claims)
        .collect::<Result<_, Failure>>()?;
    output::print_table(options, &tokens, "No tokens.")
}

async fn revoke(wanted: &str, admin: &Admin, options: &Options) -> Result<(), Failure> {
    let described = load_token_rows(admin)
        .await?
        .into_iter()
        .map(|row| (Token::from(&row), Session::from(row)));
    let (tokens, sessions): (Vec<_>, Vec<_>) = described
        .filter(|(token, _)| token.id == wanted || token.name == wanted)
        .unzip();
    if tokens.is_empty() {
        return Err(TokenError::NotFound.into());
    }
    admin.revoke_sessions(&sessions).await?;
    let plural = if tokens.len() == 1 { "" } else { "s" };
    output::report(
        options,
        &format!("Revoked {} token{plural}.", tokens.len()),
        &tokens,
    )
}
