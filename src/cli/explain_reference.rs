//! `doorward explain --reference` shows what happened when a user was given that reference.
//!
//! A reference is the short code on a denial or an error page. It leads to entries of the audit
//! trail, or to the request for access that the user was waiting for.

use super::{Failure, Options, output, with_admin};
use crate::admin::ReferenceReport;
use crate::admin::views::{AuditEntry, Request};
use crate::audit::Reference;
use crate::base::quoting::printable;
use crate::config::Purpose;

pub fn run(reference: &Reference, options: &Options) -> Result<(), Failure> {
    with_admin(options, Purpose::Users, async |admin| {
        let report = admin.find_reference(reference).await?;
        if options.json {
            output::print_json(&report)
        } else {
            output::print(&render(reference, &report))
        }
    })
}

fn render(reference: &Reference, report: &ReferenceReport) -> String {
    let entries = report.entries.iter().map(render_entry);
    let request = report.request.iter().map(render_request);
    let mut paragraphs: Vec<_> = entries.chain(request).collect();
    paragraphs.push(format!(
        "For the request's method and path, search doorward's log for {}. That is the start of the reference, which repeats of this denial share.",
        reference.id_prefix()
    ));
    paragraphs.join("\n\n")
}

fn render_entry(entry: &AuditEntry) -> String {
    let when = match entry.count {
        1 => entry.at.clone(),
        count => format!("{count} times, from {} to {}", entry.at, entry.last_at),
    };
    let user = entry.user.as_deref().unwrap_or(&entry.actor);
    let mut text = render_fields(&[
        ("event", Some(&entry.event)),
        ("when", Some(&when)),
        ("user", Some(user)),
        ("client", entry.client_ip.as_deref()),
        ("route", entry.route.as_deref()),
        ("policy", entry.policy.as_deref()),
        (
            "rule",
            rule_or_default(entry.policy.as_deref(), entry.rule.as_deref()),
        ),
        ("reason", entry.detail.as_deref()),
    ]);
    if let (Some(route), Some(user_id)) = (&entry.route, &entry.user_id) {
        text += &format!(
            "\n\nTo see how the rules judge this user now: doorward explain --route {route} --user {user_id}"
        );
    }
    text
}

fn render_request(request: &Request) -> String {
    render_fields(&[
        ("event", Some("waited for approval")),
        ("asked", Some(&request.created_at)),
        ("user", Some(request.person.label())),
        ("route", Some(&request.route)),
        ("policy", Some(&request.policy)),
        (
            "rule",
            rule_or_default(Some(&request.policy), request.rule.as_deref()),
        ),
        ("request", Some(&request.id)),
        ("state", Some(request.state.as_str())),
    ])
}

/// Returns the rule's name, or a sentence if a policy decided without one. It is `None` if there is
/// neither a rule nor a policy.
fn rule_or_default<'a>(policy: Option<&str>, rule: Option<&'a str>) -> Option<&'a str> {
    rule.or(policy.and(Some("none matched, so the policy's `otherwise` decided")))
}

/// Writes one line for each field that has a value.
fn render_fields(fields: &[(&str, Option<&str>)]) -> String {
    let lines: Vec<_> = fields
        .iter()
        .filter_map(|(name, value)| Some(format!("{name:<8} {}", printable((*value)?))))
        .collect();
    lines.join("\n")
}
