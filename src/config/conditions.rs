//! Compiles the conditions of one rule.
//!
//! A condition is a group (`all`, `any`), a negation, a *comparison* of one claim by an operator,
//! or a *fact*, which is any other test, such as of membership or of the request's method. Each
//! comparison and fact keeps a `written` form, which explanations show to people.
//!
//! An *attribute*, such as `division/sales`, comes from doorward's directory of people, not from a
//! sign-in. A *label* is a named list of values on a route, which lets one policy serve many
//! routes.

use std::collections::BTreeSet;

use toml::de::DeValue;

use super::address;
use super::keys;
use super::limits::Limits;
use super::provider_names;
use super::reader::{Item, Table};
use super::scope::{CompiledRuleset, Scope};
use crate::policy::{
    Bound, Case, ClaimSource, Comparison, Condition, Fact, LabelTest, ListKind, Pattern, Test,
    TextTest,
};

const EXAMPLE: &str = "{ claim = \"groups\", equals = \"staff\" }";

/// What contains the rules, which decides what their conditions may test.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RuleContainer {
    /// It decides who gets in, and only it may test the request or a label.
    Policy,
    /// It defines a set of people, so it may test only the person.
    Ruleset,
    /// It gives a provider's users their roles, so it may not test a role or a tenant either.
    Mapping,
}

/// What a set of rules depends on, including through the rulesets that it uses.
#[derive(Clone, Debug, Default)]
pub struct Dependencies {
    /// Whether a condition tests `role` or `tenant`.
    pub role_or_tenant: bool,
    /// The names of the labels that conditions compare with.
    pub labels: BTreeSet<String>,
    /// The length of the longest chain of nested rulesets.
    pub ruleset_depth: usize,
}

/// Compiles the rules of one policy, ruleset or mapping.
pub struct RuleCompiler<'s, 'a> {
    pub scope: &'s Scope<'a>,
    container: RuleContainer,
    /// The name of the containing part in messages, such as `policy staff`.
    pub title: String,
    /// Whether claims' names, as opposed to their values, are matched without regard to case.
    any_name_case: bool,
    /// How many conditions of the current rule have been compiled so far.
    conditions: usize,
    pub dependencies: Dependencies,
}

impl<'s, 'a> RuleCompiler<'s, 'a> {
    pub fn new(
        scope: &'s Scope<'a>,
        container: RuleContainer,
        title: String,
        table: &Table<'_>,
    ) -> Self {
        let any_name_case = table.optional("claim_names", |item| {
            item.one_of(&[("exact", false), ("ignore_case", true)])
        });
        Self {
            scope,
            container,
            title,
            any_name_case: any_name_case.unwrap_or(false),
            conditions: 0,
            dependencies: Dependencies::default(),
        }
    }

