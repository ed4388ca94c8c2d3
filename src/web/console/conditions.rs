//! Converts between a rule's conditions and the rows of the editor's form. A condition that no row
//! can express exactly is edited as TOML, so nothing is lost.
//!
//! A condition is one test in a rule, kept as a TOML table such as `{ claim = "groups", equals =
//! "sales" }`. A claim is a fact that the identity provider states about a user. An attribute comes
//! from the directory instead: it is the set of people who share a value, such as `division/sales`.
//! A list is a named set of values in the configuration, and a route's label is a named set of
//! values on that route.

use toml::{Table, Value};

/// How the text in a row's value field becomes a TOML value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Operand {
    /// The field is stored as one string. Under `any_of`, `in_list`, `not_in_list` and `client_ip`,
    /// the configuration reads a string as a list's name.
    Text,
    /// The field holds comma-separated values.
    Array,
    /// The field holds comma-separated values, and a single value is stored as a string.
    OneOrMore,
    /// The field holds a number or a date.
    Literal,
    /// The field is ignored, and this value is stored.
    Flag(bool),
}

/// One choice in a row's menu of operators.
pub struct Operator {
    /// The wording in the menu, which is also the operator's value in the form.
    pub label: &'static str,
    /// The condition's TOML key. Two operators can share a key, and then differ in their operand.
    key: &'static str,
    operand: Operand,
}

const fn operator(label: &'static str, key: &'static str, operand: Operand) -> Operator {
    Operator {
        label,
        key,
        operand,
    }
}

/// The operators that test the claim that the row names.
pub const CLAIM_OPERATORS: [Operator; 21] = [
    operator("equals", "equals", Operand::Text),
    operator("does not equal", "not_equals", Operand::Text),
    operator("is one of", "any_of", Operand::Array),
    operator("is an address at", "email_domain", Operand::OneOrMore),
    operator("has a value in the list", "any_of", Operand::Text),
    operator("is in the list", "in_list", Operand::Text),
    operator("is not in the list", "not_in_list", Operand::Text),
    operator("starts with", "starts_with", Operand::Text),
    operator("ends with", "ends_with", Operand::Text),
    operator("contains", "contains", Operand::Text),
    operator("does not contain", "not_contains", Operand::Text),
    operator("matches", "matches", Operand::Text),
    operator("is at least", "at_least", Operand::Literal),
    operator("is less than", "less_than", Operand::Literal),
    operator("is present", "present", Operand::Flag(true)),
    operator("is absent", "present", Operand::Flag(false)),
    operator("is empty", "empty", Operand::Flag(true)),
    operator("is not empty", "empty", Operand::Flag(false)),
    operator("shares the label", "shares_label", Operand::Text),
    operator("holds the label", "holds_label", Operand::Text),
    operator("equals the label", "equals_label", Operand::Text),
];

/// The operators that take no claim, because they test something else about the user or the
/// request.
pub const CLAIMLESS_OPERATORS: [Operator; 10] = [
    operator("member of the ruleset", "ruleset", Operand::Text),
    operator("has the attribute", "attribute", Operand::Text),
    operator("reports directly to", "manager", Operand::Text),
    operator("the user is", "user", Operand::Text),
    operator("the provider is", "provider", Operand::Text),
    operator("the role is", "role", Operand::Text),
    operator("in the tenant", "tenant", Operand::Text),
    operator("comes from", "client_ip", Operand::Array),
    operator("comes from the list", "client_ip", Operand::Text),
    operator("the method is", "method", Operand::Array),
];

/// The choice in the menu for a row whose value field holds the whole condition.
pub const AS_TOML: &str = "written as TOML";

/// One condition, as the fields of the form hold it.
#[derive(Default)]
pub struct Row {
    pub is_negated: bool,
    /// The claim's name, which is empty if the operator takes no claim.
    pub claim: String,
    /// An operator's `label`, or `AS_TOML`.
    pub operator: String,
    pub value: String,
    pub ignores_case: bool,
}

impl Row {
    pub fn of(condition: &Value) -> Self {
        Self::exactly(condition).unwrap_or_else(|| Self {
            operator: AS_TOML.into(),
            // A string here is input that did not parse as TOML, so it is shown as it was typed.
            value: condition
                .as_str()
                .map_or_else(|| on_one_line(condition), String::from),
            ..Self::default()
        })
    }

