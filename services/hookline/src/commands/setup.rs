//! `hookline setup`.

use hookline_ledger::Ledger;
use hookline_registry::Registry;
use hookline_telemetry::Health;

use super::Config;
use crate::server::{Following, create_topics, open_log};

pub async fn run(config: Config) -> anyhow::Result<()> {
    let settings = config.load()?;
    hookline_telemetry::init_logs("warn");
    let health = Health::default();
    create_topics(&settings).await?;
    let following = Following::start(open_log(&settings, &health)?, Registry::default(), &health)?;
    following.registry.check_layout().await?;
    following.stop().await?;
    // On Kafka, a SQLite ledger belongs to the one process that serves it, which creates it.
    if settings.kafka.is_none() || settings.has_ledger_url {
        Ledger::open(settings.ledger.clone())?.migrate().await?;
    }
    println!("The topics and tables are ready.");
    Ok(())
}
