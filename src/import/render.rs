//! Renders the pieces of TOML that several translations need.

/// Renders a policy with one approving rule. `settings` and `conditions` are whole lines of TOML,
/// and `group` is `all` or `any`. The policy is named `imported`, and rejects everyone else.
pub fn render_policy(settings: &str, group: &str, conditions: &str) -> String {
    format!(
        "[policies.imported]\notherwise = \"reject\"\n{settings}\n\
         [[policies.imported.rules]]\naction = \"approve\"\n{group} = [\n{conditions}]\n"
    )
}

/// Quotes `text` as a TOML basic string. The result is always one line, so it is also safe in a
/// comment.
pub fn quoted(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            _ if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') => {
                out.push_str(&format!("\\u{:04X}", u32::from(c)));
            }
            _ => out.push(c),
        }
    }
    out.push('"');
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_stays_on_one_line_and_reads_back_unchanged() {
        let text = "a\"\\\n\u{7f}é";
        assert_eq!(quoted(text), r#""a\"\\\u000A\u007Fé""#);
        let table: toml::Table = toml::from_str(&format!("key = {}", quoted(text))).unwrap();
        assert_eq!(table.get("key").unwrap().as_str(), Some(text));
    }
}
