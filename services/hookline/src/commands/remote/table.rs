//! Lays text out in columns. Every cell is made inert, so one row is always one line.

use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::commands::terminal::inert;

/// A longer cell pushes its own row along, and not the whole column.
const WIDEST_COLUMN: usize = 64;
/// The spaces between two columns.
const GAP: usize = 2;

/// A heading, and the field under it.
pub type Column = (&'static str, &'static str);

#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn with_headings(columns: &[Column]) -> Self {
        let headings = columns.iter().map(|(heading, _)| heading.to_string());
        Self {
            rows: vec![headings.collect()],
        }
    }

    pub fn add(&mut self, columns: &[Column], item: &Value) {
        self.add_row(columns.iter().map(|(_, field)| cell(field, &item[field])));
    }

    pub fn add_row(&mut self, cells: impl IntoIterator<Item = String>) {
        let shown = |cell: String| {
            if cell.is_empty() {
                "-".into()
            } else {
                inert(&cell)
            }
        };
        self.rows.push(cells.into_iter().map(shown).collect());
    }

    pub fn render(&self) -> String {
        let column_count = self.rows.first().map_or(0, Vec::len);
        let widths: Vec<_> = (0..column_count)
            .map(|column| self.width_of(column))
            .collect();
        let mut lines = Vec::new();
        for row in &self.rows {
            let mut line = String::new();
            for (cell, width) in row.iter().zip(&widths) {
                line += cell;
                line += &" ".repeat(width.saturating_sub(cell.width()) + GAP);
            }
            lines.push(line.trim_end().to_owned());
        }
        lines.join("\n")
    }

    fn width_of(&self, column: usize) -> usize {
        let widest = self.rows.iter().map(|row| row[column].width()).max();
        widest.unwrap_or_default().min(WIDEST_COLUMN)
    }
}

/// A field's value in brief: a time to the second, a list with commas, and nothing for what is unset.
pub fn cell(field: &str, value: &Value) -> String {
    let is_time = field == "time" || field.ends_with("Time") || field.ends_with("At");
    let is_prefixed_enum = matches!(field, "waitingFor" | "waitedFor" | "trigger");
    match value {
        Value::Null => String::new(),
        // A status of 0 means that no answer came.
        Value::Number(status) if field == "responseStatus" && status.as_u64() == Some(0) => {
            String::new()
        }
        Value::String(text) if is_time => match text.split_once('.') {
            Some((to_the_second, _)) => format!("{to_the_second}Z"),
            None => text.clone(),
        },
        // The first word of such a value only repeats the name of its protobuf enum.
        Value::String(text) if is_prefixed_enum => {
            let word = text.split_once('_').map_or(text.as_str(), |(_, word)| word);
            if word == "UNSPECIFIED" {
                String::new()
            } else {
                word.into()
            }
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(|item| cell("", item))).join(","),
        // An organization is shown by its id, and a header by its values.
        _ => match value.get("id").or(value.get("values")) {
            Some(inner) => cell("", inner),
            None => value.to_string(),
        },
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
