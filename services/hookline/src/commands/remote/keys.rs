//! `hookline keys`.

use anyhow::ensure;
use serde_json::json;

use super::api::{ApiClient, path};
use super::options::given;
use super::pages::Pages;
use super::table::Column;
use crate::commands::terminal::{inert, remark};

const COLUMNS: &[Column] = &[
    ("ID", "id"),
    ("ROLE", "role"),
    ("CLIENT", "clientId"),
    ("CREATED", "createdTime"),
    ("NAME", "name"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// The client whose keys to list, or for whom to create one
    #[arg(long, global = true, value_name = "ID", alias = "client-id")]
    client: Option<String>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List keys, newest first
    #[command(
        alias = "ls",
        after_help = "Example:\n  hookline keys list --client acme"
    )]
    List,
    /// Create a key. It is shown this once
    #[command(
        alias = "add",
        after_help = "Examples:\n  hookline keys create --client acme\n  hookline keys create --role publisher"
    )]
    Create {
        /// What the key may do
        #[arg(long, default_value = "client", ignore_case = true)]
        role: KeyRoleChoice,
        /// What it is for
        #[arg(long)]
        name: Option<String>,
    },
    /// Revoke a key
    #[command(aliases = ["delete", "rm", "remove"], after_help = "Example:\n  hookline keys revoke key_…")]
    Revoke { id: String },
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "UPPERCASE")]
enum KeyRoleChoice {
    /// Manage one client's webhooks and read its log
    Client,
    /// Publish events: for everyone, or with --client for that one
    Publisher,
}

pub async fn run(Args { command, client }: Args, api: &ApiClient) -> anyhow::Result<()> {
    match command.unwrap_or(Command::List) {
        Command::List => {
            let when_empty = "There are no keys. Make one with `hookline keys create`.";
            let request = given(json!({ "clientId": client }));
            let pages = Pages::new(api, "keys:list", "keys", request);
            pages.show(COLUMNS, when_empty).await
        }
        Command::Create { role, name } => {
            ensure!(
                role == KeyRoleChoice::Publisher || client.is_some(),
                "give --client ID, or --role publisher"
            );
            let request = given(json!({ "role": role, "clientId": client, "name": name }));
            api.show.one(&api.post("keys", &request).await?)?;
            remark("Keep the key: it is not shown again.");
            Ok(())
        }
        Command::Revoke { id } => {
            let answer = api.delete(&path("keys", &id)).await?;
            api.show
                .outcome(&answer, format_args!("Revoked {}.", inert(&id)))
        }
    }
}
