//! `hookline deliveries`.

mod export;
mod filter;
mod log;
mod tail;

use anyhow::ensure;
use serde_json::{Value, json};

pub use self::filter::DeliveryFilterFlags;
use self::log::{COLUMNS, DeliveryLogView, delivery_path};
use super::api::ApiClient;
use super::options::{AmountFlags, given};
use super::show::OutputFormat;
use super::table::{Column, Table, cell};
use crate::commands::terminal::{inert, print};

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
    filter: DeliveryFilterFlags,
    #[command(flatten)]
    amount: AmountFlags,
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
    Tail(tail::TailFlags),
    /// Write all deliveries, newest first, as JSON Lines or CSV
    #[command(after_help = "Examples:
  hookline deliveries export > log.jsonl
  hookline deliveries export --client acme --since 7d --format csv --output week.csv")]
    Export(export::ExportFlags),
}

pub async fn run(args: Args, api: &ApiClient) -> anyhow::Result<()> {
    let filter = &args.filter;
    let amount = &args.amount;
    let mut log = DeliveryLogView {
        api,
        webhook: args.webhook,
        client: args.client,
    };
    match args.command.unwrap_or(Command::List { of: None }) {
        Command::List { of } => {
            log.webhook = of.or(log.webhook);
            let pages = log.pages(filter.to_json()).at_most(amount.for_list());
            pages.show(COLUMNS, "There are no such deliveries.").await
        }
        Command::Get { id } => show(api, api.get(&delivery_path(&id)).await?),
        Command::Redeliver { id } => {
            let path = delivery_path(&id) + "/redeliver";
            let request = given(json!({ "webhookId": log.webhook }));
            show_sent(api, api.post(&path, &request).await?)
        }
        Command::Tail(flags) => tail::run(&log, filter, amount.or(10), &flags).await,
        Command::Export(flags) => {
            let pages = log.pages(filter.to_json()).at_most(amount.or(usize::MAX));
            export::run(pages, &flags).await
        }
    }
}

fn show(api: &ApiClient, mut delivery: Value) -> anyhow::Result<()> {
    if api.show == OutputFormat::Json {
        return api.show.one(&delivery);
    }
    let attempts = delivery["attempts"].take();
    api.show.one(&delivery)?;
    let Some(attempts) = attempts.as_array().filter(|attempts| !attempts.is_empty()) else {
        return Ok(());
    };
    let mut table = Table::with_headings(ATTEMPT_COLUMNS);
    for attempt in attempts {
        table.add(ATTEMPT_COLUMNS, attempt);
    }
    print(format_args!("\n{}", table.render()))
}

/// Shows a delivery that has just been sent, and fails if that attempt did.
pub fn show_sent(api: &ApiClient, delivery: Value) -> anyhow::Result<()> {
    let latest = delivery["attempts"]
        .as_array()
        .and_then(|attempts| attempts.last())
        .unwrap_or(&delivery);
    let has_succeeded = latest["success"] == true;
    let error = inert(&cell("error", &latest["error"]));
    let shown = show(api, delivery);
    ensure!(has_succeeded, "the delivery failed: {error}");
    shown
}
