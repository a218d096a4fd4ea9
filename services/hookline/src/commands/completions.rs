//! `hookline completions`.

use std::io::stdout;

use clap_complete::Shell;

use super::terminal::{unless_closed, write};

#[derive(clap::Args)]
pub struct Args {
    /// The shell to write them for
    shell: Shell,
}

pub fn run(args: &Args, mut command_line: clap::Command) -> anyhow::Result<()> {
    // The generator panics when a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command_line, "hookline", &mut script);
    unless_closed(write(stdout(), &script))
}
