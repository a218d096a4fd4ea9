//! `hookline listen`: a local receiver that verifies each request, prints it, and says why one fails.
//!
//! Standard output holds only the requests. Whatever a sender wrote is escaped before it reaches
//! the terminal, and no secret is printed.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::routing::post;
use bytes::Bytes;
use hookline_dialect::{Dialect, Received, Variable, Verified, VerifyError};
use hookline_model::{MASK, Timestamp, text};
use parking_lot::Mutex;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::settings::load_dialects;

/// Well above the largest event in any envelope.
const MAX_BODY_BYTES: usize = 16 << 20;
const CREDENTIAL_HEADERS: [&str; 3] = ["authorization", "cookie", "proxy-authorization"];

#[derive(clap::Args)]
pub struct Args {
    /// The dialect that the webhook speaks
    #[arg(long, default_value = "standard")]
    dialect: String,
    /// The webhook's secret. Give it twice to accept either during a rotation
    #[arg(
        long,
        env = "HOOKLINE_SECRET",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    secret: Vec<String>,
    /// A folder of further dialects, each in a file NAME.toml
    #[arg(long, env = "HOOKLINE_DIALECTS_DIR", value_name = "DIR")]
    dialects_dir: Option<PathBuf>,
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1:9000", value_name = "IP:PORT")]
    listen: SocketAddr,
    /// Another port on that address; 0 takes any that is free
    #[arg(long)]
    port: Option<u16>,
    /// A value that the dialect signs but does not send, such as client.id=acme
    #[arg(long, value_name = "VARIABLE=VALUE", value_parser = parse_known)]
    known: Vec<(Variable, String)>,
    /// The answer to a request that verifies; 500 shows the retries. The others get 401
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u16).range(200..600))]
    status: u16,
    /// Exit after this many requests, with an error if any was refused
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print each request as one line of JSON
    #[arg(long)]
    json: bool,
}

fn parse_known(pair: &str) -> Result<(Variable, String), String> {
    let (name, value) = pair
        .split_once('=')
        .ok_or("write it as VARIABLE=VALUE, such as client.id=acme")?;
    Ok((name.parse()?, value.to_owned()))
}

/// What the handling of every request shares.
struct Verifier {
    args: Args,
    dialect: Arc<Dialect>,
    counts: Mutex<RequestCounts>,
    /// Cancelled when no more requests are wanted.
    done: CancellationToken,
}

#[derive(Clone, Copy, Default)]
struct RequestCounts {
    received: u64,
    refused: u64,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let dialect = choose_dialect(&args)?;
    let address = SocketAddr::new(args.listen.ip(), args.port.unwrap_or(args.listen.port()));
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}: try another --port"))?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    eprintln!(
        "Listening on http://{} for the dialect `{}`",
        listener.local_addr()?,
        dialect.name
    );

    let verifier = Arc::new(Verifier {
        args,
        dialect,
        counts: Mutex::default(),
        done: CancellationToken::new(),
    });
    let routes = Router::new()
        .fallback(post(receive))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES));
    let server = axum::serve(listener, routes.with_state(verifier.clone()));
    tokio::select! {
        served = server.with_graceful_shutdown(verifier.done.clone().cancelled_owned()) => served?,
        _ = interrupt.recv() => return Ok(()),
        _ = terminate.recv() => return Ok(()),
    }
    let RequestCounts { received, refused } = *verifier.counts.lock();
    ensure!(
        refused == 0,
        "{refused} of {received} requests did not verify"
    );
    Ok(())
}

fn choose_dialect(args: &Args) -> anyhow::Result<Arc<Dialect>> {
    let name = &args.dialect;
    let dialects = load_dialects(args.dialects_dir.as_deref())?;
    let dialect = dialects.get(name).with_context(|| {
        let all = Vec::from_iter(dialects.names()).join(", ");
        let nearest = text::suggestion(name, dialects.names());
        format!("there is no dialect `{name}` among {all} (--dialects-dir adds your own){nearest}")
    })?;
    ensure!(
        !args.secret.is_empty() || !dialect.is_signed(),
        "`{name}` signs its requests: give the webhook's --secret"
    );
    for secret in &args.secret {
        dialect
            .check_secret(secret)
            .map_err(|why| anyhow!("--secret: {why}"))?;
    }
    Ok(dialect.clone())
}

