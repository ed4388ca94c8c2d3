//! A part's content while it is being edited. The draft travels in the form, so the server stores
//! none.
//!
//! A part is one piece of the rules, such as a policy, a list, a ruleset, a role or a mapping, and
//! its content is a TOML table. Nothing here validates it. A staged rule decides nothing yet, but a
//! preview shows what it would change.

use std::path::Path;

use toml::{Table, Value};

use super::conditions::{Row, literal};
use crate::config::sheet::{Sheet, SheetError};
use crate::config::{Kind, PartId};
use crate::web::form::{Form, UploadedFile};

pub struct Draft {
    pub id: PartId,
    pub content: Table,
}

/// Why an uploaded file cannot supply a list's values.
#[derive(Debug, thiserror::Error)]
pub enum UploadError {
    #[error("in {}; {}", .problem.located_in(Path::new(.name)), .problem.help)]
    Unreadable { name: String, problem: SheetError },
    #[error("the file {name} has no values; check that its export did not fail")]
    Empty { name: String },
}

/// A rule as the pages show it.
pub struct RuleView {
    pub name: String,
    pub description: String,
    /// The rule's action in a policy, or its role in a role mapping.
    pub result: String,
    /// This is `active`, `staged` or `inactive`.
    pub state: String,
    pub starts_at: String,
    pub expires_at: String,
    /// Whether every row must match. Otherwise one is enough.
    pub needs_all: bool,
    pub rows: Vec<Row>,
}

/// Returns a string as it is, any other value as TOML, and an empty string for a missing key.
pub fn text_of(table: &Table, key: &str) -> String {
    table
        .get(key)
        .map(|value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), String::from)
        })
        .unwrap_or_default()
}

/// Sets the key, or removes it if `value` is `None`.
fn set(table: &mut Table, key: &str, value: Option<impl Into<Value>>) {
    match value {
        Some(value) => table.insert(key.into(), value.into()),
        None => table.remove(key),
    };
}

impl Draft {
    /// Sorts the rules by priority and removes the `priority` keys, because the editor shows and
    /// changes only their order.
    pub fn new(id: PartId, mut content: Table) -> Self {
        if let Some(Value::Array(rules)) = content.get_mut("rules") {
            rules.sort_by_key(|rule| rule.get("priority").and_then(Value::as_integer));
            rules
                .iter_mut()
                .filter_map(Value::as_table_mut)
                .for_each(|rule| drop(rule.remove("priority")));
        }
        Self { id, content }
    }

    pub fn has_rules(&self) -> bool {
        matches!(
            self.id.kind,
            Kind::Policy | Kind::Ruleset | Kind::Attribute | Kind::RoleMapping
        )
    }

