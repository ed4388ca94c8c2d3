//! Indexes the rules of many rulesets, to find the few that could hold for a person.
//!
//! A *ruleset* is a named set of people. An *attribute* is a value that the directory gives a
//! person, such as `division/sales`. A ruleset with a *grace period* keeps a member for a while
//! after its rules stop holding, which is why its own name is a key too. The index only narrows the
//! search: each rule that it returns is still evaluated.

use foldhash::HashMap;

use super::condition::{Condition, Fact};
use super::directory::DirectoryFacts;
use super::rule::{Rule, Ruleset};

/// A rule with more keys than this is not indexed, and is evaluated for everyone.
const MAX_KEYS: usize = 64;

/// The index keys of a condition: names of attributes, managers and rulesets with a grace period.
/// The condition can hold only for a person who has one of them. `None` means that it could hold
/// for anyone.
type Keys<'a> = Option<Vec<&'a str>>;

/// An index from the facts about a person to the rules that could hold for them.
#[derive(Default)]
pub struct RuleIndex<'a> {
    rules: Vec<(&'a Ruleset, &'a Rule<()>)>,
    /// This map and `for_everyone` hold indexes into `rules`.
    by_key: HashMap<&'a str, Vec<usize>>,
    for_everyone: Vec<usize>,
}

impl<'a> RuleIndex<'a> {
    pub fn new(rulesets: impl Iterator<Item = &'a Ruleset>) -> Self {
        let rules = rulesets
            .flat_map(|ruleset| ruleset.rules.iter().map(move |rule| (ruleset, rule)))
            .collect();
        let mut index = Self {
            rules,
            ..Self::default()
        };
        let mut ruleset_keys = HashMap::default();
        for (position, (_, rule)) in index.rules.iter().enumerate() {
            match index_keys(&rule.condition, &mut ruleset_keys) {
                Some(keys) => keys
                    .into_iter()
                    .for_each(|key| index.by_key.entry(key).or_default().push(position)),
                None => index.for_everyone.push(position),
            }
        }
        index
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
        let indexed = own
            .filter_map(|key| self.by_key.get(key.as_str()))
            .flatten();
        let mut positions: Vec<_> = self.for_everyone.iter().chain(indexed).copied().collect();
        positions.sort();
        positions.dedup();
        positions
            .into_iter()
            .filter_map(|position| self.rules.get(position).copied())
    }
}

/// Returns a condition's keys. `ruleset_keys` remembers those of each ruleset, by its name.
fn index_keys<'a>(
    condition: &'a Condition,
    ruleset_keys: &mut HashMap<&'a str, Keys<'a>>,
) -> Keys<'a> {
    match condition {
        // Every part must hold, so the keys of any one part will do, and the fewest are best.
        Condition::All(parts) => parts
            .iter()
            .filter_map(|part| index_keys(part, ruleset_keys))
            .min_by_key(Vec::len),
        Condition::Any(parts) => index_keys_of_any(parts.iter(), ruleset_keys),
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
            if let Some(keys) = ruleset_keys.get(ruleset.name.as_str()) {
                return keys.clone();
            }
            let mut keys = index_keys_of_any(
                ruleset.rules.iter().map(|rule| &rule.condition),
                ruleset_keys,
            );
            keys.iter_mut()
                .for_each(|keys| keys.extend(ruleset.grace.map(|_| ruleset.name.as_str())));
            ruleset_keys.entry(&ruleset.name).or_insert(keys).clone()
        }
        _ => None,
    }
}

fn index_keys_of_any<'a>(
    parts: impl Iterator<Item = &'a Condition>,
    ruleset_keys: &mut HashMap<&'a str, Keys<'a>>,
) -> Keys<'a> {
    let all = parts
        .map(|part| index_keys(part, ruleset_keys))
        .collect::<Option<Vec<_>>>()?
        .concat();
    (all.len() <= MAX_KEYS).then_some(all)
}
