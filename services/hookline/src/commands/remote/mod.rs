//! The commands that call a running Hookline. They use the REST API and nothing else.

mod api;
mod clients;
mod dead_letters;
mod deliveries;
mod keys;
mod options;
mod others;
mod pages;
mod publish;
mod show;
mod smoke;
mod table;
mod webhook_flags;
mod webhooks;

use self::api::{ApiClient, ConnectionFlags};
pub use self::show::OutputFormat;
use super::terminal::unless_closed;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Publish events from JSON, a JSON array or JSON Lines
    ///
    /// A file is checked whole, and nothing is published if any event in it is bad. A pipe is
    /// published as it comes, up to its first bad event.
    #[command(after_help = r#"Examples:
  hookline publish events.jsonl
  echo '{"type":"trip.created","accountId":"acme","data":{"id":1}}' | hookline publish"#)]
    Publish(Remote<publish::Args>),
    /// Manage the platform's customers
    #[command(
        alias = "client",
        after_help = "Examples:
  hookline clients
  hookline clients create acme --name 'Acme Travel' --organizations biz_1,biz_2
  hookline clients update acme --per-minute 1000"
    )]
    Clients(Remote<clients::Args>),
    /// Manage API keys
    #[command(
        alias = "key",
        after_help = "Examples:
  hookline keys create --client acme
  hookline keys create --role publisher --name billing
  hookline keys revoke key_…"
    )]
    Keys(Remote<keys::Args>),
    /// Manage webhooks, test them and replay what they missed
    #[command(
        alias = "webhook",
        after_help = "Examples:
  hookline webhooks list --json
  hookline webhooks create --client acme --url https://example.com/in --event-types 'trip.*'
  hookline webhooks test whk_…
  hookline webhooks replay whk_… --since 2h"
    )]
    Webhooks(Remote<webhooks::Args>),
    /// Read, follow and export the delivery log
    #[command(
        alias = "delivery",
        after_help = "Examples:
  hookline deliveries list --webhook whk_… --failed
  hookline deliveries list --event-id 7d0c…
  hookline deliveries tail
  hookline deliveries export --since 2026-04-01 --format csv > april.csv"
    )]
    Deliveries(Remote<deliveries::Args>),
    /// See and republish the records that could not be read as events
    #[command(
        aliases = ["dead-letter", "deadletters", "dead_letters"],
        after_help = "Examples:
  hookline dead-letters list
  hookline dead-letters republish 17 --file mended.json"
    )]
    DeadLetters(Remote<dead_letters::Args>),
    /// List who changed what, and when
    #[command(after_help = "Example:\n  hookline audit --client acme")]
    Audit(Remote<others::AuditArgs>),
    /// List the catalogue of event types
    #[command(after_help = "Example:\n  hookline event-types --json")]
    EventTypes(Remote<others::EventTypesArgs>),
    /// Seal every webhook's secrets with the first of encryption_keys
    ///
    /// To replace an encryption key: add the new one last on every replica, then move it first, run
    /// this, and drop the old one.
    #[command(alias = "reseal-secrets", after_help = "Example:\n  hookline reseal")]
    Reseal(ConnectionFlags),
    /// Send one event through a running deployment, and clean up. It needs the operator key
    #[command(after_help = "Example:\n  hookline smoke --timeout 30s")]
    Smoke(Remote<smoke::Args>),
}

// A command's own arguments, and the flags that say which API to call.
#[derive(clap::Args)]
pub struct Remote<T: clap::Args> {
    #[command(flatten)]
    args: T,
    #[command(flatten)]
    connection: ConnectionFlags,
}

/// `show` is what the flags before the command's name ask for.
pub async fn run(command: Command, show: OutputFormat) -> anyhow::Result<()> {
    let api = |connection| ApiClient::new(connection, show);
    let ran = match command {
        Command::Publish(Remote { args, connection }) => {
            publish::run(args, &api(connection)?).await
        }
        Command::Clients(Remote { args, connection }) => {
            clients::run(args, &api(connection)?).await
        }
        Command::Keys(Remote { args, connection }) => keys::run(args, &api(connection)?).await,
        Command::Webhooks(Remote { args, connection }) => {
            webhooks::run(args, &api(connection)?).await
        }
        Command::Deliveries(Remote { args, connection }) => {
            deliveries::run(args, &api(connection)?).await
        }
        Command::DeadLetters(Remote { args, connection }) => {
            dead_letters::run(args, &api(connection)?).await
        }
        Command::Audit(Remote { args, connection }) => others::audit(args, &api(connection)?).await,
        Command::EventTypes(Remote { connection, .. }) => {
            others::event_types(&api(connection)?).await
        }
        Command::Smoke(Remote { args, connection }) => smoke::run(args, &api(connection)?).await,
        Command::Reseal(connection) => others::reseal(&api(connection)?).await,
    };
    unless_closed(ran)
}
