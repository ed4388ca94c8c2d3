//! The console's routes, its access check, and the layout that its pages share.
//!
//! The console is the web interface for approvers and administrators. It is served only on the
//! public host, the host of `public_url`. A right in it is a permission, or being an approver for
//! some policy.

mod blocks;
mod claims;
mod conditions;
mod directory;
mod draft;
mod editor;
mod explain;
mod grants;
mod manifests;
mod people;
mod queue;
mod rules;
mod trail;

use std::sync::Arc;

use askama::Template;
use axum::Router;
use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use http::request::Parts;
use http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use url::form_urlencoded;

use super::failure::Failure;
use super::form::{self, Form};
use super::return_url::ReturnUrl;
use super::sign_in_params::SignInParams;
use super::{ServerState, WebContext, is_navigation, pages, redirect};
use crate::admin::{Admin, AdminError, Conflict};
use crate::authz::SignedIn;
use crate::config::{PartId, Permission};
use crate::store::{Cursor, Paging};

const PAGE_SIZE: usize = 25;
/// The queue's tab stops counting here, and then shows "99+".
const MAX_PENDING_COUNTED: usize = 100;
/// A report is sealed (encrypted and authenticated) for this purpose, so that no other sealed value
/// can pass for one.
const REPORT_PURPOSE: &str = "report of a form";
/// A report travels in a URL, which must stay short.
const MAX_FAILURES_REPORTED: usize = 5;

pub fn router() -> Router<Arc<ServerState>> {
    Router::new()
        .route("/admin", get(queue::home))
        .route("/admin/", get(queue::home))
        .route("/admin/requests", get(queue::history).post(queue::decide))
        .route("/admin/requests/{id}", get(queue::one))
        .route("/admin/grants", get(grants::list))
        .route("/admin/grants/{id}/revoke", post(grants::revoke))
        .route("/admin/users", get(people::list))
        .route("/admin/users/{id}", get(people::one))
        .route("/admin/users/{id}/sign-out", post(people::sign_out))
        .route("/admin/blocks", get(blocks::list).post(blocks::block))
        .route("/admin/blocks/lift", post(blocks::lift))
        .route("/admin/tenants", get(people::tenants))
        .route("/admin/why", get(explain::why))
        .route("/admin/directory", get(directory::sources))
        .route("/admin/directory/sources/{id}/sync", post(directory::sync))
        .route("/admin/directory/identities", get(directory::identities))
        .route("/admin/directory/people/{id}", get(directory::person))
        .route("/admin/directory/dimensions", get(manifests::dimensions))
        .route(
            "/admin/directory/dimensions/{id}",
            get(manifests::attributes),
        )
        .route("/admin/directory/rulesets", get(manifests::rulesets))
        .route("/admin/directory/rulesets/{id}", get(manifests::members))
        .route("/admin/directory/resources", get(directory::resources))
        .route(
            "/admin/directory/resources/{id}",
            get(directory::plan).post(directory::apply),
        )
        .route("/admin/audit", get(trail::list))
        .route("/admin/rules", get(rules::list))
        .route("/admin/rules/{kind}/{name}", get(rules::one))
        .route("/admin/rules/{kind}/{name}/export", get(rules::export))
        .route(
            "/admin/rules/{kind}/{name}/edit",
            get(editor::open).post(editor::step),
        )
}

/// A request from someone who has at least one right in the console.
struct ConsoleContext {
    context: WebContext,
    session: SignedIn,
    /// Performs each operation in the caller's name, and checks their rights for it.
    admin: Admin,
}

impl FromRequestParts<Arc<ServerState>> for ConsoleContext {
    type Rejection = Response;

