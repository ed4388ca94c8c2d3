//! `doorward requests` lists, approves, rejects and reopens requests for access.

use std::time::Duration;

use super::output::{self, Row};
use super::{Failure, Options, duration};
use crate::admin::views::Request;
use crate::admin::{Admin, Decision, Verdict};
use crate::store::{Paging, RequestFilter, RequestState};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the requests that wait
    List {
        /// Include those that are decided
        #[arg(long)]
        all: bool,
    },
    /// Let the user in, on every route that uses the request's policy, whatever its quorum
    Approve {
        #[command(flatten)]
        request: Which,
        /// How long the grant lasts, such as 8h or 30d [default: the policy's grant_for, else until revoked]
        #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
        length: Option<Duration>,
    },
    /// Deny the user, until they may ask again or the request is reopened
    Reject(Which),
    /// Put a rejected request back in the queue
    Reopen(Which),
}

#[derive(clap::Args)]
pub struct Which {
    /// The request's id, or its user's e-mail address if that names just one
    id: String,
    /// A note for the audit trail. The user sees that of an approval or a rejection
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
        let user = output::user(person);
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
    let (Which { id, note }, verdict, length) = match command {
        Command::List { all } => {
            let wanted = RequestFilter {
                state: (!all).then_some(RequestState::Pending),
                ..RequestFilter::default()
            };
            return output::list(
                options,
                &admin.requests(wanted, &Paging::ALL).await?.rows,
                "No requests.",
            );
        }
        Command::Approve { request, length } => (request, Verdict::Approve, length),
        Command::Reject(request) => (request, Verdict::Reject, None),
        Command::Reopen(request) => (request, Verdict::Reopen, None),
    };
    let request = admin
        .decide(
            &admin.request_named(&id, verdict).await?,
            Decision {
                verdict,
                length,
                note: note.as_deref(),
            },
        )
        .await?;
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
        output::user(person),
        state.as_str()
    );
    if verdict == Verdict::Approve {
        let end = grant_expires_at.as_deref().unwrap_or("revoked");
        let routes = routes.join(", ");
        sentence += &format!(" The grant lasts until {end}, and counts on these routes: {routes}.");
    }
    output::report(options, &sentence, &request)
}
