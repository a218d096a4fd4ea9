//! `hookline setup`.

use std::time::{Duration, Instant};

use anyhow::bail;
use hookline_ledger::Ledger;
use hookline_registry::Registry;
use hookline_stream::retry::{Patience, keep_trying};
use hookline_telemetry::Health;

use super::check::egress_problem;
use super::config_flag::ConfigFlag;
use crate::server::{RunningFollower, create_topics, open_log};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// How long to keep trying a broker or a database that cannot be used. A mistake in the settings is told at once
    #[arg(long, env = "HOOKLINE_SETUP_WAIT", default_value = "0s", value_parser = humantime::parse_duration)]
    wait: Duration,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.config.load()?;
    hookline_telemetry::init_logs("warn");
    if let Some(problem) = egress_problem(&settings) {
        bail!(problem);
    }
    // The steps share one wait.
    let patience = Patience::Limited {
        since: Instant::now(),
        wait: args.wait,
    };
    let health = Health::default();
    keep_trying(patience, || create_topics(&settings)).await?;
    let follower =
        RunningFollower::start(open_log(&settings, &health)?, Registry::default(), &health)?;
    keep_trying(patience, || follower.registry.check_layout()).await?;
    follower.stop().await?;
    // On Kafka, a SQLite ledger belongs to the one process that serves it, which creates it.
    if settings.kafka.is_none() || settings.has_ledger_url {
        let ledger = Ledger::open(settings.ledger.clone())?;
        keep_trying(patience, || async { Ok(ledger.migrate().await?) }).await?;
    }
    println!("The topics and tables are ready.");
    Ok(())
}
