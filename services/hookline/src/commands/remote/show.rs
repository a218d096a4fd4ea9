//! Prints the API's answers: as text for people, or as JSON for programs.

use std::io::stdout;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use super::api::Pages;
use super::table::{Column, Table, cell};
use crate::commands::terminal::{inert, print, remark, write};

/// The fields that hold bytes, in base64.
const BYTES: [&str; 2] = ["requestBody", "responseBody"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Show {
    Text,
    Json,
}

impl Show {
    /// One resource, a field to a line.
    pub fn one(self, resource: &Value) -> anyhow::Result<()> {
        let mut fields = Table::default();
        add_fields(&mut fields, "", resource);
        self.outcome(resource, fields.render())
    }

    pub fn outcome(self, answer: &Value, in_words: impl std::fmt::Display) -> anyhow::Result<()> {
        match self {
            Self::Text => print(in_words),
            Self::Json => {
                print(Vec::from_iter(format!("{answer:#}").lines().map(inert)).join("\n"))
            }
        }
    }

    /// A table, or a JSON array. `when_empty` says what to do about a list with nothing in it.
    pub async fn list(
        self,
        mut pages: Pages<'_>,
        columns: &[Column],
        when_empty: &str,
    ) -> anyhow::Result<()> {
        let (mut table, mut array, mut count) =
            (Table::with_headings(columns), JsonArray::default(), 0);
        while let Some(page) = pages.next().await? {
            count += page.len();
            match self {
                Self::Text => page.iter().for_each(|item| table.add(columns, item)),
                Self::Json => write(stdout(), array.extend(&page).as_bytes())?,
            }
        }
        match self {
            Self::Text if count == 0 => remark(when_empty),
            Self::Text => print(table.render())?,
            Self::Json => write(stdout(), array.end().as_bytes())?,
        }
        if pages.has_more() {
            remark(format_args!(
                "These are the newest {count}. For more, give --limit or --all."
            ));
        }
        Ok(())
    }
}

/// Leaves out what is empty, and gives a nested field its whole path.
fn add_fields(table: &mut Table, path: &str, value: &Value) {
    match value {
        Value::Object(fields) if !value["values"].is_array() => {
            fields.iter().for_each(|(name, value)| {
                add_fields(
                    table,
                    &if path.is_empty() {
                        name.clone()
                    } else {
                        format!("{path}.{name}")
                    },
                    value,
                );
            })
        }
        _ => {
            let text = if BYTES.contains(&path) {
                decoded(value)
            } else {
                cell(path, value)
            };
            if !text.is_empty() {
                table.add_row([path.to_owned(), text]);
            }
        }
    }
}

/// Bytes in base64, as text.
pub fn decoded(value: &Value) -> String {
    String::from_utf8_lossy(
        &BASE64_STANDARD
            .decode(value.as_str().unwrap_or_default())
            .unwrap_or_default(),
    )
    .into()
}

pub fn json_line(item: &Value) -> String {
    inert(&item.to_string())
}

/// A JSON array in pieces, so that a long one is never in memory.
#[derive(Default)]
pub struct JsonArray {
    has_begun: bool,
}

impl JsonArray {
    pub fn extend(&mut self, items: &[Value]) -> String {
        let mut before = || {
            if std::mem::replace(&mut self.has_begun, true) {
                ",\n"
            } else {
                "[\n"
            }
        };
        items
            .iter()
            .map(|item| before().to_owned() + &json_line(item))
            .collect()
    }

    pub fn end(self) -> &'static str {
        if self.has_begun { "\n]\n" } else { "[]\n" }
    }
}
