//! Writes the notifications about an access request, for each channel. Text that users supplied is
//! never treated as markup.
//!
//! A user makes a request when the policy of a route (an app behind the proxy) requires approval.
//! An approved request makes a grant, which may expire, and one that nobody answers in time lapses.
//! The channels are email, Slack and a webhook. The console is the web interface for
//! administrators.

use serde_json::json;

use super::notification::{ConsoleLink, Notification, SlackMessage};
use crate::admin::views::{self, Request};
use crate::base::quoting::printable;
use crate::base::time::friendly;
use crate::config::Config;
use crate::store::{RequestEvent, RequestRow};

pub struct RequestNotice {
    event: RequestEvent,
    request: Request,
    /// How the texts name the app, which is `app_url` without its scheme.
    app: String,
    /// The route's URL. If the route is gone or has a wildcard host, this is doorward's `me` page.
    app_url: String,
    /// This link only opens the request, and never decides it. It is `None` when the console is
    /// off.
    console_url: Option<String>,
}

impl RequestNotice {
    pub fn new(event: RequestEvent, row: RequestRow, config: &Config) -> Self {
        let addressed = config
            .route(&row.route)
            .filter(|route| route.origin.wildcard().is_none());
        let app_url = addressed.map_or_else(|| config.public_url("me"), |route| route.url());
        // `Request::new` leaves this out once the request is no longer pending.
        let lapses_at = row.lapses_at.map(views::time);
        let mut request = Request::new(row, config);
        // The request may have changed since the event, so it is shown as it was then.
        request.state = event.state();
        if event == RequestEvent::Requested {
            request.note = None;
            request.decided_at = None;
            request.decided_by = None;
            request.grant_expires_at = None;
            request.grant_revoked_at = None;
            request.approvals = 0;
            request.lapses_at = lapses_at;
        }
        Self {
            event,
            app: app_url.trim_start_matches("https://").into(),
            app_url,
            console_url: config
                .has_console()
                .then(|| config.public_url(&format!("admin/requests/{}", request.id))),
            request,
        }
    }

    /// Names the requester. The address comes first, because a display name can be made to look
    /// like an address.
    fn requester(&self) -> String {
        let person = &self.request.person;
        let name = person
            .name
            .as_ref()
            .map(|name| format!(" ({name:.80})"))
            .unwrap_or_default();
        printable(&format!("{:.200}{name}", person.label()))
    }

    fn subject(&self) -> String {
        let app = &self.app;
        match self.event {
            RequestEvent::Requested => format!("Access to {app} requested by {}", self.requester()),
            RequestEvent::Approved => format!("Your access to {app} is approved"),
            RequestEvent::Rejected => format!("Your request for {app} was declined"),
            RequestEvent::Lapsed => format!("Your request for {app} was not answered"),
        }
    }

    fn mail_body(&self) -> String {
        let Self {
            request,
            app,
            app_url,
            ..
        } = self;
        let quote = |title: &str, text: &Option<String>| {
            let lines = |text: &String| {
                text.lines()
                    .map(|line| format!("> {}\n", printable(line)))
                    .collect::<String>()
            };
            text.as_ref()
                .map(|text| format!("\n{title}\n{}", lines(text)))
                .unwrap_or_default()
        };
        let note = quote("The approver's note:", &request.note);
        match self.event {
            // A grant is for a policy, and so opens every route that uses it.
            RequestEvent::Requested => format!(
                "{} asks for access to {app}.\n{}\nApproving opens these routes: {}.\n\n{}\n",
                self.requester(),
                quote("Their reason:", &request.reason),
                request.routes.join(", "),
                self.console_url.as_ref().map_or_else(
                    || self.approve_command(),
                    |url| format!("Review the request:\n{url}")
                ),
            ),
            RequestEvent::Approved => {
                format!(
                    "You can now use {app}{}.\n{note}\n{app_url}\n",
                    self.expiry_clause()
                )
            }
            RequestEvent::Rejected => format!(
                "Your request to use {app} was declined.\n{note}\nThis page says when you can ask again:\n{app_url}\n"
            ),
            RequestEvent::Lapsed => {
                format!(
                    "Nobody answered your request to use {app} in time.\n\nTo ask again, open:\n{app_url}\n"
                )
            }
        }
    }

    /// Returns ", until" and the end of the grant, or an empty string if it has no end.
    fn expiry_clause(&self) -> String {
        self.request
            .grant_expires_at
            .as_deref()
            .map(|end| format!(", until {}", friendly(end)))
            .unwrap_or_default()
    }

    fn approve_command(&self) -> String {
        format!(
            "To approve, run: doorward requests approve {}",
            self.request.id
        )
    }

    fn slack_message(&self) -> SlackMessage {
        let requester = self.requester();
        let app = &self.app;
        let request = &self.request;
        let by = printable(request.decided_by.as_deref().unwrap_or_default());
        let (headline, remark) = match self.event {
            RequestEvent::Requested => (
                format!("{requester} asks for access to {app}."),
                &request.reason,
            ),
            RequestEvent::Approved => (
                format!(
                    "{requester} may use {app}{}. Approved by {by}.",
                    self.expiry_clause()
                ),
                &request.note,
            ),
            RequestEvent::Rejected => (
                format!("{requester} may not use {app}. Declined by {by}."),
                &request.note,
            ),
            RequestEvent::Lapsed => (
                format!("Nobody answered the request of {requester} for {app}."),
                &None,
            ),
        };
        let (link, approve_command) = match (self.event, &self.console_url) {
            (RequestEvent::Requested, Some(url)) => (
                Some(ConsoleLink {
                    url: url.clone(),
                    label: "Review the request",
                }),
                None,
            ),
            (RequestEvent::Requested, None) => (None, Some(self.approve_command())),
            _ => (None, None),
        };
        SlackMessage {
            headline,
            details: remark.iter().cloned().chain(approve_command).collect(),
            link,
        }
    }

    pub fn notification(&self) -> Notification {
        let kind = if self.event == RequestEvent::Requested {
            "created"
        } else {
            self.request.state.as_str()
        };
        Notification {
            subject: self.subject(),
            mail_body: self.mail_body(),
            slack: self.slack_message(),
            kind: format!("request.{kind}"),
            data: json!(self.request),
            url: self.console_url.clone(),
        }
    }
}
