//! Calls the REST API. The key goes to the address that was given and to no other.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Method, StatusCode, redirect};
use serde_json::Value;
use url::{Host, Url};

use super::show::OutputFormat;
use crate::commands::terminal::inert;
use crate::settings::read_text;

const CONNECT_WITHIN: Duration = Duration::from_secs(10);
/// A test waits for its endpoint, for up to the longest timeout that a webhook can have.
const ANSWER_WITHIN: Duration = Duration::from_secs(330);

#[derive(clap::Args)]
#[command(next_help_heading = "Calling the API")]
pub struct ConnectionFlags {
    /// Where Hookline listens
    #[arg(long, global = true, env = "HOOKLINE_URL", value_name = "URL", aliases = ["api", "server"])]
    #[arg(default_value = "http://127.0.0.1:8080", hide_env_values = true)]
    api_url: String,
    /// The API key
    #[arg(
        long,
        global = true,
        env = "HOOKLINE_KEY",
        hide_env_values = true,
        alias = "api-key"
    )]
    key: Option<String>,
    /// A file that holds the API key. It wins over --key
    #[arg(long, global = true, env = "HOOKLINE_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    /// The call had no effect, and would be refused again.
    #[error("{0}")]
    Refused(String),
    #[error(
        "cannot reach Hookline at {url} ({cause}): start it with `hookline serve`, or set HOOKLINE_URL"
    )]
    Unreachable { url: String, cause: String },
    /// The call may have taken effect all the same.
    #[error("{0}")]
    InDoubt(String),
}

pub struct ApiClient {
    http: reqwest::Client,
    url: String,
    key: Option<String>,
    pub show: OutputFormat,
}

impl ApiClient {
    /// `--json` among the connection's flags wins over `show`.
    pub fn new(connection: ConnectionFlags, show: OutputFormat) -> anyhow::Result<Self> {
        let url = parse_url(connection.api_url.trim()).context(
            "HOOKLINE_URL (--api-url) must be an address such as https://hooks.example.com, with no password",
        )?;
        let key = match &connection.key_file {
            Some(file) => Some(read_text(file).map_err(|problem| anyhow!(problem))?),
            None => connection.key,
        };
        let key = key
            .map(|key| key.trim().to_owned())
            .filter(|key| !key.is_empty());
        if let Some(key) = &key {
            ensure!(
                key.bytes().all(|byte| byte.is_ascii_graphic()),
                "the API key holds a space or a character that no key has: copy it again"
            );
        }
        let mut http = reqwest::Client::builder()
            .user_agent(concat!("hookline/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_WITHIN)
            .timeout(ANSWER_WITHIN);
        if url.scheme() == "http" {
            // Plain HTTP should work on a machine that has no certificate authorities.
            http = http.tls_certs_only([]);
        }
        if is_loopback(&url) {
            http = http.no_proxy();
        }
        let show = if connection.json {
            OutputFormat::Json
        } else {
            show
        };
        Ok(Self {
            http: http.build()?,
            url: url.as_str().trim_end_matches('/').into(),
            key,
            show,
        })
    }

    pub fn at(url: &str, key: &str) -> anyhow::Result<Self> {
        Self::new(
            ConnectionFlags {
                api_url: url.into(),
                key: Some(key.into()),
                key_file: None,
                json: false,
            },
            OutputFormat::Text,
        )
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub async fn get(&self, path: &str) -> Result<Value, CallError> {
        self.send(Method::GET, path, String::new()).await
    }

    pub async fn delete(&self, path: &str) -> Result<Value, CallError> {
        self.send(Method::DELETE, path, String::new()).await
    }

    pub async fn post(&self, path: &str, body: &Value) -> Result<Value, CallError> {
        self.send(Method::POST, path, body.to_string()).await
    }

    pub async fn put(&self, path: &str, body: &Value) -> Result<Value, CallError> {
        self.send(Method::PUT, path, body.to_string()).await
    }

    pub async fn send(&self, method: Method, path: &str, body: String) -> Result<Value, CallError> {
        let key = self.key.as_ref().ok_or_else(|| {
            CallError::Refused(
                "there is no API key: set HOOKLINE_KEY or HOOKLINE_KEY_FILE. \
                 `hookline serve` keeps the operator key that it made in hookline-data/operator_key"
                    .into(),
            )
        })?;
        let request = self
            .http
            .request(method, format!("{}/v1/{path}", self.url))
            .bearer_auth(key);
        let response = request
            .header("content-type", "application/json")
            .body(body)
            .send()
            .await;
        let response = response.map_err(|error| self.connection_error(error))?;
        let status = response.status();
        let body = response
            .bytes()
            .await
            .map_err(|error| self.connection_error(error))?;
        match serde_json::from_slice(&body) {
            Ok(answer @ Value::Object(_)) if status.is_success() => Ok(answer),
            answer => Err(self.error_from_answer(status, &answer.unwrap_or_default())),
        }
    }

    fn connection_error(&self, error: reqwest::Error) -> CallError {
        let is_unsent = error.is_connect();
        let url = self.url.clone();
        let error = anyhow::Error::from(error.without_url());
        let cause = inert(&error.root_cause().to_string());
        if is_unsent {
            CallError::Unreachable { url, cause }
        } else {
            CallError::InDoubt(format!("no answer came from {url} ({cause})"))
        }
    }

    fn error_from_answer(&self, status: StatusCode, answer: &Value) -> CallError {
        let explanation = match (answer["status"].as_str(), answer["message"].as_str()) {
            (Some(name), Some(message)) => {
                inert(&format!("{name}: {message}{}", advice(name, message)))
            }
            _ => format!(
                "{} answered {status}, and not as Hookline's API does: check HOOKLINE_URL",
                self.url
            ),
        };
        if status.is_server_error() {
            CallError::InDoubt(explanation)
        } else {
            CallError::Refused(explanation)
        }
    }
}

/// The API's message names one of its fields, so this names the flag that sets it.
fn advice(status: &str, message: &str) -> &'static str {
    if status == "UNAUTHENTICATED" {
        return " (check HOOKLINE_KEY)";
    }
    match message.split_once(": is required") {
        Some(("clientId", _)) => " (give --client)",
        Some(("endpointUrl", _)) => " (give --url)",
        Some(("eventTypes", _)) => " (give --event-types, with '*' for all)",
        _ => "",
    }
}

/// An address with no scheme is taken for plain HTTP.
fn parse_url(text: &str) -> Option<Url> {
    let url = if text.contains("://") {
        Url::parse(text).ok()?
    } else {
        Url::parse(&format!("http://{text}")).ok()?
    };
    let has_credentials = !url.username().is_empty() || url.password().is_some();
    let has_more_than_a_path = url.query().is_some() || url.fragment().is_some();
    let is_web_address = matches!(url.scheme(), "http" | "https");
    (is_web_address && !has_credentials && !has_more_than_a_path).then_some(url)
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

/// The path of one resource. Whatever its id holds, it stays one segment.
pub fn path(collection: &str, id: &str) -> String {
    format!("{collection}/{}", utf8_percent_encode(id, NON_ALPHANUMERIC))
}
