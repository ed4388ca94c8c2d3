//! Parses and formats durations and timestamps, and does timestamp arithmetic that cannot overflow.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo, Timestamp};

const MAX_DURATION: Duration = Duration::from_secs(3650 * 24 * 60 * 60);

pub const DURATION_HELP: &str =
    "write a length from 1s to 3650d with its unit, such as \"90s\", \"12h\" or \"30d\"";

/// Parses a duration such as `90s` or `2 weeks`. It must be from 1 second to 3650 days.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let duration =
        Duration::try_from(span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?).ok()?;
    (Duration::from_secs(1)..=MAX_DURATION)
        .contains(&duration)
        .then_some(duration)
}

/// Adds `duration` to `start`, saturating at the latest possible timestamp.
pub fn after(start: Timestamp, duration: Duration) -> Timestamp {
    start.checked_add(duration).unwrap_or(Timestamp::MAX)
}

/// Converts `then` from another party's clock to ours, correcting for clock skew. `issued_at` is
/// the time at which that party issued the message, and is taken to correspond to our `now`.
/// A `then` that is later than `issued_at` counts as `issued_at`, so the result is never after
/// `now`.
pub fn correct_clock_skew(then: Timestamp, issued_at: Timestamp, now: Timestamp) -> Timestamp {
    now.checked_sub(issued_at.duration_since(then.min(issued_at)))
        .unwrap_or(Timestamp::MIN)
}

/// Formats a duration in the largest unit that divides it evenly, such as `30 days`.
pub fn describe(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let (length, unit) = units
        .into_iter()
        .find(|(length, _)| seconds.is_multiple_of(*length))
        .unwrap_or((1, "second"));
    format!(
        "{} {unit}{}",
        seconds / length,
        if seconds == length { "" } else { "s" }
    )
}

/// Reformats an RFC 3339 time for pages and mail. Other text is returned unchanged.
pub fn friendly(time: &str) -> String {
    time.parse::<Timestamp>().map_or_else(
        |_| time.into(),
        |instant| instant.strftime("%Y-%m-%d %H:%M UTC").to_string(),
    )
}

/// Formats a timestamp as RFC 3339, in UTC and to the second.
pub fn rfc3339(instant: Timestamp) -> String {
    format!("{instant:.0}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit_and_a_sane_length() {
        for (text, seconds) in [
            ("90s", 90),
            ("5m", 300),
            ("1h30m", 5400),
            ("30d", 2_592_000),
            ("2 weeks", 1_209_600),
        ] {
            assert_eq!(
                parse_duration(text),
                Some(Duration::from_secs(seconds)),
                "{text}"
            );
        }
        for text in [
            "",
            "12",
            "0s",
            "-1h",
            "soon",
            "1 month",
            "3651d",
            "99999999999999999999d",
        ] {
            assert_eq!(parse_duration(text), None, "{text}");
        }
    }
}