    /// Compiles a rule's `all` or `any`.
    pub fn compile(&mut self, rule: &Table<'_>) -> Option<Condition> {
        self.conditions = 0;
        match (rule.get("all"), rule.get("any")) {
            (Some(group), None) | (None, Some(group)) => self.group(group, 1),
            (Some(_), Some(any)) => any.at.error(
                "a rule has `all` or `any`, not both",
                "nest one in the other: all = [{ any = [...] }, ...]",
            ),
            (None, None) => rule.report_missing(
                "condition",
                &["all", "any"],
                &format!("add all = [{EXAMPLE}]"),
            ),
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
        let table = item.table("this condition", &keys::CONDITION)?;
        let forms = keys::STANDALONE_CONDITIONS.iter().chain(keys::OPERATORS);
        let mut given = forms.clone().filter_map(|key| table.get(key.name));
        let Some(form) = given.next() else {
            let names: Vec<_> = forms.map(|key| key.name).collect();
            return table.report_missing("operator", &names, &format!("write it like {EXAMPLE}"));
        };
        // A standalone key, such as `ruleset`, is a whole condition. An operator needs a `claim`.
        let is_standalone = keys::STANDALONE_CONDITIONS
            .iter()
            .any(|key| key.name == form.key);
        let is_misplaced = |qualifier: &str| match qualifier {
            "indirect" => form.key != "manager",
            _ => is_standalone,
        };
        let stray = given.next().or_else(|| {
            keys::QUALIFIERS
                .iter()
                .filter(|key| is_misplaced(key.name))
                .find_map(|key| table.get(key.name))
        });
        if let Some(stray) = stray {
            let message = format!(
                "`{}` and `{}` cannot share one condition",
                form.key, stray.key
            );
            return stray
                .at
                .error(message, "give each its own { }, inside `all` or `any`");
        }
        match form.key {
            "all" | "any" => self.group(form, depth + 1),
            "not" => self.condition(form, depth + 1).map(Condition::negate),
            "manager" => self.manager(
                form,
                table.optional("indirect", Item::flag).unwrap_or(false),
            ),
            _ if is_standalone => self.fact(form),
            _ => self.comparison(&table, form).map(Condition::Compare),
        }
    }

    /// Counts one condition, and returns `None` if the rule is too large or too deep. Only the
    /// first condition past the size limit is reported.
    fn count(&mut self, item: Item<'_>, depth: usize) -> Option<()> {
        let Limits {
            conditions: max_conditions,
            depth: max_depth,
            ..
        } = self.scope.limits;
        self.conditions += 1;
        if self.conditions == max_conditions + 1 {
            let help = "put the values in a list, or raise `[limits] conditions`";
            return item.at.error(
                format!("this rule has more than {max_conditions} conditions"),
                help,
            );
        }
        if depth > max_depth {
            let help = "flatten the rule, or raise `[limits] depth`";
            return item.at.error(
                format!("conditions nest deeper than {max_depth} levels"),
                help,
            );
        }
        (self.conditions <= max_conditions).then_some(())
    }

    fn fact(&mut self, item: Item<'_>) -> Option<Condition> {
        let scope = self.scope;
        let written = format!("{} {}", item.key, item.json()?);
        let fact = match item.key {
            "ruleset" => self.member_of(item, scope.ruleset(item)?)?,
            "attribute" => self.member_of(item, scope.attribute(item, item.text()?)?)?,
            // An address is compared with both the sign-in's `email` and the person's address in
            // the directory, and either may match.
            "user" if item.text()?.contains('@') => {
                let test = Test::Text(TextTest::Equals, item.text()?.to_ascii_lowercase());
                let claim = "email".into();
                let case = Case::IgnoreAscii;
                return Some(Condition::Compare(Comparison {
                    claim,
                    any_name_case: false,
                    reads: ClaimSource::Addresses,
                    written,
                    test,
                    case,
                    negated: false,
                }));
            }
            "user" => scope.user(item)?,
            "provider" => Fact::Provider(provider_names::read_one(item, &scope.providers)?.into()),
            "role" => Fact::Role(
                self.note_role_or_tenant(item)
                    .and_then(|()| scope.role(item))?,
            ),
            "tenant" => Fact::Tenant(self.note_role_or_tenant(item).and(item.text())?.into()),
            "client_ip" => Fact::ClientIp(
                self.require_policy(item)
                    .and_then(|()| scope.lists.resolve(item, ListKind::Ip, &self.title))?,
            ),
            // The only standalone key that is left is `method`.
            _ => Fact::Method(self.require_policy(item).and_then(|()| methods(item))?),
        };
        Some(Condition::Fact {
            fact,
            written,
            negated: false,
        })
    }

    /// Builds the test of membership in a ruleset, and takes on that ruleset's dependencies.
    fn member_of(&mut self, item: Item<'_>, compiled: CompiledRuleset) -> Option<Fact> {
        let CompiledRuleset {
            ruleset,
            dependencies,
        } = compiled;
        self.dependencies.ruleset_depth = self
            .dependencies
            .ruleset_depth
            .max(dependencies.ruleset_depth + 1);
        if dependencies.role_or_tenant {
            self.note_role_or_tenant(item)?;
        }
        Some(Fact::Ruleset(ruleset))
    }

    fn manager(&self, item: Item<'_>, is_indirect: bool) -> Option<Condition> {
        if self.scope.directory.sources.is_empty() {
            return item
                .at
                .error("`manager` needs a directory", "add a [sources.NAME] table");
        }
        let text = item.text()?;
        let name = if text.contains('@') {
            text.to_ascii_lowercase()
        } else {
            text.into()
        };
        // The directory keeps only those indirect managers that some rule names.
        self.scope
            .named_managers
            .borrow_mut()
            .extend(is_indirect.then(|| name.clone()));
        let written = format!(
            "manager {text:?}{}",
            if is_indirect { ", at any depth" } else { "" }
        );
        Some(Condition::Fact {
            fact: Fact::Manager { name, is_indirect },
            written,
            negated: false,
        })
    }

    /// Records that the rules depend on a role or a tenant, or fails if they are a mapping's.
    fn note_role_or_tenant(&mut self, item: Item<'_>) -> Option<()> {
        if self.container == RuleContainer::Mapping {
            return item.at.error(
                "a mapping cannot depend on `role` or `tenant`, because mappings assign those",
                "compare the claim itself",
            );
        }
        self.dependencies.role_or_tenant = true;
        Some(())
    }

    fn require_policy(&self, item: Item<'_>) -> Option<()> {
        if self.container == RuleContainer::Policy {
            return Some(());
        }
        let message = format!(
            "`{}` is a condition on a request, but {} can only have conditions on people",
            item.key, self.title
        );
        item.at.error(
            message,
            "move this condition to a rule of the route's policy",
        )
    }

    fn label(&mut self, test: LabelTest, item: Item<'_>) -> Option<Test> {
        self.require_policy(item)?;
        self.dependencies.labels.insert(item.text()?.into());
        Some(Test::Label(test, item.text()?.into()))
    }

    fn comparison(&mut self, table: &Table<'_>, operand: Item<'_>) -> Option<Comparison> {
        let claim = table.require("claim", "claim = \"NAME\"")?.text()?;
        // `Case::of` and `suffix` treat `email` specially, and know it only in lower case.
        let claim = if self.any_name_case && claim.eq_ignore_ascii_case("email") {
            "email"
        } else {
            claim
        };
        let ignore_case = table.optional("ignore_case", Item::flag).unwrap_or(false);
        let case = Case::of(claim, ignore_case);
        let text = |test, text: &str| Test::Text(test, case.fold(text).into_owned());
        let plain_operator = operand.key.strip_prefix("not_");
        let mut negated = plain_operator.is_some();
        let operator = plain_operator.unwrap_or(operand.key);
        let test = match operator {
            "equals" => text(TextTest::Equals, &scalar(operand)?),
            "starts_with" => text(TextTest::StartsWith, operand.text()?),
            "ends_with" => text(TextTest::EndsWith, suffix(operand, claim)?),
            "contains" => text(TextTest::Contains, operand.text()?),
            "matches" => Test::Matches(pattern(operand, case)?),
            "email_domain" => Test::EmailDomain(address::domains(operand)?),
            "any_of" => Test::AnyOf(self.scope.lists.resolve(
                operand,
                ListKind::Text,
                &self.title,
            )?),
            "in_list" => Test::InList(self.scope.lists.resolve(
                operand,
                ListKind::Text,
                &self.title,
            )?),
            "at_least" => Test::AtLeast(bound(operand)?),
            "less_than" => Test::LessThan(bound(operand)?),
            "shares_label" => self.label(LabelTest::Shares, operand)?,
            "holds_label" => self.label(LabelTest::Holds, operand)?,
            "equals_label" => self.label(LabelTest::Equals, operand)?,
            // The operators that are left are `present` and `empty`, which take a boolean.
            flag => {
                negated = !operand.flag()?;
                if flag == "present" {
                    Test::Present
                } else {
                    Test::Empty
                }
            }
        };
        // The claims that are compared with a date or a boolean are noted, so that the directory
        // knows which columns of a spreadsheet to read as such.
        if matches!(
            test,
            Test::AtLeast(Bound::Instant(_)) | Test::LessThan(Bound::Instant(_))
        ) {
            self.scope.dated_claims.borrow_mut().insert(claim.into());
        }
        if matches!(&test, Test::Text(TextTest::Equals, operand) if operand == "true" || operand == "false")
        {
            self.scope.boolean_claims.borrow_mut().insert(claim.into());
        }
        let shown = if matches!(test, Test::Present | Test::Empty) {
            String::new()
        } else {
            format!(" {}", operand.json()?)
        };
        let written = format!(
            "{claim} {operator}{shown}{}",
            if ignore_case { ", ignoring case" } else { "" }
        );
        let (reads, written) = match table.get("source") {
            Some(item) => {
                let source = &self.scope.directory.sources.lookup(item)?.name;
                (
                    ClaimSource::Source(source.clone()),
                    format!("in {source}: {written}"),
                )
            }
            None if self.container == RuleContainer::Ruleset => (ClaimSource::Person, written),
            None => (ClaimSource::Session, written),
        };
        Some(Comparison {
            claim: claim.into(),
            any_name_case: self.any_name_case,
            reads,
            written,
            test,
            case,
            negated,
        })
    }
}

/// Reads a scalar as text. Claim values are compared as text, so `equals = true` and `equals = 42`
/// match `"true"` and `"42"`.
fn scalar(item: Item<'_>) -> Option<String> {
    match item.value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        DeValue::Integer(_) => item.integer().map(|number| number.to_string()),
        DeValue::Array(_) => item.wrong_type("one value, or use `any_of` for several"),
        _ => item.wrong_type("text in quotes"),
    }
}

