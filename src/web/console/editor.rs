//! The console's editor for a managed part: change a draft, preview who would gain and lose access,
//! then save.
//!
//! A part is one piece of the rules, such as a policy or a list. It is managed if the configuration
//! file lets the console save versions of it, which then take the place of what the file says.
//! Version 0 is the file's own. The draft travels in the form, and one rule at a time is open for
//! editing.

use askama::Template;
use axum::body::Body;
use axum::response::Response;
use http::StatusCode;
use toml::Table;

use super::conditions::{AS_TOML, CLAIM_OPERATORS, CLAIMLESS_OPERATORS, Row};
use super::draft::{Draft, RuleView, text_of};
use super::rules::{VersionQuery, part_id, titles};
use super::{ConsoleContext, Frame, Report, plural, show};
use crate::admin::rules::{MAX_BYTES, ValidatedEdit};
use crate::admin::{AdminError, Comparison, Invalid, Preview};
use crate::base::secret::{decode, encode};
use crate::config::{BUILT_IN_ROLES, Kind, Permission};
use crate::web::failure::Failure;
use crate::web::{pages, query_value};

/// The size limit of the editor's form, which can hold the draft in base64, the same content as
/// typed, and an uploaded file.
const MAX_FORM_BYTES: usize = 4 * MAX_BYTES;
/// The preview's template lists this many gains of access, and as many losses.
const CHANGES_SHOWN: usize = 50;
const ATTRIBUTES_SUGGESTED: usize = 1000;
/// The preview shows this many of a list's values.
const VALUES_SHOWN: usize = 20;

/// How many users a preview evaluates.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PreviewScope {
    /// Only a bounded number: those who signed in last, and the first people of the directory.
    Default,
    Everyone,
}

struct EditState {
    draft: Draft,
    /// The version that was in force when the editing began.
    base_version: i64,
}

impl EditState {
    /// Encodes the draft for a hidden field. It uses base64 because browsers rewrite line breaks in
    /// a form.
    fn encoded(&self) -> String {
        encode(self.draft.id.write(&self.draft.content))
    }

    /// Says whether the role that is being edited gives this permission.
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
    editing: &'a EditState,
    rules: Vec<RuleView>,
    /// The index of the rule that is open for editing.
    open: Option<usize>,
    /// The actions or the roles that a rule can give.
    choices: Vec<String>,
    /// Names to suggest in a condition.
    names: Vec<&'a str>,
    /// The newer version that someone else has saved since the editing began.
    newer_version: Option<i64>,
}

#[derive(Template)]
#[template(path = "console/preview.html")]
struct PreviewPage<'a> {
    frame: Frame,
    editing: &'a EditState,
    warnings: Vec<String>,
    /// The previews to show, each with its heading.
    previews: Vec<(&'static str, Preview)>,
    /// The draft as TOML, or just the first values of a long list.
    toml: String,
}

/// Opens the editor on the version in force, or previews the restoring of the query's `version`.
pub async fn open(console: ConsoleContext) -> Result<Response, Failure> {
    let id = part_id(&console)?;
    let VersionQuery { version, .. } = console.context.query()?;
    console.admin.check_editable(&id)?;
    let base_version = console
        .admin
        .config
        .saved
        .get(&id)
        .map_or(0, |saved| saved.version);
    let content = Table::clone(&console.admin.content(&id, version).await?.content);
    let editing = EditState {
        draft: Draft::new(id, content),
        base_version,
    };
    match version {
        // Restoring a version saves it again as a new one, so it is previewed like any other
        // change.
        Some(_) => preview(&console, &editing, PreviewScope::Default, None).await,
        None => editor(&console, &editing, None, None).await,
    }
}

