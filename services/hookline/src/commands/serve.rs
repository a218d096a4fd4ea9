//! `hookline serve`.

use clap::ValueEnum;

use super::Config;
use crate::server::{Role, Server, stop_on_signal};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: Config,
    /// The roles to run, separated by commas. By default, all
    #[arg(long, value_delimiter = ',', env = "HOOKLINE_ROLE")]
    role: Vec<Role>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let roles = if args.role.is_empty() {
        Role::value_variants()
    } else {
        &args.role
    };
    let settings = args.config.load()?;
    hookline_telemetry::init_logs("info");
    let stop = stop_on_signal()?;
    match stop
        .run_until_cancelled(Server::start(settings, roles))
        .await
    {
        Some(server) => server?.run_until(&stop).await,
        None => Ok(()),
    }
}
