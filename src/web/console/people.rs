//! The console's pages for users and tenants, and the page that explains a user's access.

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;
use serde_json::Value;

use super::queue::revocable;
use super::{ConsoleContext, Frame, ROWS_A_PAGE, Report, plural, show};
use crate::admin::views::{Grant, Session, Tenant, User};
use crate::admin::{AdminError, Finding};
use crate::config::Permission;
use crate::policy::{Claims, Node};
use crate::store::{GrantFilter, Paging};
use crate::web::failure::Failure;
use crate::web::form::USUAL_BYTES;
use crate::web::pages;

/// These claims describe the token and not the person, so they are not shown.
const OF_THE_TOKEN: [&str; 12] = [
    "aud", "azp", "exp", "iat", "nbf", "jti", "nonce", "sid", "at_hash", "c_hash", "aio", "rh",
];
const MOST_VALUES: usize = 40;
const MOST_CLAIMS: usize = 100;

/// Returns each claim's name and values for display. Their number and length are limited, since a
/// user can influence their own claims.
pub(super) fn claim_rows(claims: &Claims) -> Vec<(String, Vec<String>)> {
    let text = |value: &Value| {
        format!(
            "{:.300}",
            value
                .as_str()
                .map_or_else(|| value.to_string(), String::from)
        )
    };
    let row = |(name, value): (&String, &Value)| {
        let items = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let rest = (items.len() > MOST_VALUES)
            .then(|| format!("… and {} more", items.len() - MOST_VALUES));
        (
            format!("{name:.300}"),
            items
                .iter()
                .take(MOST_VALUES)
                .map(text)
                .chain(rest)
                .collect(),
        )
    };
    claims
        .0
        .iter()
        .filter(|(name, _)| !OF_THE_TOKEN.contains(&name.as_str()))
        .take(MOST_CLAIMS)
        .map(row)
        .collect()
}

#[derive(Deserialize)]
struct Search {
    #[serde(default)]
    search: String,
}

#[derive(Template)]
#[template(path = "console/users.html")]
struct UsersPage {
    frame: Frame,
    search: String,
    users: Vec<User>,
    next: Option<String>,
}

pub async fn list(console: ConsoleContext) -> Result<Response, Failure> {
    let Search { search } = console.visit.query()?;
    let page = console
        .admin
        .users(
            Some(search.trim()).filter(|text| !text.is_empty()),
            &console.paging(true)?,
        )
        .await?;
    show(&UsersPage {
        frame: console.frame("Users").await?,
        search,
        users: page.rows,
        next: console.next_link(page.next),
    })
}

#[derive(Template)]
#[template(path = "console/user.html")]
struct UserPage {
    frame: Frame,
    user: User,
    claims: Vec<(String, Vec<String>)>,
    grants: Vec<(Grant, bool)>,
    sessions: Vec<Session>,
    may_manage: bool,
    may_audit: bool,
}

pub async fn one(console: ConsoleContext) -> Result<Response, Failure> {
    let admin = &console.admin;
    let latest = Paging::latest(4 * ROWS_A_PAGE);
    let user = admin.user(console.visit.parameter("id")).await?;
    let grants = admin
        .grants(
            GrantFilter {
                user_id: Some(&user.id),
                ..GrantFilter::default()
            },
            &latest,
        )
        .await?
        .rows;
    show(&UserPage {
        frame: console.frame("Users").await?,
        claims: claim_rows(&user.claims),
        grants: revocable(&console, grants),
        sessions: admin.sessions(Some(&user.id), &latest).await?.rows,
        may_manage: admin.rights.may(Permission::ManageUsers),
        may_audit: admin.rights.may(Permission::ReadAudit),
        user,
    })
}

/// Ends the session that the form names, or all of the user's sessions if it names none.
pub async fn sign_out(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, USUAL_BYTES).await?;
    let user = console.admin.user(console.visit.parameter("id")).await?;
    let ended = match form.get("session") {
        Some(id) => console.admin.revoke_session(id).await.map(|_| 1)?,
        None => console.admin.sign_out_everywhere(&user.id).await?.len(),
    };
    console
        .go_to(
            &format!("/users/{}", user.id),
            Report {
                done: vec![format!("Ended {}.", plural(ended, "session"))],
                ..Report::default()
            },
        )
        .await
}

#[derive(Template)]
#[template(path = "console/tenants.html")]
struct TenantsPage {
    frame: Frame,
    tenants: Vec<Tenant>,
    next: Option<String>,
}

pub async fn tenants(console: ConsoleContext) -> Result<Response, Failure> {
    let page = console.admin.tenants(&console.paging(false)?).await?;
    show(&TenantsPage {
        frame: console.frame("Tenants").await?,
        tenants: page.rows,
        next: console.next_link(page.next),
    })
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Question {
    user: String,
    route: String,
    client_ip: String,
    method: String,
}

#[derive(Template)]
#[template(path = "console/why.html")]
struct WhyPage {
    frame: Frame,
    question: Question,
    /// The name and the address of each protected route.
    routes: Vec<(String, String)>,
    finding: Option<Finding>,
}

#[derive(Template)]
#[template(path = "console/trace.html")]
struct Trace<'a> {
    nodes: &'a [Node],
}

impl<'a> Trace<'a> {
    fn of(nodes: &'a [Node]) -> Self {
        Self { nodes }
    }
}

/// A trace is safe to embed, because its own template has escaped every value.
impl askama::filters::HtmlSafe for Trace<'_> {}

pub async fn why(console: ConsoleContext) -> Result<Response, Failure> {
    if !console.admin.may_explain() {
        return Err(AdminError::Forbidden(
            "this needs the permissions users.read and rules.read".into(),
        )
        .into());
    }
    let question = console.visit.query::<Question>()?;
    let mut frame = console.frame("Why?").await?;
    let finding = match [
        &question.user,
        &question.route,
        &question.client_ip,
        &question.method,
    ]
    .map(|text| Some(text.trim()).filter(|text| !text.is_empty()))
    {
        [Some(user), Some(route), client_ip, method] => {
            match console
                .admin
                .explain_route(user, route, client_ip, method)
                .await
            {
                Ok(finding) => Some(finding),
                Err(error) => frame.report.add(Err(error)).map(|()| None)?,
            }
        }
        _ => None,
    };
    let protected = console
        .admin
        .config
        .routes
        .iter()
        .filter(|route| !route.is_public());
    let routes = protected
        .map(|route| {
            (
                route.name.clone(),
                route.url().trim_start_matches("https://").into(),
            )
        })
        .collect();
    show(&WhyPage {
        frame,
        question,
        routes,
        finding,
    })
}
