//! Holds what the directory and the manifests know about one user, for the rules to read.
//!
//! The *directory* holds *people*, read from *sources* such as a file or LDAP, and a user who signs
//! in may be linked to one of them. A *ruleset* is a named set of people, and its *manifest* is its
//! stored members. With a *grace period*, someone who stops qualifying stays a member for a while.
//! An *attribute*, such as `division/sales`, is a person's value in a *dimension*, here `division`.

use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;

use super::claims::Claims;
use super::rule::Ruleset;

#[derive(Debug, Default)]
pub struct DirectoryFacts {
    /// Whether the person is deactivated or removed.
    pub has_left: bool,
    /// When their account expires, which may be before the next sync.
    pub leaves_at: Option<Timestamp>,
    /// Whether these facts can only restrict access: they grant nothing, but whatever stops the
    /// person also stops the user. This is set if the user matches only one of the person's other
    /// addresses, or is no longer linked to them, since neither proves who they are. The
    /// other fields are filled in all the same: `Gate::judge` applies this, by judging
    /// with and without them.
    pub only_restricts: bool,
    /// The person's ids, and their email address in lower case. The list is empty for a user whom
    /// no source lists.
    pub names: Vec<String>,
    pub email: Option<String>,
    /// Each source that lists the person as active, with their profile (that source's fields for
    /// them). They are in order of rank, with the source that is marked as primary first.
    pub records: Vec<(String, Arc<Claims>)>,
    /// The ids and address of the person's direct manager, in the form of `names`.
    pub manager: Vec<String>,
    /// The names of the person's managers at any depth, limited to those that some rule asks for.
    pub managers: Arc<Vec<String>>,
    /// Whether the value that names the person's manager cannot be read, as when a cell holds a
    /// spreadsheet's error. A condition on it then holds only in a rule that keeps people out.
    pub has_unread_manager: bool,
    /// The person's attributes, such as `division/sales`.
    pub attributes: Vec<String>,
    /// The dimensions in which the person's value cannot be read, with the same effect.
    pub unread_dimensions: Vec<String>,
    /// The rulesets with a grace period whose manifest lists the person, each with the time at
    /// which the person stopped qualifying, if they have.
    pub memberships: HashMap<String, Option<Timestamp>>,
    /// The claims of the user's latest sign-in, which rulesets read in place of an older session's
    /// own claims.
    pub latest_claims: Option<Claims>,
}

impl DirectoryFacts {
    /// Drops the memberships whose grace period has not begun. A stored member who stops matching a
    /// ruleset's rules normally gets its grace period at once. Call this where no sync would ever
    /// record that, or end it, so that only a grace period which is already recorded counts.
    pub fn keep_begun_graces(&mut self) {
        self.memberships.retain(|_, lapsed_at| lapsed_at.is_some());
    }

    pub(super) fn record(&self, source: &str) -> Option<&Claims> {
        self.records
            .iter()
            .find(|(name, _)| name == source)
            .map(|(_, profile)| &**profile)
    }

    /// Returns whether the person reports to `name`, or `None` if they have no manager.
    pub(super) fn reports_to(&self, name: &str, is_indirect: bool) -> Option<bool> {
        let known = if is_indirect {
            &self.managers
        } else {
            &self.manager
        };
        (!self.manager.is_empty()).then(|| known.iter().any(|own| own == name))
    }

    /// Returns whether the dimension of `attribute`, such as `division` in `division/sales`, cannot
    /// be read for this person.
    pub(super) fn is_dimension_unreadable(&self, attribute: &str) -> bool {
        self.unread_dimensions
            .iter()
            .any(|dimension| attribute.split('/').next() == Some(dimension))
    }

    /// Yields the person's attributes in this dimension, each with its `dimension/` prefix.
    pub(super) fn values_in(&self, dimension: &str) -> impl Iterator<Item = &String> {
        self.attributes.iter().filter(move |name| {
            name.split_once('/')
                .is_some_and(|(own, _)| own == dimension)
        })
    }

    /// Returns when the person's grace period in this ruleset ends. A member who has only just
    /// stopped qualifying is in grace before the manifest records when, and gets `Timestamp::MAX`.
    /// Returns `None` if the ruleset has no grace period, or its manifest does not list the person.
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
