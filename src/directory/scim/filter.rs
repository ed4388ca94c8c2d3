//! Parses and evaluates SCIM filters and attribute paths (RFC 7644, 3.4.2.2 and 3.5.2).

use std::cmp::Ordering;

use jiff::Timestamp;
use serde_json::Value;

use super::schema::{ENTERPRISE, KINDS};

const MAX_BYTES: usize = 2000;
const MAX_DEPTH: usize = 16;
const OPERATORS: [(&str, Operator); 9] = [
    ("eq", Operator::Equal),
    ("ne", Operator::NotEqual),
    ("co", Operator::Contains),
    ("sw", Operator::StartsWith),
    ("ew", Operator::EndsWith),
    ("gt", Operator::Greater),
    ("ge", Operator::GreaterOrEqual),
    ("lt", Operator::Less),
    ("le", Operator::LessOrEqual),
];

/// Why a filter or a path cannot be parsed.
#[derive(Debug, thiserror::Error)]
pub enum ParseError {
    #[error("it is longer than the limit of {} bytes", MAX_BYTES)]
    TooLong,
    #[error("it nests deeper than the limit of {}", MAX_DEPTH)]
    TooDeep,
    #[error("it cannot be read from byte {offset}")]
    Syntax { offset: usize },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Equal,
    NotEqual,
    Contains,
    StartsWith,
    EndsWith,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

/// The attribute names that lead from a resource's root to a value. An extension's URN is one name.
pub type Path = Vec<String>;

#[derive(Debug)]
pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    Not(Box<Filter>),
    Present(Path),
    Compare(Path, Operator, Value),
    /// Passes if some item of the list at the path passes the inner filter.
    Within(Path, Box<Filter>),
}

/// What a PATCH operation changes: `path[filter].part`.
#[derive(Default)]
pub struct Target {
    pub path: Path,
    pub filter: Option<Filter>,
    /// The sub-attribute of each item that passes the filter. It is empty for the whole item.
    pub part: Path,
}

/// Splits an attribute path such as `name.givenName`. A core schema's URN in front is dropped, so
/// that URN alone gives an empty path. An extension's URN becomes the first name.
pub fn path(text: &str) -> Path {
    let after = |urn: &str| {
        let (start, rest) = text.split_at_checked(urn.len())?;
        start.eq_ignore_ascii_case(urn).then(|| {
            if rest.is_empty() {
                Some(rest)
            } else {
                rest.strip_prefix(':')
            }
        })?
    };
    let (extension, rest) = match (
        KINDS.iter().find_map(|kind| after(&kind.schema())),
        after(ENTERPRISE),
    ) {
        (Some(rest), _) => (None, rest),
        (_, Some(rest)) => (Some(ENTERPRISE), rest),
        _ => text
            .rsplit_once(':')
            .map_or((None, text), |(urn, rest)| (Some(urn), rest)),
    };
    extension
        .into_iter()
        .chain(rest.split('.').filter(|name| !name.is_empty()))
        .map(String::from)
        .collect()
}

/// A recursive-descent parser. A method returns `None` on an error, with `rest` left where it
/// stopped.
struct Parser<'t> {
    rest: &'t str,
    depth: usize,
}

/// Parses all of `text` with `read`.
fn parse<'t, T>(
    text: &'t str,
    read: impl FnOnce(&mut Parser<'t>) -> Option<T>,
) -> Result<T, ParseError> {
    if text.len() > MAX_BYTES {
        return Err(ParseError::TooLong);
    }
    let mut parser = Parser {
        rest: text,
        depth: 0,
    };
    match read(&mut parser) {
        Some(parsed) if parser.rest.trim().is_empty() => Ok(parsed),
        _ if parser.depth > MAX_DEPTH => Err(ParseError::TooDeep),
        _ => Err(ParseError::Syntax {
            offset: text.len() - parser.rest.len(),
        }),
    }
}

