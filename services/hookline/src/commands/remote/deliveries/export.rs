//! `hookline deliveries export`. It holds one page at a time, and a spreadsheet takes no cell for a formula.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::ValueEnum;
use serde_json::Value;

use crate::commands::remote::pages::Pages;
use crate::commands::remote::show::{JsonArray, decoded, json_line};
use crate::commands::terminal::{inert, write};

const CSV_FIELDS: [&str; 17] = [
    "id",
    "createdTime",
    "clientId",
    "webhookId",
    "eventType",
    "eventId",
    "status",
    "success",
    "retryCount",
    "deliveredAt",
    "durationMs",
    "requestUrl",
    "responseStatus",
    "error",
    "traceId",
    "requestBody",
    "responseBody",
];
/// A little under the most that Excel holds in a cell.
const MAX_CELL_BYTES: usize = 32_000;
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(clap::Args)]
pub struct ExportFlags {
    /// By default, what the extension of --output says, and otherwise jsonl
    #[arg(long, ignore_case = true)]
    format: Option<ExportFormat>,
    /// The file to write, in place of standard output
    #[arg(long, short, value_name = "FILE", alias = "out")]
    output: Option<PathBuf>,
    /// Start with a byte-order mark, which tells Excel that a CSV file is UTF-8
    #[arg(long)]
    bom: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum ExportFormat {
    /// A delivery on each line, whole and exact
    #[value(aliases = ["ndjson", "jsonlines", "json-lines"])]
    Jsonl,
    /// The same, in one array
    Json,
    /// A row for each delivery, with its latest attempt
    Csv,
}

pub async fn run(mut pages: Pages<'_>, flags: &ExportFlags) -> anyhow::Result<()> {
    let file = flags.output.as_deref().filter(|file| *file != "-");
    let by_extension = || ExportFormat::from_str(file?.extension()?.to_str()?, true).ok();
    let format = flags
        .format
        .or_else(by_extension)
        .unwrap_or(ExportFormat::Jsonl);
    // The first page is fetched before the file is made, so that a refused call does not empty an earlier export.
    let mut next = pages.next().await?;
    let mut out: Box<dyn Write> = match file {
        Some(file) => Box::new(
            File::create(file).with_context(|| format!("{} cannot be written", file.display()))?,
        ),
        None => Box::new(io::stdout()),
    };
    if flags.bom {
        write(&mut out, "\u{feff}".as_bytes())?;
    }
    if format == ExportFormat::Csv {
        write(&mut out, format!("{}\r\n", CSV_FIELDS.join(",")).as_bytes())?;
    }
    let mut array = JsonArray::default();
    let mut count = 0;
    while let Some(page) = next {
        let bytes = match format {
            ExportFormat::Jsonl => page
                .iter()
                .flat_map(|delivery| (json_line(delivery) + "\n").into_bytes())
                .collect(),
            ExportFormat::Json => array.extend(&page).into_bytes(),
            ExportFormat::Csv => csv_rows(&page)?,
        };
        write(&mut out, &bytes)?;
        count += page.len();
        next = pages
            .next()
            .await
            .with_context(|| format!("the export is incomplete, at {count} deliveries"))?;
    }
    if format == ExportFormat::Json {
        write(out, array.end().as_bytes())?;
    }
    Ok(())
}

fn csv_rows(deliveries: &[Value]) -> anyhow::Result<Vec<u8>> {
    let mut csv = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    for delivery in deliveries {
        let cells = CSV_FIELDS.map(|field| match &delivery[field] {
            body if field.ends_with("Body") => as_text(&decoded(body)),
            Value::String(text) => as_text(text),
            Value::Null => String::new(),
            other => other.to_string(),
        });
        csv.write_record(cells)?;
    }
    Ok(csv.into_inner()?)
}

/// An apostrophe in front makes a spreadsheet show the text, and not run it.
fn as_text(text: &str) -> String {
    let mut cell = inert(text);
    if cell.len() > MAX_CELL_BYTES {
        let end = (0..=MAX_CELL_BYTES)
            .rfind(|end| cell.is_char_boundary(*end))
            .unwrap_or_default();
        cell.replace_range(end.., "…");
    }
    if cell.trim_start().starts_with(FORMULA_STARTS) {
        format!("'{cell}")
    } else {
        cell
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula() {
        assert_eq!(
            ["=1+1", " @a", "-2", "\t=1", "a=1"].map(as_text),
            ["'=1+1", "' @a", "'-2", r"\u0009=1", "a=1"]
        );
    }

    #[test]
    fn a_long_cell_is_cut_between_characters() {
        assert_eq!(as_text(&"東".repeat(20_000)), "東".repeat(10_666) + "…");
    }
}
