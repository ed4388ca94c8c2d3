//! Compares a claim's value with the operand of `at_least` or `less_than`, as a number or a time.
//!
//! Those are operators of an access rule, and the *bound* is the operand that the rule gives them.

use std::cmp::Ordering;

use jiff::{Timestamp, civil, tz::Offset};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    Integer(i64),
    Float(f64),
    Instant(Timestamp),
}

impl Bound {
    /// Reads a date or a date-time. A date is midnight, and a time with no offset is in UTC.
    pub fn instant(text: &str) -> Option<Timestamp> {
        text.parse().ok().or_else(|| {
            Offset::UTC
                .to_timestamp(text.parse::<civil::DateTime>().ok()?)
                .ok()
        })
    }

    /// Compares `value` with the bound, or returns `None` if it cannot be parsed as the bound's
    /// kind.
    /// `Ordering::Greater` means that `value` is above, or later than, the bound.
    pub fn compare(self, value: &str) -> Option<Ordering> {
        let float = || {
            value
                .parse::<f64>()
                .ok()
                .filter(|number| number.is_finite())
        };
        match self {
            // Integers are compared as integers, because a float loses digits past 2^53.
            Self::Integer(bound) => match value.parse::<i64>() {
                Ok(number) => Some(number.cmp(&bound)),
                Err(_) => float()?.partial_cmp(&(bound as f64)),
            },
            Self::Float(bound) => float()?.partial_cmp(&bound),
            Self::Instant(bound) => Some(Self::instant(value)?.cmp(&bound)),
        }
    }
}