impl<'t> Parser<'t> {
    fn word(&mut self) -> Option<&'t str> {
        let text = self.rest.trim_start();
        let (word, rest) = text.split_at(
            text.find(|c: char| c.is_whitespace() || "()[]\"".contains(c))
                .unwrap_or(text.len()),
        );
        self.rest = rest;
        Some(word).filter(|word| !word.is_empty())
    }

    /// Consumes the next word if it is `wanted`, in any letter case.
    fn keyword(&mut self, wanted: &str) -> bool {
        let before = self.rest;
        let is_next = self
            .word()
            .is_some_and(|word| word.eq_ignore_ascii_case(wanted));
        if !is_next {
            self.rest = before;
        }
        is_next
    }

    fn symbol(&mut self, symbol: char) -> bool {
        self.rest
            .trim_start()
            .strip_prefix(symbol)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn separated_by(
        &mut self,
        by: &str,
        part: fn(&mut Self) -> Option<Filter>,
    ) -> Option<Vec<Filter>> {
        let mut parts = vec![part(self)?];
        while self.keyword(by) {
            parts.push(part(self)?);
        }
        Some(parts)
    }

    fn filter(&mut self) -> Option<Filter> {
        self.separated_by("or", |parser| {
            parser.separated_by("and", Self::term).map(Filter::All)
        })
        .map(Filter::Any)
    }

    /// Parses a filter and the closing `symbol`. If the filter fails, `depth` stays raised, which
    /// lets `parse` tell too deep a nesting from bad syntax.
    fn closed_by(&mut self, symbol: char) -> Option<Filter> {
        self.depth += 1;
        let filter = (self.depth <= MAX_DEPTH).then(|| self.filter())??;
        self.depth -= 1;
        self.symbol(symbol).then_some(filter)
    }

    fn term(&mut self) -> Option<Filter> {
        if self.keyword("not") {
            return self
                .symbol('(')
                .then(|| self.closed_by(')'))?
                .map(|inner| Filter::Not(inner.into()));
        }
        if self.symbol('(') {
            return self.closed_by(')');
        }
        match self.target()? {
            Target {
                path, filter: None, ..
            } => self.comparison(path),
            Target {
                path,
                filter: Some(filter),
                part,
            } if part.is_empty() => Some(Filter::Within(path, filter.into())),
            // Entra ID writes `emails[type eq "work"].value eq "x"`.
            Target {
                path,
                filter: Some(filter),
                part,
            } => Some(Filter::Within(
                path,
                Filter::All(vec![filter, self.comparison(part)?]).into(),
            )),
        }
    }

    fn target(&mut self) -> Option<Target> {
        let mut target = Target {
            path: path(self.word()?),
            ..Target::default()
        };
        if self.symbol('[') {
            target.filter = Some(self.closed_by(']')?);
            if self.rest.starts_with('.') {
                target.part = path(self.word()?);
            }
        }
        Some(target)
    }

    fn comparison(&mut self, path: Path) -> Option<Filter> {
        if self.keyword("pr") {
            return Some(Filter::Present(path));
        }
        let (_, operator) = OPERATORS
            .into_iter()
            .find(|(keyword, _)| self.keyword(keyword))?;
        if !self.rest.trim_start().starts_with('"') {
            return Some(Filter::Compare(
                path,
                operator,
                self.word()?.to_lowercase().parse().ok()?,
            ));
        }
        let mut values = serde_json::Deserializer::from_str(self.rest).into_iter();
        let value = values.next()?.ok()?;
        self.rest = self.rest.get(values.byte_offset()..)?;
        Some(Filter::Compare(path, operator, value))
    }
}

impl Target {
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        parse(text, Parser::target)
    }
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        parse(text, Parser::filter)
    }

    pub fn passes(&self, resource: &Value) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.passes(resource)),
            Self::Any(parts) => parts.iter().any(|part| part.passes(resource)),
            Self::Not(inner) => !inner.passes(resource),
            Self::Present(path) => values(resource, path).iter().any(|value| *value != ""),
            Self::Within(path, inner) => {
                values(resource, path).iter().any(|item| inner.passes(item))
            }
            Self::Compare(path, operator, Value::Null) => {
                values(resource, path).is_empty() == (*operator == Operator::Equal)
            }
            Self::Compare(path, operator, wanted) => {
                // Only these two attributes are case-sensitive (RFC 7643, 3.1).
                let is_exact = matches!(path.as_slice(), [name] if ["id", "externalid"].contains(&name.to_lowercase().as_str()));
                // A complex value is compared by its `value`, as in `emails co "example.net"`.
                let mut found = values(resource, path)
                    .into_iter()
                    .map(|value| value.get("value").unwrap_or(value));
                if *operator == Operator::NotEqual {
                    // `ne` passes only if no value is equal, and so also if there is no value.
                    found.all(|value| compare(value, *operator, wanted, is_exact))
                } else {
                    found.any(|value| compare(value, *operator, wanted, is_exact))
                }
            }
        }
    }

    /// Returns attributes and the values that they must equal in anything that passes the filter.
    /// The list may be incomplete, so it can narrow a search but does not replace `passes`.
    pub fn equalities(&self) -> Vec<(&str, &Value)> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::equalities).collect(),
            Self::Any(parts) if let [only] = parts.as_slice() => only.equalities(),
            Self::Compare(path, Operator::Equal, value) if let [name] = path.as_slice() => {
                vec![(name, value)]
            }
            _ => Vec::new(),
        }
    }
}

