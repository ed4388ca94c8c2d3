//! Another party's text inside a message of ours.

/// Bounded and quoted. Whoever prints the message escapes it.
pub fn quoted(text: &str) -> String {
    format!("`{}`", text.chars().take(200).collect::<String>())
}

/// Names come from users, who must not be able to move the cursor or reorder a line.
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
