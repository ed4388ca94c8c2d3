//! Quotes and escapes untrusted text for use in doorward's messages.

/// Puts the first 200 characters in backticks. It does not escape them: the code that finally writes
/// a message does, as the commands' output does with `printable` and the templates do for HTML.
pub fn quoted(text: &str) -> String {
    format!("`{}`", text.chars().take(200).collect::<String>())
}

/// Escapes control characters, line separators and bidirectional overrides. Names come from users,
/// who must not be able to move the terminal's cursor or reorder a line.
pub fn printable(text: &str) -> String {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| {
            if is_unsafe(c) {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}
