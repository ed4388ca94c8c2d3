//! Formats configuration errors and warnings, each with its position and a suggested fix.

use std::fmt;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

/// A range of bytes in the configuration file.
pub type Span = Range<usize>;

/// How much of a long line is shown on each side of the marked text.
const CONTEXT_CHARS: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

impl Severity {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
}

#[derive(Debug)]
pub struct Diagnostic {
    pub severity: Severity,
    pub file: String,
    /// This is `None` if the problem has no position in the file.
    pub excerpt: Option<Excerpt>,
    pub message: String,
    /// The help text that tells the user how to fix the problem.
    pub help: String,
}

/// The source line of a diagnostic, shortened around the marked text and with secrets masked.
#[derive(Debug)]
pub struct Excerpt {
    /// This and `column` count from 1. The column is in characters.
    pub line: usize,
    column: usize,
    before: String,
    marked: String,
    after: String,
}

impl Excerpt {
    pub fn new(text: &str, span: &Span) -> Option<Self> {
        let (head, tail) = text.split_at_checked(text.floor_char_boundary(span.start))?;
        let before = head.rsplit('\n').next()?;
        let rest = tail.split('\n').next()?;
        let column = before.chars().count();
        let marked_chars = rest.get(..span.len()).unwrap_or(rest).chars().count();

        let shown = without_secrets(&format!("{before}{rest}"));
        let part = |skip, take| {
            shown
                .chars()
                .skip(skip)
                .take(take)
                .map(printable)
                .collect::<String>()
        };
        Some(Self {
            line: head.matches('\n').count() + 1,
            column: column + 1,
            before: part(
                column.saturating_sub(CONTEXT_CHARS),
                column.min(CONTEXT_CHARS),
            ),
            marked: part(column, marked_chars.min(CONTEXT_CHARS)),
            after: if marked_chars > CONTEXT_CHARS {
                "…".into()
            } else {
                part(column + marked_chars, CONTEXT_CHARS)
            },
        })
    }

    /// Hides the rest of the line. This is used after an unknown key, which may be the misspelled
    /// name of a secret.
    pub fn hide_what_follows(&mut self) {
        self.after = " …".into();
    }
}

/// Masks the rest of a line from the first place where a secret may begin: after a key that is
/// named like one, in a URL's user info, or in a PEM block.
fn without_secrets(line: &str) -> String {
    // A secret begins at whichever group captures. `{ env =` and `{ file =` match with no group, so
    // that a reference to a secret stays readable. A bare `key` is masked only if its value starts
    // with 24 characters that look like a token, because it is usually a file's path.
    const OPENINGS: &str = r#"(?ix)
        (?:secret|password|outbound_proxy|credentials|authorization|api[-_]?key|\burl|\beab[.\w]*|token\b)\w*["']?\s*[=:\ ]\s* (?: \{\s*(?:env|file)\s*= | \{\s*\w+\s*=\s*(\S) | ([^\s=]) )
        | ://([^\s"']*@)
        | \bkey\s*=\s*["']([\w-]{24})
        | (-----BEGIN)"#;
    static OPENING: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(OPENINGS).ok());
    let mut openings = OPENING
        .iter()
        .flat_map(|opening| opening.captures_iter(line));
    let found = openings.find_map(|groups| groups.iter().skip(1).flatten().next());
    match found.and_then(|secret| line.split_at_checked(secret.start())) {
        Some((open, _)) => format!("{open}********"),
        None => line.into(),
    }
}

fn printable(character: char) -> char {
    if character.is_control() {
        ' '
    } else {
        character
    }
}

impl Diagnostic {
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Formats the position, message and help text on one line.
    pub fn sentence(&self) -> String {
        format!("{}: {}; {}", self.place(), self.message, self.help)
    }

    /// Formats the position as `file:line:column`, which editors understand.
    pub fn place(&self) -> String {
        match &self.excerpt {
            Some(excerpt) => format!("{}:{}:{}", self.file, excerpt.line, excerpt.column),
            None => self.file.clone(),
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{}: {}: {}",
            self.place(),
            self.severity.as_str(),
            self.message
        )?;
        if let Some(Excerpt {
            line,
            before,
            marked,
            after,
            ..
        }) = &self.excerpt
        {
            let indent = " ".repeat(before.chars().count());
            let marks = "^".repeat(marked.chars().count().max(1));
            writeln!(f, "{line:>5} | {before}{marked}{after}")?;
            writeln!(f, "      | {indent}{marks}")?;
        }
        writeln!(f, "      = help: {}", self.help)
    }
}

/// The errors and warnings of a configuration that failed to load.
#[derive(Debug)]
pub struct Diagnostics(pub Vec<Diagnostic>);

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|diagnostic| writeln!(f, "{diagnostic}"))
    }
}

/// Returns help text for a TOML syntax error. It points out characters left by copying from a web
/// page or a word processor, because they are hard to see.
pub fn syntax_help(text: &str, span: &Span) -> &'static str {
    let start = text
        .get(..span.start)
        .and_then(|head| head.rfind('\n'))
        .map_or(0, |newline| newline + 1);
    let line = text
        .get(start..)
        .and_then(|rest| rest.lines().next())
        .unwrap_or_default();
    let is_invisible = |c: char| {
        !c.is_ascii() && c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200f}' | '\u{feff}')
    };
    if line.trim_start().starts_with("```") {
        "remove the ``` lines, which belong to Markdown"
    } else if line.contains(is_invisible) {
        "this line holds a no-break space or an invisible character; type it again with plain spaces"
    } else if line.contains(['“', '”', '‘', '’']) {
        "replace the curly quotes with straight \"quotes\""
    } else {
        "correct the TOML here: text goes in quotes, and a key or [table] appears once"
    }
}