/// Handles a post of the editor's form: updates the draft, then does what the `do` field asks. That
/// field holds a verb, and for some verbs a rule's index or a version, as in `up:2`.
pub async fn step(mut console: ConsoleContext, body: Body) -> Result<Response, Failure> {
    let id = part_id(&console)?;
    console.admin.check_editable(&id)?;
    let mut form = console.form(body, MAX_FORM_BYTES).await?;
    let content = form
        .get("draft")
        .and_then(|encoded| id.read(&String::from_utf8(decode(encoded)?).ok()?).ok());
    let (content, base_version) = content
        .zip(
            form.get("base_version")
                .and_then(|number| number.parse().ok()),
        )
        .ok_or(Failure::BadQuery)?;
    let mut editing = EditState {
        draft: Draft { id, content },
        base_version,
    };
    let was_open = form.get("open").and_then(|index| index.parse().ok());
    // The preview page posts only the draft. Without `has_fields`, its missing fields must not be
    // taken for emptied ones.
    let warning = match form
        .get("has_fields")
        .is_some()
        .then(|| editing.draft.apply_form(&mut form))
        .transpose()
    {
        Ok(warning) => warning.flatten(),
        Err(error) => {
            let error = Invalid::Rules(error.to_string()).into();
            return editor(&console, &editing, was_open, Some(error)).await;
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
        ("preview", _) => {
            return preview(&console, &editing, PreviewScope::Default, warning).await;
        }
        ("preview-everyone", _) => {
            return preview(&console, &editing, PreviewScope::Everyone, warning).await;
        }
        ("save", _) => return save(&console, &editing).await,
        // After a conflict, the user has chosen to replace the version that someone else saved.
        ("rebase", Some(version)) => {
            editing.base_version = version as i64;
            return preview(&console, &editing, PreviewScope::Default, warning).await;
        }
        // The open rule is always shown with one blank row, so showing it again adds a row.
        ("more", _) => was_open,
        ("add", _) => editing.draft.add_rule(),
        ("edit", index) => index,
        (verb, Some(index)) => editing.draft.change_rule(verb, index).and(None),
        _ => None,
    };
    editor(&console, &editing, open, None).await
}

/// Shows the editor with the rule at index `open` unfolded, and with `error` if there is one.
async fn editor(
    console: &ConsoleContext,
    editing: &EditState,
    open: Option<usize>,
    error: Option<AdminError>,
) -> Result<Response, Failure> {
    let config = &console.admin.config;
    let mut frame = console.frame("Rules").await?;
    let (status, newer_version) = match &error {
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
    match error {
        Some(AdminError::Invalid(messages)) => frame
            .report
            .failed
            .extend(messages.to_string().lines().take(10).map(pages::sentence)),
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
            newer_version,
        },
    ))
}

/// Shows who would gain and lose access, or the editor again if the draft is invalid or in conflict
/// with a newer version. `warning` is the one about an uploaded file.
async fn preview(
    console: &ConsoleContext,
    editing: &EditState,
    scope: PreviewScope,
    warning: Option<String>,
) -> Result<Response, Failure> {
    let EditState {
        draft,
        base_version,
    } = editing;
    let ValidatedEdit {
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
    warnings.extend(warning);
    // This compares the rules in force with the draft as it stands, so staged rules decide nothing.
    let now = Comparison {
        of_everyone: scope == PreviewScope::Everyone,
        ..Comparison::for_edit(config)
    };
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

async fn save(console: &ConsoleContext, editing: &EditState) -> Result<Response, Failure> {
    let id = &editing.draft.id;
    match console
        .admin
        .save(id, &editing.draft.content, Some(editing.base_version))
        .await
    {
        Ok(part) => {
            console.context.server_state.reload_saved_rules().await?;
            let report = Report {
                done: vec![format!(
                    "Saved as version {}, which is now in force.",
                    part.version
                )],
                ..Report::default()
            };
            console
                .redirect_with_report(
                    &format!("/rules/{}/{}", id.kind.slug(), query_value(&id.name)),
                    report,
                )
                .await
        }
        Err(error) => editor(console, editing, None, Some(error)).await,
    }
}
