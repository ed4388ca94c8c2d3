//! Translates a Sintelix access rule, a tree of XML `<rule>` elements, into a policy.
//!
//! Sintelix is another product. A rule's `class` makes it a group (`satisfy-*`) or a comparison of
//! a claim. A comparison with `<security-metadata>` becomes one with a *label*, which is a named
//! list of values that each doorward route supplies. The format follows a description of it, and
//! has not been tried on the product's own exports.

use std::collections::BTreeSet;

use roxmltree::{Document, Node};

use super::render::{quoted, render_policy};
use crate::config::sheet::{SheetError, error_at_line};

/// This equals the default of `[limits] depth`.
const MAX_DEPTH: usize = 32;
const CLASS_HELP: &str = "use satisfy-any, satisfy-all, match-any, match-all or match-literal";
const OPERAND_HELP: &str = "give it one <claim>, and one <security-metadata> or <literal>";

pub fn translate(xml: &str) -> Result<String, SheetError> {
    check_doctype_and_depth(xml)?;
    let document = Document::parse(xml).map_err(|error| {
        let line = match &error {
            // This error has no position of its own, so the last line is reported.
            roxmltree::Error::UnclosedRootNode => xml.lines().count(),
            _ => error.pos().row as usize,
        };
        error_at_line(
            line,
            format!("this is not well-formed XML: {error}"),
            "correct it, or export the rule again",
        )
    })?;
    let root = document.root_element();
    if name(root) != "access-rule" {
        return Err(unexpected(root, "start the file with <access-rule>"));
    }
    let root_class = class(root)?;
    let group = group_key(root_class).ok_or_else(|| {
        error_at(
            root,
            format!("<access-rule> cannot have the class `{root_class}`"),
            "use satisfy-any or satisfy-all",
        )
    })?;
    let mut writer = Writer::default();
    writer.write_group(root, 1)?;

    let mut head = String::from("# Imported from a Sintelix access rule.\n");
    if !writer.labels.is_empty() {
        let labels = writer.labels.into_iter().collect::<Vec<_>>().join(", ");
        head.push_str(&format!(
            "# A route that uses this policy must have these labels: {labels}\n"
        ));
    }
    Ok(format!("{head}{}", render_policy("", group, &writer.lines)))
}

/// Refuses a DOCTYPE and deep nesting before the recursive XML parser sees them.
fn check_doctype_and_depth(xml: &str) -> Result<(), SheetError> {
    let mut depth = 0_usize;
    let mut rest = xml;
    while let Some((_, tag)) = rest.split_once('<') {
        let line = || {
            xml.bytes()
                .take(xml.len() - tag.len())
                .filter(|byte| *byte == b'\n')
                .count()
                + 1
        };
        let skipped = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")]
            .into_iter()
            .find_map(|(open, close)| {
                Some(
                    tag.strip_prefix(open)?
                        .split_once(close)
                        .map_or("", |(_, after)| after),
                )
            });
        if let Some(after) = skipped {
            rest = after;
            continue;
        }
        if tag.starts_with("!DOCTYPE") {
            return Err(error_at_line(
                line(),
                "a DOCTYPE is not accepted",
                "remove it, and write out any entities",
            ));
        }
        let (inside, after) = split_tag(tag);
        if inside.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !inside.ends_with('/') {
            depth += 1;
        }
        // The two extra levels are <access-rule> and <claim>, which do not count as nested rules.
        if depth > MAX_DEPTH + 2 {
            return Err(error_at_line(
                line(),
                format!("rules nest deeper than {MAX_DEPTH} levels"),
                "flatten the rule",
            ));
        }
        rest = after;
    }
    Ok(())
}

/// Splits before the first `>` that is not in an attribute's value.
fn split_tag(tag: &str) -> (&str, &str) {
    let mut quote = None;
    for (index, c) in tag.char_indices() {
        match (quote, c) {
            (None, '>') => return tag.split_at(index),
            (None, '"' | '\'') => quote = Some(c),
            (Some(open), _) if open == c => quote = None,
            _ => {}
        }
    }
    (tag, "")
}

#[derive(Default)]
struct Writer {
    lines: String,
    /// Holds the names of the labels that the rules use, already quoted for TOML.
    labels: BTreeSet<String>,
}

impl Writer {
    fn line(&mut self, depth: usize, text: &str) {
        self.lines
            .push_str(&format!("{}{text}\n", "  ".repeat(depth)));
    }

