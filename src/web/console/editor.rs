//! The console's editor for a managed part: change a draft, preview who would gain and lose access,
//! then save.

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use http::StatusCode;
use toml::Table;

use super::conditions::{AS_TOML, ON_CLAIMS, ON_OTHER_FACTS, Row};
use super::draft::{Draft, RuleView, text_of};
use super::rules::{Which, part_id, titles};
use super::{ConsoleContext, Frame, Report, plural, show};
use crate::admin::rules::{Checked, MAX_BYTES};
use crate::admin::{AdminError, Comparison, Preview};
use crate::base::secret::{decode, encode};
use crate::config::{BUILT_IN_ROLES, Kind, Permission};
use crate::web::failure::Failure;
use crate::web::{pages, query_value};

/// The size limit of the editor's form, which can hold the draft in base64, the same content as
/// typed, and an uploaded file.
const MAX_FORM_BYTES: usize = 4 * MAX_BYTES;
const CHANGES_SHOWN: usize = 50;
const ATTRIBUTES_SUGGESTED: usize = 1000;
const VALUES_SHOWN: usize = 20;

struct Editing {
    draft: Draft,
    /// The version that was in force when the editing began.
    base_version: i64,
}

impl Editing {
    /// Encodes the draft for a hidden field. It uses base64 because browsers rewrite line breaks in
    /// a form.
    fn packed(&self) -> String {
        encode(self.draft.id.write(&self.draft.content))
    }

    fn has_permission(&self, name: &str) -> bool {
        self.draft.texts("permissions").contains(&name)
    }

    fn setting(&self, key: &str) -> String {
        text_of(&self.draft.content, key)
    }
}

#[derive(Template)]
#[template(path = "console/editor.html")]
struct EditorPage<'a> {
    frame: Frame,
    editing: &'a Editing,
    rules: Vec<RuleView>,
    open: Option<usize>,
    /// The actions or the roles that a rule can give.
    choices: Vec<String>,
    /// Names to suggest in a condition.
    names: Vec<&'a str>,
    /// The newer version that someone else has saved since the editing began.
    overtaken_by: Option<i64>,
}

#[derive(Template)]
#[template(path = "console/preview.html")]
struct PreviewPage<'a> {
    frame: Frame,
    editing: &'a Editing,
    warnings: Vec<String>,
    /// The previews to show, each with its heading.
    previews: Vec<(&'static str, Preview)>,
    toml: String,
}

pub async fn open(console: ConsoleContext) -> Result<Response, Failure> {
    let id = part_id(&console)?;
    let Which { version, .. } = console.visit.query()?;
    console.admin.check_editable(&id)?;
    let base_version = console
        .admin
        .config
        .saved
        .get(&id)
        .map_or(0, |saved| saved.version);
    let content = Table::clone(&console.admin.content(&id, version).await?.content);
    let editing = Editing {
        draft: Draft::new(id, content),
        base_version,
    };
    match version {
        // Restoring a version saves it again as a new one, so it is previewed like any other
        // change.
        Some(_) => preview(&console, &editing, false, None).await,
        None => editor(&console, &editing, None, None).await,
    }
}

/// Handles a post of the editor's form: updates the draft, then does what the `do` field asks.
pub async fn step(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let id = part_id(&console)?;
    console.admin.check_editable(&id)?;
    let mut form = console.form(body, MAX_FORM_BYTES).await?;
    let content = form
        .get("draft")
        .and_then(|packed| id.read(&String::from_utf8(decode(packed)?).ok()?).ok());
    let (content, base_version) = content
        .zip(
            form.get("base_version")
                .and_then(|number| number.parse().ok()),
        )
        .ok_or(Failure::BadQuery)?;
    let mut editing = Editing {
        draft: Draft { id, content },
        base_version,
    };
    let was_open = form.get("open").and_then(|index| index.parse().ok());
    let caution = match form
        .get("has_fields")
        .is_some()
        .then(|| editing.draft.absorb(&mut form))
        .transpose()
    {
        Ok(caution) => caution.flatten(),
        Err(fault) => {
            return editor(
                &console,
                &editing,
                was_open,
                Some(AdminError::Invalid(fault)),
            )
            .await;
        }
    };
    let action = form.get("do").unwrap_or("done");
    let (verb, number) = action
        .split_once(':')
        .map_or((action, None), |(verb, number)| {
            (verb, number.parse::<usize>().ok())
        });

    // An invalid rule stays open, so that the error is shown beside what was typed. The error may
    // be in another rule, so opening or removing a rule is still allowed.
    let leaves_rule = was_open.is_some() && !["more", "edit", "remove"].contains(&verb);
    if leaves_rule
        && let Err(error) = console
            .admin
            .check(&editing.draft.id, &editing.draft.content, None)
            .await
    {
        return editor(&console, &editing, was_open, Some(error)).await;
    }
    let open = match (verb, number) {
        ("preview" | "preview-everyone", _) => {
            return preview(&console, &editing, verb != "preview", caution).await;
        }
        ("save", _) => return save(&console, &editing).await,
        ("rebase", Some(version)) => {
            editing.base_version = version as i64;
            return preview(&console, &editing, false, caution).await;
        }
        ("more", _) => was_open,
        ("add", _) => editing.draft.add_rule(),
        ("edit", index) => index,
        (verb, Some(index)) => editing.draft.change_rule(verb, index).and(None),
        _ => None,
    };
    editor(&console, &editing, open, None).await
}

