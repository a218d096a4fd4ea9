//! `hookline clients`.

use serde_json::{Value, json};

use super::api::{ApiClient, path};
use super::options::{self, JsonFileFlag, LimitFlags};
use super::pages::Pages;
use super::table::{Column, cell};
use crate::commands::terminal::inert;

const COLUMNS: &[Column] = &[
    ("ID", "id"),
    ("NAME", "name"),
    ("PLAN", "plan"),
    ("DIALECT", "dialect"),
    ("CREATED", "createdTime"),
    ("ORGANIZATIONS", "organizations"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List clients, newest first
    #[command(alias = "ls", after_help = "Example:\n  hookline clients list --json")]
    List,
    /// Create a client
    #[command(
        alias = "add",
        after_help = "Example:\n  hookline clients create acme --name 'Acme Travel' --plan free"
    )]
    Create {
        /// The account whose events it sees. Generated when left out
        id: Option<String>,
        #[arg(long = "id", hide = true, conflicts_with = "id")]
        id_flag: Option<String>,
        #[command(flatten)]
        fields: ClientFlags,
    },
    /// Show a client
    #[command(alias = "show", after_help = "Example:\n  hookline clients get acme")]
    Get { id: String },
    /// Change a client. What is not given keeps its value
    #[command(
        alias = "edit",
        after_help = "Example:\n  hookline clients update acme --max-webhooks 100"
    )]
    Update {
        id: String,
        #[command(flatten)]
        fields: ClientFlags,
    },
    /// Delete a client, with its webhooks and keys
    #[command(aliases = ["rm", "remove"], after_help = "Example:\n  hookline clients delete acme")]
    Delete { id: String },
    /// Make a short-lived link that signs its holder in to the console as the client
    #[command(
        alias = "link",
        after_help = "Example:\n  hookline clients console-link acme"
    )]
    ConsoleLink { id: String },
}

#[derive(clap::Args)]
struct ClientFlags {
    /// What people call it
    #[arg(long)]
    name: Option<String>,
    /// A plan from the settings, or '' for the default limits
    #[arg(long)]
    plan: Option<String>,
    /// The wire format of its webhooks
    #[arg(long)]
    dialect: Option<String>,
    /// All the organizations granted to it, or '' for none
    #[arg(long, value_delimiter = ',', value_name = "ID,…", aliases = ["organization", "org", "grant"])]
    organizations: Vec<String>,
    /// How many webhooks it may have
    #[arg(long, value_name = "N")]
    max_webhooks: Option<u32>,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    document: JsonFileFlag,
}

impl ClientFlags {
    fn to_json(&self, id: Option<String>) -> anyhow::Result<Value> {
        let mut limits = self.limits.to_json();
        limits["maxWebhooks"] = self.max_webhooks.into();
        self.document.with(json!({
            "id": id,
            "name": self.name,
            "plan": self.plan,
            "dialect": self.dialect,
            "organizations": options::organizations(&self.organizations),
            "limits": limits,
        }))
    }
}

pub async fn run(args: Args, api: &ApiClient) -> anyhow::Result<()> {
    match args.command.unwrap_or(Command::List) {
        Command::List => {
            let when_empty = "There are no clients. Make one with `hookline clients create`.";
            let pages = Pages::new(api, "clients:list", "clients", json!({}));
            pages.show(COLUMNS, when_empty).await
        }
        Command::Create {
            id,
            id_flag,
            fields,
        } => {
            let client = fields.to_json(id.or(id_flag))?;
            api.show.one(&api.post("clients", &client).await?)
        }
        Command::Get { id } => api.show.one(&api.get(&path("clients", &id)).await?),
        Command::Update { id, fields } => {
            let fields = fields.to_json(None)?;
            options::require_change(&fields)?;
            let client = api.put(&path("clients", &id), &fields).await?;
            api.show.one(&client)
        }
        Command::Delete { id } => {
            let answer = api.delete(&path("clients", &id)).await?;
            api.show
                .outcome(&answer, format_args!("Deleted {}.", inert(&id)))
        }
        Command::ConsoleLink { id } => {
            let path = path("clients", &id) + "/consoleLink";
            let link = api.post(&path, &json!({})).await?;
            api.show.outcome(&link, inert(&cell("url", &link["url"])))
        }
    }
}
