//! Holds a notification's content, and renders it in the format that each channel needs.

use serde_json::{Value, json};

use crate::admin::views;
use crate::base::quoting::printable;
use crate::config::Config;
use crate::store::{Alert, OutboxMessage};

/// Texts are cut to this many characters. Slack allows 3,000, and escaping can make a text five
/// times as long.
const LONGEST_FOR_SLACK: usize = 580;

pub struct Wording {
    pub subject: String,
    pub mail_body: String,
    pub slack: Slack,
    /// `kind`, `data` and `url` make up the webhook's payload. `url` links to the console.
    pub kind: String,
    pub data: Value,
    pub url: Option<String>,
}

pub struct Slack {
    pub line: String,
    pub more: Vec<String>,
    /// Holds a link to the console, as its URL and its label.
    pub link: Option<(String, &'static str)>,
}

impl Wording {
    pub fn of_alert(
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
            slack: Slack {
                line: format!("{subject}."),
                more: vec![text],
                link: url.clone().map(|url| (url, "Open the directory")),
            },
            subject,
            kind,
            data: json!({"name": name, "detail": detail}),
            url,
        }
    }

    pub fn for_slack(&self) -> Value {
        let Slack { line, more, link } = &self.slack;
        let escaped = |text: &str| {
            let cut = if text.chars().nth(LONGEST_FOR_SLACK).is_some() {
                "…"
            } else {
                ""
            };
            format!("{text:.LONGEST_FOR_SLACK$}{cut}")
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
        };
        let plain = |text: &String| json!({"type": "section", "text": {"type": "plain_text", "text": escaped(text), "emoji": false}});
        let link = link.iter().map(
            |(url, text)| json!({"type": "section", "text": {"type": "mrkdwn", "text": format!("<{url}|{text}>")}}),
        );
        let blocks: Vec<_> = [line]
            .into_iter()
            .chain(more)
            .map(plain)
            .chain(link)
            .collect();
        json!({"text": escaped(line), "mrkdwn": false, "blocks": blocks, "unfurl_links": false, "unfurl_media": false})
    }

    /// Builds the payload in the format of the Standard Webhooks specification.
    pub fn for_webhook(&self, letter: &OutboxMessage) -> Value {
        let mut data = self.data.clone();
        if let Value::Object(data) = &mut data {
            data.insert("url".into(), json!(self.url));
        }
        json!({"type": self.kind, "timestamp": views::time(letter.created_at), "data": data})
    }
}
