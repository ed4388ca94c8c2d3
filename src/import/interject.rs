//! Translates Interject's claim rules, a table in which every row must pass, into a policy.
//!
//! Interject is another product. Each row names a claim, a condition and a value, and becomes one
//! condition of the policy's single rule. The format follows a description of it, and has not been
//! tried on the product's own exports.

use super::render::{quoted, render_policy};
use crate::config::sheet::{Cell, Columns, Sheet, SheetError, error_at_line};
use crate::policy::{Case, Pattern};

const KEY: &str = "ProviderClaimKey";
const COLUMNS: [&str; 5] = [
    "Id",
    KEY,
    "ProviderClaimValue",
    "Condition",
    "Regular Expression",
];
const CONDITION_HELP: &str =
    "use Equals, Not Equals, Contains, Not Contains, Starts With, Ends With or Regular Expression";

pub fn translate(sheet: &Sheet) -> Result<String, SheetError> {
    let rows = match markdown_rows(sheet.text())? {
        Some(rows) => rows,
        None => sheet.whole_rows(&COLUMNS)?,
    };
    if rows.is_empty() {
        return Err(error_at_line(
            sheet.text().lines().count(),
            "the table has no rules",
            "add a row below the header",
        ));
    }
    let mut lines = String::new();
    for row in &rows {
        let line = row.first().map_or(1, |cell| cell.line);
        let [id, key, value, kind, expression] = [0_usize, 1, 2, 3, 4]
            .map(|column| row.get(column).map_or("", |cell| cell.text.as_str()));
        let note = if id.is_empty() {
            String::new()
        } else {
            format!(" # Id {}", quoted(id))
        };
        lines.push_str(&format!(
            "  {},{note}\n",
            translate_condition(line, key, value, kind, expression)?
        ));
    }
    let policy = render_policy("claim_names = \"ignore_case\"\n", "all", &lines);
    Ok(format!(
        "# Imported from Interject's claim rules: every row must pass.\n{policy}"
    ))
}

/// Returns one row as a TOML condition. `key` is the claim's name, and `kind` is the row's
/// Condition.
fn translate_condition(
    line: usize,
    key: &str,
    value: &str,
    kind: &str,
    expression: &str,
) -> Result<String, SheetError> {
    if key.is_empty() {
        return Err(error_at_line(
            line,
            format!("{KEY} is empty"),
            "name a claim, or remove the row",
        ));
    }
    let claim = quoted(key);
    let operator = match kind
        .split_whitespace()
        .collect::<String>()
        .to_lowercase()
        .as_str()
    {
        "equals" => "equals",
        "notequals" => "not_equals",
        "contains" => "contains",
        "notcontains" => "not_contains",
        "startswith" => "starts_with",
        "endswith" => "ends_with",
        "regularexpression" => {
            return Ok(format!(
                "{{ claim = {claim}, matches = {} }}",
                quoted(&translate_pattern(line, value, expression)?)
            ));
        }
        _ => {
            return Err(error_at_line(
                line,
                format!("the condition {} is unknown", quoted(kind)),
                CONDITION_HELP,
            ));
        }
    };
    if !is_unused(expression) {
        let help = "clear it, or make the condition Regular Expression";
        return Err(error_at_line(
            line,
            format!("{kind} would ignore this row's expression"),
            help,
        ));
    }
    if value.is_empty() {
        return Err(error_at_line(
            line,
            "ProviderClaimValue is empty",
            "give it a value, or remove the row",
        ));
    }
    // Only Contains and Not Contains read commas as a list. Its items are then matched whole, not
    // as substrings.
    if !(operator.ends_with("contains") && value.contains(',')) {
        return Ok(format!(
            "{{ claim = {claim}, {operator} = {} }}",
            quoted(value)
        ));
    }
    if value.split(',').any(|item| item.trim().is_empty()) {
        return Err(error_at_line(
            line,
            "the list of values has an empty item",
            "remove the spare comma",
        ));
    }
    let items: Vec<String> = value.split(',').map(|item| quoted(item.trim())).collect();
    let any_of = format!("{{ claim = {claim}, any_of = [{}] }}", items.join(", "));
    Ok(if operator == "contains" {
        any_of
    } else {
        format!("{{ not = {any_of} }}")
    })
}

