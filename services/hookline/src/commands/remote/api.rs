//! Calls the REST API. The key goes to the address that was given and to no other.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Method, StatusCode, redirect};
use serde_json::{Value, json};
use url::{Host, Url};

use super::show::Show;
use crate::commands::terminal::inert;
use crate::settings::read_text;

const CONNECT_WITHIN: Duration = Duration::from_secs(10);
/// A test waits for its endpoint, for up to the longest timeout that a webhook can have.
const ANSWER_WITHIN: Duration = Duration::from_secs(330);
const MAX_PAGE: usize = 500;

#[derive(clap::Args)]
#[command(next_help_heading = "Calling the API")]
pub struct Connection {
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
pub enum Failure {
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

pub struct Api {
    http: reqwest::Client,
    url: String,
    key: Option<String>,
    pub show: Show,
}

impl Api {
    pub fn new(connection: Connection, json: bool) -> anyhow::Result<Self> {
        let url = parse_url(connection.api_url.trim()).context(
            "HOOKLINE_URL (--api-url) must be an address such as https://hooks.example.com, with no password",
        )?;
        let in_file = connection
            .key_file
            .as_deref()
            .map(read_text)
            .transpose()
            .map_err(|problem| anyhow!(problem))?;
        let key = in_file
            .or(connection.key)
            .map(|key| key.trim().to_owned())
            .filter(|key| !key.is_empty());
        ensure!(
            key.iter()
                .flat_map(|key| key.bytes())
                .all(|byte| byte.is_ascii_graphic()),
            "the API key holds a space or a character that no key has: copy it again"
        );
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
        let show = if json || connection.json {
            Show::Json
        } else {
            Show::Text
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
            Connection {
                api_url: url.into(),
                key: Some(key.into()),
                key_file: None,
                json: false,
            },
            false,
        )
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub async fn get(&self, path: &str) -> Result<Value, Failure> {
        self.send(Method::GET, path, String::new()).await
    }

    pub async fn delete(&self, path: &str) -> Result<Value, Failure> {
        self.send(Method::DELETE, path, String::new()).await
    }

    pub async fn post(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.send(Method::POST, path, body.to_string()).await
    }

    pub async fn put(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.send(Method::PUT, path, body.to_string()).await
    }

    pub async fn send(&self, method: Method, path: &str, body: String) -> Result<Value, Failure> {
        let key = self.key.as_ref().ok_or_else(|| {
            Failure::Refused(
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
        let response = response.map_err(|error| self.broken(error))?;
        let (status, body) = (
            response.status(),
            response.bytes().await.map_err(|error| self.broken(error))?,
        );
        match serde_json::from_slice(&body) {
            Ok(answer @ Value::Object(_)) if status.is_success() => Ok(answer),
            answer => Err(self.refusal(status, &answer.unwrap_or_default())),
        }
    }

    fn broken(&self, error: reqwest::Error) -> Failure {
        let (is_unsent, url) = (error.is_connect(), self.url.clone());
        let cause = inert(
            &anyhow::Error::from(error.without_url())
                .root_cause()
                .to_string(),
        );
        match is_unsent {
            true => Failure::Unreachable { url, cause },
            false => Failure::InDoubt(format!("no answer came from {url} ({cause})")),
        }
    }

    fn refusal(&self, status: StatusCode, answer: &Value) -> Failure {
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
            Failure::InDoubt(explanation)
        } else {
            Failure::Refused(explanation)
        }
    }

    /// The first `limit` items of a list, which its answers hold under `field`.
    pub fn pages(
        &self,
        path: &'static str,
        field: &'static str,
        request: Value,
        limit: usize,
    ) -> Pages<'_> {
        Pages {
            api: self,
            path,
            field,
            request,
            left: limit,
            token: Some(String::new()),
        }
    }
}

/// The API names its fields, and here they are flags.
fn advice(status: &str, message: &str) -> &'static str {
    match (
        status,
        message.split_once(": is required").map(|(field, _)| field),
    ) {
        ("UNAUTHENTICATED", _) => " (check HOOKLINE_KEY)",
        (_, Some("clientId")) => " (give --client)",
        (_, Some("endpointUrl")) => " (give --url)",
        (_, Some("eventTypes")) => " (give --event-types, with '*' for all)",
        _ => "",
    }
}

fn parse_url(text: &str) -> Option<Url> {
    let url = Url::parse(&if text.contains("://") {
        text.into()
    } else {
        format!("http://{text}")
    })
    .ok()?;
    let is_plain =
        url.username().is_empty() && url.password().or(url.query()).or(url.fragment()).is_none();
    (is_plain && matches!(url.scheme(), "http" | "https")).then_some(url)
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

pub struct Pages<'a> {
    api: &'a Api,
    path: &'static str,
    field: &'static str,
    request: Value,
    left: usize,
    /// `None` after the last page.
    token: Option<String>,
}

impl Pages<'_> {
    pub async fn next(&mut self) -> Result<Option<Vec<Value>>, Failure> {
        let Some(token) = self.token.as_ref().filter(|_| self.left > 0) else {
            return Ok(None);
        };
        self.request["pagination"] =
            json!({ "pageSize": self.left.min(MAX_PAGE), "pageToken": token });
        let mut page = self.api.post(self.path, &self.request).await?;
        self.token = page["nextPageToken"]
            .as_str()
            .filter(|token| !token.is_empty())
            .map(String::from);
        let items = page[self.field]
            .as_array_mut()
            .map(std::mem::take)
            .unwrap_or_default();
        self.left = self.left.saturating_sub(items.len());
        Ok(Some(items))
    }

    /// Whether the limit left some out.
    pub fn has_more(&self) -> bool {
        self.token.is_some()
    }
}
