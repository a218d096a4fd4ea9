//! The flags that several commands share, and how they become a request's fields.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use hookline_model::event::MAX_EVENT_BYTES;
use hookline_model::{Timestamp, text};
use serde_json::{Map, Value, json};

use crate::settings::read_text;

/// How much of a log to list.
#[derive(clap::Args)]
pub struct AmountFlags {
    /// Only this many of the newest. A list shows 100 by default
    #[arg(long, short = 'n', global = true, value_name = "N")]
    limit: Option<usize>,
    /// All of them
    #[arg(long, global = true)]
    all: bool,
}

impl AmountFlags {
    pub fn or(&self, default: usize) -> usize {
        match self.limit {
            Some(limit) => limit,
            None if self.all => usize::MAX,
            None => default,
        }
    }

    pub fn for_list(&self) -> usize {
        self.or(100)
    }
}

#[derive(clap::Args)]
pub struct LimitFlags {
    /// Requests to a webhook in any 60 seconds
    #[arg(long, value_name = "N")]
    per_minute: Option<u32>,
    /// Requests to a webhook in a UTC day
    #[arg(long, value_name = "N")]
    per_day: Option<u32>,
    /// Requests to a webhook in a UTC month
    #[arg(long, value_name = "N")]
    per_month: Option<u32>,
    /// Requests in flight to a webhook
    #[arg(long, value_name = "N")]
    concurrency: Option<u32>,
}

impl LimitFlags {
    pub fn to_json(&self) -> Value {
        let Self {
            per_minute,
            per_day,
            per_month,
            concurrency,
        } = self;
        json!({ "perMinute": per_minute, "perDay": per_day, "perMonth": per_month, "concurrency": concurrency })
    }
}

/// A resource as JSON, for the fields that have no flag.
#[derive(clap::Args)]
pub struct JsonFileFlag {
    /// A JSON file with fields as the API takes them, or - for standard input. Flags win over it
    #[arg(long, short)]
    file: Option<PathBuf>,
}

impl JsonFileFlag {
    /// The file's fields, with those of the flags that were given laid over them.
    pub fn with(&self, flags: Value) -> anyhow::Result<Value> {
        let mut fields = Value::Object(Map::new());
        if let Some(file) = &self.file {
            let name = file.display();
            fields = serde_json::from_str(&read(file)?)
                .with_context(|| format!("{name} is not JSON"))?;
            ensure!(fields.is_object(), "{name} must hold a JSON object");
        }
        lay_over(&mut fields, flags);
        Ok(fields)
    }
}

/// Without the fields whose flags were not given.
pub fn given(flags: Value) -> Value {
    let mut fields = json!({});
    lay_over(&mut fields, flags);
    fields
}

/// A flag that was not given is null in `flags`, and leaves its field as it is.
fn lay_over(fields: &mut Value, flags: Value) {
    let Value::Object(flags) = flags else { return };
    for (name, value) in flags {
        match value {
            Value::Null => {}
            Value::Object(_) if fields[&name].is_object() => lay_over(&mut fields[&name], value),
            Value::Object(_) => {
                let inner = given(value);
                if inner != json!({}) {
                    fields[&name] = inner;
                }
            }
            value => fields[&name] = value,
        }
    }
}

pub fn require_change(fields: &Value) -> anyhow::Result<()> {
    ensure!(
        *fields != json!({}),
        "there is nothing to change: --help lists the flags"
    );
    Ok(())
}

/// A file's text, or for `-` that of standard input.
pub fn read(file: &Path) -> anyhow::Result<String> {
    if file != Path::new("-") {
        return read_text(file).map_err(|problem| anyhow!(problem));
    }
    // In UTF-16, the largest event takes twice its bytes.
    let most = 2 * MAX_EVENT_BYTES;
    let mut bytes = Vec::new();
    io::stdin()
        .take(most as u64 + 1)
        .read_to_end(&mut bytes)
        .context("standard input cannot be read")?;
    ensure!(
        bytes.len() <= most,
        "standard input is larger than the limit of 1 MiB"
    );
    text::decode_lines(&bytes).context("standard input")
}

/// The items of a flag such as `--event-types a,b`. With `''` it has none, which clears the list.
pub fn items(flag: &[String]) -> Option<Vec<&str>> {
    if flag.is_empty() {
        return None;
    }
    let items = flag.iter().map(|item| item.trim());
    Some(items.filter(|item| !item.is_empty()).collect())
}

pub fn organizations(flag: &[String]) -> Option<Vec<Value>> {
    let ids = items(flag)?;
    Some(ids.into_iter().map(|id| json!({ "id": id })).collect())
}

/// Such as `90s` or `2h`, in the API's form.
pub fn duration(text: &str) -> Result<String, String> {
    let duration = humantime::parse_duration(text.trim())
        .map_err(|_| "write it with a unit: 30s, 5m, 2h or 1d")?;
    Ok(format!(
        "{}.{:09}s",
        duration.as_secs(),
        duration.subsec_nanos()
    ))
}

/// A time, a date in UTC or a duration before now, in the API's form.
pub fn time(text: &str) -> Result<String, &'static str> {
    if let Ok(time) = text.parse::<Timestamp>() {
        return Ok(time.to_string());
    }
    if let Ok(midnight) = format!("{text}T00:00:00Z").parse::<Timestamp>() {
        return Ok(midnight.to_string());
    }
    if let Ok(ago) = humantime::parse_duration(text) {
        return Ok(Timestamp::EPOCH.max(Timestamp::now() - ago).to_string());
    }
    Err(
        "write it as 2026-04-06T14:00:00+02:00, as 2026-04-06 for midnight UTC, or as 2h for two hours ago",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_flags_that_were_given_replace_a_files_fields() {
        let mut fields =
            json!({"name": "a", "limits": {"perDay": 1, "perMinute": 1}, "oauth2": null});
        lay_over(
            &mut fields,
            json!({"name": null, "limits": {"perDay": 2, "perMinute": null}, "retry": {"delays": null}}),
        );
        assert_eq!(
            fields,
            json!({"name": "a", "limits": {"perDay": 2, "perMinute": 1}, "oauth2": null})
        );
    }

    #[test]
    fn a_time_needs_its_offset_and_a_date_is_in_utc() {
        assert_eq!(
            time("2026-04-06T14:00:00+02:00").unwrap(),
            "2026-04-06T12:00:00Z"
        );
        assert_eq!(time("2026-04-06").unwrap(), "2026-04-06T00:00:00Z");
        assert!(time("2026-04-06T14:00:00").is_err());
    }
}