    async fn from_request_parts(
        parts: &mut Parts,
        server_state: &Arc<ServerState>,
    ) -> Result<Self, Response> {
        let context = WebContext::from_request_parts(parts, server_state)
            .await
            .map_err(IntoResponse::into_response)?;
        let snapshot = &*context.snapshot;
        let is_get = parts.method == Method::GET;
        let here = || {
            snapshot.config.public_url(
                context
                    .uri
                    .path_and_query()
                    .map_or("", |rest| rest.as_str())
                    .trim_start_matches('/'),
            )
        };
        if !snapshot.config.has_console() {
            return Err(Failure::ConsoleDisabled.into_response());
        }
        if !context.is_on_public_host() {
            return Err(if is_get {
                redirect(here())
            } else {
                Failure::CrossOrigin.into_response()
            });
        }
        let settings = &snapshot.config.admin;
        let needs_no_sign_in = |session: &SignedIn| match &session.principal {
            // An account whose provider the console does not accept is passed on, so that the user
            // sees the denial page.
            principal if principal.credential.is_browser_sign_in() => {
                principal.meets(&settings.step_up, context.now).is_ok()
                    || !settings.accepts_provider(&principal.identity.provider().name)
            }
            // A front proxy's header is accepted, since a browser comes with it. A token is not.
            principal => principal.credential.is_ambient(),
        };
        let Some(session) = context
            .caller(None)
            .await
            .map_err(IntoResponse::into_response)?
            .filter(needs_no_sign_in)
        else {
            let params = SignInParams::to(context.return_url(Some(&if is_get {
                here()
            } else {
                snapshot.config.public_url("admin")
            })));
            return Err(match (is_get, is_navigation(&context.headers)) {
                (true, true) => params.redirect_to_login(snapshot, &context.headers),
                (true, false) => Failure::SignInNeeded {
                    link: params.link(snapshot),
                }
                .into_response(),
                (false, _) => Failure::SignInNeededToSubmit {
                    link: params.link(snapshot),
                }
                .into_response(),
            });
        };
        Self::admit(context, session)
            .await
            .map_err(IntoResponse::into_response)
    }
}

#[derive(Deserialize)]
struct PageQuery {
    /// The cursor at which a list continues.
    after: Option<String>,
    #[serde(rename = "said")]
    sealed_report: Option<String>,
}

/// The messages that tell the user what a form did. They travel sealed in the query, so that a
/// forged link cannot make the console show a message.
#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    done: Vec<String>,
    failed: Vec<String>,
}

impl Report {
    /// Adds a result to the report. A failure of the store or of a worker thread fails the request
    /// instead.
    fn add(&mut self, result: Result<String, AdminError>) -> Result<(), Failure> {
        match result {
            Ok(sentence) => self.done.push(sentence),
            Err(error @ (AdminError::Store(_) | AdminError::Worker(_))) => return Err(error.into()),
            Err(error) => self.failed.push(pages::sentence(&error.to_string())),
        }
        Ok(())
    }

    /// Adds the result of a sync of the directory, or of an update of a group in another system. A
    /// run that looks like a mistake is held for confirmation, which is a `Conflict`. It gets only
    /// a short message, because the next page describes it.
    fn add_run(&mut self, result: Result<String, AdminError>) -> Result<(), Failure> {
        match result {
            Err(AdminError::Conflict(_)) => self.add(Err(Conflict::AwaitsConfirmation.into())),
            Err(error @ (AdminError::Forbidden(_) | AdminError::NotFound(_))) => Err(error.into()),
            other => self.add(other),
        }
    }
}

/// The data for the layout that all console pages share.
pub struct Frame {
    /// The console's path, with no final slash.
    base: String,
    /// The prefix of doorward's own paths, such as `/.doorward`.
    prefix: String,
    tabs: Vec<Tab>,
    user: String,
    /// The CSRF token for the page's forms.
    token: String,
    report: Report,
    may_see_users: bool,
    may_see_directory: bool,
    can_explain: bool,
}

impl Frame {
    fn link_to(&self, id: &PartId) -> String {
        format!("{}/rules/{id}", self.base)
    }
}

struct Tab {
    label: &'static str,
    /// The path below the console's own. It is empty for the queue of access requests.
    path: &'static str,
    /// The number of waiting requests, on the queue's tab only.
    count: Option<String>,
    is_current: bool,
}

impl ConsoleContext {
    /// Lets a signed-in caller into the console, if it accepts their provider and they have a right
    /// in it. On the way, the caller becomes the administrator if `[admin] owner` says so.
    async fn admit(context: WebContext, session: SignedIn) -> Result<Self, Failure> {
        let snapshot = &*context.snapshot;
        let no_rights = || Failure::NoRights {
            switch: SignInParams::to(ReturnUrl::own_page(snapshot, &context.site.origin, "admin"))
                .switching_account()
                .link(snapshot),
        };
        if !snapshot
            .config
            .admin
            .accepts_provider(&session.principal.identity.provider().name)
        {
            return Err(no_rights());
        }
        snapshot
            .access
            .appoint_console_visitor(&session, context.request_facts(), context.now)
            .await?;
        let admin = context.admin(&session).await?;
        if admin.rights.is_empty() {
            return Err(no_rights());
        }
        Ok(Self {
            context,
            session,
            admin,
        })
    }

    fn base(&self) -> String {
        format!("{}/admin", self.admin.config.server.prefix)
    }

