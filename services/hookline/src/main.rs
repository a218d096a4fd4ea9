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
    let cli = commands::Cli::parse();
    let ran = tokio::runtime::Runtime::new()
        .map_err(anyhow::Error::from)
        .and_then(|tokio| {
            let ran = tokio.block_on(cli.run());
            // What is left can only be a question to a broker that is down.
            tokio.shutdown_background();
            ran
        });
    match ran {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("hookline: {error:#}");
            ExitCode::FAILURE
        }
    }
}
