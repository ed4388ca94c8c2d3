//! The console's pages for pending and decided requests.
//!
//! An access request is opened when a policy requires approval for a user. Once enough approvers
//! agree, the user gets a grant, which holds on every route of that policy.

use std::time::Duration;

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;

use super::claims::claim_rows;
use super::{ConsoleContext, Frame, Report, plural, show};
use crate::admin::views::{Dossier, Request};
use crate::admin::{AdminError, Decision, Verdict};
use crate::approval::MAX_REMARK_CHARS;
use crate::base::time::{DURATION_HELP, describe, parse_duration};
use crate::store::{RequestFilter, RequestState};
use crate::web::failure::Failure;
use crate::web::form::DEFAULT_MAX_BYTES;
use crate::web::pages::{self, initial};
use crate::web::redirect;

/// The durations that an approver is offered for a grant.
const GRANT_DURATIONS: [Duration; 6] = [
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

/// Returns the grant durations shorter than `longest`, each as a form value and a label. The
/// longest comes first, and `None` means that there is no limit.
fn grant_durations(longest: Option<Duration>) -> Vec<(String, String)> {
    let shorter = GRANT_DURATIONS
        .into_iter()
        .rev()
        .filter(|duration| longest.is_none_or(|longest| *duration < longest));
    shorter
        .map(|duration| (format!("{}s", duration.as_secs()), describe(duration)))
        .collect()
}

/// One request, with what an approver needs to decide it.
struct Card {
    request: Request,
    approved_by: Vec<String>,
    claims: Vec<(String, Vec<String>)>,
    /// The address of the app at which the request was made.
    app_address: String,
    /// The addresses of the other apps that the grant would cover.
    other_apps: Vec<String>,
    /// The label of the default choice, which is the longest grant that the policy allows.
    max_duration: String,
    shorter_durations: Vec<(String, String)>,
    /// Why the viewer may not decide this request, or `None` if they may.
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
            app_address: address(&request.route),
            other_apps: request
                .routes
                .iter()
                .filter(|name| **name != request.route)
                .map(address)
                .collect(),
            max_duration: longest.map_or("Until revoked".into(), describe),
            shorter_durations: grant_durations(longest),
            objection: console
                .admin
                .find_reason_to_refuse(&request)
                .map(|reason| pages::sentence(&reason.to_string())),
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
    /// Whether to offer deciding several requests at once.
    has_bulk: bool,
    /// The durations for deciding several at once, as form values and labels.
    all_durations: Vec<(String, String)>,
    next: Option<String>,
}

/// Shows the pending requests. Someone who has no queue is redirected to their first tab.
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
        .requests(waiting, &console.paging_oldest_first()?)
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
        all_durations: grant_durations(None),
        next: console.next_link(page.next),
    })
}

pub async fn one(console: ConsoleContext) -> Result<Response, Failure> {
    let cards = vec![Card::new(
        console
            .admin
            .dossier(console.context.parameter("id"))
            .await?,
        &console,
    )];
    show(&QueuePage {
        frame: console.frame("Queue").await?,
        cards,
        is_single: true,
        has_bulk: false,
        all_durations: Vec::new(),
        next: None,
    })
}

/// Approves, rejects or reopens each request that the form names. One that fails does not stop the
/// others.
pub async fn decide(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let form = console.form(body, DEFAULT_MAX_BYTES).await?;
    let (verdict, verb) = match form.get("verdict") {
        Some("approve") => (Verdict::Approve, "Approved"),
        Some("reject") => (Verdict::Reject, "Rejected"),
        Some("reopen") => (Verdict::Reopen, "Reopened"),
        _ => return Err(Failure::BadQuery),
    };
    let length = form
        .get("for")
        .map(|text| parse_duration(text).ok_or(Failure::Unprocessable(DURATION_HELP.into())))
        .transpose()?;
    let ids: Vec<_> = form.all("id").collect();
    let mut report = Report::default();
    let mut decided = Vec::new();
    // This counts the approvals that left their request pending, since it needs more approvers.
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
            Ok(request) => decided.push(request),
            Err(error @ (AdminError::Forbidden(_) | AdminError::NotFound(_))) if ids.len() == 1 => {
                return Err(error.into());
            }
            Err(error) => report.add(Err(error))?,
        }
    }
    report.done.extend(match decided.as_slice() {
        [] => None,
        [only] => Some(format!("{verb} the request of {}.", only.person.label())),
        several => Some(format!("{verb} {} requests.", several.len())),
    });
    report.done.extend((counted > 0).then(|| {
        format!(
            "Your approval is counted on {}, but more approvals are needed.",
            plural(counted, "request")
        )
    }));
    report.failed.extend(
        ids.is_empty()
            .then(|| "Tick the requests to decide first.".into()),
    );
    console.redirect_with_report("", report).await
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
    let QueueFilter { state } = console.context.query()?;
    let page = console
        .admin
        .requests(
            RequestFilter {
                state,
                ..RequestFilter::default()
            },
            &console.paging_newest_first()?,
        )
        .await?;
    show(&HistoryPage {
        frame: console.frame("Queue").await?,
        state,
        requests: page.rows,
        next: console.next_link(page.next),
    })
}
