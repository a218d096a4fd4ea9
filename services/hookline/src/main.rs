//! The `hookline` binary: its command line, its settings, and the wiring of the roles.

mod commands;
mod server;
mod settings;

use std::process::ExitCode;

use clap::Parser;

/// Most of what a delivery allocates is freed on another thread, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match run(commands::Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("hookline: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(cli: commands::Cli) -> anyhow::Result<()> {
    let tokio = tokio::runtime::Runtime::new()?;
    let ran = tokio.block_on(cli.run());
    // Dropping the runtime would wait for its blocking tasks. By now such a task can only be a
    // request to a broker that is down, whose answer nobody needs.
    tokio.shutdown_background();
    ran
}