/// Returns the row's regular expression with wildcards around it, because Interject searches within
/// a value whereas `matches` must match all of it.
fn translate_pattern(line: usize, value: &str, expression: &str) -> Result<String, SheetError> {
    let expression = match (is_unused(value), is_unused(expression)) {
        (true, false) => expression,
        (false, true) => value,
        (true, true) => {
            return Err(error_at_line(
                line,
                "this row has no expression",
                "give it one, or remove the row",
            ));
        }
        (false, false) => {
            return Err(error_at_line(
                line,
                "Regular Expression would ignore this row's value",
                "clear ProviderClaimValue",
            ));
        }
    };
    let whole = format!("(?s:.*)(?:{expression})(?s:.*)");
    // The expression is compiled alone, so that it cannot close the wrapping group. It is also
    // compiled wrapped, because a `(?x)` comment would swallow the end of the wrapper.
    for candidate in [expression, whole.as_str()] {
        Pattern::new(candidate, Case::Exact).map_err(|reason| {
            let help = "correct it, without look-around, backreferences or comments";
            error_at_line(
                line,
                format!("the regular expression is not valid: {reason}"),
                help,
            )
        })?;
    }
    Ok(whole)
}

/// Returns whether a cell is empty, or has a placeholder that database exports put in unused
/// columns.
fn is_unused(text: &str) -> bool {
    ["", "NULL", "N/A"]
        .iter()
        .any(|blank| text.eq_ignore_ascii_case(blank))
}

/// Returns the rows of the Markdown table of rules, or `None` if the text has no such table.
fn markdown_rows(text: &str) -> Result<Option<Vec<Vec<Cell>>>, SheetError> {
    let mut pairs = text.lines().zip(text.lines().skip(1)).zip(1_usize..);
    let header = pairs.find_map(|((above, below), line)| {
        let is_dashes = below.contains('|')
            && below.contains('-')
            && below.chars().all(|c| "|-: \t".contains(c));
        let mut header = is_dashes.then(|| markdown_cells(above, line))?;
        for cell in &mut header {
            cell.text = cell.text.trim_matches('*').to_owned();
        }
        header
            .iter()
            .any(|cell| COLUMNS.iter().any(|name| cell.is_named(name)))
            .then_some((header, line))
    });
    let Some((header, header_line)) = header else {
        return Ok(None);
    };
    let columns = Columns::find(&header, &COLUMNS)?;
    let length = text
        .lines()
        .skip(header_line + 1)
        .take_while(|row| row.contains('|'))
        .count();
    // Lines count from 1, and the line after the header is the row of dashes.
    let body = header_line + 2..header_line + 2 + length;

    let mut rows = Vec::new();
    for (row, line) in text.lines().zip(1_usize..) {
        // A row that a blank line has cut off from the table is refused, because dropping it would
        // let more people in.
        let looks_like_row =
            row.trim_start().starts_with('|') || row.matches('|').count() >= COLUMNS.len() - 2;
        if body.contains(&line) {
            let cells = markdown_cells(row, line);
            if cells.iter().any(|cell| !cell.text.is_empty()) {
                rows.push(columns.pick_exactly(&cells)?);
            }
        } else if looks_like_row && !(header_line..body.start).contains(&line) {
            return Err(error_at_line(
                line,
                "this row is outside the table of rules",
                "join it to the table, or remove it",
            ));
        }
    }
    Ok(Some(rows))
}

