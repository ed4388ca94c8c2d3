//! Normalises a file's date columns to the form `2027-01-04`, the only one that rules compare.
//!
//! The file is a CSV or JSON export of people. A time other than midnight is kept, as in
//! `2027-01-04T21:30:00`.

use foldhash::HashMap;
use jiff::civil::{Date, DateTime, Time};
use serde_json::Value;

use super::row::Row;
use crate::config::directory::DateOrder;
use crate::config::sheet::{SheetError, error_at_line};
use crate::directory::notes::Notes;
use crate::policy::{Bound, is_same_name};

/// How many of a column's first values are sampled. It is a date column if most of them are dates.
const SAMPLE_SIZE: usize = 20;
/// The formats that leave no doubt about the order. A date with points is taken as day first.
const UNAMBIGUOUS: [&str; 11] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%d.%m.%Y",
];
const TIMES: [&str; 4] = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p"];
/// A two-digit year that would be later than this belongs to the century before.
const MAX_TWO_DIGIT_YEAR: i16 = 2049;
const DAY_FIRST: [&str; 3] = ["%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y"];
const MONTH_FIRST: [&str; 3] = ["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y"];

/// Normalises the columns that look like dates, and those in `compared`, which rules compare with
/// dates. The columns in `exempt` are left as they are. `order` is the source's `dates` setting. It
/// is an error if the order of day and month matters and cannot be told, or if the dates contradict
/// it or each other. A cell that is no date stays as it is.
pub fn normalize(
    rows: &mut [Row],
    order: Option<DateOrder>,
    compared: &[&str],
    exempt: &[&str],
) -> Result<(), SheetError> {
    // Maps each column to the number of values sampled, and how many of them are dates.
    let mut samples: HashMap<&str, (usize, usize)> = HashMap::default();
    for (column, value) in rows
        .iter()
        .filter_map(|row| row.content.as_ref().ok())
        .flatten()
    {
        if let (Some(text), (seen @ ..SAMPLE_SIZE, dates)) =
            (value.as_str(), samples.entry(column).or_default())
        {
            *seen += 1;
            *dates += usize::from(interpretations(text) != [None, None]);
        }
    }
    let is_dated = |(column, (seen, dates)): &(&str, (usize, usize))| {
        (dates * 2 > *seen || is_among(compared, column)) && !is_among(exempt, column)
    };
    let mut columns: Vec<_> = samples
        .into_iter()
        .filter(is_dated)
        .map(|(column, _)| column.to_owned())
        .collect();
    columns.sort();
    let mut cells = Vec::new();
    for Row { line, content } in rows {
        let dated = content
            .iter_mut()
            .flatten()
            .filter(|(column, _)| columns.contains(column));
        cells.extend(dated.map(|(_, value)| {
            (
                *line,
                interpretations(value.as_str().unwrap_or_default()),
                value,
            )
        }));
    }
    // An export writes all its dates in one order, so any unambiguous date decides the order.
    let only_day_first = cells
        .iter()
        .find(|(_, dates, _)| matches!(dates, [Some(_), None]));
    let only_month_first = cells
        .iter()
        .find(|(_, dates, _)| matches!(dates, [None, Some(_)]));
    let help = "set the source's `dates` to \"day_first\" or \"month_first\", or write dates like 2027-01-04";
    let is_day_first = match (order, only_day_first, only_month_first) {
        (Some(DateOrder::DayFirst), _, Some((line, _, value)))
        | (Some(DateOrder::MonthFirst), Some((line, _, value)), _) => {
            return Err(error_at_line(
                *line,
                format!("the date {value} is not in the order that `dates` names"),
                help,
            ));
        }
        (None, Some((line, ..)), Some((other, ..))) => {
            return Err(error_at_line(
                *line,
                format!(
                    "a date here has the day first, but one in line {other} has the month first"
                ),
                "write all dates one way",
            ));
        }
        (None, None, None)
            if let Some((line, _, value)) =
                cells.iter().find(|(_, [one, other], _)| one != other) =>
        {
            return Err(error_at_line(
                *line,
                format!("the date {value} may have its day or its month first"),
                help,
            ));
        }
        (order, day_first, _) => order == Some(DateOrder::DayFirst) || day_first.is_some(),
    };
    for (_, [day_first, month_first], value) in cells {
        if let Some(date) = if is_day_first { day_first } else { month_first } {
            *value = Value::from(if date.time() == Time::midnight() {
                date.date().to_string()
            } else {
                date.to_string()
            });
        }
    }
    Ok(())
}

fn is_among(names: &[&str], column: &str) -> bool {
    names.iter().any(|name| is_same_name(name, column))
}

