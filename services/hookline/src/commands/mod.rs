//! The command line. Each command is a file.

mod check;
mod completions;
mod demo;
mod ledger;
mod listen;
mod remote;
mod serve;
mod setup;
mod terminal;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use crate::settings::Settings;

/// Turns a platform's domain events into signed webhooks
#[derive(Parser)]
#[command(
    name = "hookline",
    version,
    after_help = "Try it, with nothing else installed:\n  hookline demo"
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, with the commands that call the API
    #[arg(long)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run all roles, or those named
    #[command(
        after_help = "Examples:\n  hookline serve --dev\n  hookline serve --config hookline.toml --role router,dispatcher"
    )]
    Serve(serve::Args),
    /// Show a burst collapse, a limit pace and a failure retried, with no setup
    #[command(after_help = "Examples:\n  hookline demo\n  hookline demo --once")]
    Demo(demo::Args),
    /// Create the topics and tables, and exit. Safe to repeat
    #[command(after_help = "Example:\n  hookline setup --config hookline.toml")]
    Setup(setup::Args),
    /// Check the settings, broker, topics and database, and report every problem
    #[command(after_help = "Example:\n  hookline check --config hookline.toml")]
    Check(Config),
    /// Look after the delivery log's database
    #[command(
        subcommand,
        after_help = "Example:\n  hookline ledger rebuild --config hookline.toml"
    )]
    Ledger(ledger::Command),
    /// Receive webhooks on this machine, verify them and print them
    #[command(after_help = "Example:\n  hookline listen --dialect standard --secret whsec_…")]
    Listen(listen::Args),
    #[command(flatten)]
    Remote(Box<remote::Command>),
    /// Print the script that completes these commands in a shell
    #[command(
        alias = "completion",
        after_help = "Example:\n  source <(hookline completions bash)"
    )]
    Completions(completions::Args),
}

#[derive(clap::Args)]
pub struct Config {
    /// The settings file. Environment variables such as HOOKLINE_KAFKA__BROKERS override it
    #[arg(long, short, env = "HOOKLINE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Config {
    /// The settings, and every problem with them.
    fn read(&self) -> (Settings, Vec<String>) {
        Settings::read(self.config.as_deref(), std::env::vars_os())
    }

    fn load(&self) -> anyhow::Result<Settings> {
        let (settings, problems) = self.read();
        crate::settings::refuse(&problems).map(|()| settings)
    }
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<()> {
        match self.command {
            Command::Serve(args) => serve::run(args).await,
            Command::Demo(args) => demo::run(args).await,
            Command::Setup(args) => setup::run(args).await,
            Command::Check(config) => check::run(config).await,
            Command::Ledger(command) => ledger::run(command).await,
            Command::Listen(args) => listen::run(args).await,
            Command::Remote(command) => remote::run(*command, self.json).await,
            Command::Completions(args) => completions::run(&args),
        }
    }
}
