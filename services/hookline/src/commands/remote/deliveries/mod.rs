//! `hookline deliveries`.

mod export;
mod filter;
mod tail;

use anyhow::bail;
use serde_json::{Value, json};

pub use self::filter::Filter;
use super::api::{Api, Pages, path};
use super::options::{Amount, given};
use super::show::Show;
use super::table::{Column, Table, cell};
use crate::commands::terminal::{inert, print};

const COLUMNS: &[Column] = &[
    ("TIME", "createdTime"),
    ("ID", "id"),
    ("WEBHOOK", "webhookId"),
    ("STATUS", "status"),
    ("HTTP", "responseStatus"),
    ("EVENT TYPE", "eventType"),
    ("WAITS FOR", "waitingFor"),
    ("ERROR", "error"),
];
const ATTEMPT_COLUMNS: &[Column] = &[
    ("ATTEMPT", "number"),
    ("TIME", "deliveredAt"),
    ("TRIGGER", "trigger"),
    ("HTTP", "responseStatus"),
    ("MS", "durationMs"),
    ("ERROR", "error"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// Only this webhook's
    #[arg(long, global = true, value_name = "ID", alias = "webhook-id")]
    webhook: Option<String>,
    /// Only this client's
    #[arg(long, global = true, value_name = "ID", alias = "client-id")]
    client: Option<String>,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    amount: Amount,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List deliveries, newest first
    #[command(
        alias = "ls",
        after_help = "Example:\n  hookline deliveries list --status retrying --since 1h"
    )]
    List {
        /// The same as --webhook
        #[arg(value_name = "WEBHOOK")]
        of: Option<String>,
    },
    /// Show a delivery: its latest request and response, and every attempt
    #[command(
        alias = "show",
        after_help = "Example:\n  hookline deliveries get 6287108a-…"
    )]
    Get { id: String },
    /// Send a delivery once more with the same id, and fail unless the endpoint accepts it
    #[command(aliases = ["resend", "retry"], after_help = "Example:\n  hookline deliveries redeliver 6287108a-…")]
    Redeliver { id: String },
    /// Show the last 10 deliveries, and then each new one and each further attempt
    #[command(aliases = ["follow", "watch"], after_help = "Example:\n  hookline deliveries tail --failed")]
    Tail(tail::Options),
    /// Write all deliveries, newest first, as JSON Lines or CSV
    #[command(after_help = "Examples:
  hookline deliveries export > log.jsonl
  hookline deliveries export --client acme --since 7d --format csv --output week.csv")]
    Export(export::Options),
}

/// Whose deliveries.
struct Log<'a> {
    api: &'a Api,
    webhook: Option<String>,
    client: Option<String>,
}

impl Log<'_> {
    fn pages(&self, filter: Value, limit: usize) -> Pages<'_> {
        let request =
            given(json!({ "webhookId": self.webhook, "clientId": self.client, "filter": filter }));
        self.api
            .pages("webhooks/deliveries:list", "deliveries", request, limit)
    }
}

fn at(id: &str) -> String {
    path("webhooks/deliveries", id)
}

pub async fn run(
    Args {
        command,
        webhook,
        client,
        filter,
        amount,
    }: Args,
    api: &Api,
) -> anyhow::Result<()> {
    let mut log = Log {
        api,
        webhook,
        client,
    };
    match command.unwrap_or(Command::List { of: None }) {
        Command::List { of } => {
            log.webhook = of.or(log.webhook);
            api.show
                .list(
                    log.pages(filter.to_json(), amount.for_list()),
                    COLUMNS,
                    "There are no such deliveries.",
                )
                .await
        }
        Command::Get { id } => show(api, api.get(&at(&id)).await?),
        Command::Redeliver { id } => show_sent(
            api,
            api.post(
                &(at(&id) + "/redeliver"),
                &given(json!({ "webhookId": log.webhook })),
            )
            .await?,
        ),
        Command::Tail(options) => tail::run(&log, &filter, amount.or(10), &options).await,
        Command::Export(options) => {
            export::run(log.pages(filter.to_json(), amount.or(usize::MAX)), &options).await
        }
    }
}

fn show(api: &Api, mut delivery: Value) -> anyhow::Result<()> {
    if api.show == Show::Json {
        return api.show.one(&delivery);
    }
    let attempts = delivery["attempts"].take();
    api.show.one(&delivery)?;
    let Some(attempts) = attempts.as_array().filter(|attempts| !attempts.is_empty()) else {
        return Ok(());
    };
    let mut table = Table::with_headings(ATTEMPT_COLUMNS);
    attempts
        .iter()
        .for_each(|attempt| table.add(ATTEMPT_COLUMNS, attempt));
    print(format_args!("\n{}", table.render()))
}

/// Shows a delivery that has just been sent, and fails if that attempt did.
pub fn show_sent(api: &Api, delivery: Value) -> anyhow::Result<()> {
    let latest = delivery["attempts"]
        .as_array()
        .and_then(|attempts| attempts.last())
        .unwrap_or(&delivery);
    let failure = (latest["success"] != true).then(|| inert(&cell("error", &latest["error"])));
    let shown = show(api, delivery);
    match failure {
        Some(error) => bail!("the delivery failed: {error}"),
        None => shown,
    }
}
