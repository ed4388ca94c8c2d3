//! The console's pages for pending requests, decided requests and grants.

use std::time::Duration;

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;

use super::people::claim_rows;
use super::{ConsoleContext, Frame, Report, plural, show};
use crate::admin::views::{Dossier, Grant, Request};
use crate::admin::{AdminError, Decision, Verdict};
use crate::approval::LONGEST_REMARK;
use crate::base::time::{DURATION_CURE, describe, parse_duration};
use crate::store::{GrantFilter, RequestFilter, RequestState};
use crate::web::failure::Failure;
use crate::web::form::USUAL_BYTES;
use crate::web::pages::{self, initial};
use crate::web::redirect;

const TERMS: [Duration; 6] = [
    hours(1),
    hours(8),
    hours(24),
    hours(7 * 24),
    hours(30 * 24),
    hours(90 * 24),
];

const fn hours(count: u64) -> Duration {
    Duration::from_hours(count)
}

/// Returns the grant durations shorter than `longest`, each as a form value and a label.
fn terms(longest: Option<Duration>) -> Vec<(String, String)> {
    let shorter = TERMS
        .into_iter()
        .rev()
        .filter(|term| longest.is_none_or(|longest| *term < longest));
    shorter
        .map(|term| (format!("{}s", term.as_secs()), describe(term)))
        .collect()
}

struct Card {
    request: Request,
    approved_by: Vec<String>,
    claims: Vec<(String, Vec<String>)>,
    app: String,
    other_apps: Vec<String>,
    full_term: String,
    shorter_terms: Vec<(String, String)>,
    objection: Option<String>,
}

impl Card {
    fn new(
        Dossier {
            request,
            claims,
            approved_by,
        }: Dossier,
        console: &ConsoleContext,
    ) -> Self {
        let config = &console.admin.config;
        let address = |name: &String| {
            config.route(name).map_or(name.clone(), |route| {
                route.url().trim_start_matches("https://").into()
            })
        };
        let longest = config
            .approvals
            .get(&request.policy)
            .and_then(|approval| approval.grant_for);
        Self {
            approved_by: approved_by
                .into_iter()
                .map(|approver| approver.name)
                .collect(),
            claims: claim_rows(&claims),
            app: address(&request.route),
            other_apps: request
                .routes
                .iter()
                .filter(|name| **name != request.route)
                .map(address)
                .collect(),
            full_term: longest.map_or("Until revoked".into(), describe),
            shorter_terms: terms(longest),
            objection: console.admin.objection_to(&request).map(pages::sentence),
            request,
        }
    }
}

#[derive(Template)]
#[template(path = "console/queue.html")]
struct QueuePage {
    frame: Frame,
    cards: Vec<Card>,
    /// Whether the page shows a single request, as when a link in a notification opens it.
    is_single: bool,
    has_bulk: bool,
    all_terms: Vec<(String, String)>,
    next: Option<String>,
}

pub async fn home(console: ConsoleContext) -> Result<Response, Failure> {
    if let Some((_, path)) = console.tabs().next().filter(|(_, path)| !path.is_empty()) {
        return Ok(redirect(
            console.admin.config.public_url(&format!("admin{path}")),
        ));
    }
    let waiting = RequestFilter {
        state: Some(RequestState::Pending),
        ..RequestFilter::default()
    };
    let page = console
        .admin
        .requests(waiting, &console.paging(false)?)
        .await?;
    let cards: Vec<_> = console
        .admin
        .dossiers(page.rows)
        .await?
        .into_iter()
        .map(|dossier| Card::new(dossier, &console))
        .collect();
    let has_bulk = cards.iter().filter(|card| card.objection.is_none()).count() > 1;
    show(&QueuePage {
        frame: console.frame("Queue").await?,
        cards,
        is_single: false,
        has_bulk,
        all_terms: terms(None),
        next: console.next_link(page.next),
    })
}

pub async fn one(console: ConsoleContext) -> Result<Response, Failure> {
    let cards = vec![Card::new(
        console.admin.dossier(console.visit.parameter("id")).await?,
        &console,
    )];
    show(&QueuePage {
        frame: console.frame("Queue").await?,
        cards,
        is_single: true,
        has_bulk: false,
        all_terms: Vec::new(),
        next: None,
    })
}

