//! `doorward audit` exports the audit trail, oldest entry first. It reads one page at a time, so
//! that memory use does not grow with the trail.

use std::io::{self, BufWriter, Write};

use csv::{QuoteStyle, WriterBuilder};
use serde_json::Value;

use super::{Failure, Options, with_admin};
use crate::admin::AuditQuery;
use crate::admin::views::AuditEntry;
use crate::config::Purpose;
use crate::store::Paging;

const PAGE_SIZE: usize = 2000;
/// The columns of the CSV form. Each must be the name of a field in an `AuditEntry`'s JSON.
const COLUMNS: [&str; 14] = [
    "id",
    "at",
    "event",
    "actor",
    "actor_id",
    "client_ip",
    "user",
    "user_id",
    "route",
    "policy",
    "rule",
    "detail",
    "count",
    "last_at",
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The output format [default: jsonl, or json with --json]
    #[arg(long)]
    format: Option<Format>,
    #[command(flatten)]
    query: AuditQuery,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// JSON Lines: one object on each line
    Jsonl,
    /// One JSON array
    Json,
    /// CSV with a heading row; text that a spreadsheet would run as a formula gets a leading '
    Csv,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<(), Failure> {
    let format = arguments.format.unwrap_or(if options.json {
        Format::Json
    } else {
        Format::Jsonl
    });
    with_admin(options, Purpose::Store, async |admin| {
        let mut paging = Paging::first(PAGE_SIZE);
        let mut out = BufWriter::new(io::stdout());
        loop {
            let page = admin.audit(&arguments.query, &paging).await?;
            let position = PagePosition {
                is_first: paging.after.is_none(),
                is_last: page.next.is_none(),
            };
            match write_page(&mut out, format, &page.rows, position) {
                // The reader has stopped, as `head` does, which is no failure.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
                written => written?,
            }
            paging.after = page.next;
            if paging.after.is_none() {
                return Ok(());
            }
        }
    })
}

/// Where a page lies in the export. It decides whether headings and brackets are written.
#[derive(Clone, Copy)]
struct PagePosition {
    is_first: bool,
    is_last: bool,
}

fn write_page(
    out: &mut impl Write,
    format: Format,
    entries: &[AuditEntry],
    position: PagePosition,
) -> io::Result<()> {
    let PagePosition { is_first, is_last } = position;
    let lines = || {
        entries
            .iter()
            .map(serde_json::to_string)
            .collect::<Result<Vec<_>, _>>()
    };
    match format {
        Format::Jsonl => lines()?
            .iter()
            .try_for_each(|line| writeln!(out, "{line}"))?,
        Format::Json => {
            let start = if is_first {
                "["
            } else if entries.is_empty() {
                ""
            } else {
                ","
            };
            writeln!(
                out,
                "{start}{}{}",
                lines()?.join(",\n"),
                if is_last { "]" } else { "" }
            )?;
        }
        Format::Csv => {
            let mut table = WriterBuilder::new()
                .quote_style(QuoteStyle::Always)
                .from_writer(Vec::new());
            if is_first {
                table.write_record(COLUMNS)?;
            }
            for entry in entries {
                let fields = serde_json::to_value(entry)?;
                table.write_record(COLUMNS.map(|name| format_cell(fields.get(name))))?;
            }
            out.write_all(
                &table
                    .into_inner()
                    .map_err(csv::IntoInnerError::into_error)?,
            )?;
        }
    }
    out.flush()
}

/// Formats a CSV cell. Text that begins like a formula gets a leading apostrophe, because a
/// spreadsheet would otherwise run it, even when it is quoted.
fn format_cell(value: Option<&Value>) -> String {
    match value {
        Some(Value::String(text))
            if text
                .trim_start_matches([' ', '\n'])
                .starts_with(['=', '+', '-', '@', '\t', '\r']) =>
        {
            format!("'{text}")
        }
        Some(Value::String(text)) => text.clone(),
        Some(Value::Number(number)) => number.to_string(),
        _ => String::new(),
    }
}
