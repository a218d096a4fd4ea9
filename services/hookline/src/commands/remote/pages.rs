//! Fetches one of the API's lists a page at a time, and prints it.

use std::io::stdout;

use serde_json::{Value, json};

use super::api::{ApiClient, CallError};
use super::show::{JsonArray, OutputFormat};
use super::table::{Column, Table};
use crate::commands::terminal::{print, remark, write};

const MAX_PAGE: usize = 500;

pub struct Pages<'a> {
    api: &'a ApiClient,
    path: &'static str,
    /// The field of each answer that holds the items.
    field: &'static str,
    request: Value,
    /// How many more items are wanted.
    left: usize,
    /// `None` after the last page.
    token: Option<String>,
}

impl<'a> Pages<'a> {
    /// The whole list at `path`, whose answers hold their items under `field`.
    pub fn new(
        api: &'a ApiClient,
        path: &'static str,
        field: &'static str,
        request: Value,
    ) -> Self {
        Self {
            api,
            path,
            field,
            request,
            left: usize::MAX,
            token: Some(String::new()),
        }
    }

    pub fn at_most(self, limit: usize) -> Self {
        Self {
            left: limit,
            ..self
        }
    }

    pub async fn next(&mut self) -> Result<Option<Vec<Value>>, CallError> {
        let Some(token) = &self.token else {
            return Ok(None);
        };
        if self.left == 0 {
            return Ok(None);
        }
        self.request["pagination"] =
            json!({ "pageSize": self.left.min(MAX_PAGE), "pageToken": token });
        let mut page = self.api.post(self.path, &self.request).await?;
        self.token = page["nextPageToken"]
            .as_str()
            .filter(|token| !token.is_empty())
            .map(String::from);
        let items = match page[self.field].take() {
            Value::Array(items) => items,
            _ => Vec::new(),
        };
        self.left = self.left.saturating_sub(items.len());
        Ok(Some(items))
    }

    /// Prints a table, or a JSON array. `when_empty` says what to do about a list with nothing in it.
    pub async fn show(mut self, columns: &[Column], when_empty: &str) -> anyhow::Result<()> {
        let mut table = Table::with_headings(columns);
        let mut array = JsonArray::default();
        let mut count = 0;
        while let Some(page) = self.next().await? {
            count += page.len();
            match self.api.show {
                OutputFormat::Text => {
                    for item in &page {
                        table.add(columns, item);
                    }
                }
                OutputFormat::Json => write(stdout(), array.extend(&page).as_bytes())?,
            }
        }
        match self.api.show {
            OutputFormat::Text if count == 0 => remark(when_empty),
            OutputFormat::Text => print(table.render())?,
            OutputFormat::Json => write(stdout(), array.end().as_bytes())?,
        }
        let has_more = self.token.is_some();
        if has_more {
            remark(format_args!(
                "These are the newest {count}. For more, give --limit or --all."
            ));
        }
        Ok(())
    }
}
