//! Indexes the rules of many rulesets, to find the few that could hold for a person.

use foldhash::HashMap;

use super::condition::{Condition, Fact};
use super::directory::DirectoryFacts;
use super::rule::{Rule, Ruleset};

/// A rule with more marks than this is not indexed, and is evaluated for everyone.
const MOST_MARKS: usize = 64;

/// The index keys of a condition: names of attributes, managers and rulesets with a grace period.
/// The condition can hold only for a person who has one of them. `None` means that it could hold
/// for anyone.
type Marks<'a> = Option<Vec<&'a str>>;

#[derive(Default)]
pub struct Shortlist<'a> {
    rules: Vec<(&'a Ruleset, &'a Rule<()>)>,
    /// This map and `for_everyone` hold indexes into `rules`.
    by_mark: HashMap<&'a str, Vec<usize>>,
    for_everyone: Vec<usize>,
}

impl<'a> Shortlist<'a> {
    pub fn new(rulesets: impl Iterator<Item = &'a Ruleset>) -> Self {
        let rules = rulesets
            .flat_map(|ruleset| ruleset.rules.iter().map(move |rule| (ruleset, rule)))
            .collect();
        let mut shortlist = Self {
            rules,
            ..Self::default()
        };
        let mut known = HashMap::default();
        for (place, (_, rule)) in shortlist.rules.iter().enumerate() {
            match marks(&rule.condition, &mut known) {
                Some(marks) => marks
                    .into_iter()
                    .for_each(|mark| shortlist.by_mark.entry(mark).or_default().push(place)),
                None => shortlist.for_everyone.push(place),
            }
        }
        shortlist
    }

    /// Returns the rules that could hold for the person, in the order of the rulesets and their
    /// rules.
    pub(super) fn for_person(
        &self,
        facts: Option<&DirectoryFacts>,
    ) -> impl Iterator<Item = (&'a Ruleset, &'a Rule<()>)> {
        let own = facts.into_iter().flat_map(|facts| {
            facts
                .attributes
                .iter()
                .chain(&facts.manager)
                .chain(facts.managers.iter())
                .chain(facts.memberships.keys())
        });
        let marked = own
            .filter_map(|mark| self.by_mark.get(mark.as_str()))
            .flatten();
        let mut places: Vec<_> = self.for_everyone.iter().chain(marked).copied().collect();
        places.sort();
        places.dedup();
        places
            .into_iter()
            .filter_map(|place| self.rules.get(place).copied())
    }
}

fn marks<'a>(condition: &'a Condition, known: &mut HashMap<&'a str, Marks<'a>>) -> Marks<'a> {
    match condition {
        Condition::All(parts) => parts
            .iter()
            .filter_map(|part| marks(part, known))
            .min_by_key(Vec::len),
        Condition::Any(parts) => marks_of_any(parts.iter(), known),
        Condition::Fact {
            fact: Fact::Value(name) | Fact::Manager { name, .. },
            negated: false,
            ..
        } => Some(vec![name]),
        Condition::Fact {
            fact: Fact::Ruleset(ruleset),
            negated: false,
            ..
        } => {
            if let Some(marks) = known.get(ruleset.name.as_str()) {
                return marks.clone();
            }
            let mut marks = marks_of_any(ruleset.rules.iter().map(|rule| &rule.condition), known);
            marks
                .iter_mut()
                .for_each(|marks| marks.extend(ruleset.grace.map(|_| ruleset.name.as_str())));
            known.entry(&ruleset.name).or_insert(marks).clone()
        }
        _ => None,
    }
}

fn marks_of_any<'a>(
    parts: impl Iterator<Item = &'a Condition>,
    known: &mut HashMap<&'a str, Marks<'a>>,
) -> Marks<'a> {
    let all = parts
        .map(|part| marks(part, known))
        .collect::<Option<Vec<_>>>()?
        .concat();
    (all.len() <= MOST_MARKS).then_some(all)
}
