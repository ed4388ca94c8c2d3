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

pub fn parse_instant(text: &str) -> Result<Timestamp, ValueError> {
    Bound::instant(text).ok_or(ValueError::Instant)
}

pub fn parse_duration(text: &str) -> Result<Duration, ValueError> {
    time::parse_duration(text).ok_or(ValueError::Duration)
}