fn methods(item: Item<'_>) -> Option<Vec<String>> {
    let methods = item.one_or_more_texts()?;
    if methods.is_empty()
        || !methods.iter().all(|method| {
            method
                .bytes()
                .all(|byte| byte.is_ascii_uppercase() || byte == b'-')
        })
    {
        return item.at.error(
            "`method` needs methods in capitals",
            "write it like [\"GET\", \"HEAD\"]",
        );
    }
    Some(methods)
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
        Err(cause) => {
            let help = "correct it (in TOML, write it in 'single quotes'); look-around and back-references are not available";
            item.at.error(
                format!("this regular expression cannot be used: {cause}"),
                help,
            )
        }
    }
}

fn bound(item: Item<'_>) -> Option<Bound> {
    let bound = match item.value {
        DeValue::Integer(_) => Some(Bound::Integer(item.integer()?)),
        DeValue::Float(digits) => digits
            .as_str()
            .parse()
            .ok()
            .filter(|float: &f64| float.is_finite())
            .map(Bound::Float),
        DeValue::Datetime(instant) => Bound::instant(&instant.to_string()).map(Bound::Instant),
        _ => None,
    };
    bound.or_else(|| {
        let help = "write it without quotes, like 3, 2027-01-04 or 2027-01-04T09:00:00Z";
        item.at.error(
            format!("`{}` needs a number, a date or a date-time", item.key),
            help,
        )
    })
}
