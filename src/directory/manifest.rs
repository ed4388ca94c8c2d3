//! One person's rows of the manifests, and how they move on.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::person::from_json;
use crate::base::time::after;
use crate::store::{Millis, PersonRow, StoreError, millis};

type Packed = (String, String, Millis, Option<Millis>);

/// Stored as an array, since a person may have hundreds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Packed", into = "Packed")]
pub struct Membership {
    pub ruleset: String,
    pub rule: String,
    pub created_at: Millis,
    /// Since when no rule has held.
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

pub enum Step {
    Stays(Membership),
    /// With the instant.
    Ends(Membership, Timestamp),
}

impl Membership {
    pub fn all_of(row: &PersonRow) -> Result<Vec<Self>, StoreError> {
        from_json(&row.memberships)
    }

    /// What the stored form of every such row contains.
    pub fn fragment(ruleset: &str, rule: Option<&str>) -> String {
        let names = serde_json::json!(
            [Some(ruleset), rule]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
        )
        .to_string();
        format!("{},", names.strip_suffix(']').unwrap_or(&names))
    }

    /// Counted from the lapse, so that a change of `grace` reaches those who are in it.
    pub fn expires_at(&self, grace: Option<Duration>) -> Option<Timestamp> {
        self.lapsed_at
            .map(|at| after(at.instant(), grace.unwrap_or_default()))
    }

    /// `rule` holds now. `former` is their row until now.
    pub fn qualified(ruleset: &str, rule: &str, former: Option<&Self>, now: Timestamp) -> Self {
        let created_at = former.map_or(millis(now), |former| former.created_at);
        Self {
            ruleset: ruleset.into(),
            rule: rule.into(),
            created_at,
            lapsed_at: None,
        }
    }

    /// No rule holds now.
    pub fn lapsed(self, grace: Option<Duration>, now: Timestamp) -> Step {
        let lapsed = Self {
            lapsed_at: self.lapsed_at.or(grace.map(|_| millis(now))),
            ..self
        };
        match lapsed.expires_at(grace).filter(|_| grace.is_some()) {
            Some(end) if now < end => Step::Stays(lapsed),
            end => Step::Ends(lapsed, end.unwrap_or(now)),
        }
    }
}