async fn editor(
    console: &ConsoleContext,
    editing: &Editing,
    open: Option<usize>,
    fault: Option<AdminError>,
) -> Result<Response, Failure> {
    let config = &console.admin.config;
    let mut frame = console.frame("Rules").await?;
    let (status, overtaken_by) = match &fault {
        None => (StatusCode::OK, None),
        Some(AdminError::Conflict(_)) => (
            StatusCode::CONFLICT,
            console
                .admin
                .versions(&editing.draft.id, None, 1)
                .await?
                .first()
                .map(|latest| latest.version),
        ),
        Some(_) => (StatusCode::UNPROCESSABLE_ENTITY, None),
    };
    match fault {
        Some(AdminError::Invalid(faults)) => frame
            .report
            .failed
            .extend(faults.lines().take(10).map(pages::sentence)),
        Some(error) => frame.report.add(Err(error))?,
        None => {}
    }
    let mut rules = editing.draft.rules();
    if let Some(rule) = open.and_then(|index| rules.get_mut(index)) {
        rule.rows.push(Row::default());
    }
    let choices = match editing.draft.id.kind {
        Kind::Policy => ["approve", "require_approval", "reject"]
            .map(String::from)
            .into(),
        _ => BUILT_IN_ROLES
            .map(String::from)
            .into_iter()
            .chain(config.permissions.keys().cloned())
            .collect(),
    };
    let attributes = if open.is_some() {
        console.admin.attributes(None).await.unwrap_or_default()
    } else {
        Vec::new()
    };
    let names = config
        .lists
        .iter()
        .map(|list| list.name.as_str())
        .chain(config.rulesets.iter().map(|ruleset| ruleset.name.as_str()))
        .chain(
            attributes
                .iter()
                .take(ATTRIBUTES_SUGGESTED)
                .map(|attribute| attribute.manifest.name.as_str()),
        )
        .collect();
    Ok(pages::respond(
        status,
        &EditorPage {
            frame,
            editing,
            rules,
            open,
            choices,
            names,
            overtaken_by,
        },
    ))
}

async fn preview(
    console: &ConsoleContext,
    editing: &Editing,
    of_everyone: bool,
    caution: Option<String>,
) -> Result<Response, Failure> {
    let Editing {
        draft,
        base_version,
    } = editing;
    let Checked {
        config,
        mut warnings,
        ..
    } = match console
        .admin
        .check(&draft.id, &draft.content, Some(*base_version))
        .await
    {
        Ok(checked) => checked,
        Err(error) => return editor(console, editing, None, Some(error)).await,
    };
    warnings.extend(caution);
    let now = Comparison::of_edit(config, of_everyone);
    let mut previews = vec![(
        "When this is saved",
        console.admin.preview(now.clone()).await?,
    )];
    if draft
        .items("rules")
        .iter()
        .any(|rule| rule.get("state").and_then(|state| state.as_str()) == Some("staged"))
    {
        previews.push((
            "If the staged rules were active too",
            console
                .admin
                .preview(Comparison {
                    with_staged: true,
                    ..now
                })
                .await?,
        ));
    }
    let toml = match draft.texts("values") {
        values if values.len() > VALUES_SHOWN => {
            format!(
                "{}\n… {} in all",
                values
                    .iter()
                    .take(VALUES_SHOWN)
                    .copied()
                    .collect::<Vec<_>>()
                    .join("\n"),
                plural(values.len(), "value")
            )
        }
        _ => draft.id.write(&draft.content),
    };
    let warnings = warnings
        .iter()
        .map(|warning| pages::sentence(warning))
        .collect();
    show(&PreviewPage {
        frame: console.frame("Rules").await?,
        editing,
        warnings,
        previews,
        toml,
    })
}

async fn save(console: &ConsoleContext, editing: &Editing) -> Result<Response, Failure> {
    let id = &editing.draft.id;
    match console
        .admin
        .save(id, &editing.draft.content, Some(editing.base_version))
        .await
    {
        Ok(part) => {
            console.visit.live.take_up_rules().await?;
            let report = Report {
                done: vec![format!(
                    "Saved as version {}, which is now in force.",
                    part.version
                )],
                ..Report::default()
            };
            console
                .go_to(
                    &format!("/rules/{}/{}", id.kind.slug(), query_value(&id.name)),
                    report,
                )
                .await
        }
        Err(error) => editor(console, editing, None, Some(error)).await,
    }
}
