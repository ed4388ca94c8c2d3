//! Holds a notification's content, and renders it in the format that each channel needs.
//!
//! The channels are email, Slack and a webhook. The console is doorward's web interface for
//! administrators.

use serde_json::{Value, json};

use crate::admin::views;
use crate::base::quoting::printable;
use crate::config::Config;
use crate::store::{Alert, OutboxMessage};

/// Texts are cut to this many characters. Slack allows 3,000, and escaping can make a text five
/// times as long.
const MAX_SLACK_CHARS: usize = 580;

pub struct Notification {
    pub subject: String,
    pub mail_body: String,
    pub slack: SlackMessage,
    /// The `type` in the webhook's payload.
    pub kind: String,
    /// The `data` in the webhook's payload.
    pub data: Value,
    /// A link to the console, if that is on.
    pub url: Option<String>,
}

pub struct SlackMessage {
    pub headline: String,
    pub details: Vec<String>,
    pub link: Option<ConsoleLink>,
}

pub struct ConsoleLink {
    pub url: String,
    pub label: &'static str,
}

impl Notification {
    /// Describes an alert, which says that a job of the people directory has failed or waits for
    /// confirmation. The link therefore leads to the console's directory page.
    pub fn from_alert(
        Alert {
            kind,
            name,
            subject,
            detail,
        }: Alert,
        config: &Config,
    ) -> Self {
        let url = config
            .has_console()
            .then(|| config.public_url("admin/directory"));
        let text = printable(&detail);
        Self {
            mail_body: format!(
                "{subject}.\n\n{text}\n{}",
                url.iter()
                    .map(|url| format!("\n{url}\n"))
                    .collect::<String>()
            ),
            slack: SlackMessage {
                headline: format!("{subject}."),
                details: vec![text],
                link: url.clone().map(|url| ConsoleLink {
                    url,
                    label: "Open the directory",
                }),
            },
            subject,
            kind,
            data: json!({"name": name, "detail": detail}),
            url,
        }
    }

    /// Builds a Block Kit message. Only the link is markup, since users may have written the rest.
    pub fn render_slack(&self) -> Value {
        let SlackMessage {
            headline,
            details,
            link,
        } = &self.slack;
        let escaped = |text: &str| {
            let cut = if text.chars().nth(MAX_SLACK_CHARS).is_some() {
                "…"
            } else {
                ""
            };
            format!("{text:.MAX_SLACK_CHARS$}{cut}")
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
        };
        let plain = |text: &String| json!({"type": "section", "text": {"type": "plain_text", "text": escaped(text), "emoji": false}});
        let link = link.iter().map(
            |ConsoleLink { url, label }| json!({"type": "section", "text": {"type": "mrkdwn", "text": format!("<{url}|{label}>")}}),
        );
        let blocks: Vec<_> = [headline]
            .into_iter()
            .chain(details)
            .map(plain)
            .chain(link)
            .collect();
        json!({"text": escaped(headline), "mrkdwn": false, "blocks": blocks, "unfurl_links": false, "unfurl_media": false})
    }

    /// Builds the payload in the format of the Standard Webhooks specification. Its timestamp is
    /// when the message was queued, and so is the same in every attempt.
    pub fn render_webhook(&self, message: &OutboxMessage) -> Value {
        let mut data = self.data.clone();
        if let Value::Object(data) = &mut data {
            data.insert("url".into(), json!(self.url));
        }
        json!({"type": self.kind, "timestamp": views::time(message.created_at), "data": data})
    }
}
