//! Reads and checks the step-up requirement of a route or the console.
//!
//! A *step-up* is a new sign-in, which is asked for because the last one is too old or too weak.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::reader::{Item, Table};
use crate::base::quoting::quoted;
use crate::base::time::after;
use crate::policy::Claims;

/// How recent and how strong a sign-in must be.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StepUpRequirement {
    /// The longest time since the user authenticated at the provider. `None` means no limit.
    pub max_age: Option<Duration>,
    /// The accepted `acr` values. If this is empty, `acr` is not checked.
    pub acr: Vec<String>,
}

/// The reason why a sign-in does not meet a step-up requirement.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StepUpError {
    #[error(
        "the sign-in's `acr` is {}, and `acr` requires one of {}",
        .found.as_deref().map_or_else(|| "missing".into(), quoted),
        .wanted.join(", ")
    )]
    WrongAcr {
        found: Option<String>,
        wanted: Vec<String>,
    },
    #[error("there is a `max_age`, and the provider did not say when the user signed in")]
    UnknownAge,
    #[error("the user signed in {seconds} s ago, which is past `max_age`")]
    TooOld { seconds: i64 },
}

impl StepUpRequirement {
    /// Returns the time until which a sign-in meets the requirement, or the reason why it does not.
    /// Without a `max_age`, that time is `Timestamp::MAX`. `authenticated_at` is `None` if the
    /// provider did not state it.
    pub fn met_until(
        &self,
        claims: &Claims,
        authenticated_at: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<Timestamp, StepUpError> {
        let acr = claims.string("acr");
        if !self.acr.is_empty() && !self.acr.iter().any(|wanted| Some(wanted.as_str()) == acr) {
            return Err(StepUpError::WrongAcr {
                found: acr.map(String::from),
                wanted: self.acr.clone(),
            });
        }

        let Some(max_age) = self.max_age else {
            return Ok(Timestamp::MAX);
        };
        let authenticated_at = authenticated_at.ok_or(StepUpError::UnknownAge)?;
        let until = after(authenticated_at, max_age);
        if now < until {
            Ok(until)
        } else {
            Err(StepUpError::TooOld {
                seconds: now.duration_since(authenticated_at).as_secs(),
            })
        }
    }
}

/// Reads the step-up requirement from a table's `max_age` and `acr`.
pub fn read(table: &Table<'_>) -> StepUpRequirement {
    StepUpRequirement {
        max_age: table.optional("max_age", Item::duration),
        acr: table
            .optional("acr", Item::at_least_one_text)
            .unwrap_or_default(),
    }
}
