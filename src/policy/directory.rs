//! What the directory and the manifests know of one user.

use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;

use super::claims::Claims;
use super::rule::Ruleset;

#[derive(Debug, Default)]
pub struct DirectoryFacts {
    /// Deactivated or removed.
    pub has_left: bool,
    /// When their account expires, which may be before the next sync.
    pub leaves_at: Option<Timestamp>,
    /// The user has only one of this person's other addresses, or is no longer linked to them. That opens nothing, but
    /// what stops the person stops them.
    pub only_restricts: bool,
    /// Their ids, and their address in lower case. Empty for a user whom no source lists.
    pub names: Vec<String>,
    pub email: Option<String>,
    /// Each source that has them as active, with their profile there. The primary one is first.
    pub records: Vec<(String, Arc<Claims>)>,
    /// Their manager's names.
    pub manager: Vec<String>,
    /// The names of their managers at any depth, as far as some rule asks for them.
    pub managers: Arc<Vec<String>>,
    /// Who their manager is cannot be read.
    pub has_unread_manager: bool,
    /// Like `division/sales`.
    pub attributes: Vec<String>,
    /// The dimensions whose value for them cannot be read.
    pub unread_dimensions: Vec<String>,
    /// The rulesets with a grace whose manifest has them, and since when no rule has held.
    pub memberships: HashMap<String, Option<Timestamp>>,
    /// What rulesets read in place of an older session's own claims.
    pub latest_claims: Option<Claims>,
}

impl DirectoryFacts {
    /// From here on, a membership holds without its rules only if the manifest has it as expiring.
    pub fn keep_begun_graces(&mut self) {
        self.memberships.retain(|_, lapsed_at| lapsed_at.is_some());
    }

    pub(super) fn record(&self, source: &str) -> Option<&Claims> {
        self.records
            .iter()
            .find(|(name, _)| name == source)
            .map(|(_, profile)| &**profile)
    }

    /// `None` if they have no manager.
    pub(super) fn reports_to(&self, name: &str, is_indirect: bool) -> Option<bool> {
        let known = if is_indirect {
            &self.managers
        } else {
            &self.manager
        };
        (!self.manager.is_empty()).then(|| known.iter().any(|own| own == name))
    }

    /// `attribute` is like `division/sales`.
    pub(super) fn cannot_tell(&self, attribute: &str) -> bool {
        self.unread_dimensions
            .iter()
            .any(|dimension| attribute.split('/').next() == Some(dimension))
    }

    pub(super) fn values_in(&self, dimension: &str) -> impl Iterator<Item = &String> {
        self.attributes.iter().filter(move |name| {
            name.split_once('/')
                .is_some_and(|(own, _)| own == dimension)
        })
    }

    /// A member who has only just stopped qualifying is in grace before the manifest says since when.
    pub(super) fn grace_ends(&self, ruleset: &Ruleset) -> Option<Timestamp> {
        let grace = ruleset.grace?;
        let lapsed_at = self.memberships.get(&ruleset.name)?;
        Some(
            lapsed_at
                .and_then(|at| at.checked_add(grace).ok())
                .unwrap_or(Timestamp::MAX),
        )
    }
}
