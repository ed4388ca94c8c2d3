//! The console's read-only pages for policies, lists, rulesets, roles and mappings, and their
//! versions.
//!
//! Each of these is a part. A managed part can be edited in the console, and its saved versions are
//! numbered from 1. Version 0 is what the configuration file says.

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde::Deserialize;
use toml::Table;

use super::draft::{Draft, RuleView, text_of};
use super::{ConsoleContext, Frame, PAGE_SIZE, plural, show};
use crate::admin::views::{Part, Version};
use crate::base::time::describe;
use crate::config::{Config, Kind, PartId, Saved};
use crate::policy::Policy;
use crate::web::failure::Failure;

/// A list's page shows this many of its values.
const VALUES_SHOWN: usize = 200;

/// Returns the singular and the plural heading for a kind of part.
pub(super) fn titles(kind: &Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Policy => ("Policy", "Policies"),
        Kind::Ruleset => ("Ruleset", "Rulesets"),
        Kind::Attribute => ("Attribute", "Attributes"),
        Kind::List => ("List", "Lists"),
        Kind::Role => ("Role", "Custom roles"),
        Kind::RoleMapping => ("Role mapping of", "Role mappings"),
        Kind::TenantMapping => ("Tenant mapping of", "Tenant mappings"),
        Kind::Profile => ("Profile mapping of", "Profile mappings"),
    }
}

/// Returns the part that the path's `kind` and `name` identify.
pub(super) fn part_id(console: &ConsoleContext) -> Result<PartId, Failure> {
    Ok(console.admin.part_id(&format!(
        "{}/{}",
        console.context.parameter("kind"),
        console.context.parameter("name")
    ))?)
}

/// Lists what uses a policy or a list. The result is empty for other kinds of part.
fn used_by(id: &PartId, config: &Config) -> String {
    match id.kind {
        Kind::Policy => {
            let is_it =
                |policy: Option<&Policy>| policy.is_some_and(|policy| policy.name == id.name);
            let routes = config
                .routes
                .iter()
                .filter(|route| is_it(route.policy()))
                .map(|route| route.name.clone());
            let providers = config
                .providers
                .iter()
                .filter(|provider| is_it(provider.policy.as_deref()));
            routes
                .chain(providers.map(|provider| format!("everyone from {}", provider.name)))
                .collect::<Vec<_>>()
                .join(", ")
        }
        Kind::List => config
            .lists
            .iter()
            .filter(|list| list.name == id.name)
            .flat_map(|list| list.users.iter().cloned())
            .collect::<Vec<_>>()
            .join(", "),
        _ => String::new(),
    }
}