    fn write_group(&mut self, group: Node<'_, '_>, depth: usize) -> Result<(), SheetError> {
        let rules = child_elements(group)?;
        if rules.is_empty() {
            return Err(error_at(
                group,
                "this group has no rules",
                "add a <rule> to it, or remove it",
            ));
        }
        for rule in rules {
            if name(rule) != "rule" {
                return Err(unexpected(rule, "a group holds only <rule> elements"));
            }
            let class = class(rule)?;
            match group_key(class) {
                Some(key) => {
                    self.line(depth, &format!("{{ {key} = ["));
                    self.write_group(rule, depth + 1)?;
                    self.line(depth, "] },");
                }
                None => self.write_comparison(rule, class, depth)?,
            }
        }
        Ok(())
    }

    fn write_comparison(
        &mut self,
        rule: Node<'_, '_>,
        class: &str,
        depth: usize,
    ) -> Result<(), SheetError> {
        if !matches!(
            class,
            "match-any" | "match-all" | "match-literal" | "literal"
        ) {
            return Err(error_at(
                rule,
                format!("the class `{class}` is unknown"),
                CLASS_HELP,
            ));
        }
        let mut claim = None;
        let mut operand = None;
        for part in child_elements(rule)? {
            match name(part) {
                "claim" if claim.is_none() => claim = Some(part),
                "security-metadata" | "literal" if operand.is_none() => operand = Some(part),
                _ => {
                    return Err(unexpected(
                        part,
                        "a rule has one <claim>, and one <security-metadata> or <literal>",
                    ));
                }
            }
        }
        let (Some(claim), Some(operand)) = (claim, operand) else {
            return Err(error_at(rule, "this rule is incomplete", OPERAND_HELP));
        };
        let claim = quoted(&text_content(claim)?);
        let value = quoted(&text_content(operand)?);
        // A literal is a single value, so any and all mean the same for it. `shares_label` needs
        // one of the label's values in the claim, and `holds_label` needs every one.
        let operator = match (name(operand), class) {
            ("literal", _) => "equals",
            (_, "match-any") => "shares_label",
            (_, "match-all") => "holds_label",
            _ => {
                return Err(unexpected(
                    operand,
                    "use <literal>, or the class match-any or match-all",
                ));
            }
        };
        if operator == "holds_label" {
            self.line(
                depth,
                "# The claim may have further values; `equals_label` is stricter, and refuses those.",
            );
        }
        self.line(
            depth,
            &format!("{{ claim = {claim}, {operator} = {value} }},"),
        );
        if operator != "equals" {
            self.labels.insert(value);
        }
        Ok(())
    }
}

/// Returns doorward's key for a class that is a group, or `None` for any other class.
fn group_key(class: &str) -> Option<&'static str> {
    match class {
        "satisfy-any" => Some("any"),
        "satisfy-all" => Some("all"),
        _ => None,
    }
}

fn name<'a>(node: Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

fn class<'a>(node: Node<'a, '_>) -> Result<&'a str, SheetError> {
    check_attributes(node, Some("class"))?;
    node.attribute("class")
        .map(str::trim)
        .ok_or_else(|| error_at(node, format!("<{}> has no class", name(node)), CLASS_HELP))
}

/// Refuses every attribute but `known`, since an unknown one might change what the rule means.
fn check_attributes(node: Node<'_, '_>, known: Option<&str>) -> Result<(), SheetError> {
    match node
        .attributes()
        .find(|attribute| Some(attribute.name()) != known || attribute.namespace().is_some())
    {
        Some(attribute) => {
            let cause = format!(
                "the attribute `{}` of <{}> is unknown",
                attribute.name(),
                name(node)
            );
            Err(error_at(
                node,
                cause,
                "remove it if it does not affect access",
            ))
        }
        None => Ok(()),
    }
}

/// Returns the child elements of `node`, and fails if it contains text or a processing instruction.
fn child_elements<'a, 'input>(node: Node<'a, 'input>) -> Result<Vec<Node<'a, 'input>>, SheetError> {
    let mut found = Vec::new();
    for child in node.children().filter(|child| !child.is_comment()) {
        let text = child.text().unwrap_or_default();
        if child.is_element() {
            found.push(child);
        } else if child.is_pi() {
            return Err(unexpected(child, "remove it"));
        } else if !text.trim().is_empty() {
            let blank_lines = text
                .chars()
                .take_while(|c| c.is_whitespace())
                .filter(|c| *c == '\n')
                .count();
            let cause = format!("the text {} is outside any value", quoted(text.trim()));
            return Err(error_at_line(
                line_of(child) + blank_lines,
                cause,
                "remove it, or make it a comment",
            ));
        }
    }
    Ok(found)
}

