//! Lays text out in columns. Every cell is made inert, so one row is always one line.

use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::commands::terminal::inert;

/// A longer cell pushes its own row along, and not the whole column.
const WIDEST_COLUMN: usize = 64;

/// A heading, and the field under it.
pub type Column = (&'static str, &'static str);

#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn with_headings(columns: &[Column]) -> Self {
        Self {
            rows: vec![
                columns
                    .iter()
                    .map(|(heading, _)| heading.to_string())
                    .collect(),
            ],
        }
    }

    pub fn add(&mut self, columns: &[Column], item: &Value) {
        self.add_row(columns.iter().map(|(_, field)| cell(field, &item[field])));
    }

    pub fn add_row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(
            cells
                .into_iter()
                .map(|cell| {
                    if cell.is_empty() {
                        "-".into()
                    } else {
                        inert(&cell)
                    }
                })
                .collect(),
        );
    }

    pub fn render(&self) -> String {
        let widest = |column: usize| {
            self.rows
                .iter()
                .map(|row| row[column].width())
                .max()
                .unwrap_or_default()
        };
        let widths = Vec::from_iter((0..self.rows.first().map_or(0, Vec::len)).map(widest));
        let line = |row: &Vec<String>| {
            let padded = row.iter().zip(&widths).map(|(cell, width)| {
                cell.clone()
                    + &" ".repeat(WIDEST_COLUMN.min(*width).saturating_sub(cell.width()) + 2)
            });
            padded.collect::<String>().trim_end().to_owned()
        };
        Vec::from_iter(self.rows.iter().map(line)).join("\n")
    }
}

/// A field's value in brief: a time to the second, a list with commas, and nothing for what is unset.
pub fn cell(field: &str, value: &Value) -> String {
    let is_time = field == "time" || field.ends_with("Time") || field.ends_with("At");
    match value {
        Value::Null => String::new(),
        Value::Number(status) if field == "responseStatus" && status.as_u64() == Some(0) => {
            String::new()
        }
        Value::String(text) if is_time => text
            .split_once('.')
            .map_or(text.clone(), |(whole, _)| format!("{whole}Z")),
        Value::String(text) if matches!(field, "waitingFor" | "waitedFor" | "trigger") => {
            let word = text.split_once('_').map_or(text.as_str(), |(_, word)| word);
            if word == "UNSPECIFIED" {
                String::new()
            } else {
                word.into()
            }
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(|item| cell("", item))).join(","),
        _ => value
            .get("id")
            .or(value.get("values"))
            .map_or_else(|| value.to_string(), |inner| cell("", inner)),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn columns_line_up_under_wide_characters_and_a_row_stays_one_line() {
        let columns = [
            ("NAME", "name"),
            ("GRANTS", "organizations"),
            ("CREATED", "createdTime"),
        ];
        let mut table = Table::with_headings(&columns);
        table.add(
            &columns,
            &json!({"name": "東京都", "createdTime": "2026-04-06T12:00:00.123456Z"}),
        );
        table.add(
            &columns,
            &json!({"name": "a\nb", "organizations": [{"id": "x"}, {"id": "y"}]}),
        );
        assert_eq!(
            table.render(),
            "NAME    GRANTS  CREATED\n東京都  -       2026-04-06T12:00:00Z\na\\nb    x,y     -"
        );
    }
}
