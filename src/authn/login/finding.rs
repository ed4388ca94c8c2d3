//! Defines a finding, which is one line in the report of `doorward doctor`.
//!
//! That command checks a configuration against the services that it names, such as providers.

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

const EXPIRY_WARNING_PERIOD: SignedDuration = SignedDuration::from_hours(14 * 24);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Warning,
    Error,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub level: Level,
    pub message: String,
}

impl Finding {
    pub fn ok(message: impl Into<String>) -> Self {
        Self {
            level: Level::Ok,
            message: message.into(),
        }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self {
            level: Level::Warning,
            message: message.into(),
        }
    }

    pub fn error(message: impl Into<String>) -> Self {
        Self {
            level: Level::Error,
            message: message.into(),
        }
    }

    /// Reports on an expiry date, with a warning from two weeks before it. `when_past` is the level
    /// once the date has passed.
    pub fn of_expiry(what: &str, end: Timestamp, now: Timestamp, when_past: Level) -> Self {
        let day = end.strftime("%Y-%m-%d");
        match end.duration_since(now) {
            left if !left.is_positive() => Self {
                level: when_past,
                message: format!("{what} expired on {day}"),
            },
            left if left < EXPIRY_WARNING_PERIOD => {
                Self::warning(format!("{what} expires soon, on {day}"))
            }
            _ => Self::ok(format!("{what} is valid until {day}")),
        }
    }
}