fn markdown_cells(row: &str, line: usize) -> Vec<Cell> {
    let row = row.trim();
    // A sheet never contains NUL, so NUL can stand in for an escaped pipe during the split.
    let row = row.strip_prefix('|').unwrap_or(row).replace("\\|", "\0");
    row.split('|')
        .map(|text| Cell {
            line,
            text: without_backticks(text.trim()).replace('\0', "|"),
        })
        .collect()
}

/// Strips the backticks from a cell, but only if the whole cell is one code span.
fn without_backticks(text: &str) -> &str {
    let inside = |fence: &str| {
        text.strip_prefix(fence)?
            .strip_suffix(fence)
            .filter(|inside| !inside.contains(fence))
    };
    inside("``").or_else(|| inside("`")).map_or(text, str::trim)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CSV: &str = "Id,ProviderClaimKey,ProviderClaimValue,Condition,Regular Expression\n";
    const MARKDOWN: &str = "Our rules:\n\n| Id | ProviderClaimKey | ProviderClaimValue | Condition | Regular Expression |\n\
                            |:--|---|---|---|---|\n";

    fn translated(text: &str) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), text).unwrap();
        match translate(&Sheet::read(file.path(), None).unwrap()) {
            Ok(policy) => policy,
            Err(error) => format!("{}: {error}", error.line.unwrap()),
        }
    }

    #[test]
    fn both_kinds_of_table_give_the_same_policy() {
        let expected = r#"# Imported from Interject's claim rules: every row must pass.
[policies.imported]
otherwise = "reject"
claim_names = "ignore_case"

[[policies.imported.rules]]
action = "approve"
all = [
  { not = { claim = "groups", any_of = ["a", "b"] } }, # Id "1"
  { claim = "email", matches = "(?s:.*)(?:x|y\\d)(?s:.*)" }, # Id "2"
]
"#;
        let csv = "1,groups,\"a, b\",NOTCONTAINS,NULL\n2,email,N/A,Regular Expression,x|y\\d\n";
        let markdown = "| 1 | groups | a, b | Not Contains | |\n| 2 | email | | RegularExpression | `x\\|y\\d` |\n\nEnd.";
        assert_eq!(translated(&format!("{CSV}{csv}")), expected);
        assert_eq!(translated(&format!("{MARKDOWN}{markdown}")), expected);
    }

    #[test]
    fn only_contains_reads_a_comma_as_a_list() {
        for (value, kind, expected) in [
            ("a,b", "Contains", r#"any_of = ["a", "b"]"#),
            ("a", "Contains", r#"contains = "a""#),
            ("a", "Not Contains", r#"not_contains = "a""#),
            ("a,b", "Equals", r#"equals = "a,b""#),
            ("a", "Not Equals", r#"not_equals = "a""#),
            ("a", "Starts With", r#"starts_with = "a""#),
            ("a", "endswith", r#"ends_with = "a""#),
        ] {
            assert_eq!(
                translate_condition(1, "k", value, kind, "").unwrap(),
                format!("{{ claim = \"k\", {expected} }}")
            );
        }
    }

    #[test]
    fn nothing_is_dropped() {
        for (row, expected) in [
            ("", "1: the table has no rules"),
            ("1,k,v,Like,", "2: the condition \"Like\" is unknown"),
            ("1,k,,Equals,", "2: ProviderClaimValue is empty"),
            (
                "1,k,v,Equals,x",
                "2: Equals would ignore this row's expression",
            ),
            (
                "1,k,v,Regular Expression,x",
                "2: Regular Expression would ignore this row's value",
            ),
            (
                "1,k,,Regular Expression,a)(b",
                "2: the regular expression is not valid: unopened group",
            ),
            (
                "1,k,v,Equals,,x",
                "2: this row has more cells than the header",
            ),
        ] {
            assert_eq!(translated(&format!("{CSV}{row}")), expected);
        }
        let broken = format!("{MARKDOWN}| 1 | k | v | Equals | |\n\n| 2 | k | v | Equals | |\n");
        assert_eq!(
            translated(&broken),
            "7: this row is outside the table of rules"
        );
    }
}