#[derive(Template)]
#[template(path = "console/parts.html")]
struct PartsPage {
    frame: Frame,
    /// The parts, grouped under one heading for each kind.
    groups: Vec<(&'static str, Vec<PartRow>)>,
}

struct PartRow {
    name: String,
    part: Part,
    used_by: String,
}

pub async fn list(console: ConsoleContext) -> Result<Response, Failure> {
    let mut groups: Vec<(_, Vec<_>)> = Vec::new();
    for (id, part) in console.admin.parts()? {
        let heading = titles(&id.kind).1;
        let row = PartRow {
            name: id.name.clone(),
            part,
            used_by: used_by(&id, &console.admin.config),
        };
        match groups.last_mut().filter(|(last, _)| *last == heading) {
            Some((_, rows)) => rows.push(row),
            None => groups.push((heading, vec![row])),
        }
    }
    show(&PartsPage {
        frame: console.frame("Rules").await?,
        groups,
    })
}

#[derive(Deserialize)]
pub(super) struct VersionQuery {
    /// The version to show. The default is the one in force.
    pub version: Option<i64>,
    /// The history then lists only the versions older than this.
    before: Option<i64>,
}

#[derive(Template)]
#[template(path = "console/part.html")]
struct PartPage {
    frame: Frame,
    id: PartId,
    is_managed: bool,
    may_edit: bool,
    /// The version that is shown.
    version: i64,
    /// The version that is in force.
    in_force: i64,
    facts: Vec<(&'static str, String)>,
    rules: Vec<RuleView>,
    values: Vec<String>,
    versions: Vec<Version>,
    /// The `before` parameter for the next page of versions, if there are older ones.
    older: Option<i64>,
}

/// Returns a part's settings other than its rules and list values, as labels and values.
fn facts(draft: &Draft, config: &Config) -> Vec<(&'static str, String)> {
    let id = &draft.id;
    let text = |key| text_of(&draft.content, key);
    let or = |key, default: &str| {
        Some(text(key))
            .filter(|text| !text.is_empty())
            .unwrap_or(default.into())
    };
    let mut facts = vec![
        ("Used by", used_by(id, config)),
        ("Claim names", text("claim_names").replace('_', " ")),
    ];
    match id.kind {
        Kind::Policy => {
            facts.push((
                "If no rule holds",
                or("otherwise", "reject").replace('_', " "),
            ));
            let approval = config.approvals.get(&id.name);
            facts.extend(approval.map(|approval| {
                let by = approval
                    .approvers
                    .as_ref()
                    .map_or("the administrator".into(), |ruleset| {
                        format!("{} of {}", approval.quorum, ruleset.name)
                    });
                (
                    "Approval",
                    format!(
                        "by {by}, {}",
                        approval
                            .grant_for
                            .map_or("until revoked".into(), |duration| format!(
                                "for {}",
                                describe(duration)
                            ))
                    ),
                )
            }));
        }
        Kind::List => {
            let list = config.lists.iter().find(|list| list.name == id.name);
            let from_file = list.and_then(|list| {
                Some((
                    list.file.as_ref()?.path.display().to_string(),
                    list.list.load().size(),
                ))
            });
            let (file, size) = from_file.unwrap_or((String::new(), draft.items("values").len()));
            facts.extend([
                ("Type", list.map_or("", |list| list.type_name()).into()),
                ("File", file),
                ("Size", plural(size, "value")),
            ]);
        }
        Kind::Role => facts.extend([
            ("Description", text("description")),
            ("Permissions", draft.texts("permissions").join(", ")),
        ]),
        Kind::RoleMapping => {
            facts.push(("If no rule holds", or("fallback", "no role, so no access")))
        }
        Kind::TenantMapping => facts.extend([
            ("Claim", text("claim")),
            ("Sees all tenants", text("admin_value")),
        ]),
        Kind::Profile => facts.extend([
            ("Name from", or("name", "name")),
            ("Avatar from", or("avatar", "picture")),
        ]),
        // Grace is how long someone stays a member after they stop matching. A successor is the
        // value that has taken a renamed attribute's place.
        Kind::Ruleset | Kind::Attribute => {
            let grace = config.directory.grace(&id.name.replace('.', "/"));
            facts.extend([
                ("Successor", text("successor")),
                ("Grace", grace.map(describe).unwrap_or_default()),
            ]);
        }
    }
    facts.retain(|(_, value)| !value.is_empty());
    facts
}

pub async fn one(console: ConsoleContext) -> Result<Response, Failure> {
    let admin = &console.admin;
    let id = part_id(&console)?;
    let VersionQuery { version, before } = console.context.query()?;
    let Saved { version, content } = admin.content(&id, version).await?;
    let draft = Draft::new(id.clone(), Table::clone(&content));
    let versions = admin.versions(&id, before, PAGE_SIZE).await?;
    show(&PartPage {
        frame: console.frame("Rules").await?,
        is_managed: admin.config.file.is_managed(&id),
        may_edit: admin.check_editable(&id).is_ok(),
        version,
        in_force: admin.config.saved.get(&id).map_or(0, |saved| saved.version),
        facts: facts(&draft, &admin.config),
        rules: draft.rules(),
        values: draft
            .texts("values")
            .into_iter()
            .take(VALUES_SHOWN)
            .map(String::from)
            .collect(),
        older: versions
            .last()
            .map(|oldest| oldest.version)
            .filter(|oldest| *oldest > 1),
        versions,
        id,
    })
}

pub async fn export(console: ConsoleContext) -> Result<Response, Failure> {
    let id = part_id(&console)?;
    let part = console
        .admin
        .export(&id, console.context.query::<VersionQuery>()?.version)
        .await?;
    let name = format!("{}-{}", part.id, part.version)
        .replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
    let headers = [
        (CONTENT_TYPE, "application/toml".into()),
        (
            CONTENT_DISPOSITION,
            format!("attachment; filename=\"{name}.toml\""),
        ),
    ];
    Ok((headers, part.toml.unwrap_or_default()).into_response())
}
