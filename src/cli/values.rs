//! Parses the kinds of argument that several commands take.

use std::time::Duration;

use jiff::Timestamp;

use crate::base::time::{self, DURATION_HELP};
use crate::policy::Bound;

#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error("write it like 2027-01-04T09:00:00Z")]
    Instant,
    #[error("{DURATION_HELP}")]
    Duration,
}

/// Parses a date or a date and time. A date means its midnight, and with no offset it is in UTC.
pub fn parse_instant(text: &str) -> Result<Timestamp, ValueError> {
    Bound::instant(text).ok_or(ValueError::Instant)
}

/// Parses a duration such as `8h` or `30d`.
pub fn parse_duration(text: &str) -> Result<Duration, ValueError> {
    time::parse_duration(text).ok_or(ValueError::Duration)
}
