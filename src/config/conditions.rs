//! Compiles the conditions of one rule.

use toml::de::DeValue;

use super::address;
use super::lists::{self, Lists};
use super::reader::{Item, Table};
use super::server::Limits;
use crate::policy::{Bound, Case, Comparison, Condition, Pattern, Test, TextTest};

/// A condition holds exactly one of the first `FORMS` keys. The rest qualify a comparison.
const KEYS: [&str; 20] = [
    "all",
    "any",
    "not",
    "equals",
    "not_equals",
    "starts_with",
    "ends_with",
    "contains",
    "not_contains",
    "matches",
    "email_domain",
    "any_of",
    "in_list",
    "not_in_list",
    "at_least",
    "less_than",
    "present",
    "empty",
    "claim",
    "ignore_case",
];
const FORMS: usize = 18;
const EXAMPLE: &str = "{ claim = \"groups\", equals = \"staff\" }";

pub struct RuleCompiler<'c> {
    lists: &'c Lists,
    limits: &'c Limits,
    conditions: usize,
}

impl<'c> RuleCompiler<'c> {
    pub fn new(lists: &'c Lists, limits: &'c Limits) -> Self {
        Self { lists, limits, conditions: 0 }
    }

    /// The `all` or the `any` of a rule.
    pub fn compile(mut self, rule: &Table<'_>) -> Option<Condition> {
        match (rule.get("all"), rule.get("any")) {
            (Some(group), None) | (None, Some(group)) => self.group(group, 1),
            (Some(_), Some(any)) => any
                .at
                .error("a rule has `all` or `any`, not both", "nest one in the other: all = [{ any = [...] }, ...]"),
            (None, None) => rule.lacks("condition", &["all", "any"], &format!("add all = [{EXAMPLE}]")),
        }
    }

    fn group(&mut self, item: Item<'_>, depth: usize) -> Option<Condition> {
        let parts = item.each(|part| self.condition(part, depth))?;
        match item.key {
            key if parts.is_empty() => item.at.error(
                format!("`{key}` has no condition in it"),
                format!("add one, like {EXAMPLE}; to cover everyone, use the policy's `otherwise`"),
            ),
            "all" => Some(Condition::All(parts)),
            _ => Some(Condition::Any(parts)),
        }
    }

    fn condition(&mut self, item: Item<'_>, depth: usize) -> Option<Condition> {
        self.count(item, depth)?;
        let table = item.table("this condition", &KEYS)?;
        let (forms, qualifiers) = KEYS.split_at(FORMS);
        let mut given = forms.iter().filter_map(|key| table.get(key));
        let form = given.next().or_else(|| table.lacks("operator", forms, &format!("write it like {EXAMPLE}")))?;
        let nests = matches!(form.key, "all" | "any" | "not");
        let stray = given.next().or_else(|| qualifiers.iter().find_map(|key| table.get(key)).filter(|_| nests));
        if let Some(stray) = stray {
            let message = format!("`{}` and `{}` cannot share one condition", form.key, stray.key);
            return stray.at.error(message, "give each its own { }, inside `all` or `any`");
        }
        match form.key {
            "all" | "any" => self.group(form, depth + 1),
            "not" => self.condition(form, depth + 1).map(Condition::negate),
            _ => self.comparison(&table, form).map(Condition::Compare),
        }
    }

    fn count(&mut self, item: Item<'_>, depth: usize) -> Option<()> {
        let Limits { conditions: most, depth: deepest, .. } = *self.limits;
        self.conditions += 1;
        if self.conditions == most + 1 {
            let cure = "put the values in a list, or raise `[limits] conditions`";
            return item.at.error(format!("this rule has more than {most} conditions"), cure);
        }
        if depth > deepest {
            let cure = "flatten the rule, or raise `[limits] depth`";
            return item.at.error(format!("conditions nest deeper than {deepest} levels"), cure);
        }
        (self.conditions <= most).then_some(())
    }

    fn comparison(&self, table: &Table<'_>, operand: Item<'_>) -> Option<Comparison> {
        let claim = table.require("claim", "claim = \"NAME\"")?.text()?;
        let case = Case::of(claim, table.optional("ignore_case", Item::flag).unwrap_or(false));
        let text = |test, text: &str| Test::Text(test, case.fold(text).into_owned());
        let plain_operator = operand.key.strip_prefix("not_");
        let mut negated = plain_operator.is_some();
        let test = match plain_operator.unwrap_or(operand.key) {
            "equals" => text(TextTest::Equals, &scalar(operand)?),
            "starts_with" => text(TextTest::StartsWith, operand.text()?),
            "ends_with" => text(TextTest::EndsWith, suffix(operand, claim)?),
            "contains" => text(TextTest::Contains, operand.text()?),
            "matches" => Test::Matches(pattern(operand, case)?),
            "email_domain" => {
                Test::EmailDomain(address::domains(operand)?.iter().map(|domain| case.fold(domain).into()).collect())
            }
            "any_of" => Test::AnyOf(lists::name_or_array(operand, self.lists)?),
            "in_list" => Test::InList(lists::name_or_array(operand, self.lists)?),
            "at_least" => Test::AtLeast(bound(operand)?),
            "less_than" => Test::LessThan(bound(operand)?),
            flag => {
                negated = !operand.flag()?;
                if flag == "present" { Test::Present } else { Test::Empty }
            }
        };
        Some(Comparison { claim: claim.into(), test, case, negated })
    }
}

/// A claim's values are text, so `equals = true` and `equals = 42` mean their spelling.
fn scalar(item: Item<'_>) -> Option<String> {
    match item.value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        DeValue::Integer(_) => item.integer().map(|number| number.to_string()),
        DeValue::Array(_) => item.wrong_type("one value, or use `any_of` for several"),
        _ => item.wrong_type("text in quotes"),
    }
}

fn suffix<'a>(item: Item<'a>, claim: &str) -> Option<&'a str> {
    let suffix = item.text()?;
    if claim == "email" && !suffix.contains('@') {
        item.at.warn(
            format!("this also matches addresses at other domains that end in {suffix:?}"),
            format!("use email_domain = {:?}", suffix.trim_start_matches('.')),
        );
    }
    Some(suffix)
}

fn pattern(item: Item<'_>, case: Case) -> Option<Pattern> {
    match Pattern::new(item.text()?, case) {
        Ok(pattern) => Some(pattern),
        Err(error) => {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            let cure = "correct it, in 'single quotes'; look-around and back-references are not available";
            item.at.error(format!("this regular expression cannot be used: {cause}"), cure)
        }
    }
}

fn bound(item: Item<'_>) -> Option<Bound> {
    let bound = match item.value {
        DeValue::Integer(_) => Some(Bound::Integer(item.integer()?)),
        DeValue::Float(digits) => {
            digits.as_str().parse().ok().filter(|float: &f64| float.is_finite()).map(Bound::Float)
        }
        DeValue::Datetime(instant) => Bound::instant(&instant.to_string()).map(Bound::Instant),
        _ => None,
    };
    bound.or_else(|| {
        let cure = "write it without quotes, like 3, 2027-01-04 or 2027-01-04T09:00:00Z";
        item.at.error(format!("`{}` needs a number, a date or a date-time", item.key), cure)
    })
}
