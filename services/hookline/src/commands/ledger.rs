//! `hookline ledger`.

use hookline_ledger::Ledger;
use hookline_telemetry::Health;
use indicatif::ProgressBar;
use tokio::runtime::Handle;

use super::config_flag::ConfigFlag;
use crate::server::open_log;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Empty the database and fill it again from the log
    ///
    /// On Kafka, every role may go on running meanwhile. With the embedded log, stop Hookline first.
    Rebuild(ConfigFlag),
}

pub async fn run(Command::Rebuild(config): Command) -> anyhow::Result<()> {
    let settings = config.load()?;
    hookline_telemetry::init_logs("warn");
    let log = open_log(&settings, &Health::default())?;
    let ledger = Ledger::open(settings.ledger.clone())?;
    let tokio = Handle::current();
    let bar = ProgressBar::no_length();
    let progress = move |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    };
    tokio::task::spawn_blocking(move || hookline_ledger::rebuild(&*log, &ledger, &tokio, progress))
        .await??;
    println!("The ledger has been rebuilt.");
    Ok(())
}