/// Returns the trimmed text of `node`, and fails if it is empty or has attributes or child
/// elements.
fn text_content(node: Node<'_, '_>) -> Result<String, SheetError> {
    check_attributes(node, None)?;
    let mut text = String::new();
    for child in node.children().filter(|child| !child.is_comment()) {
        if !child.is_text() {
            return Err(unexpected(child, "a value is plain text"));
        }
        text.push_str(child.text().unwrap_or_default());
    }
    match text.trim() {
        "" => Err(error_at(
            node,
            format!("<{}> is empty", name(node)),
            "give it a value, or remove the rule",
        )),
        text => Ok(text.into()),
    }
}

fn line_of(node: Node<'_, '_>) -> usize {
    node.document().text_pos_at(node.range().start).row as usize
}

fn error_at(node: Node<'_, '_>, cause: impl Into<String>, help: &str) -> SheetError {
    error_at_line(line_of(node), cause, help)
}

fn unexpected(node: Node<'_, '_>, help: &str) -> SheetError {
    let what = if node.is_pi() {
        "a processing instruction".to_owned()
    } else {
        format!("<{}>", name(node))
    };
    error_at(node, format!("{what} does not belong here"), help)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LEAF: &str = "<rule class='literal'><claim>a</claim><literal>b</literal></rule>";

    fn wrapped(rules: &str) -> String {
        format!("<access-rule class='satisfy-any'>\n{rules}</access-rule>")
    }

    fn refusal(xml: &str) -> String {
        let error = translate(xml).unwrap_err();
        format!("{}: {error}", error.line.unwrap())
    }

    #[test]
    fn every_class_is_translated() {
        let xml = wrapped(
            "<rule class='match-all'><claim> role </claim><literal>ad<!-- x -->min</literal></rule>
             <rule class='satisfy-all'>
               <rule class='match-any'><claim>org</claim><security-metadata>orgs</security-metadata></rule>
               <rule class='match-all'><claim>keys</claim><security-metadata>locks</security-metadata></rule>
             </rule>",
        );
        let expected = r#"# Imported from a Sintelix access rule.
# A route that uses this policy must have these labels: "locks", "orgs"
[policies.imported]
otherwise = "reject"

[[policies.imported.rules]]
action = "approve"
any = [
  { claim = "role", equals = "admin" },
  { all = [
    { claim = "org", shares_label = "orgs" },
    # The claim may have further values; `equals_label` is stricter, and refuses those.
    { claim = "keys", holds_label = "locks" },
  ] },
]
"#;
        assert_eq!(translate(&xml).unwrap(), expected);
        toml::from_str::<toml::Table>(expected).unwrap();
    }

    #[test]
    fn nothing_is_dropped() {
        for (rules, expected) in [
            ("", "1: this group has no rules"),
            ("<not/>", "2: <not> does not belong here"),
            ("oops", "2: the text \"oops\" is outside any value"),
            (
                "<rule class='match-none'/>",
                "2: the class `match-none` is unknown",
            ),
            (
                "<rule class='literal' negate='true'/>",
                "2: the attribute `negate` of <rule> is unknown",
            ),
            (
                "<rule class='literal'><claim>a</claim></rule>",
                "2: this rule is incomplete",
            ),
            (
                "<rule class='literal'><claim>a</claim><literal> </literal></rule>",
                "2: <literal> is empty",
            ),
        ] {
            assert_eq!(refusal(&wrapped(rules)), expected);
        }
        assert_eq!(
            refusal(&format!("<!DOCTYPE a>{}", wrapped(LEAF))),
            "1: a DOCTYPE is not accepted"
        );
    }

    #[test]
    fn nesting_is_bounded() {
        let nested = |n| {
            wrapped(&format!(
                "{}{LEAF}{}",
                "<rule class='satisfy-all'>".repeat(n),
                "</rule>".repeat(n)
            ))
        };
        toml::from_str::<toml::Table>(&translate(&nested(31)).unwrap()).unwrap();
        for groups in [32, 100_000] {
            assert_eq!(
                refusal(&nested(groups)),
                "2: rules nest deeper than 32 levels"
            );
        }
    }
}