    /// Returns the first row that converts back to this very condition, or `None` if no operator
    /// gives one.
    fn exactly(condition: &Value) -> Option<Self> {
        let inner = condition.get("not").unwrap_or(condition);
        let text = |value: &Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), String::from)
        };
        let row = |operator: &Operator| {
            let value = match inner.get(operator.key)? {
                Value::Boolean(_) => String::new(),
                Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
                value => text(value),
            };
            Some(Self {
                is_negated: condition.get("not").is_some(),
                claim: inner.get("claim").map(text).unwrap_or_default(),
                operator: operator.label.into(),
                value,
                ignores_case: inner.get("ignore_case").is_some(),
            })
        };
        let fits_a_field = |row: &Self| {
            !row.claim.contains(char::is_control) && !row.value.contains(char::is_control)
        };
        CLAIM_OPERATORS
            .iter()
            .chain(&CLAIMLESS_OPERATORS)
            .filter_map(row)
            .find(|row| fits_a_field(row) && row.condition().as_ref() == Some(condition))
    }

    /// Returns the row's condition, or `None` if the row is blank. An invalid one is kept as typed,
    /// so that validation can report it.
    pub fn condition(&self) -> Option<Value> {
        let claim = self.claim.trim();
        let value = self.value.trim();
        if claim.is_empty() && value.is_empty() {
            return None;
        }
        let plain = match CLAIM_OPERATORS
            .iter()
            .chain(&CLAIMLESS_OPERATORS)
            .find(|known| known.label == self.operator)
        {
            None => value.parse().unwrap_or_else(|_| value.into()),
            Some(operator) => {
                let mut table = Table::new();
                table.extend((!claim.is_empty()).then(|| ("claim".into(), claim.into())));
                table.insert(operator.key.into(), operator.operand.read(value));
                table.extend(
                    self.ignores_case
                        .then(|| ("ignore_case".into(), true.into())),
                );
                Value::Table(table)
            }
        };
        Some(if self.is_negated {
            Table::from_iter([("not".into(), plain)]).into()
        } else {
            plain
        })
    }

    /// Words the row for a page that lists rules. It is cut at 400 characters, since a condition
    /// can hold any number of values. The text is only shown, and never parsed back.
    pub fn describe(&self) -> String {
        let operator = if self.operator == AS_TOML {
            ""
        } else {
            &self.operator
        };
        let words = [
            if self.is_negated { "not:" } else { "" },
            &self.claim,
            operator,
            &self.value,
            if self.ignores_case {
                "(in any case)"
            } else {
                ""
            },
        ];
        format!(
            "{:.400}",
            words
                .into_iter()
                .filter(|word| !word.is_empty())
                .collect::<Vec<_>>()
                .join(" ")
        )
    }
}

impl Operand {
    fn read(self, text: &str) -> Value {
        let items = || {
            text.split(',')
                .map(str::trim)
                .filter(|item| !item.is_empty())
                .map(Value::from)
                .collect::<Vec<_>>()
        };
        match self {
            Self::Array => items().into(),
            Self::OneOrMore if text.contains(',') => items().into(),
            Self::Text | Self::OneOrMore => text.into(),
            Self::Literal => literal(text),
            Self::Flag(flag) => flag.into(),
        }
    }
}

/// Parses a TOML value, such as a number or a date. Other text stays a string, so that validation
/// can quote it in its error.
pub fn literal(text: &str) -> Value {
    text.parse().unwrap_or_else(|_| text.into())
}

/// Writes a value as TOML on one line. TOML's usual form of a string may hold line breaks, which a
/// text field would drop.
fn on_one_line(value: &Value) -> String {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    match value {
        Value::String(text) => quoted(text),
        Value::Array(items) => format!(
            "[{}]",
            items.iter().map(on_one_line).collect::<Vec<_>>().join(", ")
        ),
        Value::Table(table) => {
            let key = |key: &str| {
                if key
                    .bytes()
                    .all(|byte| byte.is_ascii_lowercase() || byte == b'_')
                {
                    key.into()
                } else {
                    quoted(key)
                }
            };
            format!(
                "{{ {} }}",
                table
                    .iter()
                    .map(|(name, value)| format!("{} = {}", key(name), on_one_line(value)))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_condition_comes_back_from_its_row_unchanged() {
        for (text, operator) in [
            (
                r#"{ claim = "groups", equals = "a, b", ignore_case = true }"#,
                "equals",
            ),
            (
                r#"{ not = { claim = "groups", any_of = ["a", "b"] } }"#,
                "is one of",
            ),
            (
                r#"{ claim = "groups", any_of = "teams" }"#,
                "has a value in the list",
            ),
            (
                r#"{ claim = "start", less_than = 2027-01-04 }"#,
                "is less than",
            ),
            (r#"{ claim = "x", present = false }"#, "is absent"),
            (r#"{ client_ip = ["10.0.0.0/8"] }"#, "comes from"),
            (r#"{ claim = "groups", any_of = ["a, b", "c"] }"#, AS_TOML),
            (r#"{ claim = "x", equals = " padded" }"#, AS_TOML),
            (r#"{ claim = "x", equals = "two\nlines" }"#, AS_TOML),
            (r#"{ claim = "x", equals = 42 }"#, AS_TOML),
            (
                r#"{ any = [{ user = "a" }, { not = { role = "viewer" } }] }"#,
                AS_TOML,
            ),
        ] {
            let condition: Value = text.parse().unwrap();
            let row = Row::of(&condition);
            assert_eq!(
                (
                    row.operator.as_str(),
                    row.condition(),
                    row.value.contains('\n')
                ),
                (operator, Some(condition), false),
                "{text}"
            );
        }
    }
}
