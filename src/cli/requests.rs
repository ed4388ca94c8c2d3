//! `doorward requests` lists, approves, rejects and reopens requests for access.
//!
//! A request is opened when a policy requires approval of a user. Approving it makes a grant, which
//! lets the user in. A request lapses if nobody decides it in time.

use std::time::Duration;

use super::output::{self, Row};
use super::{Failure, Options, parse_duration};
use crate::admin::views::Request;
use crate::admin::{Admin, Decision, Verdict};
use crate::store::{Paging, RequestFilter, RequestState};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the requests that are waiting for a decision
    ///
    /// With --json, each request has `id`, `user_id`, `policy`, `state` (pending, approved,
    /// rejected or lapsed), `route` (where the user was stopped), `routes` (all that a grant would
    /// open), `rule`, `reason`, `note`, `approvals`, `quorum`, `created_at`, `lapses_at`,
    /// `decided_at`, `decided_by`, `superseded`, `grant_expires_at`,
    /// `grant_revoked_at`, and the user's `email` (null
    /// if the user has no trusted address), `name`, `provider`, `issuer` and `subject` (the
    /// provider's own id for the user). These are the fields of a webhook's `data`, without `url`.
    List {
        /// Also list requests that were approved or rejected, or have lapsed
        #[arg(long)]
        all: bool,
    },
    /// Approve a request, which lets the user in on every route that uses its policy
    ///
    /// Creates a grant at once, even if the policy's `quorum` asks for several approvers.
    ///
    /// With --json, prints the request, with the fields of `doorward requests list`.
    Approve {
        #[command(flatten)]
        request: DecisionArguments,
        /// How long the access lasts, such as 8h or 30d [default: the policy's grant_for, or else
        /// until it is revoked]
        #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
        length: Option<Duration>,
    },
    /// Reject a request
    ///
    /// The user is denied until the policy lets them ask again, or you reopen the request.
    ///
    /// With --json, prints the request, with the fields of `doorward requests list`.
    Reject(DecisionArguments),
    /// Put a rejected request back among those waiting for a decision
    ///
    /// With --json, prints the request, with the fields of `doorward requests list`.
    Reopen(DecisionArguments),
}

#[derive(clap::Args)]
pub struct DecisionArguments {
    /// The request's id, or its user's email address if that matches only one request
    #[arg(value_name = "ID_OR_EMAIL")]
    id: String,
    /// A note for the audit trail; with an approval or a rejection, the user sees it too
    #[arg(long)]
    note: Option<String>,
}

impl Row for Request {
    const HEADINGS: &[&str] = &[
        "ID", "USER", "NAME", "PROVIDER", "POLICY", "ROUTE", "STATE", "ASKED",
    ];

    fn cells(&self) -> Vec<String> {
        let Self {
            id,
            person,
            policy,
            route,
            state,
            created_at,
            ..
        } = self;
        let user = output::user_label(person);
        let name = person.name.as_deref().unwrap_or("-");
        [
            id,
            &user,
            name,
            &person.provider,
            policy,
            route,
            state.as_str(),
            created_at,
        ]
        .map(String::from)
        .into()
    }
}

pub async fn run(command: Command, admin: &Admin, options: &Options) -> Result<(), Failure> {
    match command {
        Command::List { all } => {
            let filter = RequestFilter {
                state: (!all).then_some(RequestState::Pending),
                ..RequestFilter::default()
            };
            let page = admin.requests(filter, &Paging::ALL).await?;
            output::print_table(options, &page.rows, "No requests.")
        }
        Command::Approve { request, length } => {
            decide(&request, Verdict::Approve, length, admin, options).await
        }
        Command::Reject(request) => decide(&request, Verdict::Reject, None, admin, options).await,
        Command::Reopen(request) => decide(&request, Verdict::Reopen, None, admin, options).await,
    }
}

/// `length` is how long an approval's grant lasts. `None` leaves that to the policy.
async fn decide(
    arguments: &DecisionArguments,
    verdict: Verdict,
    length: Option<Duration>,
    admin: &Admin,
    options: &Options,
) -> Result<(), Failure> {
    let request_id = admin.find_request_id(&arguments.id, verdict).await?;
    let decision = Decision {
        verdict,
        length,
        note: arguments.note.as_deref(),
    };
    let request = admin.decide(&request_id, decision).await?;
    let Request {
        id,
        person,
        policy,
        state,
        routes,
        grant_expires_at,
        ..
    } = &request;
    let mut sentence = format!(
        "Request {id} of {} for the policy {policy} is now {}.",
        output::user_label(person),
        state.as_str()
    );
    if verdict == Verdict::Approve {
        let end = grant_expires_at.as_deref().unwrap_or("revoked");
        let routes = routes.join(", ");
        sentence +=
            &format!(" The grant lasts until {end}, and applies to these routes: {routes}.");
    }
    output::report(options, &sentence, &request)
}
