//! Prints the API's answers: as text for people, or as JSON for programs.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use super::table::{Table, cell};
use crate::commands::terminal::{inert, print};

/// The fields that hold bytes, in base64.
const BASE64_FIELDS: [&str; 2] = ["requestBody", "responseBody"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OutputFormat {
    Text,
    Json,
}

impl OutputFormat {
    /// One resource, a field to a line.
    pub fn one(self, resource: &Value) -> anyhow::Result<()> {
        let mut fields = Table::default();
        add_fields(&mut fields, "", resource);
        self.outcome(resource, fields.render())
    }

    /// The API's answer for programs, or `in_words` for people.
    pub fn outcome(self, answer: &Value, in_words: impl std::fmt::Display) -> anyhow::Result<()> {
        match self {
            Self::Text => print(in_words),
            Self::Json => {
                let pretty = format!("{answer:#}");
                let lines: Vec<_> = pretty.lines().map(inert).collect();
                print(lines.join("\n"))
            }
        }
    }
}

/// Leaves out what is empty, and gives a nested field its whole path.
fn add_fields(table: &mut Table, path: &str, value: &Value) {
    // A header is an object too, but its list of `values` reads better as one cell.
    if let Value::Object(fields) = value
        && !value["values"].is_array()
    {
        for (name, value) in fields {
            if path.is_empty() {
                add_fields(table, name, value);
            } else {
                add_fields(table, &format!("{path}.{name}"), value);
            }
        }
        return;
    }
    let text = if BASE64_FIELDS.contains(&path) {
        decoded(value)
    } else {
        cell(path, value)
    };
    if !text.is_empty() {
        table.add_row([path.to_owned(), text]);
    }
}

/// Bytes in base64, as text.
pub fn decoded(value: &Value) -> String {
    let base64 = value.as_str().unwrap_or_default();
    let bytes = BASE64_STANDARD.decode(base64).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into()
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
        let mut text = String::new();
        for item in items {
            text += if self.has_begun { ",\n" } else { "[\n" };
            text += &json_line(item);
            self.has_begun = true;
        }
        text
    }

    pub fn end(self) -> &'static str {
        if self.has_begun { "\n]\n" } else { "[]\n" }
    }
}
