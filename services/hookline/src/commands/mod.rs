//! The command line. Each command is a file.

mod check;
mod completions;
mod config_flag;
mod demo;
mod ledger;
mod listen;
mod remote;
mod serve;
mod setup;
mod terminal;

use clap::{CommandFactory, Parser, Subcommand};

use self::config_flag::ConfigFlag;
use self::remote::OutputFormat;
use crate::settings::misspelt_flag_variables;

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
    Check(ConfigFlag),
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

impl Cli {
    pub async fn run(self) -> anyhow::Result<()> {
        if matches!(self.command, Command::Listen(_) | Command::Remote(_)) {
            warn_of_misspelt_flag_variables();
        }
        match self.command {
            Command::Serve(args) => serve::run(args).await,
            Command::Demo(args) => demo::run(args).await,
            Command::Setup(args) => setup::run(args).await,
            Command::Check(config) => check::run(config).await,
            Command::Ledger(command) => ledger::run(command).await,
            Command::Listen(args) => listen::run(args).await,
            Command::Remote(command) => {
                let show = if self.json {
                    OutputFormat::Json
                } else {
                    OutputFormat::Text
                };
                remote::run(*command, show).await
            }
            Command::Completions(args) => completions::run(&args, Self::command()),
        }
    }
}

/// For the commands that read no settings, and so would not otherwise look at the environment's names.
fn warn_of_misspelt_flag_variables() {
    let environment: Vec<_> = std::env::vars_os().collect();
    terminal::warn(&misspelt_flag_variables(&environment));
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::settings::FLAG_VARIABLES;

    fn variables_of(command: &clap::Command) -> BTreeSet<&str> {
        let own = command
            .get_arguments()
            .filter_map(|flag| flag.get_env()?.to_str());
        own.chain(command.get_subcommands().flat_map(variables_of))
            .collect()
    }

    #[test]
    fn the_settings_know_every_variable_that_stands_for_a_flag() {
        assert_eq!(
            variables_of(&Cli::command()),
            BTreeSet::from(FLAG_VARIABLES)
        );
    }
}
