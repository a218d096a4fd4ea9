//! `hookline completions`.

use std::io::stdout;

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use super::terminal::{unless_closed, write};

#[derive(clap::Args)]
pub struct Args {
    /// The shell to write them for
    shell: Shell,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    // The generator panics when a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "hookline", &mut script);
    unless_closed(write(stdout(), &script))
}
