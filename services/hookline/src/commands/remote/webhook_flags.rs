//! The flags that set a webhook's fields.

use clap::builder::BoolishValueParser;
use serde_json::{Map, Value, json};

use super::options::{self, JsonFileFlag, LimitFlags};

#[derive(clap::Args)]
pub struct WebhookFlags {
    /// Where requests go
    #[arg(long, aliases = ["endpoint-url", "endpoint"])]
    pub url: Option<String>,
    /// The types to receive, with * as a wildcard
    #[arg(long, value_delimiter = ',', value_name = "TYPE,…", aliases = ["event-type", "events", "event", "types", "type"])]
    event_types: Vec<String>,
    /// What people call it
    #[arg(long)]
    name: Option<String>,
    /// Only the events of these organizations, or '' for all that the client may see
    #[arg(long, value_delimiter = ',', value_name = "ID,…", aliases = ["organization", "org"])]
    organizations: Vec<String>,
    /// The signing secret. A new webhook gets a generated one by default
    #[arg(long, alias = "secret-token", allow_hyphen_values = true)]
    secret: Option<String>,
    /// The wire format
    #[arg(long)]
    dialect: Option<String>,
    /// A header for every request. Repeat it for more; together they replace the stored ones
    #[arg(long, short = 'H', value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// A condition on the data, such as '/booking/status EQ active'. Repeat it for more
    #[arg(long, value_name = "PATH OP [VALUE]", value_parser = filter)]
    filter: Vec<Value>,
    /// How long to wait for an answer, such as 10s
    #[arg(long, value_parser = options::duration)]
    timeout: Option<String>,
    /// The wait after each failed attempt, such as 5s,5m,1h, or '' for one attempt only
    #[arg(long, value_delimiter = ',', value_name = "DELAY,…", value_parser = delay, alias = "retries")]
    retry: Vec<String>,
    /// Send one at a time, in the order published
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    ordered: Option<bool>,
    /// Whether to send at all
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    active: Option<bool>,
    /// Whether to check the endpoint's certificate
    #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
    verify_ssl: Option<bool>,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    document: JsonFileFlag,
}

impl WebhookFlags {
    pub fn to_json(&self, client: Option<String>) -> anyhow::Result<Value> {
        self.document.with(json!({
            "clientId": client,
            "endpointUrl": self.url,
            "eventTypes": options::items(&self.event_types),
            "name": self.name,
            "organizations": options::organizations(&self.organizations),
            "secretToken": self.secret,
            "dialect": self.dialect,
            "headers": self.headers()?,
            "filters": (!self.filter.is_empty()).then_some(&self.filter),
            "timeout": self.timeout,
            "retry": { "delays": options::items(&self.retry) },
            "ordered": self.ordered,
            "isActive": self.active,
            "verifySsl": self.verify_ssl,
            "limits": self.limits.to_json(),
        }))
    }

    /// These are not parsed by clap, whose error would quote a bad header along with its secret.
    fn headers(&self) -> anyhow::Result<Map<String, Value>> {
        let mut headers = Map::new();
        for line in &self.header {
            let Some((name, value)) = line.split_once(':') else {
                anyhow::bail!("write --header as 'Name: value'")
            };
            let header = headers
                .entry(name.trim())
                .or_insert_with(|| json!({ "values": [] }));
            if let Some(values) = header["values"].as_array_mut() {
                values.push(value.trim().into());
            }
        }
        Ok(headers)
    }
}

fn delay(text: &str) -> Result<String, String> {
    if text.is_empty() {
        Ok(String::new())
    } else {
        options::duration(text)
    }
}

/// The value is JSON or, failing that, a string.
fn filter(text: &str) -> Result<Value, &'static str> {
    let (path, rest) = text
        .trim()
        .split_once(' ')
        .ok_or("write it as PATH OP VALUE, such as '/total GT 100'")?;
    let (op, value) = rest.trim().split_once(' ').unwrap_or((rest.trim(), ""));
    let mut filter = json!({ "path": path, "op": op.to_uppercase() });
    if !value.is_empty() {
        filter["value"] = serde_json::from_str(value).unwrap_or_else(|_| value.trim().into());
    }
    Ok(filter)
}
