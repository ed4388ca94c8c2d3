//! Records an evaluation as a tree that shows each condition, the values it saw and its result.
//!
//! A trace explains a decision to a person, and never affects it. A result is *in doubt* when it
//! cannot be told. A *source* is where the directory reads people from, and a *cell* is one field
//! of a person there. A *label* is a named list of values that the route supplies.

use std::fmt::Write;

use serde::Serialize;

use super::case::Case;
use super::claims::{Claims, Found};
use super::comparison::{ClaimSource, Comparison, Test};
use super::labels::Labels;
use super::truth::Truth;

const MAX_VALUES_SHOWN: usize = 8;
const MAX_CHARS_SHOWN: usize = 160;
/// How alike two claims' names must be for a hint, from 0 (nothing in common) to 1 (the same).
const MIN_NAME_SIMILARITY: f64 = 0.8;

/// One step of a trace, such as a policy, a rule or a condition.
#[derive(Debug, Default, Serialize)]
pub struct Node {
    /// The policy, rule or condition, as it is shown.
    pub what: String,
    pub result: String,
    /// The user's or the request's values that the condition tested.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub seen: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub children: Vec<Node>,
    /// The rule's id, if this node is a rule that took effect.
    #[serde(skip)]
    applied: Option<usize>,
}

impl Node {
    pub fn new(what: String, result: &str) -> Self {
        Self {
            what,
            result: result.into(),
            ..Self::default()
        }
    }

    pub fn with_notes(self, notes: impl IntoIterator<Item: Into<String>>) -> Self {
        Self {
            notes: notes.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    pub(super) fn with_seen(self, seen: Vec<String>) -> Self {
        Self { seen, ..self }
    }

    pub(super) fn with_applied_rule(self, applied: Option<usize>) -> Self {
        Self { applied, ..self }
    }

    /// Makes a placeholder for a step that would reveal a person's directory data.
    pub(super) fn hidden(what: String) -> Self {
        Self::new(what, "hidden")
            .with_notes(["it reads the directory, which needs the permission directory.read"])
    }

    /// Returns the ids of the rules that took effect, in this node and its descendants.
    pub fn applied_rules(&self) -> Vec<usize> {
        self.applied
            .into_iter()
            .chain(self.children.iter().flat_map(Self::applied_rules))
            .collect()
    }

    /// Renders the tree as text, with one line for each node or note.
    pub fn lines(&self) -> Vec<String> {
        let cut = self.what.chars().nth(MAX_CHARS_SHOWN).map_or("", |_| "…");
        let mut head = format!("{:.MAX_CHARS_SHOWN$}{cut}: {}", self.what, self.result);
        if let Some(shown) = self.seen.chunks(MAX_VALUES_SHOWN).next() {
            let _ = write!(head, "; saw {shown:?}");
            if self.seen.len() > shown.len() {
                let _ = write!(head, " and {} more", self.seen.len() - shown.len());
            }
        }
        let rail = if self.children.is_empty() { ' ' } else { '│' };
        let mut lines = vec![head];
        lines.extend(self.notes.iter().map(|note| format!("{rail}  ({note})")));
        for (index, child) in self.children.iter().enumerate() {
            let (first, rest) = if index + 1 == self.children.len() {
                ("└─ ", "   ")
            } else {
                ("├─ ", "│  ")
            };
            let prefixes = std::iter::once(first).chain(std::iter::repeat(rest));
            lines.extend(
                prefixes
                    .zip(child.lines())
                    .map(|(prefix, line)| format!("{prefix}{line}")),
            );
        }
        lines
    }
}

/// Builds a trace from the leaves up. When tracing is off, it calls none of the closures passed to
/// it.
pub(super) struct Tracer(Option<Vec<Node>>);

impl Tracer {
    pub fn new(is_on: bool) -> Self {
        Self(is_on.then(Vec::new))
    }

    /// Returns the current position, for a later `group` or `discard`.
    pub fn position(&self) -> usize {
        self.0.as_ref().map_or(0, Vec::len)
    }

    pub fn leaf(&mut self, node: impl FnOnce() -> Node) {
        self.group(self.position(), node);
    }

    /// Makes the nodes since `start` the children of a new one.
    pub fn group(&mut self, start: usize, node: impl FnOnce() -> Node) {
        if let Some(nodes) = &mut self.0 {
            let children = nodes.split_off(start);
            nodes.push(Node { children, ..node() });
        }
    }

    /// Forgets the nodes since `start`.
    pub fn discard(&mut self, start: usize) {
        self.0.iter_mut().for_each(|nodes| nodes.truncate(start));
    }

    pub fn finish(self) -> Vec<Node> {
        self.0.unwrap_or_default()
    }
}

/// Explains a comparison's result, where the values alone do not.
pub(super) fn notes(
    comparison: &Comparison,
    found: &Found<'_>,
    truth: Truth,
    claims: &Claims,
    labels: &Labels,
) -> Vec<String> {
    let mut notes = Vec::new();
    if found.withheld {
        let note = match comparison.reads {
            ClaimSource::Source(_) => "its cell in the source cannot be read",
            ClaimSource::Person => {
                "the provider withheld this claim, or its cell in the source cannot be read"
            }
            ClaimSource::Session | ClaimSource::Addresses => "the provider withheld this claim",
        };
        return vec![note.into()];
    }
    if found.has_only_ids && truth == Truth::InDoubt && !comparison.asks_only_for_ids(labels) {
        return vec![
            "the provider withheld this claim, and only ids could be fetched in its place".into(),
        ];
    }
    if found.values.is_empty() {
        notes.push(
            if found.present {
                "the claim has no value"
            } else {
                "the claim is missing"
            }
            .into(),
        );
        notes.extend(similar_name(&comparison.claim, claims).filter(|_| !found.present));
    } else if comparison.result_before_negation(found, labels).is_none() {
        notes.push("its values are empty".into());
    } else if let Some(value) = comparison
        .unreadable_value(found)
        .filter(|_| truth == Truth::InDoubt)
    {
        notes.push(format!("{value:?} is not the kind of value (number or date) that the condition compares it with"));
    } else if truth == Truth::InDoubt {
        // Every other cause of doubt has been dealt with above.
        notes.push("`in_list` needs a single value, but the claim has several; use `any_of` to match any of them".into());
    } else if comparison.result_before_negation(found, labels) == Some(false) {
        let near = found
            .values
            .iter()
            .find(|value| comparison.loosely_matches(value));
        notes.extend(near.map(|value| {
            format!("near miss: {value:?} differs only in letter case or surrounding space")
        }));
    }
    if let Test::Label(_, name) = &comparison.test {
        notes.push(format!(
            "the label is {:?}",
            labels.get(name).map(Vec::as_slice).unwrap_or_default()
        ));
    }
    notes
}

/// Returns a note about a claim whose name is close to `wanted`, in case the rule misspells it.
fn similar_name(wanted: &str, claims: &Claims) -> Option<String> {
    if claims.find_in_any_case(wanted).present {
        let spelled = claims
            .0
            .keys()
            .find(|name| Case::IgnoreUnicode.fold(name) == Case::IgnoreUnicode.fold(wanted));
        let spelled = spelled.map_or("a claim".into(), |name| format!("the claim {name:?}"));
        return Some(format!(
            "near miss: {spelled} differs only in letter case; see `claim_names`"
        ));
    }
    let is_near = |name: &&String| {
        strsim::normalized_damerau_levenshtein(name, wanted) >= MIN_NAME_SIMILARITY
    };
    claims
        .0
        .keys()
        .find(is_near)
        .map(|name| format!("near miss: there is a claim {name:?}"))
}
