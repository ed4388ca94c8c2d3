//! Collects the warnings of a sync, and keeps them short enough to read.
//!
//! A sync is one run that reads people from their sources into the directory.

const MAX_NOTES: usize = 50;

/// Warnings for an administrator. Past `MAX_NOTES` they are only counted, so that the list stays
/// readable.
#[derive(Default)]
pub struct Notes {
    kept: Vec<String>,
    left_out: usize,
}

impl Notes {
    /// Adds a warning. It is a closure so that one which is left out is never formatted.
    pub fn add(&mut self, note: impl FnOnce() -> String) {
        if self.kept.len() < MAX_NOTES {
            self.kept.push(note())
        } else {
            self.left_out += 1
        }
    }

    pub fn first(&self) -> Option<&str> {
        self.kept.first().map(String::as_str)
    }

    /// Returns the warnings, followed by the number left out, if any were.
    pub fn finish(mut self) -> Vec<String> {
        self.kept
            .extend((self.left_out > 0).then(|| format!("and {} more", self.left_out)));
        self.kept
    }
}

/// Lists the first five of `names` for a message, and says how many more there are.
pub fn abbreviate_list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<_> = names
        .by_ref()
        .take(5)
        .map(|name| format!("{name:.200}"))
        .collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
