//! Suggests what was meant by a name that refers to nothing.

use std::sync::Arc;

const MAX_NAMES_OFFERED: usize = 30;
/// How much of a wrong name is compared, which bounds the work on a very long one.
const MAX_CHARS_COMPARED: usize = 100;
/// The least likeness that counts as a misspelling, on a scale where 1 means identical.
const MIN_LIKENESS: f64 = 0.6;

/// Returns the candidate that `wrong` is probably a misspelling of.
pub fn nearest<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong: String = wrong
        .to_lowercase()
        .chars()
        .take(MAX_CHARS_COMPARED)
        .collect();
    let likeness = |candidate: &'a str| {
        (
            strsim::normalized_damerau_levenshtein(&wrong, &candidate.to_lowercase()),
            candidate,
        )
    };
    let (score, best) = candidates
        .into_iter()
        .map(likeness)
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score >= MIN_LIKENESS).then_some(best)
}

/// Returns help text for a name that is not among `candidates`.
pub fn choose_from<'a>(
    wrong: &str,
    candidates: impl IntoIterator<Item = &'a str> + Clone,
) -> String {
    match nearest(wrong, candidates.clone()) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!(
            "use one of: {}",
            candidates
                .into_iter()
                .take(MAX_NAMES_OFFERED)
                .collect::<Vec<_>>()
                .join(", ")
        ),
    }
}

/// A name that refers to nothing. Its message suggests the closest name, or lists those that exist.
#[derive(Debug, thiserror::Error)]
#[error("there is no {kind} `{wanted}`; {}", self.help())]
pub struct UnknownName {
    kind: String,
    wanted: String,
    known: Vec<String>,
}

impl UnknownName {
    fn help(&self) -> String {
        choose_from(&self.wanted, self.known.iter().map(String::as_str))
    }
}

/// Finds an item by name. `kind` says what the items are, such as `route`.
pub fn find_named<'a, T>(
    kind: &str,
    wanted: &str,
    all: &'a [Arc<T>],
    name: fn(&T) -> &str,
) -> Result<&'a Arc<T>, UnknownName> {
    let unknown = || UnknownName {
        kind: kind.into(),
        wanted: wanted.into(),
        known: all.iter().map(|each| name(each).to_owned()).collect(),
    };
    all.iter()
        .find(|each| name(each) == wanted)
        .ok_or_else(unknown)
}