/// Returns every value at `path`, with lists flattened at each level.
fn values<'v>(value: &'v Value, path: &[String]) -> Vec<&'v Value> {
    match (value, path) {
        (Value::Array(items), _) => items.iter().flat_map(|item| values(item, path)).collect(),
        (_, []) => vec![value],
        (Value::Object(members), [name, rest @ ..]) => members
            .iter()
            .filter(|(key, _)| key.eq_ignore_ascii_case(name))
            .flat_map(|(_, value)| values(value, rest))
            .collect(),
        _ => Vec::new(),
    }
}

/// Compares one value. `is_exact` makes letter case count.
fn compare(value: &Value, operator: Operator, wanted: &Value, is_exact: bool) -> bool {
    let text = |value: &Value| {
        let text = value
            .as_str()
            .map_or_else(|| value.to_string(), String::from);
        if is_exact { text } else { text.to_lowercase() }
    };
    let instant = |value: &Value| value.as_str()?.parse::<Timestamp>().ok();
    let order = || match (
        instant(value).zip(instant(wanted)),
        value.as_f64().zip(wanted.as_f64()),
    ) {
        (Some((one, other)), _) => one.cmp(&other),
        (_, Some((one, other))) => one.total_cmp(&other),
        _ => text(value).cmp(&text(wanted)),
    };
    match operator {
        Operator::Contains => text(value).contains(&text(wanted)),
        Operator::StartsWith => text(value).starts_with(&text(wanted)),
        Operator::EndsWith => text(value).ends_with(&text(wanted)),
        Operator::Greater => order() == Ordering::Greater,
        Operator::GreaterOrEqual => order() != Ordering::Less,
        Operator::Less => order() == Ordering::Less,
        Operator::LessOrEqual => order() != Ordering::Greater,
        Operator::Equal => text(value) == text(wanted),
        Operator::NotEqual => text(value) != text(wanted),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn filters_mean_what_the_standard_says() {
        let user = json!({
            "userName": "Staff \"1\"", "externalId": "Ab", "active": true, "meta": {"created": "2027-01-04T09:00:00Z"},
            "emails": [{"type": "work", "value": "a@example.com"}, {"type": "home", "value": "b@example.net"}],
            ENTERPRISE: {"department": "Sales"},
        });
        for (text, expected) in [
            (r#"USERNAME Eq "staff \"1\"""#, true),
            (r#"externalId eq "ab""#, false),
            (r#"emails[type eq "work"].value eq "a@example.com""#, true),
            (r#"emails[type eq "work"].value eq "b@example.net""#, false),
            (
                r#"emails co "example.net" and emails[type eq "home" and value sw "b"]"#,
                true,
            ),
            (r#"active eq true or title pr and active eq false"#, true),
            (
                r#"(active eq True or title pr) and not (active eq true)"#,
                false,
            ),
            (
                r#"meta.created gt "2027-01-04T09:30:00+01:00" and title ne "x""#,
                true,
            ),
            (&format!(r#"{ENTERPRISE}:department ew "les""#), true),
        ] {
            assert_eq!(
                Filter::parse(text).unwrap().passes(&user),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn a_malformed_filter_is_refused() {
        for text in [
            "",
            "userName",
            "userName eq",
            "userName eq x",
            "a eq \"b",
            "(a pr",
            "a pr b",
            "a[b pr",
            "not a pr",
            "é eq é",
        ] {
            assert!(Filter::parse(text).is_err(), "{text}");
        }
        let nested =
            |depth| Filter::parse(&format!("{}a pr{}", "(".repeat(depth), ")".repeat(depth)));
        assert!(nested(MAX_DEPTH).is_ok());
        assert!(
            nested(MAX_DEPTH + 1)
                .unwrap_err()
                .to_string()
                .contains("limit of 16")
        );
    }
}