    /// Returns the TOML key of a rule's result: `action` or `role`. A ruleset's rules have none.
    pub fn result_key(&self) -> Option<&'static str> {
        match self.id.kind {
            Kind::Policy => Some("action"),
            Kind::RoleMapping => Some("role"),
            _ => None,
        }
    }

    /// Returns the array under `key`, which is empty if there is none.
    pub fn items(&self, key: &str) -> &[Value] {
        self.content
            .get(key)
            .and_then(Value::as_array)
            .map_or(&[], Vec::as_slice)
    }

    pub fn texts(&self, key: &str) -> Vec<&str> {
        self.items(key).iter().filter_map(Value::as_str).collect()
    }

    pub fn rules(&self) -> Vec<RuleView> {
        let view = |rule: &Table| RuleView {
            name: text_of(rule, "name"),
            description: text_of(rule, "description"),
            result: self
                .result_key()
                .map(|key| text_of(rule, key))
                .unwrap_or_default(),
            state: rule
                .get("state")
                .and_then(Value::as_str)
                .unwrap_or("active")
                .into(),
            starts_at: text_of(rule, "starts_at"),
            expires_at: text_of(rule, "expires_at"),
            needs_all: !rule.contains_key("any"),
            rows: rule
                .get("any")
                .or(rule.get("all"))
                .and_then(Value::as_array)
                .into_iter()
                .flatten()
                .map(Row::of)
                .collect(),
        };
        self.items("rules")
            .iter()
            .filter_map(Value::as_table)
            .map(view)
            .collect()
    }

    /// Returns the `rules` array, and creates it if it is missing. Returns `None` if the key holds
    /// something else.
    fn rules_mut(&mut self) -> Option<&mut Vec<Value>> {
        self.content
            .entry("rules")
            .or_insert(Value::Array(Vec::new()))
            .as_array_mut()
    }

    /// Copies the form's fields into the draft: the part's own settings, and the rule that was
    /// open. Returns a warning for the user, if there is one.
    pub fn apply_form(&mut self, form: &mut Form) -> Result<Option<String>, UploadError> {
        let keys: &[&str] = match self.id.kind {
            Kind::Policy => &["otherwise"],
            Kind::RoleMapping => &["fallback"],
            Kind::Role => &["description"],
            Kind::TenantMapping => &["claim", "admin_value"],
            Kind::Profile => &["name", "avatar"],
            Kind::Ruleset => &[],
            Kind::Attribute => &["successor"],
            Kind::List => return self.apply_list_values(form),
        };
        for key in keys {
            set(&mut self.content, key, form.get(key));
        }
        if self.has_rules() {
            set(
                &mut self.content,
                "claim_names",
                form.get("any_name_case").map(|_| "ignore_case"),
            );
        }
        if self.id.kind == Kind::Role {
            set(
                &mut self.content,
                "permissions",
                Some(form.all("permission").collect::<Vec<_>>()),
            );
        }
        let result_key = self.result_key();
        let open = form
            .get("open")
            .and_then(|index| index.parse::<usize>().ok());
        if let Some(rule) = open.and_then(|index| self.content.get_mut("rules")?.get_mut(index)) {
            *rule = rule_from_form(form, result_key).into();
        }
        Ok(None)
    }

    /// Sets a list's values from the form. An uploaded file replaces the typed values. Returns a
    /// warning if the file's encoding had to be guessed.
    fn apply_list_values(&mut self, form: &mut Form) -> Result<Option<String>, UploadError> {
        let typed = form
            .all("values")
            .flat_map(str::lines)
            .map(str::trim)
            .filter(|line| !line.is_empty());
        set(&mut self.content, "values", Some(typed.collect::<Vec<_>>()));
        let Some(UploadedFile { name, bytes }) = form.upload.take() else {
            return Ok(None);
        };
        let unreadable = |problem| UploadError::Unreadable {
            name: name.clone(),
            problem,
        };
        let sheet = Sheet::of_upload(bytes, &name, None).map_err(unreadable)?;
        let cells = sheet.column(form.get("column")).map_err(unreadable)?;
        if cells.is_empty() {
            return Err(UploadError::Empty { name });
        }
        set(
            &mut self.content,
            "values",
            Some(cells.into_iter().map(|cell| cell.text).collect::<Vec<_>>()),
        );
        Ok(sheet.guessed_encoding.map(|encoding| {
            format!("the file {name} is not UTF-8, and was read as {encoding}: check its accented letters")
        }))
    }

    /// Appends an empty rule and returns its index. In a ruleset or an attribute, which are sets of
    /// people, the rule starts as staged, so that it changes no members until it is activated.
    pub fn add_rule(&mut self) -> Option<usize> {
        let rule: Table = self
            .id
            .kind
            .has_members()
            .then(|| ("state".into(), "staged".into()))
            .into_iter()
            .collect();
        let rules = self.rules_mut()?;
        rules.push(rule.into());
        Some(rules.len() - 1)
    }

    /// Applies `verb` to the rule at `index`. The verb is `up`, `down`, `remove` or the name of a
    /// state. Returns `None`, and changes no rule, if the verb is unknown or cannot be applied
    /// there.
    pub fn change_rule(&mut self, verb: &str, index: usize) -> Option<()> {
        let rules = self.rules_mut().filter(|rules| index < rules.len())?;
        match verb {
            "up" => rules.swap(index, index.checked_sub(1)?),
            "down" if index + 1 < rules.len() => rules.swap(index, index + 1),
            "remove" => drop(rules.remove(index)),
            "active" | "staged" | "inactive" => set(
                rules.get_mut(index)?.as_table_mut()?,
                "state",
                Some(verb).filter(|state| *state != "active"),
            ),
            _ => return None,
        }
        Some(())
    }
}

/// Builds the rule that was open in the editor. `result_key` is that of `Draft::result_key`.
fn rule_from_form(form: &Form, result_key: Option<&str>) -> Table {
    let mut rule = Table::new();
    set(&mut rule, "name", form.get("rule_name"));
    set(&mut rule, "description", form.get("rule_description"));
    if let Some(key) = result_key {
        set(&mut rule, key, form.get("gives"));
    }
    set(
        &mut rule,
        "state",
        form.get("state").filter(|state| *state != "active"),
    );
    for key in ["starts_at", "expires_at"] {
        set(&mut rule, key, form.get(key).map(literal));
    }
    // A browser omits unticked checkboxes, so each checkbox sends its row's number as its value.
    let ticked_rows = |name: &str| {
        form.all(name)
            .filter_map(|index| index.parse().ok())
            .collect::<Vec<usize>>()
    };
    let negated = ticked_rows("negated");
    let any_case = ticked_rows("ignore_case");
    let rows = form
        .all("row_claim")
        .zip(form.all("row_operator"))
        .zip(form.all("row_value"))
        .enumerate();
    let condition = |(index, ((claim, operator), value)): (usize, ((&str, &str), &str))| {
        let is_negated = negated.contains(&index);
        let ignores_case = any_case.contains(&index);
        Row {
            is_negated,
            claim: claim.into(),
            operator: operator.into(),
            value: value.into(),
            ignores_case,
        }
        .condition()
    };
    set(
        &mut rule,
        if form.get("match") == Some("any") {
            "any"
        } else {
            "all"
        },
        Some(rows.filter_map(condition).collect::<Vec<_>>()),
    );
    rule
}
