//! A person's membership of a ruleset, and how it begins, lapses and ends.
//!
//! A ruleset is a named set of rules that picks people, and its manifest is the stored list of its
//! members. A membership lapses when no rule holds any more. It then lasts for the ruleset's grace
//! period, if there is one, and ends.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::person::from_json;
use crate::base::time::after;
use crate::store::{Millis, PersonRow, StoreError, millis};

type Packed = (String, String, Millis, Option<Millis>);

/// One row of a manifest. It is stored as a compact JSON array, since a person may have hundreds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Packed", into = "Packed")]
pub struct Membership {
    /// The name of the ruleset, or of an attribute such as `division/sales`.
    pub ruleset: String,
    /// The label of the rule by which the person last qualified.
    pub rule: String,
    pub created_at: Millis,
    /// When the person stopped matching every rule, which starts the grace period.
    pub lapsed_at: Option<Millis>,
}

impl From<Packed> for Membership {
    fn from((ruleset, rule, created_at, lapsed_at): Packed) -> Self {
        Self {
            ruleset,
            rule,
            created_at,
            lapsed_at,
        }
    }
}

impl From<Membership> for Packed {
    fn from(
        Membership {
            ruleset,
            rule,
            created_at,
            lapsed_at,
        }: Membership,
    ) -> Self {
        (ruleset, rule, created_at, lapsed_at)
    }
}

/// What becomes of a membership when it is evaluated again.
pub enum Transition {
    Stays(Membership),
    /// The membership ends at the given instant.
    Ends(Membership, Timestamp),
}

impl Membership {
    /// Returns the person's stored memberships, including those that have lapsed.
    pub fn all_of(row: &PersonRow) -> Result<Vec<Self>, StoreError> {
        from_json(&row.memberships)
    }

    /// Returns the end of the grace period. It is computed from the lapse, so that a change of
    /// `grace` also applies to grace periods that have begun. Returns `None` if the membership has
    /// not lapsed.
    pub fn expires_at(&self, grace: Option<Duration>) -> Option<Timestamp> {
        self.lapsed_at
            .map(|at| after(at.instant(), grace.unwrap_or_default()))
    }

    /// Returns the membership of a person for whom `rule` holds now. It keeps the start time of
    /// `former`, their membership until now.
    pub fn qualified(ruleset: &str, rule: &str, former: Option<&Self>, now: Timestamp) -> Self {
        let created_at = former.map_or(millis(now), |former| former.created_at);
        Self {
            ruleset: ruleset.into(),
            rule: rule.into(),
            created_at,
            lapsed_at: None,
        }
    }

    /// Starts or continues the grace period of a membership for which no rule holds, or ends the
    /// membership if no grace is left.
    pub fn lapsed(self, grace: Option<Duration>, now: Timestamp) -> Transition {
        let lapsed = Self {
            lapsed_at: self.lapsed_at.or(grace.map(|_| millis(now))),
            ..self
        };
        match lapsed.expires_at(grace).filter(|_| grace.is_some()) {
            Some(end) if now < end => Transition::Stays(lapsed),
            end => Transition::Ends(lapsed, end.unwrap_or(now)),
        }
    }
}