    /// Returns the label and the path of each tab that the caller may open.
    fn tabs(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let rights = &self.admin.rights;
        let all = [
            ("Queue", "", rights.may_see_requests()),
            ("Grants", "/grants", rights.may_see_requests()),
            ("Users", "/users", rights.may(Permission::ReadUsers)),
            ("Blocks", "/blocks", rights.may(Permission::ReadUsers)),
            ("Tenants", "/tenants", rights.may(Permission::ReadUsers)),
            (
                "Directory",
                "/directory",
                rights.may(Permission::ReadDirectory),
            ),
            ("Why?", "/why", self.admin.can_explain()),
            ("Rules", "/rules", rights.may(Permission::ReadRules)),
            ("Audit", "/audit", rights.may(Permission::ReadAudit)),
        ];
        all.into_iter()
            .filter(|(.., is_allowed)| *is_allowed)
            .map(|(label, path, _)| (label, path))
    }

    /// Builds the page's layout. `current` is the label of the page's tab.
    async fn frame(&self, current: &str) -> Result<Frame, Failure> {
        let waiting = if self.admin.rights.may_see_requests() {
            self.admin.count_waiting(MAX_PENDING_COUNTED).await?
        } else {
            0
        };
        let count = (waiting > 0).then(|| {
            if waiting < MAX_PENDING_COUNTED {
                waiting.to_string()
            } else {
                format!("{}+", waiting - 1)
            }
        });
        let tab = |(label, path): (_, &'static str)| Tab {
            label,
            path,
            count: count.clone().filter(|_| path.is_empty()),
            is_current: label == current,
        };
        let sealed_report = self.context.query::<PageQuery>()?.sealed_report;
        let report = sealed_report.and_then(|sealed| {
            self.context
                .snapshot
                .sealer
                .open::<(String, Report)>(REPORT_PURPOSE, &sealed)
                .ok()
        });
        Ok(Frame {
            base: self.base(),
            prefix: self.admin.config.server.prefix.clone(),
            tabs: self.tabs().map(tab).collect(),
            user: self.admin.actor.name.clone(),
            token: form::token(&self.context.snapshot, self.context.host(), &self.session),
            report: report
                .filter(|(reader, _)| *reader == self.session.user_id)
                .unwrap_or_default()
                .1,
            may_see_users: self.admin.rights.may(Permission::ReadUsers),
            may_see_directory: self.admin.rights.may(Permission::ReadDirectory),
            can_explain: self.admin.can_explain(),
        })
    }

    fn paging_newest_first(&self) -> Result<Paging, Failure> {
        Ok(Paging {
            newest_first: true,
            ..self.paging_oldest_first()?
        })
    }

    fn paging_oldest_first(&self) -> Result<Paging, Failure> {
        let after = self
            .context
            .query::<PageQuery>()?
            .after
            .map(|text| text.parse().map_err(|()| Failure::BadQuery));
        Ok(Paging {
            after: after.transpose()?,
            limit: PAGE_SIZE,
            newest_first: false,
        })
    }

    /// Returns the link to the next page of a list, which keeps this page's filters.
    fn next_link(&self, next: Option<Cursor>) -> Option<String> {
        let pairs = form_urlencoded::parse(self.context.uri.query().unwrap_or_default().as_bytes());
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(pairs.filter(|(name, _)| name != "after" && name != "said"));
        Some(format!(
            "?{}",
            query.append_pair("after", &next?.to_string()).finish()
        ))
    }

    /// Reads a posted form of at most `limit` bytes and checks it against CSRF. It then works out
    /// the caller's rights again, since they may have changed while the body arrived.
    async fn form(&mut self, body: Body, limit: usize) -> Result<Form, Failure> {
        // Only browsers use the console, and they always send `Origin` with a form.
        if !self.context.headers.contains_key(http::header::ORIGIN) {
            return Err(Failure::CrossOrigin);
        }
        let form = Form::receive(&self.context, &self.session, body, limit).await?;
        self.admin = self.context.fresh_admin().await?;
        Ok(form)
    }

    /// Redirects to `path`, which is relative to the console, and shows `report` there, to this
    /// user only. It first catches up with the change feed, which tells this node what to drop from
    /// its cache, so that the next page reflects the change.
    async fn redirect_with_report(
        &self,
        path: &str,
        mut report: Report,
    ) -> Result<Response, Failure> {
        self.context.snapshot.feed.catch_up().await?;
        report.failed.truncate(MAX_FAILURES_REPORTED);
        let sealed_report = self
            .context
            .snapshot
            .sealer
            .seal(REPORT_PURPOSE, &(&self.session.user_id, report))?;
        Ok(Redirect::to(&format!("{}{path}?said={sealed_report}", self.base())).into_response())
    }
}

fn show(page: &impl Template) -> Result<Response, Failure> {
    Ok(pages::respond(StatusCode::OK, page))
}

/// Trims a field of a filter form. Returns `None` if it was left blank.
fn non_blank(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