pub async fn decide(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, USUAL_BYTES).await?;
    let (verdict, verb) = match form.get("verdict") {
        Some("approve") => (Verdict::Approve, "Approved"),
        Some("reject") => (Verdict::Reject, "Rejected"),
        Some("reopen") => (Verdict::Reopen, "Reopened"),
        _ => return Err(Failure::BadQuery),
    };
    let length = form
        .get("for")
        .map(|text| parse_duration(text).ok_or(Failure::Unprocessable(DURATION_CURE.into())))
        .transpose()?;
    let ids: Vec<_> = form.all("id").collect();
    let mut report = Report::default();
    let mut settled = Vec::new();
    let mut counted = 0;
    for result in console
        .admin
        .decide_each(
            &ids,
            Decision {
                verdict,
                length,
                note: form.get("note"),
            },
        )
        .await?
    {
        match result {
            Ok(request)
                if verdict == Verdict::Approve && request.state == RequestState::Pending =>
            {
                counted += 1
            }
            Ok(request) => settled.push(request),
            Err(error @ (AdminError::Forbidden(_) | AdminError::NotFound(_))) if ids.len() == 1 => {
                return Err(error.into());
            }
            Err(error) => report.add(Err(error))?,
        }
    }
    report.done.extend(match settled.as_slice() {
        [] => None,
        [only] => Some(format!("{verb} the request of {}.", only.person.label())),
        several => Some(format!("{verb} {} requests.", several.len())),
    });
    report.done.extend((counted > 0).then(|| {
        format!(
            "Your approval is counted on {}, short of the quorum.",
            plural(counted, "request")
        )
    }));
    report.failed.extend(
        ids.is_empty()
            .then(|| "Tick the requests to decide first.".into()),
    );
    console.go_to("", report).await
}

#[derive(Deserialize)]
struct QueueFilter {
    state: Option<RequestState>,
}

#[derive(Template)]
#[template(path = "console/history.html")]
struct HistoryPage {
    frame: Frame,
    state: Option<RequestState>,
    requests: Vec<Request>,
    next: Option<String>,
}

pub async fn history(console: ConsoleContext) -> Result<Response, Failure> {
    let QueueFilter { state } = console.visit.query()?;
    let page = console
        .admin
        .requests(
            RequestFilter {
                state,
                ..RequestFilter::default()
            },
            &console.paging(true)?,
        )
        .await?;
    show(&HistoryPage {
        frame: console.frame("Queue").await?,
        state,
        requests: page.rows,
        next: console.next_link(page.next),
    })
}

#[derive(Template)]
#[template(path = "console/grants.html")]
struct GrantsPage {
    frame: Frame,
    /// The grants, each with whether the caller may revoke it.
    grants: Vec<(Grant, bool)>,
    next: Option<String>,
}

pub(super) fn revocable(console: &ConsoleContext, grants: Vec<Grant>) -> Vec<(Grant, bool)> {
    grants
        .into_iter()
        .map(|grant| (console.admin.may_revoke(&grant), grant))
        .map(|(may, grant)| (grant, may))
        .collect()
}

pub async fn grants(console: ConsoleContext) -> Result<Response, Failure> {
    let page = console
        .admin
        .grants(GrantFilter::default(), &console.paging(true)?)
        .await?;
    show(&GrantsPage {
        frame: console.frame("Grants").await?,
        grants: revocable(&console, page.rows),
        next: console.next_link(page.next),
    })
}

pub async fn revoke(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, USUAL_BYTES).await?;
    let grant = console
        .admin
        .revoke_grant(console.visit.parameter("id"))
        .await?;
    let back = if form.get("back") == Some("user") {
        format!("/users/{}", grant.user_id)
    } else {
        "/grants".into()
    };
    let done = vec![format!(
        "Revoked the grant of {} for the policy {}.",
        grant.person.label(),
        grant.policy
    )];
    console
        .go_to(
            &back,
            Report {
                done,
                ..Report::default()
            },
        )
        .await
}