async fn receive(
    State(verifier): State<Arc<Verifier>>,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> (StatusCode, String) {
    let Verifier {
        args,
        dialect,
        counts,
        done,
    } = &*verifier;
    let secrets = Vec::from_iter(args.secret.iter().map(String::as_str));
    let request = Received {
        headers: &headers,
        body: &body,
        secrets: &secrets,
        now: Timestamp::now(),
        known: &args.known,
    };
    let outcome = dialect.verify(&request);
    let judged = JudgedRequest {
        path: uri.path(),
        request,
        outcome: &outcome,
    };
    let text = if args.json {
        judged.as_json()
    } else {
        judged.as_text()
    };

    let mut counts = counts.lock();
    counts.received += 1;
    if outcome.is_err() {
        counts.refused += 1;
    }
    // Writing fails once whoever read the output, such as `head`, has gone.
    if writeln!(io::stdout(), "{text}").is_err() || args.count == Some(counts.received) {
        done.cancel();
    }
    // The verdict is also the answer, so that it shows in the sender's delivery log.
    let status = match StatusCode::from_u16(args.status) {
        Ok(chosen) if outcome.is_ok() => chosen,
        _ => StatusCode::UNAUTHORIZED,
    };
    (status, judged.verdict())
}

/// A request, and whether its signature verified.
struct JudgedRequest<'a> {
    path: &'a str,
    request: Received<'a>,
    outcome: &'a Result<Verified, VerifyError>,
}

impl JudgedRequest<'_> {
    fn verdict(&self) -> String {
        match self.outcome {
            Ok(Verified::Signed { .. }) if self.request.secrets.len() == 1 => "verified".into(),
            Ok(Verified::Signed { secret }) => format!("verified with secret {}", secret + 1),
            Ok(Verified::Unsigned) => "accepted: this dialect signs nothing".into(),
            Err(refusal @ VerifyError::NotSent(variable)) => {
                format!("refused: {refusal}; give --known {variable}=VALUE")
            }
            Err(refusal) => format!("refused: {refusal}"),
        }
    }

    /// Each header once, with its values joined, or masked if they are credentials.
    fn headers(&self) -> impl Iterator<Item = (&str, String)> {
        let headers = self.request.headers;
        headers.keys().map(|name| {
            if CREDENTIAL_HEADERS.contains(&name.as_str()) {
                return (name.as_str(), MASK.to_owned());
            }
            let values = headers.get_all(name).iter();
            let values: Vec<_> = values
                .map(|value| String::from_utf8_lossy(value.as_bytes()))
                .collect();
            (name.as_str(), values.join(", "))
        })
    }

    fn as_text(&self) -> String {
        let time = Timestamp::from_seconds(self.request.now.seconds());
        let headers: String = self
            .headers()
            .map(|(name, value)| format!("  {name}: {value}\n"))
            .collect();
        let body = String::from_utf8_lossy(self.request.body).replace('\n', "\n  ");
        printable(&format!(
            "{time} POST {} {}\n{headers}  {body}\n",
            self.path,
            self.verdict()
        ))
    }

    fn as_json(&self) -> String {
        let mut headers = serde_json::Map::new();
        for (name, value) in self.headers() {
            headers.insert(name.into(), value.into());
        }
        let report = json!({
            "time": self.request.now.to_string(),
            "path": self.path,
            "verified": matches!(self.outcome, Ok(Verified::Signed { .. })),
            "verdict": self.verdict(),
            "headers": headers,
            "body": String::from_utf8_lossy(self.request.body),
        });
        printable(&report.to_string())
    }
}

/// Spells out, as JSON does, the control characters that a terminal would obey.
fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\n' | '\t' => out.push(c),
            _ if c.is_control() => out.push_str(&format!("\\u{:04x}", u32::from(c))),
            _ => out.push(c),
        }
    }
    out
}