/// Adds a warning for each column in `compared` that has values which are not dates. Call it after
/// `normalize`.
pub fn note_unread(rows: &[Row], compared: &[&str], notes: &mut Notes) {
    for name in compared {
        let cells = rows
            .iter()
            .flat_map(|row| row.content.iter().flatten().map(|cell| (row.line, cell)));
        let is_unread = |value: &Value| {
            !value.is_null()
                && value
                    .as_str()
                    .is_none_or(|text| !text.is_empty() && Bound::instant(text).is_none())
        };
        let mut unread =
            cells.filter(|(_, (column, value))| is_same_name(name, column) && is_unread(value));
        if let Some((line, (column, value))) = unread.next() {
            let value = value.to_string();
            let count = unread.count() + 1;
            notes.add(|| format!("line {line}: rules compare `{column}` with a date, and {value:.100} is not a date \
                ({count} in all); save the column as dates, like 2027-01-04"));
        }
    }
}

/// Parses `text` twice: with the day first, and with the month first.
fn interpretations(text: &str) -> [Option<DateTime>; 2] {
    let read_time = |text| {
        TIMES
            .iter()
            .find_map(|format| Time::strptime(format, text).ok())
    };
    let timed = text
        .split_once(':')
        .and_then(|(start, _)| text.split_at_checked(start.rfind(' ')?));
    let (text, time) = timed.map_or((text, Some(Time::midnight())), |(date, time)| {
        (date, read_time(time.trim()))
    });
    let read_date = |format: &&str| match Date::strptime(format, text).ok()? {
        date if format.ends_with("%y") && date.year() > MAX_TWO_DIGIT_YEAR => {
            date.with().year(date.year() - 100).build().ok()
        }
        // `%Y` also accepts two digits, so a year before 1900 is rejected.
        date => Some(date).filter(|date| date.year() >= 1900),
    };
    let read = |formats: &[&str]| Some(formats.iter().find_map(read_date)?.to_datetime(time?));
    read(&UNAMBIGUOUS).map_or_else(
        || [read(&DAY_FIRST), read(&MONTH_FIRST)],
        |date| [Some(date); 2],
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn normalized(values: &[&str], order: Option<DateOrder>) -> String {
        let row = |(value, line): (&&str, usize)| Row {
            line,
            content: Ok([("start".to_owned(), Value::from(*value))]
                .into_iter()
                .collect()),
        };
        let mut rows: Vec<_> = values.iter().zip(2..).map(row).collect();
        match normalize(&mut rows, order, &[], &[]) {
            Ok(()) => rows
                .into_iter()
                .flat_map(|row| row.content)
                .map(|row| row["start"].as_str().unwrap().to_owned())
                .collect::<Vec<_>>()
                .join(" "),
            Err(error) => format!("line {}: {error}", error.line.unwrap()),
        }
    }

    #[test]
    fn every_spelling_of_a_date_reads_the_same() {
        for first in [
            "2027/01/04",
            "4 Jan 2027",
            "January 4, 2027",
            "04-Jan-27",
            "4.1.2027",
            "04/01/2027",
            "4/1/27",
            "2027-01-04 00:00:00",
        ] {
            assert_eq!(
                normalized(&[first, "25/12/2026", "n/a"], None),
                "2027-01-04 2026-12-25 n/a",
                "{first}"
            );
        }
        assert_eq!(
            normalized(&["1/4/2027", "12/25/2026"], None),
            "2027-01-04 2026-12-25"
        );
        assert_eq!(
            normalized(&["25/1/68", "25/1/2027 9:30 PM"], None),
            "1968-01-25 2027-01-25T21:30:00"
        );
        assert_eq!(normalized(&["1.2.10", "10-20-30"], None), "1.2.10 10-20-30");
    }

    #[test]
    fn an_order_that_cannot_be_told_is_asked_for() {
        assert_eq!(
            normalized(&["1/1/2027", "4/1/2027"], None),
            "line 3: the date \"4/1/2027\" may have its day or its month first"
        );
        assert_eq!(
            normalized(&["4/1/2027"], Some(DateOrder::DayFirst)),
            "2027-01-04"
        );
        assert_eq!(
            normalized(&["4/1/2027"], Some(DateOrder::MonthFirst)),
            "2027-04-01"
        );
        assert!(
            normalized(&["25/1/2027"], Some(DateOrder::MonthFirst)).contains("not in the order")
        );
        assert!(
            normalized(&["25/1/2027", "1/25/2027"], None)
                .contains("one in line 3 has the month first")
        );
    }
}
