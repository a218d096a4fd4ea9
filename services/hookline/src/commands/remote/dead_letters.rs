//! `hookline dead-letters`.

use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Map, Value, json};

use super::api::{ApiClient, path};
use super::options::{self, AmountFlags, given};
use super::pages::Pages;
use super::show::json_line;
use super::table::Column;

const COLUMNS: &[Column] = &[
    ("ID", "id"),
    ("TIME", "createdTime"),
    ("TOPIC", "topic"),
    ("PARTITION", "partition"),
    ("OFFSET", "offset"),
    ("REASON", "reason"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    amount: AmountFlags,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List dead letters, newest first. With --json, each has its record
    #[command(
        alias = "ls",
        after_help = "Example:\n  hookline dead-letters list --all --json"
    )]
    List,
    /// Publish a dead letter as an event, mended by a new value or further headers
    #[command(
        alias = "retry",
        after_help = "Example:\n  hookline dead-letters republish 17 --file mended.json"
    )]
    Republish {
        id: String,
        /// Replaces the record's value; - for standard input
        #[arg(long, short)]
        file: Option<PathBuf>,
        /// Added to the record's headers. Repeat it for more
        #[arg(long, short = 'H', value_name = "NAME: VALUE", value_parser = header)]
        header: Vec<(String, Value)>,
    },
}

fn header(line: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = line
        .split_once([':', '='])
        .ok_or("write it as 'name: value'")?;
    Ok((name.trim().into(), value.trim().into()))
}

pub async fn run(Args { command, amount }: Args, api: &ApiClient) -> anyhow::Result<()> {
    match command.unwrap_or(Command::List) {
        Command::List => {
            Pages::new(api, "deadLetters:list", "deadLetters", json!({}))
                .at_most(amount.for_list())
                .show(COLUMNS, "There are no dead letters.")
                .await
        }
        Command::Republish { id, file, header } => {
            let value = match file {
                Some(file) => Some(BASE64_STANDARD.encode(options::read(&file)?)),
                None => None,
            };
            let request = given(json!({ "value": value, "headers": Map::from_iter(header) }));
            let answer = api
                .post(&(path("deadLetters", &id) + "/republish"), &request)
                .await?;
            api.show.outcome(
                &answer,
                format_args!("Published the event {}.", json_line(&answer["id"])),
            )
        }
    }
}
